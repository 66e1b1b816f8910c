"""Where a rig's state lies on disk, who may write it, and how it survives a power cut."""

import hashlib
import logging
import os
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ...realtime_recon import cache
from ...streams.errors import TomodError
from ...streams.files import written_whole

log = logging.getLogger(__name__)


class StateFiles:
    def __init__(self, stem: Path) -> None:
        self.folder, self.controls = stem.parent, stem.with_suffix(".json")
        # A copy in another place, which shows when the whole state folder has gone missing.
        place = hashlib.sha256(os.fsencode(self.controls)).hexdigest()[:32]
        self.spare = cache.folder().absolute() / "started" / f"{place}.json"
        self.damaged: list[Path] = []  # files to set aside, when their places are needed
        self.held_by_another = False  # another daemon keeps this rig's state
        self._in_spare = b""
        self._written: list[Path] = []
        self._lock = FileLock(stem.with_suffix(".lock"), timeout=0, thread_local=False)
        self._writing = threading.Lock()  # a write that was given up on may still be going

    def why_unwritable(self) -> str:
        """Take the lock, and try a write: a full disk gives the one and refuses the other."""
        try:
            self._hold_lock()
            with tempfile.TemporaryFile(dir=self.folder, buffering=0) as file:
                file.write(b"\0")
        except OSError as error:
            return error.strerror or str(error)
        return ""

    def write(self, files: dict[Path, bytes | None]) -> None:
        """Replace each file, or for None delete it."""
        with self._writing:
            try:
                self._hold_lock()
                if not self.held_by_another:
                    self._replace(files)
            finally:
                controls = files.get(self.controls)
                if controls and controls != self._in_spare and not self.held_by_another:
                    self._write_spare(controls)

    def are_there(self) -> bool:
        """Tell whether all that was written still exists."""
        return all(map(Path.exists, self._written))

    def release(self) -> None:
        self._lock.release()

    def _hold_lock(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        if not Path(self._lock.lock_file).exists():
            self._lock.release(force=True)
        try:
            if not self._lock.is_locked:
                self._lock.acquire()
        except Timeout:
            self.held_by_another = True

    def _write_spare(self, controls: bytes) -> None:
        try:
            self.spare.parent.mkdir(parents=True, exist_ok=True)
            with written_whole(self.spare) as partial:
                partial.write_bytes(controls)
            self._in_spare = controls
        except (OSError, TomodError):
            self._in_spare = b""
            with suppress(OSError):
                self.spare.unlink()  # an outdated one could deny a pause

    def _set_aside(self, path: Path) -> None:
        if path in self.damaged and os.path.lexists(path):
            kept = path.with_name(f"{path.name}.damaged-{time.time_ns()}")
            path.rename(kept)
            log.warning("the file that could not be read is kept as %s", kept)
        self.damaged = [other for other in self.damaged if other != path]

    def _replace(self, files: dict[Path, bytes | None]) -> None:
        for path, data in files.items():
            self._written = [other for other in self._written if other != path]
            if data is None:
                self._set_aside(path)
                path.unlink(missing_ok=True)
                continue
            if path.is_dir():
                self._set_aside(path)
            with written_whole(path) as partial, partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
                self._set_aside(path)
            self._written.append(path)
        with suppress(OSError):  # not every system can sync a folder
            folder = os.open(self.folder, os.O_RDONLY)
            try:
                os.fsync(folder)  # or a power cut could undo the renaming
            finally:
                os.close(folder)
