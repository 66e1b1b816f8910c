"""A rig's own scan of a phantom, on a virtual clock, into a recording."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import anyio

from ..devices.clock import VirtualClock
from ..devices.simulated.world import Simulation
from ..physics.phantom import Phantom
from ..streams.errors import InputError
from ..streams.files import read_text
from ..streams.message import Message
from ..streams.recording_writer import RecordingWriter
from ..streams.validation import validated
from .acquisition import Acquisition
from .rig import MAX_RIG_BYTES, Rig, parse_toml, rig_from_tables

FEW_FRAMES = 5


def with_phantom(rig: Rig, file: Path) -> Rig:
    """Put the file's bodies and background in the place of the rig's own."""
    tables = parse_toml(read_text(file, MAX_RIG_BYTES), str(file))
    if isinstance(tables.get("body"), dict):  # [body] for [[body]]
        tables["body"] = [tables["body"]]
    try:
        validated(Simulation, tables)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    own = rig.tables.get("simulation", {})
    # A file that names no background leaves the rig's, along with the instruments' faults.
    kept = {k: v for k, v in own.items() if k == "background" or k not in Phantom.model_fields}
    changed = rig_from_tables(rig.tables | {"simulation": kept | tables}, rig.origin)
    return replace(changed, origin=f"{rig.origin} with {file}")


def simulate(
    rig: Rig, path: Path, frames: int | None, advance: Callable[[int, int | None], None]
) -> int:
    """Return the number of frames written. `advance` hears how much is done, and of how much."""
    if rig.scan is None:
        raise InputError(f"{rig.origin}: it has no [scan], so there is nothing to simulate")
    if not rig.simulated:
        raise InputError(f"{rig.origin}: it names real instruments; simulate a copy that does not")
    acquisition = Acquisition(rig, frames=frames, clock=VirtualClock())
    writer, whole = RecordingWriter(path, overwrite=True), 0

    def hear(message: Message) -> None:
        nonlocal whole
        writer.add(message)
        if message.topic == "event" and message.fields["kind"] == "prompt":
            asyncio.get_running_loop().call_soon(acquisition.resume)
        elif message.topic == "frame":
            whole, progress = whole + (not message.fields.get("partial")), acquisition.progress
            if frames is None and progress.get("total"):  # the scan ends by itself
                advance(progress["done"], progress["total"])
                return
            advance(whole, frames or FEW_FRAMES)
            if frames is None and whole >= FEW_FRAMES:
                acquisition.finish()

    try:
        writer.add(acquisition.run.to_message())
        acquisition.listeners.append(hear)
        anyio.run(acquisition.acquire)
        writer.finish()
    except BaseException:
        writer.abandon()
        raise
    return acquisition.counts["frames"]
