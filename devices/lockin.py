"""Amplitude and phase of known tones in blocks of samples."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


class Demodulator:
    """A least-squares fit of an offset and all the tones, as one precomputed matrix.

    Over whole cycles this is Z = (2/N) Σ x[n] exp(−j2πfn/fs). Unlike that sum it stays exact
    for any block length, and for tones that are not orthogonal over the block.
    """

    def __init__(self, hz: Sequence[float], rate: float, samples: int, taper: bool = False) -> None:
        """`taper` applies a Hann window, which rejects other tones at 22 % more noise."""
        self.hz = np.array(hz, dtype=float)
        if self.hz.max() >= rate / 2:
            raise ValueError(
                f"{self.hz.max():g} Hz needs more than {2 * self.hz.max():g} samples/s"
            )
        turn = np.outer(np.arange(samples), 2 * np.pi * self.hz / rate)
        basis = np.ones((samples, 2 * len(self.hz) + 1))
        basis[:, 0:-1:2], basis[:, 1:-1:2] = np.cos(turn), -np.sin(turn)
        weighted = basis * np.hanning(samples + 2)[1:-1, None] if taper else basis
        gram = weighted.T @ basis
        if np.linalg.cond(gram) > 1e3:
            raise ValueError(f"{samples} samples are too few to tell these tones apart")
        self._fit = np.ascontiguousarray(np.linalg.solve(gram, weighted.T)[:-1].T)

    def __call__(self, block: NDArray[np.float64], skew_s: float = 0.0) -> NDArray[np.complex128]:
        """Turn (channels, …, samples) into (channels, …, tones) peak phasors at the block's start.

        Channel k is taken to be sampled k · `skew_s` late, as by one multiplexed converter.
        """
        phasors = (block @ self._fit).view(np.complex128)
        late = skew_s * np.arange(len(block)).reshape(-1, *[1] * (block.ndim - 1))
        return phasors * np.exp(-2j * np.pi * self.hz * late)
