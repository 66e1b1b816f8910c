"""What all stages share: their mechanics, and the rules that keep a move safe."""

import math
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Literal

import anyio
import numpy as np
from numpy.typing import NDArray

from .bench import Driver
from .protocols import DeviceFault
from .serial_port import SerialPort

AxisName = Literal["x", "y", "z"]

STOP_WITHIN_S = 0.6
NOT_CONFIRMED = "it did not confirm that it has stopped; check it by hand"


@dataclass(frozen=True)
class Axis:
    """In the rig's coordinates, in metres."""

    low: float
    high: float
    home: float
    speed: float
    acceleration: float

    def __post_init__(self) -> None:
        if not self.low < self.high:
            raise ValueError("travel must be [lowest, highest]")
        if not self.low <= self.home <= self.high:
            raise ValueError("home must lie within travel")


@dataclass(frozen=True)
class Mechanics:
    """All that is needed to check a path before the stage is even connected."""

    axes: dict[str, Axis]
    homing_order: tuple[tuple[str, ...], ...]  # the axes of one group seek their switches together
    straight: bool  # whether a move on several axes follows a straight line
    homed_by_hand: bool = False


class StageDriver(Driver):
    """Opens a `Stage`. When simulated, its entry in `World.parts` offers `true_position()`."""

    @abstractmethod
    def mechanics(self, drivers: Mapping[str, Driver]) -> Mechanics: ...


def travel_time(distance: float, speed: float, acceleration: float) -> float:
    """From rest to rest, with equal ramps."""
    peak = min(speed, math.sqrt(distance * acceleration))
    return distance / peak + peak / acceleration if peak else 0.0


def check_target(stage_axes: Mapping[str, Axis], target: NDArray[np.float64]) -> None:
    for (name, axis), value in zip(stage_axes.items(), target, strict=True):
        if not axis.low - 1e-9 <= value <= axis.high + 1e-9:
            raise ValueError(
                f"{name} = {value:g} m is outside the travel, {axis.low:g} to {axis.high:g} m"
            )


class SerialStage(ABC):
    """Refuses moves that are unsafe, and halts any that does not end well."""

    def __init__(self, port: SerialPort, mechanics: Mechanics) -> None:
        self.port, self._mechanics = port, mechanics
        self.axes, self.homed = tuple(mechanics.axes), False
        self._under_way = False

    @abstractmethod
    async def _home(self) -> None: ...

    @abstractmethod
    async def _move(self, target: NDArray[np.float64]) -> float:
        """Return when, on the port's clock, the motion was known to have ended."""

    @abstractmethod
    async def _halt(self) -> None:
        """Bring it to rest within `STOP_WITHIN_S`, or raise DeviceFault."""

    async def home(self) -> None:
        self.homed = False
        async with self._motion():
            await self._home()
        self.homed = True

    async def move_to(self, target: NDArray[np.float64]) -> float:
        check_target(self._mechanics.axes, target)
        if not self.homed:
            raise self.port.fault("its position is not known; it must be homed before it moves")
        async with self._motion():
            ended = await self._move(target)
        return self.port.clock.now() - ended

    async def stop(self) -> None:
        if not self._under_way:
            return
        self._under_way = False
        with anyio.CancelScope(shield=True):
            try:
                await self._halt()
            except DeviceFault as fault:
                self.homed = False
                raise self.port.fault(NOT_CONFIRMED) from fault

    @asynccontextmanager
    async def _motion(self) -> AsyncIterator[None]:
        self._under_way = True
        try:
            yield
            self._under_way = False
        except DeviceFault as fault:
            self.homed = False
            try:
                await self.stop()
            except DeviceFault:
                raise DeviceFault(f"{fault}; {NOT_CONFIRMED}") from fault
            raise
        finally:
            await self.stop()
