"""What simulated instruments look at, and the wiring between them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...physics.phantom import Phantom
from ...physics.settings import NonNegative
from ..clock import Clock


class Simulation(Phantom):
    """A rig file's [simulation] table: a phantom, and the instruments' imperfections."""

    noise: NonNegative = 1.0  # scales every simulated instrument's own noise
    drift: NonNegative = 1.0  # scales their drift
    signal_noise: NonNegative = 0.0  # more noise, as a part of the RMS change that the bodies make
    seed: int = Field(default=0, ge=0)


class World:
    def __init__(self, settings: Simulation, clock: Clock) -> None:
        self.settings, self._clock = settings, clock
        self.random = np.random.default_rng(settings.seed)
        # Simulated parts by name, for scans and tests to find one another.
        self.parts: dict[str, Any] = {}
        # The scan wires this: the signal at a lock-in's input, per unit drive, for tones in Hz.
        self.response: Callable[[NDArray[np.float64]], NDArray[np.complex128] | complex] = (
            lambda _: 0j
        )
        self._entered: float | None = None

    def bring_in_bodies(self) -> None:
        """Until this is called the rig is empty, so that a reference can be taken."""
        if self._entered is None:
            self._entered = self._clock.now()

    def phantom(self) -> Phantom:
        if self._entered is None:
            return self.settings.emptied()
        return self.settings.at(self._clock.now() - self._entered)

    def with_signal_noise(self, readings: NDArray[Any], empty: NDArray[Any]) -> NDArray[Any]:
        size = self.settings.signal_noise * np.sqrt(np.mean(abs(readings - empty) ** 2))
        real, imaginary = size * self.random.standard_normal((2, *readings.shape))
        return readings + (real + 1j * imaginary if np.iscomplexobj(readings) else real)
