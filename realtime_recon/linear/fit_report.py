"""How well LBP and Tikhonov's method explain one frame, and the L-curve behind the weight."""

from dataclasses import dataclass

import numpy as np

from ...physics.magnetics.coils import Array
from ..solvers.lbp import BackProjection
from ..solvers.tikhonov import Tikhonov
from .priors import cell_sensitivity, covariance
from .problem import Problem
from .singular_values import SMALLEST_WEIGHT, left_singular


@dataclass(frozen=True)
class Fit:
    """Residuals are root mean squares, in the readings' unit."""

    signal: float
    lbp_residual: float  # after the one gain that makes it least
    tikhonov_residual: float
    weight: float
    condition: float  # largest over smallest singular value of the matrix
    regularised_condition: float  # the same of the system that Tikhonov's method solves
    l_curve: Array  # (weights, 2): residual, and the penalty's norm
    chosen: Array  # the point of that curve at `weight`


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))


def fit_of(problem: Problem, changes: Array, tikhonov: Tikhonov) -> Fit:
    matrix, data = problem.matrix(), problem.data(changes[None])
    echo = matrix @ BackProjection().prepare(problem, False).solve(data).values[0]
    solution = tikhonov.prepare(problem, False).solve(data)
    weight = (solution.weights or [np.nan])[0]
    shape = covariance(cell_sensitivity(matrix), problem.grid, tikhonov.prior, tikhonov.smoothing)
    left, singular = left_singular(shape(matrix) @ matrix.T, tikhonov.rank)
    weights = np.append(np.geomspace(SMALLEST_WEIGHT, 1, 60), weight)[:, None] * singular[0]
    filtered = data[0] @ left * singular / (singular**2 + weights**2)
    residuals = [_rms(data[0] - left @ (singular * row)) for row in filtered]
    curve = np.column_stack([residuals, np.linalg.norm(filtered, axis=1)])
    return Fit(
        signal=_rms(data[0]),
        lbp_residual=_rms(data[0] - echo * (echo @ data[0]) / max(echo @ echo, 1e-300)),
        tikhonov_residual=_rms(data[0] - matrix @ solution.values[0]),
        weight=weight,
        condition=float(np.linalg.cond(matrix)),
        regularised_condition=float(
            np.hypot(1, weight) / np.hypot(singular[-1] / singular[0], weight)
        ),
        l_curve=curve[:-1],
        chosen=curve[-1],
    )
