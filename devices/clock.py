"""The time that instruments keep: the real one, or a virtual one in which waiting is free."""

import time

import anyio
import anyio.lowlevel


class Clock:
    """Seconds since it was made."""

    def __init__(self) -> None:
        self._start, self.speed = time.perf_counter(), 1.0

    def now(self) -> float:
        return self.speed * (time.perf_counter() - self._start)

    def hurry(self, speed: float) -> None:
        """From now on run at `speed` times real time. For simulated rigs only."""
        self._start, self.speed = time.perf_counter() - self.now() / speed, speed

    async def sleep(self, seconds: float) -> None:
        await anyio.sleep(max(seconds, 0.0) / self.speed)

    async def sleep_exactly(self, seconds: float) -> None:
        """For emulators: the loop's timers run up to 1 ms late, and an instrument does not."""
        due, long = self.now() + seconds, self.speed == 1 and seconds > 0.01
        await self.sleep(seconds - 1e-3 * long)
        while long and self.now() < due:
            await anyio.lowlevel.checkpoint()

    def block(self, seconds: float) -> None:
        """Wait on a worker thread, as a blocking driver call does."""
        time.sleep(max(seconds, 0.0) / self.speed)


class VirtualClock(Clock):
    """For simulated rigs only: hours of scanning take just the time that the sums need."""

    def __init__(self) -> None:
        self._now, self.speed = 0.0, 1.0
        self._sleepers: list[float] = []

    def now(self) -> float:
        return self._now

    def hurry(self, speed: float) -> None:
        pass

    async def sleep(self, seconds: float) -> None:
        """Tasks that sleep at once wake in order, and their waits overlap."""
        self._sleepers.append(due := self._now + max(seconds, 0.0))
        try:
            await anyio.lowlevel.checkpoint()
            while min(self._sleepers) < due:
                await anyio.lowlevel.checkpoint()
        finally:
            self._sleepers.remove(due)
        self._now = max(self._now, due)

    async def sleep_exactly(self, seconds: float) -> None:
        await self.sleep(seconds)

    def block(self, seconds: float) -> None:
        self._now += max(seconds, 0.0)
