"""Estimates the period of an outside disturbance from the disturbance itself.

Four times a period, it finds the shift at which the disturbance best matches its own past. It needs
two periods to lock on.
"""

from collections import deque

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qdob_ros.arrays import Array

TRACKING_RANGE = 0.06
"""How far the tracked period may lie from `qdob.period`: 5 %, and room to settle there."""

_POINTS = 400  # kept of each period; an estimate costs their square, so not every sample
_ESTIMATES_PER_PERIOD = 4  # enough to follow a drift, as each looks at a whole period
_REPEATS = 0.1  # share of a signal's variance that may differ from one period to the next
_DISTINCT = 4.0  # the worst lag's mismatch over the best one's; a flat signal fits every lag
_DEAD_BAND = 2e-5  # relative change that is ignored, as each change rebuilds the filter


class PeriodTracker:
    """Finds the lag near the nominal period at which the last period best matches the past."""

    def __init__(self, period: float, sample_time: float) -> None:
        self.period = period
        """The estimate, in s."""
        self._spacing = max(period / _POINTS, sample_time)
        self._window = round(period / self._spacing)
        self._reach = int(self._window * TRACKING_RANGE)
        self._points: deque[Array] = deque(maxlen=2 * self._window + self._reach)
        self._bounds = (period * (1 - TRACKING_RANGE), period * (1 + TRACKING_RANGE))
        self._area: Array | float = 0.0
        self._covered = 0.0
        self._new_points = 0

    def add(self, disturbance: Array, elapsed: float) -> bool:
        """Take the disturbance in N·m over the last `elapsed` s. True if `period` has changed."""
        while self._covered + elapsed >= self._spacing:
            part = self._spacing - self._covered
            self._points.append((self._area + disturbance * part) / self._spacing)
            self._area, self._covered, elapsed = 0.0, 0.0, elapsed - part
            self._new_points += 1
        self._area = self._area + disturbance * elapsed
        self._covered += elapsed
        full = len(self._points) == self._points.maxlen
        if not full or self._new_points * _ESTIMATES_PER_PERIOD < self._window:
            return False
        self._new_points = 0
        estimate = self._estimate()
        if estimate is None or abs(estimate / self.period - 1) < _DEAD_BAND:
            return False
        self.period = float(np.clip(estimate, *self._bounds))
        return True

    def _estimate(self) -> float | None:
        signal = np.array(self._points).T
        signal -= signal.mean(axis=1, keepdims=True)
        newest = signal[:, -self._window :]
        earlier = sliding_window_view(signal, self._window, axis=1)[:, : 2 * self._reach + 1]
        mismatch = (earlier - newest[:, None]).var(axis=2)
        least = mismatch.min(axis=1)
        # A joint has a say if its signal repeats, and does so at one lag better than at others.
        telling = (least < _REPEATS * newest.var(axis=1)) & (
            mismatch.max(axis=1) > _DISTINCT * least
        )
        if not telling.any():
            return None
        total = (mismatch[telling] / np.maximum(least[telling, None], 1e-30)).sum(axis=0)
        best = int(total.argmin())
        if not 0 < best < 2 * self._reach:
            return None
        before, at, after = total[best - 1 : best + 2]
        offset = (before - after) / (2 * (before - 2 * at + after))
        return float((self._window + self._reach - best - offset) * self._spacing)
