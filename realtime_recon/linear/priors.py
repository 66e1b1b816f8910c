"""What Tikhonov's method expects of an image, as the covariance Γ = (RᵀR)⁻¹ of its penalty."""

import threading
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...physics.grid import Grid, along_axes

Array = NDArray[np.float64]
Prior = Literal["smooth", "gradient", "sensitivity", "identity"]

CACHED_ROWS = 16  # so many stay in the processor's cache


def cell_sensitivity(matrix: Array) -> Array:
    """Return each column's norm, relative to the largest and never quite zero."""
    return relative_sensitivity(np.einsum("rc,rc->c", matrix, matrix))


def relative_sensitivity(squared_norms: NDArray) -> Array:
    norms = np.sqrt(squared_norms)
    return np.maximum(norms / norms.max(), 1e-5)


def _length(grid: Grid, smoothing: float) -> float:
    return smoothing * max(float(np.ptp(axis)) for axis in grid.axes)


def axis_blurs(grid: Grid, smoothing: float) -> list[Array]:
    """Return the smooth prior's correlation along each axis, in array order."""
    length = _length(grid, smoothing)
    blurs = [np.exp(-0.5 * ((a[:, None] - a) / length) ** 2) for a in grid.axes[::-1]]
    for blur in blurs:
        blur[blur < 1e-9] = 0.0  # denormal numbers would slow every product
    return blurs


def _blur(grid: Grid, smoothing: float) -> Callable[[Array], Array]:
    blurs = axis_blurs(grid, smoothing)

    def blurred(rows: Array) -> Array:
        images = along_axes(grid.spread(rows, 0.0), [blur.astype(rows.dtype) for blur in blurs])
        return images.reshape(len(rows), -1).take(grid.flat_index, axis=1)

    return blurred


def local_mean(values: Array, grid: Grid, smoothing: float) -> Array:
    """Average round each cell, so that the peaks at an electrode's edges leave no mark."""
    totals, weights = _blur(grid, smoothing)(np.stack([values, np.ones_like(values)]))
    return totals / weights


def envelope_of(seen: Array, grid: Grid, smoothing: float) -> Array:
    """Cells that the sensors barely see are allowed larger values, or all ends up at the wall."""
    return local_mean(seen, grid, smoothing) ** -0.5


def covariance(seen: Array, grid: Grid, prior: Prior, smoothing: float) -> Callable[[Array], Array]:
    """Return the product of some rows with Γ, for cells of the sensitivity `seen`.

    `smoothing` is the correlation length, as a part of the grid's longest side.
    """
    if prior == "identity":
        return lambda rows: rows
    if prior == "sensitivity":
        return lambda rows: rows / seen
    envelope = envelope_of(seen, grid, smoothing)
    correlate = (_blur if prior == "smooth" else _inverse_laplacian)(grid, smoothing)

    def product(rows: Array) -> Array:
        result = np.empty_like(rows)
        for start in range(0, len(rows), CACHED_ROWS):
            some = slice(start, start + CACHED_ROWS)
            np.multiply(correlate(rows[some] * envelope), envelope, out=result[some])
        return result

    return product


def _inverse_laplacian(grid: Grid, smoothing: float) -> Callable[[Array], Array]:
    from scipy.sparse.linalg import splu

    cells = len(grid.flat_index)
    number = grid.spread(np.arange(cells, dtype=float)[None], -1)[0].astype(int)
    penalty = sparse.eye_array(cells) / (4 * _length(grid, smoothing)) ** 2
    for axis, spacing in enumerate(grid.spacing[::-1]):
        a, b = np.delete(number, -1, axis).ravel(), np.delete(number, 0, axis).ravel()
        joined = (a >= 0) & (b >= 0)
        identity = sparse.csr_array(sparse.eye_array(cells))
        difference = (identity[b[joined]] - identity[a[joined]]) / spacing
        penalty = penalty + difference.T @ difference
    factors = splu(sparse.csc_array(penalty), "MMD_AT_PLUS_A", 0.0)
    turn = threading.Lock()  # SuperLU's factors serve one thread at a time

    def solved(rows: Array) -> Array:
        with turn:
            return factors.solve(rows.T).T

    return solved
