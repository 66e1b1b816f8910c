"""Bodies as the regions where a smooth random field φ is above 1 (conductive) or below −1.

A part f of an element that insulates gives σ = 1 − f, because the current runs along an
insulator's edge; one that conducts gives σ = 1 / (1 − f), because it runs across. Edges start
soft, which makes the fit nearly linear, and harden as the misfit falls.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit

from ...physics import derivatives
from ...physics.cem import Fields, solve_fields
from .errors import Errors
from .field import Waves, to_corners
from .tank import Tank

Array = NDArray[np.float64]
_SIDES = np.array([[-1.0], [1.0]])  # resistive, conductive
_MEAN = np.full(3, 1 / 3)


@dataclass(frozen=True)
class ShapePrior:
    length: float = 0.2  # of the field's correlation, as a part of the tank's longest side
    order: float = 2.0  # the higher, the rounder the bodies
    spread: float = 1.0  # the field's standard deviation: the lower, the fewer the bodies
    highest: int = 20
    contrasts: tuple[float, float] = (500.0, 100.0)
    softness: tuple[float, ...] = (0.4, 0.28, 0.2, 0.14, 0.1, 0.07)
    its: int = 3
    kappa: float = 1.0
    kap: float = 0.15
    temp: float = 1.0
    trust: float = 1.0
    ard: float = 0.15
    v: int = 0


@dataclass(frozen=True, eq=False)
class _State:
    unknowns: Array
    conductivity: Array
    slopes: Array  # (elements, 3): ∂σ/∂φ at each corner
    fields: Fields
    misfit: Array  # of every reading


class LevelSetFit:
    def __init__(self, tank: Tank, errors: Errors, change: Array, prior: ShapePrior) -> None:
        self._tank, self._errors, self._prior = tank, errors, prior
        self._target = change + tank.readings / tank.volts
        self.waves = Waves(tank.mesh, prior.length, prior.order, prior.highest, prior.spread)
        self._solid = 1 - 1 / np.array(prior.contrasts)[:, None]
        self._chain = errors.chain.astype(np.float32)
        self._variances, self._damping = errors.least, 1.0
        self.n = 0

    def _at_corners(self, unknowns: Array) -> Array:
        at_nodes = self.waves.at_nodes @ unknowns.astype(np.float32)
        return at_nodes.astype(float)[self._tank.mesh.elements]

    def _state(self, unknowns: Array, softness: float) -> _State:
        tank, corners, kap = self._tank, self._at_corners(unknowns), self._prior.kap
        middle = corners @ _MEAN
        apart = corners - middle[:, None]
        # An edge is never much sharper than its element, or the fit could not move it.
        width = np.sqrt(softness**2 + kap * apart**2 @ _MEAN)
        depth = (_SIDES * middle - 1) / width
        part = expit(depth)
        rest = 1 - self._solid * part
        conductivity = rest[0] / rest[1]
        rate = self._solid * part * (1 - part) / rest  # ±∂ ln σ / ∂ depth
        rate[rate < 3e-3] = 0
        widening = np.sum(_SIDES * rate * depth, axis=0) * kap / width
        slopes = rate.sum(axis=0)[:, None] - widening[:, None] * apart
        slopes *= (conductivity / width / 3)[:, None]
        fields = solve_fields(tank.mesh, conductivity, tank.contact)
        misfit = self._target - tank.instrument.readings(fields.at_electrodes)
        self.n += 1
        return _State(unknowns, conductivity, slopes, fields, misfit)

    def _jacobian(self, state: _State) -> Array:
        change = to_corners(self._tank.mesh, state.slopes)
        near = np.flatnonzero(np.diff(change.indptr))
        by_node = derivatives.by_conductivity(state.fields, change[near])
        return (self._chain @ (by_node.T @ self.waves.at_nodes[near])).astype(float)

    def _step(self, state: _State, jacobian: Array, white: Array, softness: float) -> _State:
        """Take one Levenberg-Marquardt step, if any lowers the cost."""
        unknowns, identity = state.unknowns, np.eye(len(state.unknowns))
        jacobian, misfit = white @ jacobian, white @ self._errors.reduced(state.misfit)
        curvature, downhill = jacobian.T @ jacobian + identity, misfit @ jacobian - unknowns
        cost = misfit @ misfit + unknowns @ unknowns
        for _ in range(10):
            step = cho_solve(cho_factor(curvature + self._damping * identity), downhill)
            reach = abs(np.sum(state.slopes * self._at_corners(step), axis=1)) / state.conductivity
            if np.quantile(reach, 0.99) > self._prior.trust:
                self._damping = 3 * self._damping + 1
                continue
            trial = self._state(unknowns + step, softness)
            left = white @ self._errors.reduced(trial.misfit)
            self.cost = left @ left + trial.unknowns @ trial.unknowns
            gained = cost - self.cost
            hoped = step @ (downhill + self._damping * step)
            if gained > 0.6 * hoped:
                self._damping /= 4
            elif gained < 0.25 * hoped:
                self._damping = 4 * self._damping + 1
            if gained > 0:
                return trial
            if hoped < 0.1:
                break
        return state

    def run(self) -> Array:
        errors, prior = self._errors, self._prior
        unknowns = np.zeros(self.waves.at_nodes.shape[1])
        for softness in prior.softness:
            state = self._state(unknowns, softness)
            for iteration in range(prior.its):
                jacobian, misfit = self._jacobian(state), errors.reduced(state.misfit)
                if iteration == 0:
                    noise = errors.noise(state.misfit)
                    if softness < prior.ard:
                        self._variances = errors.estimated(
                            self._variances,
                            noise,
                            misfit + jacobian @ unknowns,
                            jacobian @ jacobian.T,
                        )
                    if softness < prior.ard or softness == prior.softness[0]:
                        squares, axes = np.linalg.eigh(errors.covariance(self._variances, noise))
                        squares = squares * prior.temp**2
                misfit = misfit @ axes
                # Until the misfit is down to the errors, it counts as an error itself.
                extra = np.geomspace(
                    1e-2 * squares[0], np.mean(misfit**2) / prior.kappa + squares[0], 80
                )
                fits = np.mean(misfit**2 / (squares + extra[:, None]), axis=1) <= prior.kappa
                white = (axes / np.sqrt(squares + extra[np.argmax(fits)])).T
                state = self._step(state, jacobian, white, softness)
            unknowns = state.unknowns
            if prior.v:
                print(
                    softness,
                    self.n,
                    round(self.cost),
                    round(unknowns @ unknowns),
                    round(self._damping, 1),
                    (np.sqrt([extra[np.argmax(fits)], noise, *self._variances]) * 1e4).round(2),
                )
        return unknowns
