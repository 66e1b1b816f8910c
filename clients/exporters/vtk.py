"""VTK's plain format: one grid, with an array for each image."""

import math
from pathlib import Path

from ..export import Format
from ..table import Table
from ._voxels import voxels


def write(path: Path, table: Table) -> None:
    corners, origin, spacing = voxels(table)
    maps, mark = table.maps(), ", simulated" * table.run.simulated
    cells = math.prod(maps["image"].shape)
    lines = [
        "# vtk DataFile Version 3.0",
        f"tomod images, format {table.constants['format_version']}, lengths in metres{mark}",
        "BINARY",
        "DATASET STRUCTURED_POINTS",
        f"DIMENSIONS {' '.join(map(str, corners))}",
        f"ORIGIN {origin}",
        f"SPACING {spacing}",
        f"CELL_DATA {cells}",
        f"FIELD images {len(maps) * table.rows}",
    ]
    with path.open("wb") as file:
        file.write("\n".join([*lines, ""]).encode())
        for name, column in maps.items():
            kind, stored = ("int", ">i4") if column.dtype.kind in "biu" else ("float", ">f4")
            for number, values in enumerate(column):
                label = name if table.rows == 1 else f"{name}_{number:04d}"
                file.write(f"{label} 1 {cells} {kind}\n".encode())
                file.write(values.astype(stored).tobytes() + b"\n")


PLUGIN = Format(write, images_only=True)
