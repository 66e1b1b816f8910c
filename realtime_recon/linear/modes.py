"""The factors of Tikhonov's inverse: J Γ Jᵀ = U S² Uᵀ, and the images Uᵀ J Γ / s₀²."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...physics.parallel import in_blocks
from ...streams.run import Arrays
from .priors import Prior, cell_sensitivity, covariance, relative_sensitivity
from .problem import Problem
from .singular_values import left_singular
from .waves import WaveProblem

_Product = Callable[[NDArray], NDArray]
_Factors = tuple[NDArray, NDArray, NDArray]

_BLOCK = 256
_FEW = 0.3  # of the rows: a higher rank seldom stays within single precision
_LARGE = 4_000_000  # sensitivities; for fewer, double precision takes little time
_SPARE = 1.15  # times the rank: components that are carried along until they have been refined
# Single precision finds the space of singular values down to this part of the largest.
_RESOLVED = 1.5e-3
# Waves pay where the modes would outgrow the processor's cache, and the smoothing spans two cells.
_BEYOND_CACHE, _SMOOTH_CELLS = 200_000, 2.0


def decomposed(problem: Problem, prior: Prior, smoothing: float, rank: int | None) -> Arrays:
    """Return U as `left`, S as `singular` and the images as `modes` or as the arrays of `Waves`."""
    grid, rows = problem.grid, len(problem.noise)
    entries, found = rows * len(grid.flat_index), None
    smooth = prior == "smooth" and smoothing * max(grid.shape) >= _SMOOTH_CELLS
    if smooth and len(grid.shape) == 2 and entries > _BEYOND_CACHE:
        return _in_waves(problem, smoothing, rank)
    covariance_for = partial(covariance, grid=grid, prior=prior, smoothing=smoothing)
    if rank and rank < _FEW * rows and entries > _LARGE:
        found = _leading(problem, covariance_for, rank)
    if found is None:
        matrix = problem.matrix()
        found = _factors(matrix, covariance_for(cell_sensitivity(matrix)), rank)
    left, singular, modes = found
    return {"left": left, "singular": singular, "modes": modes.astype(np.float32, copy=False)}


def _in_waves(problem: Problem, smoothing: float, rank: int | None) -> Arrays:
    smaller = WaveProblem(problem.matrix(), problem.grid, smoothing)
    left, singular = left_singular(smaller.matrix @ smaller.matrix.T, rank)
    waves = smaller.waves(_combined(left / singular[0] ** 2, smaller.matrix))
    return {"left": left, "singular": singular, **asdict(waves)}


def _factors(matrix: NDArray, times_covariance: _Product, rank: int | None) -> _Factors:
    shaped = np.empty_like(matrix)

    def keep_shaped(rows: slice) -> NDArray:
        shaped[rows] = times_covariance(matrix[rows])
        return shaped[rows]

    left, singular = left_singular(_gram(keep_shaped, matrix), rank)
    return left, singular, _combined(left / singular[0] ** 2, shaped)


def _leading(
    problem: Problem, covariance_for: Callable[[NDArray], _Product], rank: int
) -> _Factors | None:
    """Work in single precision, and with no copy of J; None if the rank is too high for that.

    The small singular values of a rounded Gram matrix are poor, but their space is good. Within it
    the rows are nearly orthogonal, so a second Gram matrix rounds each only on its own scale.
    """
    unscaled, scale = problem.unscaled_matrix(), problem.row_scale.astype(np.float32)
    squared_norms = np.zeros(unscaled.shape[1], np.float32)
    for row, factor in zip(unscaled, scale, strict=True):
        squared_norms += np.square(row * factor)
    times_covariance = covariance_for(relative_sensitivity(squared_norms))
    gram = _gram(lambda rows: times_covariance(unscaled[rows] * scale[rows, None]), unscaled)
    gram *= scale
    space, rough = left_singular(gram, round(_SPARE * rank))
    if len(rough) < rank or rough[rank - 1] < _RESOLVED * rough[0]:
        return None
    reduced = _combined(space * scale[:, None], unscaled)
    turn, singular, modes = _factors(reduced, times_covariance, rank)
    return space @ turn, singular, modes


def _gram(shaped: Callable[[slice], NDArray], matrix: NDArray[Any]) -> NDArray[np.float64]:
    """Return the lower half of J Γ Jᵀ. `shaped` gives some rows of J Γ."""
    gram = np.zeros((len(matrix), len(matrix)))

    def fill(rows: slice) -> None:
        gram[rows, : rows.stop] = shaped(rows) @ matrix[: rows.stop].T

    in_blocks(fill, len(matrix), _BLOCK, matrix.size)
    return gram


def _combined(weights: NDArray[Any], rows: NDArray[Any]) -> NDArray[Any]:
    """Return weightsᵀ · rows, in the precision of the rows."""
    mixing = np.ascontiguousarray(weights.T, rows.dtype)
    result = np.empty((len(mixing), rows.shape[1]), rows.dtype)

    def fill(cells: slice) -> None:
        np.matmul(mixing, rows[:, cells], out=result[:, cells])

    in_blocks(fill, rows.shape[1], 8 * _BLOCK, rows.size)
    return result
