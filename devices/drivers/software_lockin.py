"""A lock-in made of a card's samples. It reads the signal over the reference, for each tone.

With several signals, the values are all tones of the first, then of the second, and so on.
"""

from collections.abc import AsyncIterator, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext
from fractions import Fraction
from math import lcm
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from ...physics.settings import Positive
from ...streams.errors import InputError
from ..bench import Bench, Driver
from ..protocols import DeviceFault, Phasors, Switch
from ..signal.lockin import Demodulator, FourierDemodulator, HighPass, smoothed

if TYPE_CHECKING:
    from ..signal.daq import Card
    from ..signal.daq_input import Input
    from ..signal.sequencer import Sequencer

MAX_SAMPLES = 2_000_000
_GHOSTLY_STEP = 4  # from the reference's range down to the signal's


class SoftwareLockIn(Driver):
    card: str = "card"  # the device that samples
    # One tone, or a list of tones that are played and read at once.
    hz: Positive | Annotated[tuple[Positive, ...], Field(min_length=1, max_length=64)]
    # The input that carries the signal, or a list of inputs that are read at once.
    signal: str | Annotated[tuple[str, ...], Field(min_length=1, max_length=31)] = "ai1"
    reference: str = "ai0"  # the input that carries the drive
    signal_range_v: Positive = 10.0  # a reading that reaches the range is marked as clipped
    reference_range_v: Positive = 10.0  # the same, for the drive
    sample_rate: Positive = 500e3  # of each input; the card rounds it to its timebase
    samples: int = Field(default=1000, ge=4, le=MAX_SAMPLES)  # in one block
    average: int = Field(default=1, ge=1)  # blocks in one reading
    output: str | None = None  # such as "ao0"; None for an outside generator
    amplitude_v: Positive = 1.0  # peak, of each tone
    phases_deg: tuple[float, ...] | None = None  # of the output's tones; None: Schroeder's
    demodulation: Literal["fit", "fourier"] = "fit"  # least squares, or a Fourier transform
    highpass_hz: Positive | None = None  # a Butterworth filter's corner
    highpass_order: int = Field(default=3, ge=1, le=12)  # that filter's order
    smoothing: tuple[int, int] | None = None  # Savitzky–Golay window and order, over the blocks

    @property
    def signals(self) -> tuple[str, ...]:
        return (self.signal,) if isinstance(self.signal, str) else self.signal

    @property
    def tones(self) -> NDArray[np.float64]:
        return np.atleast_1d(np.array(self.hz, dtype=float))

    @property
    def full_scale(self) -> float:
        """The reading that would fill the signal's range, if every tone gave the same."""
        return self.signal_range_v / self.amplitude_v / len(self.tones)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.samples * self.average > MAX_SAMPLES:
            raise ValueError(f"samples × average is past the limit of {MAX_SAMPLES:,}")
        if self.tones.max() >= self.sample_rate / 2:
            raise ValueError("sample_rate must be more than twice the highest of hz")
        if self.phases_deg and len(self.phases_deg) != len(self.tones):
            raise ValueError("phases_deg must have one entry for each of hz")
        if len({self.reference, *self.signals}) <= len(self.signals):
            raise ValueError("reference and signal must all be different inputs")
        if self.highpass_hz and not self.sample_rate / 1e4 <= self.highpass_hz < self.tones.min():
            raise ValueError("highpass_hz must be below hz, and at least sample_rate / 10,000")
        if self.smoothing and not 0 <= self.smoothing[1] < self.smoothing[0] <= self.average:
            raise ValueError("smoothing is [window, order], with order < window ≤ average")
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
        from ..signal.daq import Card

        card = await bench.device(self.card, Card)
        inputs, can = [self.reference, *self.signals], card.abilities
        advice = ""
        if not can.simultaneous and self.reference_range_v >= _GHOSTLY_STEP * self.signal_range_v:
            # One amplifier serves all inputs, and keeps a trace of the large one. Converting the
            # first signal twice gives it time to recover.
            if can.can_sample(len(inputs) + 1, self.sample_rate):
                inputs.insert(1, self.signals[0])
            else:
                advice = (
                    f"a trace of the ±{self.reference_range_v:g} V reference will leak into the "
                    f"±{self.signal_range_v:g} V signal; with sample_rate at most "
                    f"{int(can.fastest(len(inputs) + 1))} a spare conversion clears it"
                )
        ranges = [self.reference_range_v] + [self.signal_range_v] * (len(inputs) - 1)
        async with card.input(inputs, ranges, self.sample_rate) as samples:
            if self.output:
                can.require_outputs([self.output], samples.rate)
            try:
                lockin = CardLockIn(self, card, samples, advice)
            except ValueError as error:
                raise InputError(str(error)) from None
            yield lockin


