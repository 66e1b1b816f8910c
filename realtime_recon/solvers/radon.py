"""Inverse Radon: the change along a border is treated as the shadow of a parallel beam.

Eddy fields are not line integrals, so the image is only qualitative.
"""

from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...physics.model import Steps
from ...physics.radon import across, inverse_radon
from ...streams.errors import InputError
from ..problem import Problem
from ..solver import Method, Solution


@runtime_checkable
class Projected(Protocol):
    """A model with a step named `stops`, at which it reads the field's x and y parts."""

    def beams(self, steps: Steps) -> list[tuple[float, NDArray[np.intp]]]: ...


class Radon(Method):
    angles: int | None = Field(default=None, ge=1)  # how many of the model's beams; None: all

    def prepare(self, problem: Problem, live: bool) -> "RadonSolver":
        model, steps = problem.geometry.model, problem.geometry.steps
        beams = model.beams(steps) if isinstance(model, Projected) else []
        if not beams:
            raise InputError(
                "method: radon needs a border scan whose patterns have beams_deg; "
                "use lbp, tikhonov or tv"
            )
        if self.angles and self.angles > len(beams):
            raise InputError(f"angles: this rig has {len(beams)}")
        return RadonSolver(problem, beams[: self.angles])

    def unit(self, model_unit: str) -> str:
        return "a.u."


class RadonSolver:
    def __init__(self, problem: Problem, beams: list[tuple[float, NDArray[np.intp]]]) -> None:
        centre = problem.grid.centres.mean(axis=0)
        self._cells = problem.grid.centres - centre
        self._stops = problem.geometry.steps["stops"][:, :2] - centre
        self._problem, self._beams = problem, beams
        # Twice as wide as the region, so that the filter's tails are not cut off.
        reach, spacing = np.linalg.norm(self._cells, axis=1).max(), problem.grid.spacing.min()
        self._offsets = spacing * np.arange(-int(2 * reach / spacing), int(2 * reach / spacing) + 1)

    def _projection(self, changes: NDArray, angle: float, index: NDArray[np.intp]) -> NDArray:
        """Return the size of the change along the beam where it leaves, against the offset."""
        along = np.array([np.cos(angle), np.sin(angle)])
        seen = self._problem.present[index] @ along**2 > 0.1
        leaving = seen & (self._stops @ along > 0)
        offsets, same = np.unique((self._stops[leaving] @ across(angle)).round(7), False, True)
        if len(offsets) < 2:
            return np.zeros(len(self._offsets))
        sizes = np.bincount(same, abs(changes[index[leaving]] @ along)) / np.bincount(same)
        return np.interp(self._offsets, offsets, sizes, 0.0, 0.0)

    def solve(self, data: NDArray[np.float32]) -> Solution:
        angles, images = np.array([angle for angle, _ in self._beams]), []
        for changes in data @ self._problem.folding:
            projections = np.array([self._projection(changes, *beam) for beam in self._beams])
            images.append(inverse_radon(projections, self._offsets, angles, self._cells))
        return Solution(np.array(images, dtype=np.float32))


PLUGIN = Radon
