"""The record of a simulated run."""

import csv
import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from qdob_ros.arrays import Array


def steady_periods(periods: int) -> int:
    """Return how many periods at the end of a run count as steady: a third, and at least one."""
    return max(1, periods // 3)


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
    """One row for each state that reached the controller, and one column for each joint."""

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

    @cached_property
    def error(self) -> Array:
        """Reference − position, in rad."""
        return self.reference - self.position

    @cached_property
    def cycle_rms(self) -> Array:
        """RMS error over all joints in rad, for each period."""
        squares = np.bincount(self.cycle, np.mean(self.error**2, axis=1), self.cycles)
        with np.errstate(invalid="ignore"):
            return np.sqrt(squares / np.bincount(self.cycle, minlength=self.cycles))

    @property
    def steady_rms(self) -> float:
        """RMS error over all joints in rad, over the `steady_periods` at the end."""
        last = self.cycle_rms[-steady_periods(self.cycles) :]
        return math.sqrt(np.mean(last**2))

    def write_csv(self, path: str | Path) -> None:
        """Write a log that `qdob analyze` and `qdob identify` read."""
        signals = {"reference": self.reference, "position": self.position, "effort": self.effort}
        values = np.stack(list(signals.values()), axis=2).reshape(-1, 3 * len(self.joints))
        with Path(path).open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["time", *(f"{j}.{name}" for j in self.joints for name in signals)])
            writer.writerows(row.tolist() for row in np.column_stack([self.time, values]))
