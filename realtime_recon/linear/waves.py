"""Smooth images on a plane, held as the slow waves that they are made of.

A blur only weakens each of its own eigenvectors, which are these waves, and of the fast ones it
leaves nothing. So Γ = L Lᵀ, where L has a column for each slow wave, however fine the grid is.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...physics.grid import Grid
from ...physics.parallel import in_blocks
from .priors import CACHED_ROWS, axis_blurs, cell_sensitivity, envelope_of

Array = NDArray[np.float64]
Single = NDArray[np.float32]

_FAINTEST = 1e-12  # of the slowest wave's gain
_ROUNDING = 1e-4  # of any mode


@dataclass(frozen=True, slots=True)
class Waves:
    """Mode k is along_y · amplitudes[k] · along_x, times the envelope.

    A lone frame's time goes in fetching the modes, and in this form they stay in the cache.
    """

    amplitudes: Single  # (modes, waves along y × waves along x)
    along_y: Single  # (ny, waves)
    along_x: Single  # (waves, nx)
    envelope: Single  # (ny, nx); 0 outside the domain

    def _by_axis(self) -> Single:
        return self.amplitudes.reshape(len(self.amplitudes), -1, len(self.along_x))

    def trimmed(self, loss: float) -> "Waves":
        """Leave out the fastest waves of each axis, which hold at most that part of any mode."""
        gains = np.outer(np.sum(self.along_y**2, axis=0), np.sum(self.along_x**2, axis=1))
        power = np.square(self._by_axis(), dtype=float) * gains
        rows, columns = _needed(power.sum(axis=2), loss), _needed(power.sum(axis=1), loss)
        return Waves(
            self._by_axis()[:, :rows, :columns].copy().reshape(len(power), -1),
            self.along_y[:, :rows].copy(),
            self.along_x[:columns].copy(),
            self.envelope,
        )

    def modes(self, grid: Grid) -> NDArray:
        """Return (modes, cells)."""
        images = self.along_y @ self._by_axis() @ self.along_x * self.envelope
        return images.reshape(len(images), -1).take(grid.flat_index, axis=1)

    def image(self, components: Single) -> Single:
        """Sum the first modes, with one of these for each."""
        amplitudes = components.dot(self.amplitudes[: len(components)])
        image = self.along_y.dot(amplitudes.reshape(-1, len(self.along_x))).dot(self.along_x)
        image *= self.envelope
        return image


class WaveProblem:
    """`matrix` is J L, so its Gram matrix is J Γ Jᵀ."""

    def __init__(self, jacobian: Array, grid: Grid, smoothing: float) -> None:
        self._grid, self._envelope = grid, envelope_of(cell_sensitivity(jacobian), grid, smoothing)
        self._along_y, self._along_x = map(_slow_waves, axis_blurs(grid, smoothing))
        amplitudes = np.empty((len(jacobian), len(self._along_y), len(self._along_x)))

        def fill(rows: slice) -> None:
            images = grid.spread(jacobian[rows] * self._envelope, 0.0)
            np.matmul(self._along_y, images @ self._along_x.T, out=amplitudes[rows])

        in_blocks(fill, len(jacobian), CACHED_ROWS, jacobian.size)
        self.matrix = amplitudes.reshape(len(jacobian), -1)

    def waves(self, modes: Array) -> Waves:
        """Turn rows m like those of `matrix` into the images L m."""
        envelope = self._grid.spread(self._envelope[None], 0.0)[0]
        parts = modes, self._along_y.T, self._along_x, envelope
        return Waves(*(part.astype(np.float32) for part in parts)).trimmed(_ROUNDING)


def _slow_waves(blur: Array) -> Array:
    """Return the W (waves, places) for which Wᵀ W is the blur, slowest first."""
    gains, waves = np.linalg.eigh(blur)
    kept = np.flatnonzero(gains > _FAINTEST * gains[-1])[::-1]
    return np.ascontiguousarray((waves[:, kept] * np.sqrt(gains[kept])).T)


def _needed(power: Array, loss: float) -> int:
    """Return how many waves hold nearly all of every mode's (modes, waves) power."""
    beyond = np.cumsum(power[:, ::-1], axis=1)[:, ::-1]
    return int(np.any(beyond > loss**2 * beyond[:, :1], axis=0).sum())
