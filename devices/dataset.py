"""Frames from files, whatever wrote them."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..physics.model import Steps
from ..streams.errors import InputError
from ..streams.plugins import Family
from ..streams.run import Arrays, Frame, Reference

READERS = Family("tomod.devices.readers", "file reader")


@dataclass(frozen=True)
class Source:
    """One DATA argument's file, with what the rig can tell a reader about it."""

    path: Path
    variable: str | None = None  # from FILE:VARIABLE
    rig: dict[str, Any] = field(default_factory=dict)  # the rig file's tables; empty without one
    readings: int | None = None  # in one frame, by the rig file's own steps


@dataclass(frozen=True)
class Dataset:
    count: int
    frames: Callable[[], Iterator[Frame]]  # each call starts again, and reads as it goes
    steps: Steps | None = None  # None: the rig file's steps apply
    timed: bool = False  # whether the frames' `elapsed` is known
    # A recording brings these too.
    rig: dict[str, Any] | None = None
    reference: Reference | None = None
    calibration: Arrays = field(default_factory=dict)
    simulated: bool = False


class Reader(Protocol):
    """A module in `devices/readers` offers one, under the name `PLUGIN`."""

    description: str
    general: bool  # a reader of any table or array, asked only after those of one format

    def accepts(self, source: Source) -> bool: ...

    def read(self, source: Source) -> Dataset: ...


def open_data(
    arguments: Sequence[str], rig: dict[str, Any] | None = None, readings: int | None = None
) -> Dataset:
    """Open files, folders of frames and FILE:VARIABLE, as one series in the order given."""
    readers: list[Reader] = sorted(map(READERS.load, READERS.names()), key=lambda r: r.general)
    opened: list[tuple[Source, Dataset]] = []
    for argument in arguments:
        source = Source(*_split(argument), rig or {}, readings)
        files = [source]
        if source.path.is_dir():
            files = [replace(source, path=path) for path in _files_in(source.path)]
        # In a folder one format is the data; notes, set-ups and pictures beside it are not.
        for reader in readers:
            if accepted := [file for file in files if reader.accepts(file)]:
                opened += [(file, reader.read(file)) for file in accepted]
                break
        else:
            known = "; ".join(reader.description for reader in readers)
            empty = source.path.is_file() and source.path.stat().st_size == 0
            problem = "the file is empty" if empty else f"no data that tomod reads ({known})"
            raise InputError(f"{argument}: {problem}")
    return _joined(opened)


def _split(argument: str) -> tuple[Path, str | None]:
    file, _, variable = argument.rpartition(":")
    try:
        if Path(argument).exists():
            return Path(argument), None
        if file and Path(file).is_file():
            return Path(file), variable
    except OSError as error:
        raise InputError(f"{argument}: {error.strerror}") from None
    raise InputError(f"{argument}: no such file or folder")


def _files_in(folder: Path) -> list[Path]:
    def natural(path: Path) -> list[str | int]:
        return [int(p) if p.isdecimal() else p.lower() for p in re.split(r"(\d+)", path.name)]

    try:
        files = [path for path in folder.iterdir() if path.is_file() and path.name[0] != "."]
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    return sorted(files, key=natural)


def same_steps(a: Steps | None, b: Steps | None) -> bool:
    if a is b or a is None or b is None:
        return a is b
    return a.keys() == b.keys() and all(np.array_equal(a[name], b[name]) for name in a)


def _joined(opened: list[tuple[Source, Dataset]]) -> Dataset:
    first_source, first = opened[0]
    for source, dataset in opened:
        if not same_steps(dataset.steps, first.steps):
            raise InputError(f"{source.path}: its pattern differs from that of {first_source.path}")
    parts = [dataset for _, dataset in opened]

    def frames() -> Iterator[Frame]:
        origin = None
        for sequence, frame in enumerate(frame for part in parts for frame in part.frames()):
            origin = frame.elapsed if origin is None else origin
            frame.sequence, frame.elapsed = sequence, frame.elapsed - origin
            yield frame

    return replace(
        first,
        count=sum(part.count for part in parts),
        frames=frames,
        timed=all(part.timed for part in parts),
        simulated=any(part.simulated for part in parts),
    )
