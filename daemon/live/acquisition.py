"""One run's frames, reference and state. It knows nothing of sockets."""

import logging
import math
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Any

import anyio
import anyio.lowlevel
import numpy as np

from ...devices.bench import Bench
from ...devices.clock import Clock
from ...devices.protocols import DeviceFault, Overrun
from ...devices.simulated.world import World
from ...streams.backoff import Backoff
from ...streams.errors import InputError
from ...streams.message import Message
from ...streams.quality import bad, uncertain
from ...streams.run import Arrays, Frame, Reference, ReferenceBuilder
from ..probe import Probing
from ..rig.loading import Rig, describe
from ..scan import LoadChange, Runner
from ..simulated.surroundings import Surroundings, surroundings_of
from .expiry import Stalls

WAITING_FOR_NODES = "waiting for the nodes"

_FIRST_RETRY_S = 0.25
_FROZEN_AFTER = 10
_TRIES_AT_START = 5
_FROZEN = "Frames repeat exactly, so the readings are frozen. Check the instrument."
_NO_READINGS = "Every reading is missing or overloaded. Check the leads and the input range."
_LATE = uncertain("The daemon was held up, so this frame may be old. Check the computer's load.")

log = logging.getLogger(__name__)


class Acquisition:
    def __init__(
        self,
        rig: Rig,
        runner: Runner | None = None,
        *,
        frames: int | None = None,
        clock: Clock | None = None,
        **details: Any,
    ) -> None:
        """Run the rig's own scan, or `runner` in its place. `details` go into the description."""
        self.rig, self.clock, self.run = rig, clock or Clock(), describe(rig, **details)
        scan = rig.scan if runner is None else None
        self.world = World(rig.file.simulation, self.clock) if scan and rig.simulated else None
        self._surroundings: Surroundings | None = None
        try:
            self._runner = runner or self._start(rig)
        except InputError as error:
            raise InputError(f"{rig.origin}: {error}") from None
        self.listeners: list[Callable[[Message], None]] = []  # get all that is published, in order
        self.commands: dict[str, Callable[..., Awaitable[Any]]] = {}  # a scan's own requests
        self._probing = Probing(rig.drivers if scan else {}, self.clock, self.world, self.event)
        if scan:
            self.commands["probe"] = self._probing.receive
        self.make_room: Callable[[int], Awaitable[None]] | None = None  # holds a frame back
        self.state, self.text = "starting", ""
        self.progress: dict[str, Any] = {}  # `done`, `total` and `remaining_s`, if the scan ends
        self.counts: Counter[str] = Counter()
        self.last_frame_at: float | None = None  # on `time.monotonic`
        self.paused = False
        self.held = False  # paused on request, and not only by a prompt
        self.over = False  # it has come to its end or been told to stop, as against cut short
        self.live = scan is not None
        self.flaw = ""  # what makes the latest frame useless, as a sentence
        self.stalls = Stalls()
        self.last_blank_frame = -1  # the last of a scan's frames that had no reading yet
        self.awaits_nodes = False  # the opening reference is kept back until they have started
        self.opening_doubt = ""  # why an opening reference would have to be confirmed
        self._last_readings, self._repeats = b"", 0
        self._limit, self._events, self._yielded = frames, 0, 0.0
        self._whole_frames, self._frames_wanted = 0, frames
        self._resumed: anyio.Event | None = None
        self._scope: anyio.CancelScope | None = None
        self._builder: ReferenceBuilder | None = None
        self._origin = "start"  # of the reference that is being built
        self._wanted = rig.file.reference.frames if scan and not scan.own_reference else 0
        self._opening = self._wanted > 0
        if self._opening:
            self._builder = ReferenceBuilder()
        elif self.world and scan and not scan.own_reference:
            self.world.bring_in_bodies()

    def _start(self, rig: Rig) -> Runner:
        if rig.scan is None:
            raise InputError("it has no [scan]; add one, or use --replay")
        if self.world is None:
            return rig.scan.start(rig)
        kind = surroundings_of(rig.scan)
        scan = kind.adjusted(rig.scan, self.world)
        runner = scan.start(rig)
        self._surroundings = kind(rig, scan, self.world)
        return runner

    @property
    def may_start_early(self) -> bool:
        """Whether it can take its opening reference while the nodes are still setting up."""
        scan = self.rig.scan
        return self._opening and not self.paused and scan is not None and scan.free_running

    def publish(self, message: Message) -> None:
        message.run, message.simulated = self.run.id, self.run.simulated
        for listener in self.listeners:
            listener(message)

    def revise(self, **changes: Any) -> None:
        """Change the description. It goes out ahead of the frames that it applies to."""
        self.run = replace(self.run, revision=self.run.revision + 1, **changes)
        self.publish(self.run.to_message())

    def event(self, kind: str, text: str, **details: Any) -> None:
        log.log(
            logging.WARNING if kind in ("clock", "fault", "gap", "warning") else logging.INFO,
            "%s",
            text,
            extra={"kind": kind},
        )
        fields = {"kind": kind, "text": text, "frame": self.counts["frames"], **details}
        self.publish(Message("event", fields, sequence=self._events, time=time.time()))
        self._events += 1

    def set_state(self, state: str, text: str = "") -> None:
        """Say what the rig is doing, in a word and perhaps a sentence."""
        self.state, self.text = state, text

    def set_reference(self, reference: Reference, origin: str = "scan", doubt: str = "") -> None:
        self.revise(reference=replace(reference, taken=time.time(), origin=origin, doubt=doubt))
        frames = "1 frame" if reference.frames == 1 else f"{reference.frames} frames"
        self.event("reference", f"took a reference from {frames}", origin=origin)
        if doubt:
            self.event("warning", doubt)

    def confirm_reference(self) -> None:
        """Take someone's word that the reference is of the rig as it should be."""
        if (reference := self.run.reference) is None:
            raise InputError("there is no reference to confirm; take one with `reference`")
        if reference.doubt:
            self.revise(reference=replace(reference, doubt=""))
            self.event("reference", "the reference is confirmed", origin=reference.origin)

    def restore(self, reference: Reference | None, calibration: Arrays) -> None:
        """Before the start, take what an earlier run left in the place of an opening reference."""
        self.run = replace(self.run, calibration=self.run.calibration or calibration)
        if reference and self.rig.scan and not self.rig.scan.own_reference:
            self.run = replace(self.run, reference=reference)
            opening, self._builder, self._opening = self._opening, None, False
            if self.world and opening:
                self.world.bring_in_bodies()

    def begin_reference(self, frames: int) -> None:
        """Average the next frames into a new reference; the old one applies until then."""
        if self.live and self.rig.scan and self.rig.scan.own_reference:
            raise InputError("this scan takes its own reference; start it again for a new one")
        self._builder, self._wanted, self._origin = ReferenceBuilder(), frames, "request"

    def pause(self) -> None:
        self.held = True
        if not self.paused:
            self.paused, self._resumed = True, None
            self.event("pause", "paused")

    def resume(self) -> None:
        self.held = False
        if self.paused:
            self.paused = False
            if self._resumed:
                self._resumed.set()
            self.event("resume", "resumed")

    def finish(self) -> None:
        """End the scan at its next wait. Its devices are left safe."""
        self._limit, self.over = 0, True
        if self._scope:
            self._scope.cancel()

    def rewind(self) -> None:
        """Make a scan that has ended ready to be acquired again, within the same run."""
        if self.live:
            if self.world:
                self.world = World(self.rig.file.simulation, self.clock)
                if self.rig.scan and not (self.rig.scan.own_reference or self._opening):
                    self.world.bring_in_bodies()
            self._runner = self._start(self.rig)
        self._limit, self._whole_frames, self.over = self._frames_wanted, 0, False
        self.progress = {}
        self.set_state("starting")

    async def prompt(self, text: str) -> None:
        """Ask a person to do something, and wait until a client resumes."""
        self.paused = True
        self.event("prompt", text)
        await self.proceed(text)

    async def change_load(self, text: str, change: LoadChange, wait_s: float | None = None) -> None:
        """Have what is in the rig changed: ask for it, or with `wait_s` allow that long for it."""
        simulated = self._surroundings

        async def answer(after_s: float) -> None:
            await self.clock.sleep(after_s)
            self.resume()

        if wait_s is not None:
            self.set_state("waiting", text)
            await self.clock.sleep(wait_s)
        else:
            # A pause that a person asked for is theirs to end.
            after_s = simulated.answers_after_s(change) if simulated and not self.paused else None
            async with anyio.create_task_group() as operator:
                if after_s is not None:
                    operator.start_soon(answer, after_s)
                await self.prompt(text)
                operator.cancel_scope.cancel()
        if simulated:
            await simulated.change_load(change)

    async def proceed(self, text: str = "") -> None:
        """Wait out a pause. A scan calls this where it is safe to wait, with its drive off."""
        while self.paused:
            self.set_state("paused", text)
            self._resumed = anyio.Event()
            await self._resumed.wait()
        if self.awaits_nodes:
            self.set_state("starting", WAITING_FOR_NODES)
        else:
            self.set_state("referencing" if self._builder else "running")
        if self._surroundings:
            await self._surroundings.advance()

    def note_reading(self) -> None:
        """Note that the rig works, with or without a frame, so that a fault is worth a retry."""
        self.last_frame_at = time.monotonic()

    async def frame(self, frame: Frame) -> None:
        """Publish a frame, unless it goes to the opening reference."""
        self.last_frame_at = now = time.monotonic()
        if self._surroundings:
            self._surroundings.alter(frame, self.run)
        if self.world and self.world.bodies_entered is not None:
            frame.fields["phantom_s"] = self.clock.now() - self.world.bodies_entered
        self._probing.stamp(frame)
        partial = bool(frame.fields.get("partial"))  # a scan's frame so far
        if self.live and not partial:
            self._look_for_flaws(frame, now)
        elif partial and np.isnan(frame.readings).all():
            self.last_blank_frame = self.counts["frames"]
        if not self._opening:
            if self.make_room:
                await self.make_room(self.counts["frames"])
            frame.sequence = self.counts["frames"]
            if not (self.live and frame.time):  # a scan may know better when it was acquired
                frame.time = time.time()
            self.publish(frame.to_message(self.run))
            self.counts["frames"] += 1
            self._whole_frames += not partial
            if frame.clipped is not None:
                self.counts["clipped"] += int(frame.clipped.sum())
        if self._builder and not self.flaw:
            self._add_to_reference(self._builder, frame)
        if self._limit is not None and self._whole_frames >= self._limit:
            self.finish()
        # Yielding after every frame would cost more than publishing it.
        if self._limit == 0 or now - self._yielded > 0.005:
            self._yielded = now
            await anyio.lowlevel.checkpoint()
        if self._surroundings:
            await self._surroundings.advance()

    @property
    def frozen(self) -> bool:
        """Real readings are noisy, so frames that repeat exactly mean a stuck instrument."""
        return self._repeats >= _FROZEN_AFTER

    def _look_for_flaws(self, frame: Frame, now: float) -> None:
        if np.isfinite(frame.valid_readings).any():
            if self.world is None:  # a simulation may have no noise, or play one frame for ever
                self._watch_for_freezing(frame.readings.tobytes())
            self.flaw = _FROZEN if self.frozen else ""
        elif self.world and self._opening:  # nobody can mend it, so no reference would ever come
            raise InputError(
                "every reading of the empty rig is clipped or missing; does `background` suit "
                "this rig, and are its input ranges wide enough?"
            )
        else:
            if self.flaw != _NO_READINGS:
                self.event("fault", _NO_READINGS)
            self.flaw = _NO_READINGS
        if self.flaw:
            frame.fields |= bad(self.flaw).to_fields()
        elif self.stalls.is_catching_up(now) and "quality" not in frame.fields:
            frame.fields |= _LATE.to_fields()

    def _watch_for_freezing(self, readings: bytes) -> None:
        self._repeats = self._repeats + 1 if readings == self._last_readings else 0
        self._last_readings = readings
        if self._repeats == _FROZEN_AFTER:
            self.event(
                "fault", f"the last {_FROZEN_AFTER} frames are identical; is a device stuck?"
            )

    def _is_complete(self, builder: ReferenceBuilder) -> bool:
        most_s = self.rig.file.reference.most_s
        hurried = self._opening and most_s and builder.frames > 2 and self.clock.now() > most_s
        return bool(hurried) or builder.frames >= self._wanted

    def _add_to_reference(self, builder: ReferenceBuilder, frame: Frame) -> None:
        if not self._is_complete(builder):
            builder.add(frame)
        if self.awaits_nodes:
            return
        self.set_state("referencing", f"frame {builder.frames} of {self._wanted}")
        if self._is_complete(builder):
            doubt = self.opening_doubt if self._origin == "start" else ""
            self._builder, self._opening = None, False
            self.set_reference(builder.result(), "unattended" if doubt else self._origin, doubt)
            self.set_state("running")
            if self.world:
                self.world.bring_in_bodies()

    async def prepare(self) -> None:
        """Do what needs no instrument. A caller with time to spare may, ahead of `acquire`."""
        try:
            if self._surroundings:
                await self._surroundings.prepare(self)
        except InputError as error:
            raise InputError(f"{self.rig.origin}: {error}") from error

    async def acquire(self) -> None:
        """Scan to the end. A device that fails after it has worked is reopened, with back-off."""
        backoff = Backoff(_FIRST_RETRY_S)
        with anyio.CancelScope() as self._scope:
            while self._limit != 0:
                await self.prepare()
                worked_before = self.last_frame_at
                try:
                    async with (
                        self._probing.reading(),
                        Bench(self.rig.drivers, self.clock, self.world) as bench,
                    ):
                        if self._surroundings:
                            await self._surroundings.begin(bench, self)
                        await self._runner(bench, self)
                    self.over = True
                    return
                except InputError as error:
                    raise InputError(f"{self.rig.origin}: {error}") from error
                except DeviceFault as fault:
                    overrun = isinstance(fault, Overrun)
                    # A busy host can overrun a sound card, so that gets a few tries at the start.
                    worth_retrying = overrun and self.counts["overruns"] < _TRIES_AT_START
                    ending = anyio.current_effective_deadline() == -math.inf
                    if ending or (self.last_frame_at is None and not worth_retrying):
                        raise
                    delay = backoff.after_failure(self.last_frame_at != worked_before)
                    self.counts["overruns" if overrun else "faults"] += 1
                    self.set_state("fault", str(fault))
                    self.event("gap", f"{fault}; trying again in {delay:g} s", cause=str(fault))
                await self.clock.sleep(delay)
