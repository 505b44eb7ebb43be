"""The last stage before the arm: no effort passes that is out of its limits, or too sudden."""

import numpy as np

from qdob_ros.arrays import Array, Mask, within
from qdob_ros.control.load import URGENT
from qdob_ros.trajectory.limits import Limits


class EffortLimiter:
    """Limits the effort and its rate. Efforts are in N·m."""

    def __init__(self, limits: Limits, sample_time: float) -> None:
        self._limits, self._sample_time = limits, sample_time
        self._bounds = list(zip(limits.effort.tolist(), limits.effort_rate.tolist()))
        self.got_no_number = False
        """Whether the last effort that was asked for was not finite, and so was left out."""
        self.forget()

    def forget(self) -> None:
        """Drop the last effort, because it acts no more."""
        self.effort: Array | None = None
        """What the arm gets. None until that is known."""
        self.cut: Array | None = None
        """What the limits have added to the last effort, or None if they left it as it was."""
        self.saturated: Mask | None = None
        """The joints whose last command was cut at the effort limit, or None if none was."""
        self._last = [0.0] * len(self._bounds)

    def assume(self, effort: Array) -> Array:
        """Go on from an effort that someone else sent, or that the arm starts with."""
        self.effort, self.cut, self.saturated = within(effort, self._limits.effort), None, None
        self._last = self.effort.tolist()
        return self.effort

    def apply(self, wanted: Array, elapsed: float) -> Array:
        """Return the effort to send, `elapsed` s after the last one."""
        values = wanted.tolist()
        elapsed = elapsed if elapsed < self._sample_time else self._sample_time
        # Nearly every effort is within its limits, which floats tell sooner than arrays.
        for value, last, (limit, rate) in zip(values, self._last, self._bounds):
            if not (abs(value) <= limit and abs(value - last) <= rate * elapsed):
                return self._limited(wanted, elapsed)
        self.effort, self._last, self.got_no_number = wanted, values, False
        self.cut = self.saturated = None
        return wanted

    def ramp(self, target: Array, elapsed: float) -> Array:
        """Return the next effort on the way to `target`, for use without joint states."""
        rate = np.minimum(self._limits.effort_rate, URGENT * self._limits.effort)
        change = np.nan_to_num(target - self._last, nan=0.0)
        return self.assume(within(change, rate * elapsed) + self._last)

    def _limited(self, wanted: Array, elapsed: float) -> Array:
        last, limits = np.array(self._last), self._limits
        self.got_no_number = not np.isfinite(wanted).all()
        if self.got_no_number:
            return self.assume(last)
        change = limits.effort_rate * elapsed
        effort = self.assume(np.minimum(np.maximum(wanted, last - change), last + change))
        at_limit = np.abs(effort) >= limits.effort
        self.cut, self.saturated = effort - wanted, at_limit if at_limit.any() else None
        return effort
