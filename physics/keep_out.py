"""Places where a stage must not go, and whether a move would enter one."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from .settings import NonNegative, Point, Positive, Settings

TOUCHING_M = 5e-5  # a move that comes this close counts as entering
_PIECES_AT_ONCE = 50_000


def _outside(*excess: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.sqrt(sum(np.maximum(part, 0) ** 2 for part in excess))


class BoxZone(Settings):
    shape: Literal["box"]
    centre: Point
    size: tuple[Positive, Positive, Positive]

    def distance(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        return _outside(*(abs(points - self.centre) - np.divide(self.size, 2)).T)


class SphereZone(Settings):
    shape: Literal["sphere"]
    centre: Point
    radius: Positive

    def distance(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        return _outside(np.linalg.norm(points - self.centre, axis=1) - self.radius)


class UprightZone(Settings):
    shape: Literal["cylinder", "ring"]
    centre: Point
    radius: Positive
    height: Positive
    inner_radius: NonNegative = 0.0

    @model_validator(mode="after")
    def _has_a_wall(self) -> Self:
        if self.inner_radius >= self.radius:
            raise ValueError("inner_radius must be less than radius")
        return self

    def distance(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        x, y, z = (points - self.centre).T
        out = np.hypot(x, y)
        radial = np.maximum(out - self.radius, self.inner_radius - out)
        return _outside(radial, abs(z) - self.height / 2)


Zone = Annotated[BoxZone | SphereZone | UprightZone, Field(discriminator="shape")]


def entered(
    zones: Sequence[Zone], starts: NDArray[np.float64], ends: NDArray[np.float64], straight: bool
) -> NDArray[np.intp]:
    """Return, for each of (n, 3) moves, the number from 1 of a zone that it enters, or 0.

    A move that is not `straight` may pass anywhere in the box between its ends. A piece of a
    move is clear if its middle is further from the zone than from its own ends; otherwise it
    is halved. So no zone is too thin to be found.
    """
    starts, ends = np.broadcast_arrays(starts, ends)
    found = np.zeros(len(starts), dtype=np.intp)
    for number, zone in enumerate(zones, start=1):
        waiting = [(np.arange(len(starts)), (starts + ends) / 2, (ends - starts) / 2)]
        while waiting:
            move, middle, half = waiting.pop()
            distance = zone.distance(middle)
            found[move[(distance < TOUCHING_M) & (found[move] == 0)]] = number
            reach = np.linalg.norm(half, axis=1) + TOUCHING_M / 2
            unsure = (distance <= reach) & (found[move] == 0)
            move, middle, half = move[unsure], middle[unsure], half[unsure]
            step = half / 2
            if not straight:
                step = step * np.eye(3)[abs(half).argmax(axis=1)]
            move, middle = np.tile(move, 2), np.vstack([middle - step, middle + step])
            half = np.tile(half - step, (2, 1))
            for at in range(0, len(move), _PIECES_AT_ONCE):
                some = slice(at, at + _PIECES_AT_ONCE)
                waiting.append((move[some], middle[some], half[some]))
    return found