class CardLockIn:
    def __init__(
        self, settings: SoftwareLockIn, card: "Card", samples: "Input", advice: str = ""
    ) -> None:
        self._settings, self.card, self.input, self.advice = settings, card, samples, advice
        self._waveform = settings.waveform(samples.rate) if settings.output else None
        # An outside generator is never exactly on frequency; a taper keeps that from leaking.
        taper = settings.output is None
        shape = settings.tones.tolist(), samples.rate, settings.samples
        fit = settings.demodulation == "fit"
        self._demodulate = Demodulator(*shape, taper) if fit else FourierDemodulator(*shape)
        self._highpass = None
        self.samples_per_reading = settings.average * settings.samples
        if settings.highpass_hz:
            self._highpass = HighPass(settings.highpass_hz, settings.highpass_order, samples.rate)
            self.samples_per_reading += self._highpass.lead_in

    def driving(self, with_input: bool) -> AbstractAsyncContextManager[None]:
        if self._settings.output is None or self._waveform is None:
            return nullcontext()
        volts = self._waveform[None]
        return self.card.output([self._settings.output], volts, self.input.rate, with_input)

    def running(self) -> AbstractAsyncContextManager[None]:
        return self.driving(with_input=False)

    async def read(self, settle_s: float = 0.0) -> Phasors:
        block = await self.input.capture(self.samples_per_reading, settle_s)
        values, clipped = self.demodulated(block[:, None])
        return Phasors(values.ravel(), bool(clipped.any()), clipped[0])

    def sequencer(
        self, switches: Sequence[Switch], states: NDArray[np.intp], settle_s: float
    ) -> "Sequencer":
        from ..signal.sequencer import Sequencer

        return Sequencer(self, switches, states, settle_s)

    def demodulated(
        self, block: NDArray[np.float64]
    ) -> tuple[NDArray[np.complex128], NDArray[np.bool_]]:
        """Turn (inputs, readings, samples) into (readings, signals, tones), and what clipped."""
        settings, (inputs, readings, length) = self._settings, block.shape
        signals, clipped = len(settings.signals), self.input.clipped(block)
        if self._highpass:
            block = self._highpass(block.reshape(-1, length))
        blocks = block.reshape(inputs, readings * settings.average, settings.samples)
        phasors = self._demodulate(blocks, self.input.skew_s)
        reference = phasors[0]
        sizes = abs(reference)
        if sizes.item(sizes.argmin()) < 1e-3 * settings.reference_range_v:  # quicker than `min`
            raise DeviceFault(
                f"no tone on the reference input {settings.reference}; is the drive on?"
            )
        # The ratio cancels each block's starting phase and any drift of the drive.
        ratios = (phasors[-signals:] / reference).reshape(signals * readings, settings.average, -1)
        if settings.smoothing:
            ratios = smoothed(ratios, *settings.smoothing)
        values = (ratios.mean(axis=1) if settings.average > 1 else ratios).reshape(
            signals, readings, -1
        )
        return values.swapaxes(0, 1), (clipped[-signals:] | clipped[0]).T


PLUGIN = SoftwareLockIn
