"""From a model and a reference to what a solver sees: a matrix, a grid, and data to match."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...physics.parallel import in_blocks
from ...streams.run import Arrays
from .. import cache
from .calibration import Calibration
from .geometry import Geometry
from .products import SparseMap

__all__ = ["Calibration", "Geometry", "Problem"]

_OPERATORS_KEPT = 2


class Problem:
    """data ≈ matrix · image, for the readings that are present.

    Repeats of a reading are merged into one row and rows are scaled to errors of like size;
    least squares gives the same answer as it would on the separate readings.
    """

    def __init__(
        self,
        geometry: Geometry,
        calibration: Calibration,
        present: NDArray[np.bool_],
        keep: bool,
        proportional: bool = False,
    ) -> None:
        """`proportional` asks for images in proportion to the data, as measures of flow need."""
        self.geometry, self.calibration, self.grid = geometry, calibration, geometry.grid
        self.present, self._keep, self.proportional = present, keep, proportional
        made = geometry.sensitivity
        taken = np.flatnonzero(present)
        self.rows, merged = np.unique(made.row[taken], return_inverse=True)
        weight = made.factor[taken] / made.spread[taken]
        self.row_scale = np.sqrt(np.bincount(merged, weight**2))
        share = weight / made.spread[taken] / self.row_scale[merged]
        self.folding = sparse.csr_array((share, (merged, taken)), (len(self.rows), len(present)))
        self._fold = SparseMap(self.folding).apply
        self.noise = np.sqrt(self.folding.power(2) @ calibration.noise**2)  # of each datum
        self.readings, self.misfit = len(taken), calibration.misfit
        model = geometry.model
        self.model_error = model.model_error
        self.nonlinear = geometry.electrode_steps is not None  # its readings go as 1/σ
        # Frames alone show an electrode model's error, but a stated one is still allowed for.
        stated = "model_error" in model.model_fields_set
        self.least_model_error = model.model_error if stated or not self.nonlinear else 0.0

    def levels(self) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
        """Return the reference as data, and the data of readings as large as their spread."""
        spread = self.geometry.sensitivity.spread
        return self.data(self.calibration.level[None])[0], abs(self.folding) @ spread

    def matrix(self) -> NDArray[np.float64]:
        whole, scale = self.geometry.sensitivity.matrix, self.row_scale[:, None]
        matrix = np.empty((len(self.rows), whole.shape[1]))

        def fill(block: slice) -> None:
            np.multiply(whole[self.rows[block]], scale[block], out=matrix[block])

        in_blocks(fill, len(matrix), 64, matrix.size)
        return matrix

    def unscaled_matrix(self) -> NDArray[np.float32]:
        """Return `matrix` without its `row_scale`. Only read it, as it may be no copy."""
        whole = self.geometry.sensitivity.matrix
        return whole if len(self.rows) == len(whole) else whole[self.rows]

    def data(self, changes: NDArray[np.float64]) -> NDArray[np.float32]:
        """Merge (n, readings) changes into (n, rows)."""
        return self._fold(changes).astype(np.float32, "C")

    def cached(self, compute: Callable[[], Arrays], *settings: Any) -> Arrays:
        """Keep what `compute` makes from the matrix, the grid and these settings."""
        if not self._keep:
            return compute()
        key, held = cache.key_of(self.geometry.key, self.present, settings), self.geometry.operators
        held[key] = held.pop(key, None) or cache.cached(key, compute)
        if len(held) > _OPERATORS_KEPT:
            del held[next(iter(held))]
        return held[key]
