"""The last stage before the arm: no effort passes that is out of its limits, or a step."""

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.trajectory.limits import Limits

GENTLE = 0.25
"""How fast a bridge fades after a change of tuning or motion, in effort limits per s."""

URGENT = 5.0
"""The same, when the arm must be caught."""


class EffortOutput:
    """Limits effort and its rate, and bridges the step that a change of law would make."""

    def __init__(self, limits: Limits, sample_time: float) -> None:
        self._limits = limits
        self._sample_time = sample_time
        self._fade_rate = self._next_fade_rate = 0.0
        self._offset: Array | None = None
        self._wanted = np.zeros_like(limits.effort)
        self.effort: Array | None = None
        """What the arm gets, in N·m. None until that is known."""
        self._window: tuple[Array, Array] | None = None

    @property
    def bridging(self) -> bool:
        """Whether the effort is not yet the law's own."""
        return self._offset is not None or self._next_fade_rate > 0

    @property
    def cut(self) -> Array:
        """What the limits added to the last effort, in N·m."""
        return self._wanted * 0 if self.effort is None else self.effort - self._wanted

    def assume(self, effort: Array) -> Array:
        """Go on from an effort in N·m that someone else sent, or that the arm starts with."""
        limit = self._limits.effort
        self.effort = self._wanted = np.minimum(np.maximum(effort, -limit), limit)
        self._offset = self._window = None
        return self.effort

    def forget(self) -> None:
        """Drop the last effort, because it acts no more."""
        self.effort = self._offset = self._window = None

    def bridge(self, fade_rate: float) -> None:
        """Make the next effort equal the last, and fade the difference out at `fade_rate`."""
        self._next_fade_rate = max(fade_rate, self._next_fade_rate)

    def send(self, wanted: Array, elapsed: float) -> Array:
        """Return the effort to send in N·m, `elapsed` s after the last one."""
        if self._next_fade_rate:
            self._offset = None if self.effort is None else self.effort - wanted
            self._fade_rate, self._next_fade_rate = self._next_fade_rate, 0.0
        elif self._offset is not None:
            fade = self._limits.effort * (self._fade_rate * min(elapsed, self._sample_time))
            self._offset = self._offset - np.clip(self._offset, -fade, fade)
            if not self._offset.any():
                self._offset = None
        self._wanted = wanted if self._offset is None else wanted + self._offset
        if self._window is None or elapsed < self._sample_time:
            self._window = self._reachable(min(elapsed, self._sample_time))
        (lowest, highest), self._window = self._window, None
        self.effort = np.minimum(np.maximum(self._wanted, lowest), highest)
        return self.effort

    def ramp(self, target: Array, elapsed: float) -> Array:
        """Return the next effort on the way to `target` in N·m, for use without joint states."""
        rate = np.minimum(self._limits.effort_rate, URGENT * self._limits.effort)
        last = np.zeros_like(target) if self.effort is None else self.effort
        change = np.nan_to_num(target - last, nan=0.0)
        return self.assume(last + np.clip(change, -rate * elapsed, rate * elapsed))

    def prepare(self) -> None:
        """Work out the next effort's bounds now, off the path from state to command."""
        self._window = self._reachable(self._sample_time)

    def _reachable(self, elapsed: float) -> tuple[Array, Array]:
        limit, change = self._limits.effort, self._limits.effort_rate * elapsed
        last = limit * 0 if self.effort is None else self.effort
        return np.maximum(last - change, -limit), np.minimum(last + change, limit)
