"""Watches an electrode rig's readings, and takes a bad electrode's out before they are imaged."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy import sparse

from ..physics.reciprocity import consistency_checks
from ..physics.settings import NonNegative, Positive, Settings
from ..streams.errors import InputError
from ..streams.run import Frame
from .problem import Calibration, Geometry

Array = NDArray[np.float64]

_NOISE_MARGIN = 3.0
_ABOVE_THE_REST = 5.0  # how far a bad electrode's mismatches stand above the others' median
_FAILING_SHARE = 0.4  # of its checks; one stray reading does not condemn an electrode
_CLIPPED_SHARE = 0.75  # a floating electrode's neighbours have half of theirs clipped
_MOVING = 0.5  # what moves within a frame upsets a check by up to this part of its own changes
_STEADY_DRIVE = 0.025  # a common change below this is left to the image


class Health(Settings):
    """A node's `health` table."""

    reciprocity_limit: Positive = 0.01
    load_limit: float = Field(default=1.5, gt=1)  # times the median, where a scan reports loads
    # "fitted" takes a change common to all readings for one of the drive, not of the liquid.
    drive: Literal["steady", "fitted"] = "steady"
    automatic: bool = True  # if false, bad electrodes are named but still imaged
    leave_out: tuple[Annotated[int, Field(ge=1)], ...] = ()
    confirm_s: NonNegative = 0.02  # how long reciprocity must fail; a passing bubble upsets it too
    recover_frames: int = Field(default=20, ge=1)


@dataclass(slots=True)
class Report:
    values: dict[str, float | None]
    bad_sensors: dict[int, str] = field(default_factory=dict)  # why, by number from 1
    bad_readings: list[int] = field(default_factory=list)


