"""Tikhonov's method: minimise ‖J x − d‖² + λ² s₀² xᵀ Γ⁻¹ x.

With J Γ Jᵀ = U S² Uᵀ the answer is x = Γ Jᵀ U (S² + λ² s₀²)⁻¹ Uᵀ d. Only the diagonal depends on
λ, so each frame can have its own weight, and a new weight needs no new set-up.
"""

from bisect import bisect
from functools import partial
from itertools import repeat
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..linear.evidence import FAINT, Assessor, Evidence, automatic_weight, noise_power
from ..linear.modes import decomposed
from ..linear.normalise import normalised
from ..linear.priors import Prior
from ..linear.problem import Problem
from ..linear.products import single_norm
from ..linear.singular_values import Weight, WeightRules
from ..linear.waves import Waves
from ..solution import DrawnSolution, NoiseAwareSolver, Variances
from ..solver import Method, Solution

_NOISE, _RINGING = 1.5, 0.15  # standard deviations; and a part of the peak, as side lobes reach
_NEGLIGIBLE = 0.1  # of the weight: a smaller singular value passes a hundredth of its component
_UNSEEN = 3e-3  # of a mode: far less than the ripples that are faded
_ROUGH = 0.3  # of the automatic weight


class Tikhonov(Method):
    # λ, or the rule that finds it for each frame. "auto" also takes log ratios and fades ripples.
    # "discrepancy" fits as far as the noise and the model's model_error allow. "lcurve" takes the
    # L-curve's corner, which is sharper and noisier.
    weight: Literal["auto", "discrepancy", "lcurve"] | Weight = "auto"
    # What is expected of an image: Gaussian correlation ("smooth"), small differences ("gradient"),
    # or no smoothness. All but "identity" allow larger values where the sensors see less.
    prior: Prior = "smooth"
    # The correlation length, as a fraction of the grid's longest side.
    smoothing: float = Field(default=0.04, gt=0, le=1)
    rank: int | None = Field(default=None, ge=1)  # keep only this many components, for speed
    normalised: bool = False  # divide by the image of a 1 in every reading

    def unit(self, model_unit: str) -> str:
        return "a.u." if self.normalised else model_unit

    def prepare(self, problem: Problem, live: bool) -> "TikhonovSolver":
        settings = self.prior, self.smoothing, self.rank
        arrays = problem.cached(partial(decomposed, problem, *settings), "tikhonov", *settings)
        return TikhonovSolver(problem, self, **arrays)


class TikhonovSolver(NoiseAwareSolver):
    def __init__(
        self,
        problem: Problem,
        method: Tikhonov,
        left: NDArray,
        singular: NDArray,
        modes: NDArray | None = None,
        **waves: NDArray,
    ) -> None:
        relative = singular / singular[0]
        self._cleans = method.weight == "auto" and not (problem.proportional or method.normalised)
        self._waves = None
        if modes is None:
            kept = Waves(**waves).trimmed(_UNSEEN) if self._cleans else Waves(**waves)
            modes, self._waves = kept.modes(problem.grid), None if method.normalised else kept
        self._weight, self._modes, self._left = method.weight, modes, left.astype(np.float32)
        self._ones = self._left.sum(axis=0) if method.normalised else None
        self._squares = (relative**2).astype(np.float32)
        self._falling = (-relative).tolist()
        self._noise_squared = float(np.sum(problem.noise**2 @ left**2))
        self._problem, self._rules = problem, WeightRules(relative)
        self._mode_sizes = np.sqrt(np.einsum("kc,kc->k", modes, modes) / modes.shape[1])
        self._number = np.zeros((), np.float32)  # NumPy adds this twice as fast as a float
        self._assessor = Assessor(problem, self._left, relative, straighten=self._cleans)
        self._outside = np.where(problem.grid.inside, 0, np.nan).astype(np.float32)

    def _weight_for(self, components: NDArray[np.float32], evidence: Evidence) -> float:
        problem, rule = self._problem, self._weight
        if rule == "auto":
            weight = automatic_weight(evidence, problem.misfit, problem.nonlinear)
            if problem.least_model_error:
                squares = np.square(components, dtype=float)
                allowed = problem.least_model_error**2 * squares.sum()
                weight = max(weight, self._rules.discrepancy(squares, allowed))
            return weight
        if not isinstance(rule, str):
            return float(rule)
        squares = np.square(components, dtype=float)
        if rule == "lcurve" and (corner := self._rules.corner(squares)):
            return corner
        noise = noise_power(self._noise_squared, evidence, len(squares))
        allowed = 1.2 * noise + problem.model_error**2 * squares.sum()
        return self._rules.discrepancy(squares, allowed)

    def solve(self, data: NDArray[np.float32], variances: Variances | None = None) -> Solution:
        if self._waves and len(data) == 1:
            return self._draw(self._waves, data[0], variances[0] if variances else None)
        components, found, used = data.dot(self._left), [], 0
        for datum, own, variance in zip(data, components, variances or repeat(None), strict=False):
            evidence, kept, noise = self._filter(datum, own, variance)
            own[kept:] = 0  # the product below takes as many as any frame keeps
            found.append((evidence, noise))
            used = kept if kept > used else used
        values = components[:, :used].dot(self._modes[:used])
        for image, (evidence, noise) in zip(values, found, strict=True):
            self._finish(image, noise, evidence)
        weights = [evidence.weight for evidence, _ in found]
        if self._ones is not None:
            filtered = self._ones / (self._squares + np.square(weights, dtype=np.float32)[:, None])
            values = normalised(values, filtered @ self._modes)
        return Solution(values, weights, [], [evidence for evidence, _ in found])

    def _draw(self, waves: Waves, data: NDArray[np.float32], variance: float | None) -> Solution:
        """Image a lone frame, for which the waves are quicker than the modes."""
        components = data.dot(self._left)
        evidence, kept, noise = self._filter(data, components, variance)
        image = waves.image(components[:kept])
        self._finish(image, noise, evidence)
        image += self._outside
        return DrawnSolution.of(image, self._problem.grid.flat_index, evidence)

    def _filter(
        self, data: NDArray[np.float32], components: NDArray[np.float32], variance: float | None
    ) -> tuple[Evidence, int, float]:
        """Weigh one frame's Uᵀd in place; say how many of them count, and the image's variance."""
        evidence = self._assessor.assess(data, components, variance)
        weight = evidence.weight = self._weight_for(components, evidence)
        kept = bisect(self._falling, -_NEGLIGIBLE * weight) if self._cleans else len(components)
        self._number[()] = weight * weight
        divisors = self._squares + self._number
        components /= divisors
        noise = evidence.error * single_norm(self._mode_sizes / divisors, kept)
        return evidence, kept, noise * noise

    def _finish(self, image: NDArray[np.float32], noise: float, evidence: Evidence) -> None:
        """Note how clear an image is beside its noise's variance, and fade its ripples."""
        squares = image * image
        peak = squares.item(squares.argmax())
        if noise > 0:
            evidence.clarity = (peak / noise) ** 0.5
        if self._cleans:
            # A factor of x² / (x² + floor) leaves bodies nearly whole.
            if (floor := _NOISE**2 * noise + _RINGING**2 * peak) > 1e-37:
                self._number[()] = floor
                squares /= squares + self._number
                image *= squares
        elif evidence.clarity < FAINT and not self._problem.proportional:
            automatic = automatic_weight(evidence, 0.0, nonlinear=True)
            evidence.rough = evidence.weight < _ROUGH * automatic


PLUGIN = Tikhonov
