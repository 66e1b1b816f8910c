"""The regular grid that images live on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_CELLS = 2_000_000


@dataclass(frozen=True, eq=False)
class Grid:
    """Evenly spaced cell centres in metres, ascending, and the cells that are in the domain.

    Arrays on the grid are (ny, nx) or (nz, ny, nx). "The cells" are those inside, in C order.
    """

    axes: tuple[NDArray[np.float64], ...]  # x, y and perhaps z
    inside: NDArray[np.bool_]

    @classmethod
    def box(
        cls, low: tuple[float, ...], high: tuple[float, ...], counts: tuple[int, ...]
    ) -> "Grid":
        """Fill the box between two corners; all three arguments run x, y, z."""
        if np.prod(counts, dtype=float) > MAX_CELLS:
            size = " × ".join(map(str, counts))
            raise ValueError(f"a grid of {size} cells is past the limit of {MAX_CELLS:,}")
        axes = tuple(
            a + (np.arange(n) + 0.5) * (b - a) / n
            for a, b, n in zip(low, high, counts, strict=True)
        )
        return cls(axes, np.ones(counts[::-1], dtype=bool))

    def where(self, keep: NDArray[np.bool_]) -> "Grid":
        """Return the grid with only those of its cells that `keep` marks."""
        inside = np.zeros_like(self.inside)
        inside[self.inside] = keep
        return Grid(self.axes, inside)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.inside.shape

    @cached_property
    def spacing(self) -> NDArray[np.float64]:
        """Cell size along x, y and perhaps z."""
        return np.array([axis[1] - axis[0] for axis in self.axes])

    @property
    def cell_volume(self) -> float:
        """In m³, or m² on a plane grid."""
        return float(np.prod(self.spacing))

    @cached_property
    def flat_index(self) -> NDArray[np.intp]:
        """Where each cell lies in a flattened image."""
        return np.flatnonzero(self.inside)

    @cached_property
    def centres(self) -> NDArray[np.float64]:
        """Shape (cells, 2 or 3), columns x, y, z."""
        index = np.nonzero(self.inside)[::-1]
        return np.column_stack([axis[i] for axis, i in zip(self.axes, index, strict=True)])

    def spread(self, values: NDArray[Any], outside: float = np.nan) -> NDArray[Any]:
        """Turn (n, cells) values into n images."""
        if values.shape[1] == self.inside.size:
            return values.reshape(-1, *self.shape)
        images = np.full((len(values), self.inside.size), outside, dtype=values.dtype)
        # Row by row is several times faster than one two-dimensional fancy assignment.
        for image, row in zip(images, values, strict=True):
            image[self.flat_index] = row
        return images.reshape(-1, *self.shape)


def along_axes(images: NDArray[Any], matrices: list[NDArray]) -> NDArray[Any]:
    """Apply one square matrix to each of the last axes of `images`, in array order."""
    shape = images.shape
    trailing = shape[-1]
    result = images.reshape(-1, trailing) @ matrices[-1].T
    for matrix in matrices[-2::-1]:
        result = matrix @ result.reshape(-1, len(matrix), trailing)
        trailing *= len(matrix)
    return result.reshape(shape)
