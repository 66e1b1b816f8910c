"""Readings in, images out. Nodes and `tomod image` both use this."""

from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..streams.run import Reference
from .problem import Calibration, Geometry, Problem
from .solver import Method, Solution, Solver

_MASKS_KEPT = 4


class Imager:
    """A frame with missing readings is solved for exactly the readings that it has."""

    def __init__(
        self, geometry: Geometry, method: Method, reference: Reference | None, live: bool = False
    ) -> None:
        self.geometry, self.method, self._live = geometry, method, live
        self.calibration = Calibration(geometry, reference)
        self._solvers: dict[bytes, tuple[Problem, Solver]] = {}

    def prepare(self) -> None:
        """Do the set-up for complete frames now, so that the first of them need not wait."""
        self._solver_for(self.calibration.usable)

    def _solver_for(self, present: NDArray[np.bool_]) -> tuple[Problem, Solver]:
        key = present.tobytes()
        if (found := self._solvers.pop(key, None)) is None:
            # Passing faults would fill the disk with operators that are never used again.
            keep = not self._solvers or key == self.calibration.usable.tobytes()
            problem = Problem(self.geometry, self.calibration, present, keep)
            found = problem, self.method.prepare(problem, self._live)
            if len(self._solvers) >= _MASKS_KEPT:
                del self._solvers[next(iter(self._solvers))]
        self._solvers[key] = found
        return found

    def _solve(self, changes: NDArray[np.float64], present: NDArray[np.bool_]) -> Solution:
        if not present.any():
            cells = len(self.geometry.grid.flat_index)
            return Solution(np.full((len(changes), cells), np.nan, dtype=np.float32))
        problem, solver = self._solver_for(present)
        return solver.solve(problem.data(changes))

    def solve(self, readings: NDArray[Any]) -> list[Solution]:
        """Image (n, readings), in order, as one solution for each stretch with the same gaps."""
        changes, usable = self.calibration.changes(readings), self.calibration.usable
        finite = np.isfinite(changes)
        if finite.all():
            return [self._solve(changes, usable)]
        present = finite & usable
        stretches = groupby(range(len(changes)), key=lambda i: present[i].tobytes())
        stretches = [list(frames) for _, frames in stretches]
        return [self._solve(changes[frames], present[frames[0]]) for frames in stretches]
