"""What one frame says about its own errors, and the weight that follows from it.

Take β = Uᵀd for a random image with white errors of variance σ². Then βᵢ has the variance
σ² (1 + sᵢ²/λ²), where λ is the ratio of error to signal and also the best weight. Large singular
values show the signal and small ones the errors, so the likeliest σ and λ need no other frame.
"""

import math

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from .log_ratios import WORTH_IT, LogRatios
from .problem import Problem
from .products import single_dot
from .singular_values import SMALLEST_WEIGHT

Single = NDArray[np.float32]

FAINT = 6.5  # of an image's peak to its noise; below it the shapes are largely chance
LARGEST_WEIGHT = 0.3  # more would only blur; an empty tank's frames all get this one

_LOG_RATIOS = np.linspace(math.log(SMALLEST_WEIGHT), math.log(3.0), 32)
_LOWEST, _STEP = float(_LOG_RATIOS[0]), float(_LOG_RATIOS[1] - _LOG_RATIOS[0])
_ROUNDING = 1e-8
_LAST = len(_LOG_RATIOS) - 1
_MOVEMENT = 2.0  # scatter of more than this times a frame's own noise is not noise
# A frame's variance over the reference's. Chance never gives the first. It often gives up to the
# second, as a power of the first: about 1.6, or three standard deviations with 100 readings.
_NO_CHANCE, _CHANCE = 8.0, 0.23
_FEWEST_SPARE = 8  # dimensions that no image reaches; fewer say too little about the noise


class Evidence(Struct, gc=False):
    """Sizes are standard deviations of one datum."""

    error: float  # of all that no image explains: noise, and the model's own error
    noise: float  # of the part that breaks reciprocity, or that no image could make
    ratio: float  # of the error to the signal in the strongest component
    size: float  # of the data themselves
    clarity: float = math.inf  # the image's peak over its noise, where the method can tell
    rough: bool = False  # whether a weight that was given is far too small for these errors
    weight: float = 0.0  # the one that was applied, where the method says


class Assessor:
    """Weighs frames against the singular values of one problem."""

    def __init__(
        self, problem: Problem, left: Single, relative_singular: NDArray, straighten: bool
    ) -> None:
        """`straighten` asks for log ratios, which only an electrode rig's readings have."""
        self._log_ratios = None
        if straighten and problem.nonlinear:
            self._log_ratios = LogRatios(*problem.levels(), left, relative_singular)
        squares, ratios = relative_singular[:, None].astype(float) ** 2, np.exp(2 * _LOG_RATIOS)
        unfitted, self._count = ratios / (squares + ratios), len(squares)
        # With σ at its likeliest, the likelihood is greatest where β² · costs is least.
        volumes = np.exp(-np.log(unfitted).mean(axis=0))
        self._costs = (unfitted * volumes).astype(np.float32)
        self._log_volumes = np.log(volumes * self._count).tolist()
        spare = len(problem.noise) - self._count
        self._per_spare = 1 / spare if spare >= _FEWEST_SPARE else 0.0
        self._readings = problem.readings
        # A reference's scatter may be its subject's movement, so it counts only as a last resort.
        self._scatter = float(np.mean(problem.noise**2))

    def assess(self, data: Single, components: Single, variance: float | None) -> Evidence:
        """Weigh one frame's d and β = Uᵀd. Log ratios correct β in place.

        `variance` is what reciprocity shows of the noise, if there are such checks.
        """
        power = single_dot(data, data)
        outside = power - single_dot(components, components)
        size = math.sqrt(power / self._readings)
        if size > WORTH_IT and self._log_ratios:
            self._log_ratios.straighten(data, components, size)
        costs = (components * components).dot(self._costs)
        best = int(costs.argmin()) or 1
        if best == _LAST:
            best -= 1
        below, at, above = costs[best - 1 : best + 2].tolist()
        if not 0 < at < math.inf:
            return Evidence(0.0, 0.0, math.inf, 0.0)
        # Between the candidates too, so that the weight does not move in steps.
        bend = below - 2 * at + above
        shift = (below - above) / (2 * bend) if bend > 0 else math.copysign(1, below - above)
        if abs(shift) > 1:
            shift = math.copysign(1, shift)
        volumes = self._log_volumes
        volume = volumes[best] + shift * (volumes[best + 1] - volumes[best - 1]) / 2
        unexplained = at * math.exp(-volume)
        if variance is None:
            variance = 0.0 if self._per_spare else self._scatter
        outside *= self._per_spare
        noise = variance if variance > outside else outside
        error = noise if noise > unexplained else unexplained
        if self._scatter:
            noise, error = self._steadied(noise), self._steadied(error)
        ratio = math.exp(_LOWEST + (best + shift) * _STEP) * math.sqrt(error / unexplained)
        if noise < _ROUNDING * error:  # repeats that were copied or averaged say nothing of it
            noise = error
        return Evidence(math.sqrt(error), math.sqrt(noise), ratio, size)

    def _steadied(self, variance: float) -> float:
        """Take the reference's scatter for a variance that differs from it only by chance.

        The weight then holds still while the scene does, with no memory of earlier frames.
        """
        if not self._scatter / _NO_CHANCE < variance < self._scatter * _NO_CHANCE:
            return variance
        apart = math.log(variance / self._scatter, _NO_CHANCE)
        beyond = max(abs(apart) - _CHANCE, 0.0) / (1 - _CHANCE)
        return self._scatter * _NO_CHANCE ** math.copysign(beyond, apart)


def noise_power(scatter_power: float, evidence: Evidence, components: int) -> float:
    """Return ‖Uᵀ noise‖² for rules that trust the reference's scatter, as far as they safely can.

    One frame has no scatter, and that of a subject in motion is far more than its noise.
    """
    own = components * evidence.noise**2
    return min(scatter_power, _MOVEMENT**2 * own) or own


def automatic_weight(evidence: Evidence, misfit: float, nonlinear: bool) -> float:
    """Return Tikhonov's weight. The factors were chosen on simulated and public tanks.

    `misfit` is the reference's from the model; `nonlinear` says that a `size` of 1 is as large as
    the readings, and that the linear model fails as it grows.
    """
    error, noise, ratio, size = evidence.error, evidence.noise, evidence.ratio, evidence.size
    if ratio > 1:
        return LARGEST_WEIGHT
    # A little under the likeliest ratio, as bodies are more compact than a random image.
    for_noise = 0.5 * ratio**0.9
    # Errors that are not noise look like images, so most of them are not counted in the ratio.
    for_model = min(0.5 * ratio + 50 * ratio**2, 0.15) * max(0.0, 1 - 1.5 * (noise / error) ** 2)
    for_size = min(0.12 * size**2, 0.04) if nonlinear else 0.0
    for_misfit = min(0.3 * misfit, 0.1, 2 * ratio)
    return min(math.hypot(for_noise, for_model, for_size, for_misfit), LARGEST_WEIGHT)
