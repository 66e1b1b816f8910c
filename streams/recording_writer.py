"""One MCAP file of wire messages: see docs/recordings.md."""

import os
import re
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mcap.writer import Writer

from .message import Message, encode
from .recording_chunks import MAX_TOPICS, PROFILE, RECORDING_VERSION

_CHUNK_BYTES = 2**20
_SYNC_EVERY_S = 5.0
_SECRET = re.compile(r"password|passphrase|secret|token|credential|(api|private)_key")


def _without_secrets(value: Any) -> Any:
    if isinstance(value, dict):
        return {k: _without_secrets(v) for k, v in value.items() if not _SECRET.search(k)}
    return list(map(_without_secrets, value)) if isinstance(value, list) else value


def _shareable(description: Message) -> Message:
    """Recordings are passed around, so they say nothing of how to reach the rig."""
    rig = {name: table for name, table in description.fields["rig"].items() if name != "network"}
    return replace(description, fields=description.fields | {"rig": _without_secrets(rig)})


class RecordingWriter:
    """Blocks on the disk. The first message added must be the run's description."""

    def __init__(self, path: Path, overwrite: bool = False) -> None:
        self.path = path
        self.size = 0  # as of the last flush
        self._file = path.open("wb" if overwrite else "xb")
        self._mcap = Writer(self._file, chunk_size=_CHUNK_BYTES)
        self._mcap.start(profile=f"{PROFILE}{RECORDING_VERSION}")
        self._channels: dict[str, int] = {}
        self._logged_ns = 0
        self._synced = time.monotonic()
        self._syncing: threading.Thread | None = None

    def add(self, message: Message, encoded: bytes | None = None) -> None:
        if message.topic == "run":
            encoded = encode(_shareable(message))
        if (channel := self._channels.get(message.topic)) is None:
            if len(self._channels) >= MAX_TOPICS // 2 and "/" in message.topic:
                return  # a wayward node must not make the file unreadable
            channel = self._mcap.register_channel(message.topic, "tomod", schema_id=0)
            self._channels[message.topic] = channel
        made_ns = int(message.time * 1e9) if 0 < message.time < 1e10 else 0
        # Other MCAP tools sort by log time, so it never steps back, even if the clock does.
        self._logged_ns = max(self._logged_ns + 1, made_ns)
        data = encoded or encode(message)
        self._mcap.add_message(channel, self._logged_ns, data, made_ns, message.sequence % 2**32)

    def flush(self) -> None:
        """End the chunk, so that all that was added survives the death of this process."""
        self._mcap.flush()
        self.size = self._file.tell()
        # Against a power cut. A sync can take seconds, which the next chunk must not wait out.
        busy = self._syncing is not None and self._syncing.is_alive()
        if not busy and time.monotonic() - self._synced > _SYNC_EVERY_S:
            self._synced, own = time.monotonic(), os.dup(self._file.fileno())
            self._syncing = threading.Thread(target=_sync_and_close, args=(own,), daemon=True)
            self._syncing.start()

    def finish(self) -> None:
        self._mcap.finish()
        self._file.flush()
        _sync_and_close(os.dup(self._file.fileno()))
        self._file.close()

    def abandon(self) -> None:
        """After a failure: leave the file as it was at the last flush."""
        with suppress(OSError):
            self._file.close()
        with suppress(OSError):
            os.truncate(self.path, self.size)


def _sync_and_close(descriptor: int) -> None:
    with suppress(OSError):  # not every file system can
        os.fsync(descriptor)
    os.close(descriptor)
