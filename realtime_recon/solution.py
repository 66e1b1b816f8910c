"""What a solver gives back."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from .linear.evidence import Evidence
from .linear.geometry import Geometry

# For each frame, the variance of a datum as reciprocity shows it, if it does.
Variances = Sequence[float | None]


@dataclass(slots=True)
class Solution:
    values: NDArray[np.float32]  # (n, cells)
    weights: list[float] | None = None  # the one used for each image
    notes: list[dict[str, Any]] = field(default_factory=list)  # more fields for each image, if any
    evidence: list[Evidence] | None = None  # what each frame showed of its own errors

    def images(self, geometry: Geometry) -> NDArray[np.float32]:
        return geometry.images(self.values)


class DrawnSolution(Solution):
    """One frame's, made as a whole image. Its cells are picked out only if they are asked for."""

    _image: NDArray[np.float32]
    _cells: NDArray[np.intp]

    @classmethod
    def of(cls, image: NDArray[np.float32], cells: NDArray[np.intp], evidence: Evidence) -> Self:
        """`cells` are their places in the flattened image."""
        drawn = cls.__new__(cls)
        drawn._image, drawn._cells = image, cells
        drawn.weights, drawn.notes, drawn.evidence = [evidence.weight], [], [evidence]
        return drawn

    @cached_property
    def values(self) -> NDArray[np.float32]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self._image.take(self._cells)[None]

    def images(self, geometry: Geometry) -> NDArray[np.float32]:
        if "values" in self.__dict__ or geometry.interpolates:  # they may have been changed
            return geometry.images(self.values)
        return self._image[None]


class Solver(Protocol):
    def solve(self, data: NDArray[np.float32]) -> Solution:
        """Image (n, rows) data, oldest first. State may carry over from call to call."""
        ...


class NoiseAwareSolver(ABC):
    """A solver that can also use what the health checks found."""

    @abstractmethod
    def solve(self, data: NDArray[np.float32], variances: Variances | None = None) -> Solution: ...
