"""The moving part of an emulated stage."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from ..stage import travel_time


class Carriage:
    """Goes in straight lines, with ramps. Positions are the rig's, in metres."""

    def __init__(self, position: NDArray[np.float64]) -> None:
        self._start = self._end = position
        self._began = self.arrives = -math.inf
        self._peak = self._acceleration = self._length = 0.0
        self.trail = deque([position], maxlen=100_000)  # the corners of its track
        self.motion_s = 0.0

    def go(self, now: float, target: NDArray[np.float64], speed: float, ramp: float) -> float:
        """Start from rest, and return how long it will take."""
        self.freeze(now)
        self._end, self._length = target, math.dist(self._start, target)
        self._peak, self._acceleration = min(speed, math.sqrt(self._length * ramp)), ramp
        duration = travel_time(self._length, speed, ramp)
        self._began, self.arrives = now, now + duration
        self.trail.append(target)
        self.motion_s += duration
        return duration

    def brake(self, now: float) -> float:
        """Ramp down at once, and return how long that will take."""
        if not self.moving(now):
            return 0.0
        ramp = self._acceleration
        speed = min(self._peak, ramp * (now - self._began), ramp * (self.arrives - now))
        if speed < ramp * (self.arrives - now):
            length = self._covered(now) + speed**2 / (2 * ramp)
            self._end = self.trail[-1] = self._along(length)
            self.motion_s -= self.arrives - now - speed / ramp
            self._length, self._peak, self.arrives = length, speed, now + speed / ramp
        return self.arrives - now

    def freeze(self, now: float) -> None:
        """Stop dead."""
        self._start = self._end = self.trail[-1] = self.position(now)
        self.motion_s -= max(self.arrives - now, 0.0)
        self.arrives = -math.inf

    def moving(self, now: float) -> bool:
        return now < self.arrives - 1e-9

    def position(self, now: float) -> NDArray[np.float64]:
        return self._along(self._covered(now)) if self.moving(now) else self._end

    def _along(self, distance: float) -> NDArray[np.float64]:
        return self._start + (self._end - self._start) * distance / (self._length or 1.0)

    def _covered(self, now: float) -> float:
        since, left, ramp = now - self._began, self.arrives - now, self._acceleration
        if ramp * since <= self._peak:
            return ramp * since**2 / 2
        if ramp * left <= self._peak:
            return self._length - ramp * left**2 / 2
        return self._peak * (since - self._peak / ramp / 2)
