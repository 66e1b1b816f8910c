"""Watches an electrode rig's readings, and takes a bad electrode's out before they are imaged."""

from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray
from pydantic import Field

from ...physics.settings import NonNegative, Positive, Settings
from ...streams.errors import InputError
from ...streams.run import Frame
from ..linear.problem import Calibration, Geometry
from ..linear.products import sum_of_squares
from .account import listed
from .reciprocity import Reciprocity

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

_CLIPPED_SHARE = 0.75  # a floating electrode's neighbours have half of theirs clipped
_UNCHECKED = 0.0, 0.0, None, 0.0
_FEWEST_PEERS = 6  # one bad electrode must not move their median
_MOST_WORDED = 2  # bad electrodes that get a sentence each
_STEADY_DRIVE = 0.025  # a common change below this is left to the image


class Health(Settings):
    """A node's `health` table."""

    reciprocity_limit: Positive = 0.01  # the mismatch allowed, as a fraction of the readings' size
    # An electrode is bad if all its drives meet this times the median load, where loads are known.
    load_limit: float = Field(default=1.5, gt=1)
    # An image that shows nothing is good if the noise is under this fraction of the readings. The
    # default is 0.005, or 0.2 with measures of flow, which average the noise out.
    noise_limit: Positive | None = None
    # "fitted" takes a change of over 2.5 % in all readings for one of the current, and divides it
    # out. Do not use it with a phase fraction or a concentration, which such a change measures.
    drive: Literal["steady", "fitted"] = "steady"
    automatic: bool = True  # if false, bad electrodes are named but still imaged
    leave_out: tuple[Annotated[int, Field(ge=1)], ...] = ()  # electrodes never to use, from 1
    confirm_s: NonNegative = 0.02  # how long reciprocity must fail; a passing bubble upsets it too
    # Good frames before an electrode is used again. Files need only one.
    recover_frames: int = Field(default=20, ge=1)

    def check_electrodes(self, count: int) -> None:
        if max(self.leave_out, default=0) > count:
            raise InputError(f"health.leave_out: the rig has {count} electrodes")


class HealthReport(Struct):
    values: dict[str, float | None]
    bad_sensors: dict[int, str] = field(default_factory=dict)  # why, by number from 1
    bad_readings: list[int] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)  # of those values that have one
    fields: dict[str, Any] = field(default_factory=dict)  # more fields of the measure message
    # These two are of readings divided by their spread.
    change: float = 0.0  # its root mean square; NaN if the frame has gaps or faults
    variance: float | None = None  # of the noise, as reciprocity shows it
    faults: str = ""  # a sentence on the electrodes that were found to be bad


