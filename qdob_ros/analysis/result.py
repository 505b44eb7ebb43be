"""What a run's error comes to, with a period or without one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qdob_ros.analysis.end_effector import EndEffector
from qdob_ros.analysis.prediction import Prediction
from qdob_ros.analysis.sampling import Gaps
from qdob_ros.analysis.spectrum import Spectrum
from qdob_ros.analysis.totals import rms_over
from qdob_ros.arrays import Array, Mask
from qdob_ros.units import main_joints

_MOST_DRAWN = 12  # joints in one picture; solid and dashed colours tell only 14 apart


@dataclass(frozen=True)
class Analysis:
    """The error of one run, in rad, or m for a prismatic joint. Times are from the first sample."""

    source: str
    joints: tuple[str, ...]

    is_error: bool
    """False if the log has only measured signals. Then "error" means those, less their mean."""

    sample_time: float
    gaps: Gaps

    window: tuple[float, float]
    """Start and end of what the figures describe, in s."""

    rms: Array
    peak: Array
    spectrum: Spectrum

    trace_time: Array
    """Times of `trace`, in s."""

    trace: Array
    """The error over the whole log, thinned out for drawing with its extremes kept."""

    parameters: Mapping[str, Any]
    """Those in force at the end of `window`."""

    notes: tuple[str, ...]

    prismatic: Mask
    """The joints that slide."""

    parked_joints: tuple[str, ...]
    """Of measured signals, those that hardly move. They count in no total."""

    cycle_rms: Array
    """Periods by joints. NaN for a period that lies in a gap."""

    cycle_peak: Array

    harmonics: Array
    """Joints by harmonics, from the fundamental on: peak amplitudes."""

    mean_cycle: Array
    """The part that repeats: evenly spaced points of one period, by joints."""

    repeating_share: Array
    """Of each joint's mean square, from 0 to 1. NaN without a period."""

    period: float = 0.0
    """L, in s. It is 0 for a run that has none, and then there are no periods and no harmonics."""

    cycle_starts: Array = field(default_factory=lambda: np.zeros(0))
    """Of every whole period in the log, in s."""

    steady: range = range(0)
    """The periods in `window`."""

    prediction: Prediction | None = None
    """None for measured signals, and for a run that already has a QDOB."""

    end_effector: EndEffector | None = None

    @property
    def main(self) -> Mask:
        """The joints of the totals: the revolute ones, or all if all slide, but no parked one."""
        main = main_joints(self.prismatic)
        moving: Mask = main & ~np.isin(self.joints, self.parked_joints)
        return moving if moving.any() else main

    @property
    def total_rms(self) -> float:
        """Over the `main` joints."""
        return rms_over(self.rms, self.main)

    @property
    def largest(self) -> list[int]:
        """The joints in a picture: those with the largest RMS, in their own order."""
        return sorted(np.argsort(-self.rms, kind="stable")[:_MOST_DRAWN].tolist())

    @property
    def worst(self) -> int:
        """The `main` joint with the largest RMS."""
        return int(np.where(self.main, self.rms, -1).argmax())

    @property
    def total_repeating_share(self) -> float:
        """Over the `main` joints."""
        return self.repeating_share_over(self.main)

    def repeating_share_over(self, joints: Mask) -> float:
        """Return the share of the mean square that repeats, over `joints` of one kind."""
        weights = self.rms[joints] ** 2 + 1e-300
        return float(np.average(self.repeating_share[joints], weights=weights))
