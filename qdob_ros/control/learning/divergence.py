"""Finds a joint whose learning makes its error worse, period after period.

That happens when the true inertia is far above the nominal one, as with a payload on a light
wrist. The loop itself is still stable, so the joint can go on without learning.
"""

from collections import deque
from itertools import pairwise

import numpy as np

from qdob_ros.arrays import Array, Mask

_RISES = 3  # in a row; a change of load or of motion makes one or two
_GROWTH = 1.1  # in each of them; less is the spread from one period to the next
_NOTABLE = 0.002  # rad RMS; a smaller error does no harm yet, and may be friction's own


class DivergenceWatch:
    """Compares the RMS error of whole periods."""

    def __init__(self, scale: Array) -> None:
        """`scale` is the factor by which a threshold in rad holds for each joint."""
        self._notable = _NOTABLE * scale
        self._levels: deque[Array] = deque(maxlen=_RISES + 1)
        self._squares, self._count = np.zeros_like(scale), 0
        self._period_start: float | None = None

    def review(self, time: float, error: Array, period: float) -> Mask | None:
        """Take an error in rad at `time` in s. After a period, return the joints that diverge."""
        self._period_start = time if self._period_start is None else self._period_start
        self._squares, self._count = self._squares + error * error, self._count + 1
        if time < self._period_start + period:
            return None
        self._levels.append(np.sqrt(self._squares / self._count))
        self._squares, self._count, self._period_start = 0 * error, 0, time
        if len(self._levels) <= _RISES:
            return None
        rises = [later > _GROWTH * earlier for earlier, later in pairwise(self._levels)]
        diverging: Mask = np.all(rises, axis=0) & (self._levels[-1] > self._notable)
        return diverging if diverging.any() else None
