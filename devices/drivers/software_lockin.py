"""A lock-in made of a card's samples. It reads the signal over the reference, for each tone."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from fractions import Fraction
from math import lcm
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from ...physics.settings import Positive
from ...streams.errors import InputError
from ..bench import Bench, Driver
from ..lockin import Demodulator
from ..protocols import DeviceFault, Phasors

if TYPE_CHECKING:
    from ..daq import Card, Input

MAX_SAMPLES = 2_000_000


class SoftwareLockIn(Driver):
    card: str = "card"
    hz: Positive | Annotated[tuple[Positive, ...], Field(min_length=1, max_length=64)]
    signal: str = "ai1"
    reference: str = "ai0"
    signal_range_v: Positive = 10.0
    reference_range_v: Positive = 10.0
    sample_rate: Positive = 500e3
    samples: int = Field(default=1000, ge=4, le=MAX_SAMPLES)  # in one block
    average: int = Field(default=1, ge=1)  # blocks in one reading
    output: str | None = None  # such as "ao0"; None for an outside generator
    amplitude_v: Positive = 1.0  # peak, of each tone
    phases_deg: tuple[float, ...] | None = None  # of the output's tones; None: Schroeder's

    @property
    def tones(self) -> NDArray[np.float64]:
        return np.atleast_1d(np.array(self.hz, dtype=float))

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.samples * self.average > MAX_SAMPLES:
            raise ValueError(f"samples × average is past the limit of {MAX_SAMPLES:,}")
        if self.tones.max() >= self.sample_rate / 2:
            raise ValueError("sample_rate must be more than twice the highest of hz")
        if self.phases_deg and len(self.phases_deg) != len(self.tones):
            raise ValueError("phases_deg must have one entry for each of hz")
        return self

    def needs(self) -> dict[str, str]:
        return {"card": self.card}

    def waveform(self, rate: float) -> NDArray[np.float64]:
        """Return the shortest stretch of the drive that holds whole cycles of every tone."""
        cycles = [Fraction(hz / rate).limit_denominator(10 * MAX_SAMPLES) for hz in self.tones]
        length = lcm(*(ratio.denominator for ratio in cycles))
        if length > MAX_SAMPLES:
            raise ValueError(f"the tones do not repeat within {MAX_SAMPLES:,} samples; round hz")
        number = np.arange(len(cycles))
        schroeder = -np.pi * number * (number + 1) / len(cycles)
        phases = np.radians(self.phases_deg) if self.phases_deg else schroeder
        turns = 2 * np.pi * np.arange(length) / rate
        tones = (np.cos(hz * turns + phase) for hz, phase in zip(self.tones, phases, strict=True))
        return self.amplitude_v * sum(tones, np.zeros(length))

    @asynccontextmanager
    async def open(self, bench: Bench) -> AsyncIterator["CardLockIn"]:
        from ..daq import Card

        card = await bench.device(self.card, Card)
        if card.simulator:
            from ..simulated.tones import ToneCircuit

            wiring = ToneCircuit(
                card.simulator, bench.world, self.tones, self.amplitude_v, self.output
            )
            card.simulator.signals |= {self.reference: wiring.reference, self.signal: wiring.signal}
        ranges = self.reference_range_v, self.signal_range_v
        async with card.input((self.reference, self.signal), ranges, self.sample_rate) as samples:
            try:
                lockin = CardLockIn(self, card, samples)
            except ValueError as error:
                raise InputError(str(error)) from None
            yield lockin


class CardLockIn:
    def __init__(self, settings: SoftwareLockIn, card: "Card", samples: "Input") -> None:
        self._settings, self._card, self._input = settings, card, samples
        self._waveform = settings.waveform(samples.rate) if settings.output else None
        # An outside generator is never exactly on frequency; a taper keeps that from leaking.
        taper = settings.output is None
        self._demodulate = Demodulator(
            settings.tones.tolist(), samples.rate, settings.samples, taper
        )

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with AsyncExitStack() as stack:
            if self._settings.output and self._waveform is not None:
                channels, volts = [self._settings.output], self._waveform[None]
                drive = self._card.output(channels, volts, self._input.rate, with_input=True)
                await stack.enter_async_context(drive)
            await self._input.start()
            yield

    async def read(self, settle_s: float = 0.0) -> Phasors:
        settings = self._settings
        block = await self._input.read_fresh(settings.average * settings.samples, settle_s)
        blocks = block.reshape(2, settings.average, settings.samples)
        reference, signal = self._demodulate(blocks, self._input.skew_s)
        if abs(reference).min() < 1e-3 * settings.reference_range_v:
            raise DeviceFault(
                f"no tone on the reference input {settings.reference}; is the drive on?"
            )
        # The ratio cancels each block's starting phase and any drift of the drive.
        return Phasors((signal / reference).mean(axis=0), bool(self._input.clipped(block).any()))


PLUGIN = SoftwareLockIn
