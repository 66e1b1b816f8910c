"""How far frames break reciprocity, and which electrodes that points to."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...physics.electrodes.reciprocity import Checks
from ..linear.problem import Calibration
from ..linear.products import SparseMap

Array = NDArray[np.float64]

_NOISE_MARGIN = 3.0
_MOVING = 0.5  # what moves within a frame upsets a check by up to this part of its own changes
_UNEQUAL_CHANNELS = 0.05
_ABOVE_THE_REST = 5.0  # how far a bad electrode's mismatches stand above the others' median
_FAILING_SHARE = 0.4  # of its checks; one stray reading does not condemn an electrode


class Reciprocity:
    """Mismatches are relative to the size of the readings that make them up."""

    def __init__(
        self, checks: Checks, spread: Array, calibration: Calibration, limit: float
    ) -> None:
        difference = sparse.csr_array(checks.first - checks.second)
        squares = difference.power(2)
        weight = squares.sum(axis=1)
        # However many readings a check adds up, one electrode's error enters it just once.
        scale = 2 * squares.max(axis=1).toarray().ravel() * (squares @ spread**2) / weight
        unit = sparse.diags_array(scale**-0.5)
        self._difference = sparse.csr_array(unit @ difference)
        # A bad electrode midway along a sum cancels only as far as its two readings' gains agree.
        gain = abs(calibration.gain) / np.median(abs(calibration.gain[calibration.usable]))
        unequal = _UNEQUAL_CHANNELS + 2 * abs(gain - 1)
        self._leaks = sparse.csr_array(self._difference.power(2) * unequal**2)
        self._sum = sparse.csr_array(unit @ (checks.first + checks.second))
        self._tolerance = limit**2 + _NOISE_MARGIN**2 * (squares @ calibration.noise**2) / scale
        self._involved = checks.electrodes.T
        counts = np.maximum(self._involved.sum(axis=1, keepdims=True), 1)
        # To the variance of one reading, and of one that is divided by its spread.
        self._to_means = np.array(
            [np.ones(len(scale)), scale / weight, scale / (squares @ spread**2)]
        )
        means = self._to_means / len(scale)
        own = self._involved / counts / self._tolerance / _FAILING_SHARE
        self._summary = np.vstack([means, own]).T.copy()
        self._mismatch = SparseMap(self._difference).apply

    def screen(self, changes: Array) -> list[list[float]]:
        """Give each frame's mean square mismatch, its two noise powers, and each electrode's own.

        Those are under 1 if all is well. A missing reading makes the whole of its row NaN.
        """
        mismatch = self._mismatch(changes)
        mismatch *= mismatch
        return mismatch.dot(self._summary).tolist()

    def measure(
        self, changes: Array, without: list[int]
    ) -> tuple[float | None, float, float | None]:
        """Return the first three of those for a frame with gaps; noise is of the others only."""
        squares = np.square(self._difference @ changes)
        known = np.isfinite(squares)
        good = known & ~self._involved[without].any(axis=0)
        _, noise, variance = (self._to_means[:, good] @ squares[good] / max(good.sum(), 1)).tolist()
        error = float(squares[known].mean()) if known.any() else None
        return error, noise, variance if good.any() else None

    def culprits(self, changes: Array, known: list[int], sensing: NDArray) -> Iterator[list[int]]:
        """Yield, worst first, groups of electrodes that many failed checks have in common.

        `sensing` (electrodes, readings) marks the readings that each electrode is an input of.
        """
        squares, known = np.square(self._difference @ changes), list(known)
        own_size = (squares + np.square(self._sum @ changes)) / 2
        for _ in range(len(self._involved) // 4):
            leaking = self._leaks @ (sensing[known].any(axis=0) * changes**2)
            excess = squares / (self._tolerance + _MOVING**2 * own_size + leaking)
            valid = np.isfinite(excess) & ~self._involved[known].any(axis=0)
            involved, left, raw = self._involved[:, valid], excess[valid], squares[valid]
            counts = involved.sum(axis=1)
            worst = int(np.argmax(involved @ left / np.maximum(counts, 1)))
            own = involved[worst]
            if counts[worst] < 4 or own.all() or left.max() <= 1:
                return
            failed = own & (left > 1) & (raw > _ABOVE_THE_REST**2 * np.median(raw[~own]))
            if failed.sum() < _FAILING_SHARE * counts[worst]:
                return
            alike = np.flatnonzero(involved[:, failed].all(axis=1)).tolist()
            known += alike
            yield alike
