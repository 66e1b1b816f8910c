"""Options of the commands that read and write files."""

import math
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ...streams.errors import InputError

if TYPE_CHECKING:
    from ...clients.logger import Rotation

RigOption = Annotated[str | None, Option("--rig", metavar="RIG", help="A preset or a rig file.")]
Node = Annotated[str | None, Option(metavar="NAME", help="Which node. [default: the rig's first]")]
Segment = Annotated[
    bool, Option("--segment", help="Label each cell: 0 background, 1 resistive, 2 conductive.")
]
FrameRange = Annotated[
    str | None, Option(metavar="A:B", help="Only these frames; A:B:STEP thins them out.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the recording if it exists.")]
RotateSize = Annotated[
    str | None, Option(metavar="SIZE", help="Go on in a new file at this size, such as 500MB.")
]
RotateTime = Annotated[
    str, Option(metavar="TIME", help="Go on in a new file after this long, such as 15min.")
]

_BYTES = {"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "kib": 2**10, "mib": 2**20, "gib": 2**30}
_SECONDS: dict[str, float] = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


def check_target(path: Path, overwrite: bool, *inputs: str | Path | None) -> None:
    """Refuse, before any work is done, to write over an input or unasked over anything else."""
    for given in filter(None, inputs):
        for source in (Path(given), Path(str(given).rpartition(":")[0] or given)):
            with suppress(OSError):
                if path.samefile(source):
                    raise InputError(f"{path} is also an input; choose another name")
    if not overwrite and os.path.lexists(path):
        raise InputError(f"{path} exists; choose another name, or give --overwrite")
    if not os.path.isdir(path.parent):  # noqa: PTH112 - this one never raises
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")


def recording_path(path: Path, overwrite: bool, *inputs: str | Path | None) -> Path:
    """In a folder each start gets a new name, so a service that restarts is never refused."""
    from ...clients.logger import dated_file

    if os.path.isdir(path):  # noqa: PTH112
        return dated_file(path)
    check_target(path, overwrite, *inputs)
    return path


def rotation(size: str | None, time: str) -> "Rotation":
    from ...clients.logger import Rotation

    return Rotation(
        math.inf if size is None else _amount(size, _BYTES, 10_000, "--rotate-size", "10kB"),
        _amount(time, _SECONDS, 1, "--rotate-time", "1s"),
    )


def _amount(text: str, units: dict[str, float], least: float, option: str, example: str) -> float:
    found = re.fullmatch(r"(\d+\.?\d*)\s*([a-z]*)", text.strip().lower())
    if not found or found[2] not in units or float(found[1]) * units[found[2]] < least:
        allowed = ", ".join(filter(None, units))
        raise InputError(f"{option} {text}: write at least {example}; units: {allowed}")
    return float(found[1]) * units[found[2]]