class Monitor:
    def __init__(
        self, settings: Health, geometry: Geometry, calibration: Calibration, live: bool
    ) -> None:
        steps, usable = geometry.steps, calibration.usable
        self._settings, self._usable = settings, usable
        self._memory = settings.recover_frames if live else 1
        self._level = np.real(calibration.reference * calibration.gain)
        self._share = usable / usable.sum()
        self._noise_power = float(self._share @ calibration.noise**2)
        self._spread = geometry.sensitivity.spread
        self._suspects: dict[int, tuple[str, int]] = {}  # why, and the frames still to wait
        self._failing_since: dict[int, float] = {}
        self._previous = -np.inf  # the last frame's time
        self._checks = None
        self._drives = self._driving = self._sensing = np.zeros((0, 0), dtype=bool)
        if {"drive", "sense", "reading"} <= steps.keys():
            self._drives = steps["drive"].T != 0  # electrodes first, in all three
            self._driving = self._drives[:, steps["reading"][:, 0]] & usable
            self._sensing = (steps["sense"].T != 0)[:, steps["reading"][:, 1]] & usable
            if checks := consistency_checks(steps, usable):
                squares = checks.weights.power(2)
                scale = squares @ self._spread**2
                unit = sparse.diags_array(scale**-0.5)
                self._checks = sparse.csr_array(unit @ checks.weights)
                self._squared = self._checks.power(2)
                self._to_noise = scale / squares.sum(axis=1) / len(scale)
                noise = _NOISE_MARGIN**2 * (squares @ calibration.noise**2) / scale
                self._tolerance = settings.reciprocity_limit**2 + noise
                self._involved = checks.electrodes.T
                counts = np.maximum(self._involved.sum(axis=1, keepdims=True), 1)
                # One product gives each frame's error, its noise, and each electrode's score.
                mean = np.full(len(scale), 1 / len(scale))
                scores = self._involved / counts / self._tolerance
                self._summary = np.vstack([mean, self._to_noise, scores])
        if max(settings.leave_out, default=0) > len(self._drives):
            raise InputError(f"health.leave_out: the rig has {len(self._drives)} electrodes")

    def inspect(self, changes: Array, frames: list[Frame]) -> list[Report]:
        """Report on (n, readings) changes, and correct them in place."""
        gains = self._normalise(changes) if self._settings.drive == "fitted" else None
        power = (np.square(changes) @ self._share).tolist()
        squares = None if self._checks is None else np.square(self._checks @ changes.T)
        error, noise, worst = [None] * len(frames), [0.0] * len(frames), [0.0] * len(frames)
        if squares is not None:
            summary = self._summary @ squares
            error, noise = summary[:2].tolist()
            worst = summary[2:].max(axis=0).tolist()
        reports = []
        for n, frame in enumerate(frames):
            report = Report(self._values(error[n], power[n], noise[n]))
            # NaN fails both comparisons, so a frame with gaps is looked at closely too.
            plain = worst[n] < _FAILING_SHARE and power[n] >= 0 and frame.clipped is None
            watched = self._suspects or self._failing_since or self._settings.leave_out
            if not plain or watched or self._overloaded(frame):
                report = self._examine(
                    changes[n], None if squares is None else squares[:, n], frame
                )
            if gains is not None:
                report.values["drive_gain"] = gains[n]
            reports.append(report)
            self._previous = frame.elapsed
        return reports

    def _values(self, error: float | None, power: float, noise: float) -> dict[str, float | None]:
        noise = max(noise, self._noise_power)
        values = {"signal_to_noise": (power / noise) ** 0.5 if noise > 0 else None}
        if self._checks is not None:
            values["reciprocity_error"] = error and error**0.5
        return values

    def _common_gain(self, changes: Array) -> float:
        known = np.isfinite(changes) & (self._level != 0)
        ratios = np.sort(changes[known] / self._level[known])
        return 1 + float(ratios[len(ratios) // 2]) if len(ratios) else 1.0

    def _normalise(self, changes: Array) -> list[float]:
        gains = []
        for row in changes:
            gain = self._common_gain(row)
            if gain > 0 and abs(gain - 1) > _STEADY_DRIVE:
                row[:] = (row + self._level) / gain - self._level
            gains.append(gain)
        return gains

    def _overloaded(self, frame: Frame) -> list[int]:
        """Return the electrodes whose every drive meets too high a load."""
        load = frame.arrays.get("load")
        if load is None or load.shape != self._drives.shape[1:]:
            return []
        high = load > self._settings.load_limit * np.sort(load)[len(load) // 2]
        if not high.any():
            return []
        return np.flatnonzero(self._drives.any(axis=1) & ~(self._drives @ ~high)).tolist()

    def _examine(self, changes: Array, squares: Array | None, frame: Frame) -> Report:
        found = {number - 1: "the rig file says so" for number in self._settings.leave_out}
        if frame.clipped is not None and self._sensing.size:
            clipped = np.count_nonzero(self._sensing[:, frame.clipped], axis=1)
            floating = np.flatnonzero(clipped > _CLIPPED_SHARE * self._sensing.sum(axis=1))
            if len(floating) <= len(clipped) // 4:  # or else the range is at fault
                found |= dict.fromkeys(floating.tolist(), "its readings are clipped")
        overloaded = self._overloaded(frame)
        for electrode in overloaded:
            twins = [e for e in overloaded if all(self._drives[e] == self._drives[electrode])]
            found |= dict.fromkeys(self._likeliest(twins, changes), "its contact is poor")
        if squares is not None:
            uneven = changes - (self._common_gain(changes) - 1) * self._level
            excess = squares / (self._tolerance + _MOVING**2 * (self._squared @ uneven**2))
            named = self._unreciprocal(excess, uneven, list(found))
            self._failing_since = {e: self._failing_since.get(e, self._previous) for e in named}
            for electrode, since in self._failing_since.items():
                brief = 0 < frame.elapsed - since < self._settings.confirm_s
                if electrode in self._suspects or not brief:
                    found[electrode] = "its readings break reciprocity"
        waiting = {e: (why, left - 1) for e, (why, left) in self._suspects.items() if left > 1}
        self._suspects = waiting | {e: (why, self._memory) for e, why in found.items()}

        out = list(self._suspects) if self._settings.automatic else []
        out += [number - 1 for number in self._settings.leave_out]
        bad = np.zeros(len(changes), dtype=bool) if frame.clipped is None else frame.clipped.copy()
        if out:
            bad |= np.any(self._driving[out] | self._sensing[out], axis=0)
            changes[bad] = np.nan
        known, error, noise = self._usable & np.isfinite(changes), None, 0.0
        if squares is not None and (valid := np.isfinite(squares)).any():
            error = float(squares[valid].mean())
            valid &= ~self._involved[out].any(axis=0)
            noise = float(squares[valid] @ self._to_noise[valid] / max(valid.mean(), 1e-9))
        power = float(np.mean(changes[known] ** 2)) if known.any() else 0.0
        reasons = {e + 1: why for e, (why, _) in sorted(self._suspects.items())}
        listed = np.flatnonzero(bad & self._usable).tolist()
        return Report(self._values(error, power, noise), reasons, listed)

    def _unreciprocal(self, excess: Array, changes: Array, known: list[int]) -> list[int]:
        """Name, worst first, the electrodes that many of the failed checks have in common."""
        named: list[int] = []
        valid = np.isfinite(excess) & ~self._involved[known].any(axis=0)
        while len(named) < len(self._involved) // 4 and np.any(excess[valid] > 1):
            involved, remaining = self._involved[:, valid], excess[valid]
            counts = involved.sum(axis=1)
            worst = int(np.argmax(involved @ remaining / np.maximum(counts, 1)))
            own = involved[worst]
            if counts[worst] < 4 or own.all():
                break
            bar = max(1.0, _ABOVE_THE_REST**2 * float(np.median(remaining[~own])))
            failed = own & (remaining > bar)
            if failed.sum() < _FAILING_SHARE * counts[worst]:
                break
            twins = np.flatnonzero(involved[:, failed].all(axis=1)).tolist()
            named += self._likeliest(twins, changes)
            valid &= ~self._involved[named].any(axis=0)
        return named

    def _likeliest(self, twins: list[int], changes: Array) -> list[int]:
        """Of electrodes that a fault fits alike, keep those whose own readings moved most."""
        moved = self._sensing[twins] @ np.nan_to_num(changes / self._spread) ** 2
        return [e for e, size in zip(twins, moved, strict=True) if 4 * size >= moved.max()]
