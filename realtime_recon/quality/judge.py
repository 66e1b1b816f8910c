"""The verdict on a difference image: its rig, its reference, its frame and its fit, together."""

import logging
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...streams.quality import GOOD, Verdict, sentence, uncertain
from ...streams.run import Frame
from ..imager import Setup
from ..linear.evidence import Evidence
from ..linear.problem import Calibration
from ..linear.products import double_dot
from .diagnosis import diagnose
from .explanation import judge_change, judge_fit
from .health import HealthReport
from .layout import layout_warnings
from .plausibility import SUSPICIOUS, Plausibility

_QUIET, _QUIET_FLOW = 0.005, 0.2  # the defaults of health.noise_limit
_NOTABLE, _EVEN = 0.08, 0.97  # a change, as a fraction of the readings; its cosine with them

_MOSTLY_EVEN = uncertain(
    "All readings have changed by nearly one factor, which can hide bodies: the current or the "
    'liquid differs from the reference\'s. Take a new reference, or set health.drive = "fitted".'
)

log = logging.getLogger(__name__)


class Judge:
    """Making one announces what was chosen for the user."""

    def __init__(self, setup: Setup, calibration: Calibration) -> None:
        geometry, leave_out = setup.geometry, setup.health.leave_out
        found = diagnose(geometry, setup.reference, leave_out)
        warnings = list(filter(None, [*layout_warnings(geometry, leave_out), found.warning]))
        self.warning = "; ".join(warnings)
        # What holds for every image of this rig and reference.
        self.standing = GOOD
        if warnings:
            quality = "bad" if found.useless else "uncertain"
            self.standing = Verdict(quality, tuple(map(sentence, warnings)))
        self._plausibility = Plausibility(geometry, calibration)
        levels = (calibration.level / geometry.sensitivity.spread)[calibration.usable]
        self._level = float(np.sqrt(np.mean(levels**2)))
        # Measures of flow are after the even change, and take it out before they image the rest.
        self._notable = np.inf if setup.mixture else _NOTABLE * self._level
        weights = calibration.usable / geometry.sensitivity.spread**2 / len(levels)
        self._even = calibration.level * weights / (self._level or 1)
        self._electrodes = geometry.electrode_steps is not None
        self._quiet = setup.health.noise_limit or (_QUIET_FLOW if setup.mixture else _QUIET)
        scatter = (calibration.noise / geometry.sensitivity.spread)[calibration.usable]
        self._scatter = float(np.sqrt(np.mean(scatter**2)))
        if found.remark:
            log.info("%s", found.remark)
        if geometry.model.gain == "auto" and calibration.policy != "common":
            log.info(
                "each %s gets a gain of its own, as no one gain fits the reference; "
                'model.gain = "common" would give them all one',
                calibration.policy.removeprefix("per-"),
            )

    def possible(self, readings: NDArray[Any], partial: bool = False) -> Verdict:
        """Judge the rig, the reference and one frame's readings, whatever a method makes of them.

        Readings that are NaN do not count.
        """
        if self.standing.quality == "bad":
            return self.standing
        return self.standing & self._plausibility.judge(readings, partial)

    def verdict(
        self, frame: Frame, change: NDArray[Any], report: HealthReport, evidence: Evidence | None
    ) -> Verdict:
        """`change` is the frame's from the reference, as it is imaged."""
        verdict = self.standing
        if not report.change <= SUSPICIOUS * self._level:  # NaN, for a gap, fails too
            readings, partial = frame.valid_readings, bool(frame.fields.get("partial"))
            verdict = self.possible(readings, partial)
            if verdict.quality == "bad" and report.bad_sensors:
                # A loose electrode's wild readings are not imaged, so they condemn nothing.
                imaged = readings.copy()
                imaged[report.bad_readings] = np.nan
                without = self.possible(imaged, partial)
                verdict = verdict if without.quality == "bad" else without
        if verdict.quality == "bad":  # all else that is wrong with the frame follows from it
            return verdict
        if report.faults:
            verdict &= uncertain(report.faults)
        if self._electrodes:
            notable = report.change > self._notable
            if notable and abs(double_dot(change, self._even)) > _EVEN * report.change:
                verdict &= _MOSTLY_EVEN
            if evidence is None and report.variance is not None:
                noise, size = report.variance**0.5, np.nan_to_num(report.change, nan=self._level)
                evidence = Evidence(noise, noise, noise / (4 * size or 1), size)
            if evidence is not None:
                verdict &= judge_fit(evidence, self._level, self._quiet)
        elif evidence is not None:
            verdict &= judge_change(evidence, self._scatter)
        return verdict
