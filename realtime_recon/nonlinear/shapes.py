"""Labels for a plane tank: fit the tank to the reference, then bodies to each frame's change."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...physics.models.electrodes_2d import Electrodes2D
from ...streams.run import Frame
from ..imager import Imager
from .errors import Errors
from .level_set import LevelSetFit, ShapePrior
from .tank import TankFit, fitting_mesh, involving

# Fits under different priors go astray in different places, so their vote is better than any one.
_PRIORS = (ShapePrior(),)
MAX_FITS = len(_PRIORS)
_SMALLEST_BODY = 2e-3  # as a part of the tank's area
_FEWEST_READINGS = 10


class Shapes:
    def __init__(
        self,
        imager: Imager,
        model: Electrodes2D,
        left_out: tuple[int, ...],
        contrast: float,
        fits: int,
    ) -> None:
        geometry, calibration = imager.geometry, imager.calibration
        self._calibration, self._grid = calibration, geometry.image_grid
        self._contrast, self._priors = contrast, _PRIORS[:fits]
        self._used = calibration.usable & ~involving(geometry.steps, left_out)
        reference = np.where(self._used, np.real(calibration.reference * calibration.gain), np.nan)
        self._tank = None
        if self._used.sum() >= _FEWEST_READINGS:
            self._tank = TankFit(fitting_mesh(model), geometry.steps).fit(reference)

    def labels(self, frame: Frame, image: NDArray[np.float32]) -> NDArray[np.uint8]:
        tank, grid, change = self._tank, self._grid, self._calibration.changes(frame.valid_readings)
        labels = np.zeros(grid.shape, dtype=np.uint8)
        if tank is None:
            return labels
        change /= tank.volts
        used = self._used & (abs(change) < 1e3)
        if used.sum() < _FEWEST_READINGS:
            return labels
        change[~used] = np.nan
        errors, votes = Errors(tank, change), np.zeros((2, len(grid.flat_index)))
        for prior in self._priors:
            fit = LevelSetFit(tank, errors, change, prior)
            field = fit.waves.on_grid(fit.run(), grid)
            votes += np.tanh((np.array([-field, field]) - 1) / 0.2)
        for label, chosen in enumerate(grid.spread(votes > 0, False), start=1):
            bodies = np.zeros(grid.shape, dtype=int)
            ndimage.label(chosen, output=bodies)
            large = np.bincount(bodies.ravel()) >= _SMALLEST_BODY * len(grid.flat_index)
            labels[chosen & large[bodies]] = label
        return labels
