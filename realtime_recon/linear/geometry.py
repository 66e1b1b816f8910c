"""A model with its steps, and all that follows from them without a reference."""

from dataclasses import fields
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...physics.electrodes.reciprocity import Checks, consistency_checks
from ...physics.electrodes.steps import ElectrodeSteps
from ...physics.grid import Grid
from ...physics.meshing.resample import interpolation
from ...physics.model import Model, Sensitivity, Steps
from ...streams.errors import InputError
from ...streams.run import Arrays
from .. import cache


class Geometry:
    """A model with its steps. The sensitivity is computed once, or loaded."""

    def __init__(self, model: Model, steps: Steps) -> None:
        self.model, self.steps = model, steps
        self.electrode_steps = ElectrodeSteps.of(steps)
        self.key = cache.key_of(model, steps)
        self.operators: dict[str, Arrays] = {}  # the latest used, so a new reference costs nothing
        self._checks: tuple[bytes, Checks | None] = b"", None

    @cached_property
    def grid(self) -> Grid:
        return self.model.grid()

    @cached_property
    def image_grid(self) -> Grid:
        return self.model.image_grid()

    @cached_property
    def interpolates(self) -> bool:
        """Whether its images are finer than its cells."""
        return self.image_grid.shape != self.grid.shape

    @cached_property
    def _finer(self) -> sparse.csr_array | None:
        return interpolation(self.grid, self.image_grid.centres) if self.interpolates else None

    @cached_property
    def _blank(self) -> tuple[NDArray[np.float32], NDArray[np.bool_]] | None:
        """One empty image, and where its cells go, if that is all there is to do."""
        inside = self.grid.inside[None]
        if self._finer is not None or inside.all():
            return None
        return np.full(inside.shape, np.nan, np.float32), inside

    def images(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """Turn (n, cells) values into n images."""
        if len(values) == 1 and self._blank:  # twice as quick for a lone frame
            image = self._blank[0].copy()
            image[self._blank[1]] = values[0]
            return image
        if self._finer is None:
            return self.grid.spread(values)
        return self.image_grid.spread((self._finer @ values.T).T)

    def checks(self, used: NDArray[np.bool_]) -> Checks | None:
        """Return the consistency checks among these readings, if the rig has electrodes."""
        if self._checks[0] != used.tobytes() and self.electrode_steps:
            self._checks = used.tobytes(), consistency_checks(self.electrode_steps, used)
        return self._checks[1]

    @cached_property
    def sensitivity(self) -> Sensitivity:
        def compute() -> Arrays:
            try:
                made = self.model.sensitivity(self.steps)
            except ValueError as error:
                raise InputError(f"model: {error}") from error
            arrays = {field.name: getattr(made, field.name) for field in fields(made)}
            return arrays | {"matrix": made.matrix.astype(np.float32, copy=False)}

        return Sensitivity(**cache.cached(self.key, compute))
