"""The last stage before the arm: no effort passes that is out of its limits, or a step."""

import math

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.trajectory.limits import Limits

GENTLE = 0.25
"""How fast a bridge fades after a change of tuning or motion, in effort limits per s.

The observers take up a change this slow without a visible error.
"""

URGENT = 5.0
"""The same, when the arm must be caught: the whole limit in 0.2 s."""

_SAMPLES_PER_BRIDGE = 100  # in the long run, so that bridges take at most 1 % from the loop's gain
_BRIDGES_IN_A_ROW = 3  # no arm gets far in so few samples


class EffortLimiter:
    """Limits effort and its rate, and bridges the step that a change of law would make."""

    def __init__(self, limits: Limits, sample_time: float) -> None:
        self.limits = limits
        self._sample_time, self._lowest = sample_time, -limits.effort
        self._fade_rate = self._next_fade_rate = 0.0
        self._offset: Array | None = None
        self._wanted = np.zeros_like(limits.effort)
        self.effort: Array | None = None
        """What the arm gets, in N·m. None until that is known."""
        self.saturated: Mask | None = None
        """The joints whose last command was cut at the effort limit, or None if none was."""
        self.got_no_number = False
        """Whether the last effort that was asked for was not finite, and so was left out."""
        self._window: tuple[Array, Array] | None = None
        self._allowance = _BRIDGES_IN_A_ROW * _SAMPLES_PER_BRIDGE

    @property
    def bridging(self) -> bool:
        """Whether the effort is not yet the law's own."""
        return self._offset is not None or self._next_fade_rate > 0

    def assume(self, effort: Array) -> Array:
        """Go on from an effort in N·m that someone else sent, or that the arm starts with."""
        limit = self.limits.effort
        self.effort = self._wanted = np.minimum(np.maximum(effort, self._lowest), limit)
        self._offset = self._window = self.saturated = None
        return self.effort

    def forget(self) -> None:
        """Drop the last effort, because it acts no more."""
        self.effort = self._offset = self._window = self.saturated = None

    def bridge(self, fade_rate: float) -> None:
        """Make the next effort equal the last, and fade the difference out at `fade_rate`."""
        self._next_fade_rate = max(fade_rate, self._next_fade_rate)

    def absorb(self, step: Array) -> None:
        """Gently fade in a change that moves the law's effort by about `step` in N·m.

        A `bridge` also hides the law's answer to the next state, and many in a row would open the
        loop. So of changes that keep coming, only their own `step` is hidden.
        """
        if self._allowance >= _SAMPLES_PER_BRIDGE and not self._next_fade_rate:
            self._allowance -= _SAMPLES_PER_BRIDGE
            self.bridge(GENTLE if self._offset is None else self._fade_rate)
        else:
            self.hide(step)

    def hide(self, step: Array) -> None:
        """Gently fade in this `step` in N·m alone. A new motion's feedforward passes at once."""
        if self._offset is None:
            self._offset, self._fade_rate = -step, GENTLE
        else:
            self._offset = self._offset - step

    def apply(self, wanted: Array, elapsed: float) -> Array:
        """Return the effort to send in N·m, `elapsed` s after the last one."""
        self.got_no_number = not math.isfinite(sum(wanted.tolist()))
        if self.got_no_number:
            return self.ramp(np.zeros_like(wanted), 0.0)
        if self._next_fade_rate:
            self._offset = None if self.effort is None else self.effort - wanted
            self._fade_rate, self._next_fade_rate = self._next_fade_rate, 0.0
        elif self._offset is not None:
            fade = self.limits.effort * (self._fade_rate * min(elapsed, self._sample_time))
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
        rate = np.minimum(self.limits.effort_rate, URGENT * self.limits.effort)
        last = np.zeros_like(target) if self.effort is None else self.effort
        change = np.nan_to_num(target - last, nan=0.0)
        return self.assume(last + np.clip(change, -rate * elapsed, rate * elapsed))

    def finish(self) -> Array | None:
        """Work out the next bounds. Return what the limits added to the last effort, if any."""
        self._window, self.saturated = self._reachable(self._sample_time), None
        self._allowance = min(self._allowance + 1, _BRIDGES_IN_A_ROW * _SAMPLES_PER_BRIDGE)
        if self.effort is None or self.effort.tolist() == self._wanted.tolist():
            return None
        at_limit = np.abs(self.effort) >= self.limits.effort
        self.saturated = at_limit if at_limit.any() else None
        return self.effort - self._wanted

    def _reachable(self, elapsed: float) -> tuple[Array, Array]:
        limit, change = self.limits.effort, self.limits.effort_rate * elapsed
        last = limit * 0 if self.effort is None else self.effort
        return np.maximum(last - change, self._lowest), np.minimum(last + change, limit)
