"""The record of a simulated run."""

import csv
import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.faults import Cause
from qdob_ros.units import Units, main_joints, threshold_scale, units_of

_ASKED = 0.002  # rad; a reference that spans less asks for no motion worth the name
_MADE = 0.02  # of that span; a joint that makes less only gives a little in its friction


def steady_periods(periods: int) -> int:
    """Return how many periods at the end of a run count as steady: a third, and at least one."""
    return max(1, periods // 3)


def steady_rms(period_rms: Array) -> float:
    """Return the RMS over the steady ones of a run's periods."""
    return math.sqrt(np.mean(period_rms[-steady_periods(len(period_rms)) :] ** 2))


@dataclass(frozen=True)
class Aftermath:
    """What each joint really did from an upset to the end of the run, seen or not."""

    since: float
    """In s."""

    top_speed: Array
    """In rad/s."""

    travel: Array
    """The farthest from where it was at the upset, in rad."""


@dataclass(frozen=True)
class Run:
    """One row for each state that the controller got and believed, and one column for each joint.

    For a prismatic joint, read m for rad and N for N·m.
    """

    joints: tuple[str, ...]

    period: float
    """In s."""

    cycles: int
    """The number of periods."""

    time: Array
    """The states' stamps, in s from the first."""

    cycle: np.ndarray
    """The period that each state belongs to, from 0."""

    reference: Array
    """In rad."""

    position: Array
    """What the encoders read, in rad."""

    effort: Array
    """The command in N·m, or NaN where the controller gave none."""

    disturbance: Array
    """The observer's estimate, in N·m."""

    fault: str | None = None
    """The cause of the first fault, with all that the controller added to it later."""

    fault_time: float | None = None

    notices: tuple[str, ...] = ()
    """The controller's newest warnings."""

    true_position: Array = field(default_factory=lambda: np.empty((0, 0)))
    """Where the links really were, in rad. Empty for a run that was recorded over ROS."""

    true_velocity: Array = field(default_factory=lambda: np.empty((0, 0)))
    """In rad/s."""

    stop_time: float | None = None
    """When the controller first asked for the arm's stop, in s."""

    aftermath: Aftermath | None = None
    """From the first hazard or `stop_at`, if the run had one."""

    prismatic_joints: tuple[str, ...] = ()

    fault_cause: Cause | None = None
    """The code of the first fault, and its joint."""

    speed: Array | None = None
    """The speed factor at each state, if it was recorded."""

    @property
    def prismatic(self) -> Mask:
        """The mask of the joints that slide."""
        return np.isin(self.joints, self.prismatic_joints)

    @property
    def units(self) -> Units:
        """The units of `cycle_rms` and `steady_rms`."""
        return units_of(self.prismatic.all())

    @cached_property
    def error(self) -> Array:
        """Reference − position, in rad."""
        return self.reference - self.position

    @cached_property
    def cycle_rms(self) -> Array:
        """RMS error of each period: over the revolute joints in rad or, if there are none, in m."""
        return self.period_rms(main_joints(self.prismatic))

    def period_rms(self, joints: Mask) -> Array:
        """Return the RMS error of each period over `joints`, which must be of one kind."""
        squares = np.bincount(self.cycle, np.mean(self.error[:, joints] ** 2, axis=1), self.cycles)
        with np.errstate(invalid="ignore"):
            return np.sqrt(squares / np.bincount(self.cycle, minlength=self.cycles))

    @property
    def steady_rms(self) -> float:
        """`cycle_rms` over the `steady_periods` at the end."""
        return steady_rms(self.cycle_rms)

    @property
    def stuck_joints(self) -> tuple[str, ...]:
        """The joints that do not move in the steady periods, although their reference does."""
        steady = self.cycle >= self.cycles - steady_periods(self.cycles)
        if self.fault is not None or not steady.any():
            return ()
        asked, made = (np.ptp(each[steady], axis=0) for each in (self.reference, self.position))
        stuck = (asked > _ASKED * threshold_scale(self.prismatic)) & (made < _MADE * asked)
        return tuple(self.joints[joint] for joint in stuck.nonzero()[0])

    def write_csv(self, path: str | Path) -> None:
        """Write a log that `qdob analyze` and `qdob identify` read."""
        signals = {"reference": self.reference, "position": self.position, "effort": self.effort}
        values = np.stack(list(signals.values()), axis=2).reshape(-1, 3 * len(self.joints))
        headings = ["time", *(f"{joint}.{name}" for joint in self.joints for name in signals)]
        # These columns tell a reader which joints slide.
        headings += [f"{joint}.error [m]" for joint in self.prismatic_joints]
        table = np.column_stack([self.time, values, self.error[:, self.prismatic]])
        with Path(path).open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(headings)
            writer.writerows(row.tolist() for row in table)
