"""Stands in for a few missing readings, so that the operator for whole frames still serves."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import cholesky, lapack

from ...streams.run import Arrays
from .problem import Problem

MAX_ROWS = 4000
_SAMPLED_CELLS = 3000
_NOISE_FLOOR = 1e-5  # of the signal's total power


class GapFiller:
    """A lost reading's repeat is used if it has one; otherwise its mean given all the others.

    That mean is for a random image, and so tells a solver almost nothing that the rest do not.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, made = problem, problem.geometry.sensitivity
        self._weights = sparse.csr_array(problem.folding @ sparse.diags_array(made.factor))
        self._whole = self._weights.sum(axis=1)

        def compute() -> Arrays:
            cells = np.random.default_rng(0).permutation(made.matrix.shape[1])[:_SAMPLED_CELLS]
            columns = problem.unscaled_matrix().take(np.sort(cells), axis=1)
            columns *= (self._whole / abs(self._whole).max())[:, None].astype(np.float32)
            # So that no square is too small for single precision.
            columns /= max(columns.max(), -columns.min())
            columns /= np.maximum(np.einsum("rc,rc->c", columns, columns), 1e-30) ** 0.25
            covariance = (columns @ columns.T).astype(float)  # its rounding is far under the floor
            covariance /= np.trace(covariance)
            covariance[np.diag_indices_from(covariance)] += _NOISE_FLOOR
            # By Cholesky's factor, in a third of the work of a general inverse, and in place.
            factor = cholesky(covariance.T, overwrite_a=True)
            lower = lapack.dpotri(factor, overwrite_c=1)[0].T.astype(np.float32)  # pyright: ignore
            return {"precision": lower + np.tril(lower, -1).T}

        self._precision = problem.cached(compute, "gaps")["precision"]

    def data(self, changes: NDArray[np.float64], present: NDArray[np.bool_]) -> NDArray[np.float32]:
        """Merge (n, readings) changes into the (n, rows) of a whole frame."""
        share = self._weights @ present.astype(float) / self._whole
        data = self._problem.data(np.where(present, changes, 0.0))
        data /= np.where(share > 0, share, 1).astype(np.float32)
        if len(lost := np.flatnonzero(share <= 0)):
            rows = self._precision[lost]
            data[:, lost] = -np.linalg.solve(rows[:, lost].astype(float), rows @ data.T).T
        return data
