"""The last image, as a figure."""

from collections import deque
from pathlib import Path

from ..export import Format
from ..table import Table
from ._picture import Picture, peak_of, pictured


def write(path: Path, table: Table) -> None:
    (last,) = deque(pictured(table), maxlen=1)
    Picture(table, peak_of(last[2]), dpi=150).draw(*last).save(path, "PNG")


PLUGIN = Format(write, images_only=True)
