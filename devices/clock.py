"""The time that instruments keep: the real one, or a virtual one in which waiting is free."""

import time

import anyio
import anyio.lowlevel


class Clock:
    """Seconds since it was made."""

    def __init__(self) -> None:
        self._start = time.perf_counter()

    def now(self) -> float:
        return time.perf_counter() - self._start

    async def sleep(self, seconds: float) -> None:
        await anyio.sleep(max(seconds, 0.0))

    def block(self, seconds: float) -> None:
        """Wait on a worker thread, as a blocking driver call does."""
        time.sleep(max(seconds, 0.0))


class VirtualClock(Clock):
    """For simulated rigs only: hours of scanning take just the time that the sums need."""

    def __init__(self) -> None:
        self._now = 0.0

    def now(self) -> float:
        return self._now

    async def sleep(self, seconds: float) -> None:
        self.block(seconds)
        await anyio.lowlevel.checkpoint()

    def block(self, seconds: float) -> None:
        self._now += max(seconds, 0.0)
