"""An image's grid as VTK describes one: by its cells' corners."""

from ...streams.errors import InputError
from ..table import Table

MAX_IMAGES = 4096  # VTK's own reader takes no more time steps


def voxels(table: Table) -> tuple[list[int], str, str]:
    """Return the number of corners along x, y and z, and the origin and spacing as text."""
    if table.rows > MAX_IMAGES:
        raise InputError(
            f"{table.rows:,} images are past the limit of {MAX_IMAGES:,} for a VTK file; "
            "choose fewer with --frames A:B:STEP"
        )
    corners, origin, spacing = [1, 1, 1], [0.0] * 3, [1.0] * 3
    for n, axis in enumerate(table.run.grid[name] for name in "xyz" if name in table.run.grid):
        spacing[n] = float(axis[1] - axis[0]) if len(axis) > 1 else spacing[0]
        corners[n], origin[n] = len(axis) + 1, float(axis[0]) - spacing[n] / 2
    return corners, " ".join(map(repr, origin)), " ".join(map(repr, spacing))
