"""Linear back projection: each cell's value is how well its own signature matches the data."""

import numpy as np
from numpy.typing import NDArray

from ...streams.run import Arrays
from ..priors import cell_sensitivity
from ..problem import Problem
from ..solver import Method, Solution


class BackProjection(Method):
    def prepare(self, problem: Problem, live: bool) -> "LinearSolver":
        def compute() -> Arrays:
            # The textbook divides by Jᵀ1, which passes through zero when J has both signs.
            # Unit columns put a point target's peak exactly on it instead.
            matrix = problem.matrix()
            operator = matrix / cell_sensitivity(matrix)
            uniform = matrix.sum(axis=1) @ operator
            return {"operator": (operator / abs(uniform).max()).astype(np.float32)}

        return LinearSolver(problem.cached(compute, "lbp")["operator"])

    def unit(self, model_unit: str) -> str:
        return "a.u."


class LinearSolver:
    def __init__(self, operator: NDArray[np.float32]) -> None:
        self._operator = operator  # (rows, cells)

    def solve(self, data: NDArray[np.float32]) -> Solution:
        return Solution(data @ self._operator)


PLUGIN = BackProjection
