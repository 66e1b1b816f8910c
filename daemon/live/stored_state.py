"""Keeps a rig's reference, pause, settings, recording and alarms on disk, for the next start."""

import hashlib
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import anyio
import anyio.to_thread

from ...streams.errors import TomodError
from ...streams.message import Message
from ..state_folder import state_folder
from .acquisition import Acquisition
from .state_files import StateFiles
from .stored_controls import Controls, UnreadableControls, changed_nodes
from .stored_reference import StoredReference
from .stored_traces import earlier_run

if TYPE_CHECKING:
    from .server import Daemon

T = TypeVar("T")

_SAVE_EVERY_S = 0.1
_CHECK_EVERY_S = 1.0  # that the files are still there, or can be written again
_LONGEST_SAVE_S = 2.0  # that a request or the exit waits for


class StoredState:
    """A rig is known by its file's path, so that no edit makes it a stranger."""

    def __init__(self, acquisition: Acquisition, rig: str) -> None:
        self._acquisition = acquisition
        rig_file = str(Path(rig).resolve()) if Path(rig).is_file() else rig.lower()
        digest = hashlib.sha256(os.fsencode(f"{acquisition.run.simulated} {rig_file}"))
        stem = state_folder().absolute() / digest.hexdigest()[:32]
        self._files = StateFiles(stem)
        self._reference = StoredReference(acquisition, stem, rig_file)
        self._keeps_reference = acquisition.rig.file.reference.keep
        self._pause_cause = ""
        self._news: list[dict[str, Any]] = []  # events that wait until they can be heard
        self._record: dict[str, Any] | None = None
        self._saved: tuple[object, object, Controls | None] = (None, None, None)
        self._problem = ""
        self._turn = anyio.Lock()

    def restore(
        self, fresh: bool = False, history: Path | None = None, recordings: Path | None = None
    ) -> None:
        """Call this before the start. `fresh` leaves out all but a pause.

        The rig's `history` and its folder of `recordings` tell a lost state from a first start.
        """
        acquisition, folder = self._acquisition, self._files.folder
        unwritable = self._files.why_unwritable()
        before, trace = self._stored_controls(history, bool(unwritable), fresh), None
        if before is None and not (fresh or self._files.held_by_another):
            trace = earlier_run(acquisition.run, history, recordings)
        if self._keeps_reference and not fresh:
            suspicion = ""
            if unwritable:
                suspicion = f"{folder} cannot be used ({unwritable}), so every start takes one"
            elif trace:
                suspicion = f"none is stored in {folder}, though {trace} shows an earlier run"
            elif before and before.has_reference:
                suspicion = "the stored one is gone"
            self._reference.restore(suspicion)
            self._files.damaged += self._reference.damaged
        if before is None and self._reference.adopted:
            before = self._adopted_controls(self._reference.adopted.with_suffix(".json"))
        elif trace:
            self._tell(
                f"No state is stored in {folder}, though {trace} shows an earlier run. Any pause, "
                "alarm or setting of that run is lost."
            )
        # A second daemon must not drive instruments that the first has paused.
        if before is None or (self._files.held_by_another and acquisition.run.simulated):
            return
        if fresh or self._files.held_by_another:
            before = Controls(paused=before.paused, pause_cause=before.pause_cause)
        before.restore(acquisition)
        self._record, self._pause_cause = before.record, before.pause_cause
        if before.pause_cause:
            self._tell(before.pause_cause)
            self._news += [
                {"kind": "alarm", "node": node, "name": name, "raised": True}
                | {"text": f"alarm {name} raised: its stored state is lost"}
                for node, alarms in before.alarms.items()
                for name, raised in alarms.items()
                if raised
            ]

    def _stored_controls(
        self, history: Path | None, unwritable: bool, fresh: bool
    ) -> Controls | None:
        """Return the safest if they are lost, and None if none are known to have been stored."""
        try:
            stored = Controls.read(self._files.controls)
        except UnreadableControls as error:
            self._files.damaged.append(self._files.controls)
            return Controls.safest(self._acquisition, str(error))
        spare = None
        with suppress(UnreadableControls):
            spare = Controls.read(self._files.spare)
        if stored:
            if unwritable and spare:  # only the spare could follow the last run
                stored.paused, stored.alarms = spare.paused, spare.alarms
                stored.pause_cause = spare.pause_cause
            return stored
        if spare:
            if not (fresh or unwritable):
                self._tell(
                    f"The rig's stored state, {self._files.controls}, is gone. Whether it was "
                    "paused or in alarm is known from a copy, but a client's settings or "
                    "recording are lost."
                )
            return spare.of_safety()
        beside = history and history.parent == self._files.folder and os.path.lexists(history)
        if self._reference.files() or (beside and not self._acquisition.rig.file.history.path):
            return Controls.safest(self._acquisition, f"{self._files.controls} is gone")
        return None

    def _adopted_controls(self, path: Path) -> Controls | None:
        """Instruments stay paused, and their alarms raised, when their rig file is moved."""
        if self._acquisition.run.simulated:
            return None
        try:
            controls = Controls.read(path)
        except UnreadableControls as error:
            return Controls.safest(self._acquisition, str(error))
        return controls and controls.of_safety()

    def _tell(self, warning: str) -> None:
        self._news.append({"kind": "warning", "text": warning})

    def _publish_news(self) -> None:
        news, self._news = self._news, []
        for event in news:
            self._acquisition.event(**event)

    async def keep(self, daemon: "Daemon") -> None:
        """A service. It must come after the recorder, which it asks to go on."""
        self._daemon = daemon
        daemon.after_request.append(self._note_request)
        daemon.monitor.pause_cause = self._pause_cause
        try:
            await self._record_again()
            checked = time.monotonic()
            while not self._files.held_by_another:
                if self._acquisition.state != "starting":
                    self._publish_news()
                if due := time.monotonic() - checked > _CHECK_EVERY_S:
                    checked = time.monotonic()
                if due or not self._problem:
                    await self._save(check=due)
                await anyio.sleep(_SAVE_EVERY_S)
            self._report(
                f"Another daemon runs this rig and keeps its state in {self._files.folder}, so "
                "this one stores nothing. Stop one, or give each its own TOMOD_STATE."
            )
        finally:
            self._publish_news()
            with anyio.move_on_after(_LONGEST_SAVE_S, shield=True):
                await self._save()
            self._files.release()

    async def _record_again(self) -> None:
        record, status = self._daemon.handlers.get("record"), self._daemon.extra_status
        if self._record is None or record is None or status.get("recording", {}).get("active"):
            return
        arguments = dict(self._record)
        if name := arguments.get("file"):
            stem = str(name).removesuffix(".mcap")[:80]
            arguments["file"] = f"{stem}-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}"
        try:
            await record(**arguments)
        except TomodError as error:
            text = f"The recording that a client began has not gone on after the restart: {error}."
            self._daemon.monitor.maintenance["lost recording"] = text
            self._acquisition.event("fault", text)

    async def _note_request(self, request: Message) -> None:
        """Store a change before it is answered, so that what was confirmed is never forgotten."""
        if request.topic == "record":
            self._record = None if request.fields.get("action") == "stop" else request.fields
            self._daemon.monitor.maintenance.pop("lost recording", None)
        if not self._acquisition.held:
            self._pause_cause = self._daemon.monitor.pause_cause = ""
        with anyio.move_on_after(_LONGEST_SAVE_S):
            await self._save()

    def _controls(self) -> Controls:
        acquisition, run = self._acquisition, self._acquisition.run
        controls = Controls(
            has_reference=self._keeps_reference
            and (run.reference is not None or bool(acquisition.opening_doubt)),
            alarms={name: held["raised"] for name, held in run.alarms.items()},
        )
        if self._pause_cause and acquisition.held:  # only `resume` says that it is safe to drive
            controls.paused, controls.pause_cause = True, self._pause_cause
        if not acquisition.over:  # what was asked of one run ends with it
            controls.paused, controls.record = acquisition.held, self._record
            controls.nodes = changed_nodes(acquisition)
        return controls

    async def _save(self, check: bool = False) -> None:
        async with self._turn:
            if self._files.held_by_another:
                return
            if check and not await _in_thread(self._files.are_there):
                self._saved = None, None, None
            run, controls = self._acquisition.run, self._controls()
            reference, calibration, saved_controls = self._saved
            files: dict[Path, bytes | None] = {}
            renewed = run.reference is not reference or run.calibration is not calibration
            if renewed and self._keeps_reference:
                files |= self._reference.contents()
            if controls != saved_controls:
                files[self._files.controls] = controls.model_dump_json().encode()
            if not files:
                return
            try:
                await _in_thread(lambda: self._files.write(files))
            except (OSError, TomodError) as error:
                self._report(f"The rig's state will not survive a restart: {error}.")
            else:
                self._saved = run.reference, run.calibration, controls
                self._report("")

    def _report(self, problem: str) -> None:
        maintenance = self._daemon.monitor.maintenance
        maintenance.pop("state", None)
        if problem:
            maintenance["state"] = problem
            if not self._problem:
                self._acquisition.event("warning", problem)
        self._problem = problem


async def _in_thread(work: Callable[[], T]) -> T:
    """A disk that hangs must not keep the daemon from ending."""
    return await anyio.to_thread.run_sync(work, abandon_on_cancel=True)