class Monitor:
    def __init__(
        self, settings: Health, geometry: Geometry, calibration: Calibration, live: bool
    ) -> None:
        usable = calibration.usable
        self._settings, self._usable, self._spread = settings, usable, geometry.sensitivity.spread
        self._memory = settings.recover_frames if live else 1
        self._model, self._level = geometry.model, calibration.level
        self._share = usable / usable.sum()
        self._shares = np.column_stack([self._share, self._share / self._spread**2])
        self._noise_power = float(self._share @ calibration.noise**2)
        self._suspects: dict[int, tuple[str, int]] = {}  # why, and the frames still to wait
        self._failing_since: dict[int, float] = {}
        self._previous = -np.inf  # the last frame's time
        self._reciprocity = None
        self._drives = self._driving = self._sensing = np.zeros((0, 0), dtype=bool)
        if steps := geometry.electrode_steps:
            self._drives = steps.drive.T != 0  # electrodes first, in all three
            self._driving, self._sensing = steps.driving & usable, steps.sensing & usable
            if checks := geometry.checks(usable):
                limit = settings.reciprocity_limit
                self._reciprocity = Reciprocity(checks, self._spread, calibration, limit)
        settings.check_electrodes(len(self._drives))

    def inspect(self, changes: Array, frames: list[Frame]) -> list[HealthReport]:
        """Report on (n, readings) changes, and correct them in place."""
        if not sum_of_squares(changes) < 1e200:
            changes[abs(changes) > 1e100] = np.nan  # infinities, and what would square to one
        gains = self._normalise(changes) if self._settings.drive == "fitted" else None
        powers, reports = (changes * changes).dot(self._shares).tolist(), []
        screened = self._reciprocity and self._reciprocity.screen(changes)
        for n, frame in enumerate(frames):
            error, noise, variance, *own = screened[n] if screened else _UNCHECKED
            power, change = powers[n]
            whole = power >= 0 and frame.clipped is None  # NaN fails the comparison
            watched = self._suspects or self._failing_since or self._settings.leave_out
            well = whole and max(own) < 1 and not watched
            if well and not (frame.arrays and self._overloaded(frame)):
                values = self._values(error, power, noise)
                reports.append(HealthReport(values, {}, [], {}, {}, change**0.5, variance))
            else:
                reports.append(self._examine(changes[n], frame))
            if gains is not None:
                reports[n].values["drive_gain"] = gains[n]
            self._previous = frame.elapsed
        return reports

    def _values(self, error: float | None, power: float, noise: float) -> dict[str, float | None]:
        noise = max(noise, self._noise_power)
        values = {"signal_to_noise": (power / noise) ** 0.5 if noise > 0 else None}
        if self._reciprocity:
            values["reciprocity_error"] = error and error**0.5
        return values

    def _common_gain(self, changes: Array) -> float:
        known = np.isfinite(changes) & (self._level != 0)
        ratios = np.sort(changes[known] / self._level[known])
        return 1 + float(ratios[len(ratios) // 2]) if len(ratios) else 1.0

    def _normalise(self, changes: Array) -> list[float]:
        gains = [self._common_gain(row) for row in changes]
        for row, gain in zip(changes, gains, strict=True):
            if gain > 0 and abs(gain - 1) > _STEADY_DRIVE:
                row[:] = (row + self._level) / gain - self._level
        return gains

    @cached_property
    def _drives_by_height(self) -> list[tuple[Indices, Indices]]:
        """Group the drives, each group with those that its loads are compared with.

        A ring at the surface meets more ohms than one below, however good its contact.
        """
        paths = [np.array(sensor["path"]) for sensor in self._model.drawing().get("sensors", [])]
        heights = np.array([path[:, 2].max() if path.shape[1] > 2 else 0.0 for path in paths])
        every = np.arange(self._drives.shape[1])
        if len(heights) != len(self._drives):
            return [(every, every)]
        means = np.round(heights @ self._drives / self._drives.sum(axis=0), 4)
        groups = [np.flatnonzero(means == height) for height in np.unique(means)]
        return [(group, group if len(group) >= _FEWEST_PEERS else every) for group in groups]

    def _overloaded(self, frame: Frame) -> list[int]:
        """Return the electrodes whose every drive meets too high a load."""
        load = frame.arrays.get("load")
        if load is None or load.shape != self._drives.shape[1:]:
            return []
        usual = np.empty_like(load)
        for alike, peers in self._drives_by_height:
            usual[alike] = np.sort(load[peers])[len(peers) // 2]
        high = load > self._settings.load_limit * usual
        if not high.any():
            return []
        return np.flatnonzero(self._drives.any(axis=1) & ~(self._drives @ ~high)).tolist()

    def _likeliest(self, alike: list[int], changes: Array) -> list[int]:
        """Of electrodes that a fault fits equally, keep those whose own readings moved most."""
        moved = self._sensing[alike] @ np.nan_to_num(changes / self._spread) ** 2
        return [e for e, size in zip(alike, moved, strict=True) if 4 * size >= moved.max()]

    def _faults(self, changes: Array, frame: Frame) -> dict[int, str]:
        """Return the electrodes, from 0, that this frame shows to be bad, and why."""
        found = {number - 1: "the rig file says so" for number in self._settings.leave_out}
        if frame.clipped is not None:
            clipped = np.count_nonzero(self._sensing[:, frame.clipped], axis=1)
            floating = np.flatnonzero(clipped > _CLIPPED_SHARE * self._sensing.sum(axis=1))
            if len(floating) <= len(clipped) // 4:  # or else the range is at fault
                found |= dict.fromkeys(floating.tolist(), "its readings are clipped")
        uneven = changes - (self._common_gain(changes) - 1) * self._level
        overloaded = self._overloaded(frame)
        for electrode in overloaded:
            alike = [e for e in overloaded if all(self._drives[e] == self._drives[electrode])]
            if not found.keys() & alike:
                found |= dict.fromkeys(self._likeliest(alike, uneven), "its contact is poor")
        if self._reciprocity:
            groups = self._reciprocity.culprits(uneven, list(found), self._sensing)
            named = [electrode for alike in groups for electrode in self._likeliest(alike, uneven)]
            self._failing_since = {e: self._failing_since.get(e, self._previous) for e in named}
            for electrode, since in self._failing_since.items():
                brief = 0 < frame.elapsed - since < self._settings.confirm_s
                if electrode in self._suspects or not brief:
                    found[electrode] = "its readings break reciprocity"
        return found

    def _examine(self, changes: Array, frame: Frame) -> HealthReport:
        found = self._faults(changes, frame) if self._drives.size else {}
        waiting = {e: (why, left - 1) for e, (why, left) in self._suspects.items() if left > 1}
        self._suspects = waiting | {e: (why, self._memory) for e, why in found.items()}
        out = list(self._suspects) if self._settings.automatic else []
        out += [number - 1 for number in self._settings.leave_out]
        checks = self._reciprocity
        error, noise, variance = checks.measure(changes, out) if checks else (None, 0.0, None)
        bad = np.zeros(len(changes), dtype=bool) if frame.clipped is None else frame.clipped.copy()
        if out:
            bad |= np.any(self._driving[out] | self._sensing[out], axis=0)
            changes[bad] = np.nan
        known = self._usable & np.isfinite(changes)
        power = float(np.mean(changes[known] ** 2)) if known.any() else 0.0
        reasons = {e + 1: why for e, (why, _) in sorted(self._suspects.items())}
        indices = np.flatnonzero(bad & self._usable).tolist()
        report = HealthReport(self._values(error, power, noise), reasons, indices)
        report.change, report.variance = np.nan, variance
        report.faults = self._worded(
            {n: why for n, why in reasons.items() if n not in self._settings.leave_out}
        )
        return report

    def _worded(self, faults: dict[int, str]) -> str:
        fate = "left out" if self._settings.automatic else "suspect"
        if len(faults) > _MOST_WORDED:
            named, first = listed("Electrode", faults), min(faults)
            return f"{named} {fate}. Check their leads; for electrode {first}, {faults[first]}."
        return " ".join(
            f"Electrode {number} is {fate}, as {why}. Check its lead and its contact."
            for number, why in faults.items()
        )
