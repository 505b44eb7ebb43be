"""Each joint's Coulomb friction, from the step that its effort makes at a reversal."""

import statistics
from collections import deque

import numpy as np

from qdob_ros.arrays import Array

_INTERVAL = 0.02  # s between looks; one count of a fine encoder is then far below _SLIDING
_SLIDING = 0.01  # rad/s; a slower joint sticks and slips, and its effort says little
_LOOKS = 10  # on each side of a reversal: long against the loop's transient, short against gravity
_REVERSALS = 5  # that are remembered, so that a payload or a push at one or two is outvoted
_FEWEST = 2  # reversals, one each way, as a change of gravity adds to one and takes from the other


class Friction:
    """Efforts are in N·m. Nothing here is known of a joint until it has turned round twice."""

    def __init__(self, joints: int) -> None:
        self.typical = self.effort = np.zeros(joints)
        """The median of the estimates, and the same with the sign of the present motion."""
        self.largest: list[float | None] = [None] * joints
        self._joints = [_Reversals() for _ in range(joints)]
        self._last: tuple[float, Array] | None = None

    def follow(self, time: float, position: Array, effort: Array) -> float:
        """Take a position in rad at `time` in s, and the effort beyond the model's.

        Return the time since `effort` was last worked out, or 0 if that is not yet due again.
        """
        if self._last and 0 <= time - self._last[0] < _INTERVAL:
            return 0.0
        last, self._last = self._last, (time, position)
        if not last or time < last[0]:
            return 0.0
        travel = position - last[1]
        direction = np.sign(travel) * (np.abs(travel) > _SLIDING * (time - last[0]))
        for index, (joint, way, level) in enumerate(
            zip(self._joints, direction.tolist(), effort.tolist(), strict=True)
        ):
            if way and joint.slides(way, level) and len(joint.estimates) >= _FEWEST:
                self.largest[index] = max(joint.estimates)
                self.typical = self.typical.copy()
                self.typical[index] = statistics.median_low(joint.estimates)
        self.effort = self.typical * direction
        return time - last[0]


class _Reversals:
    def __init__(self) -> None:
        self.estimates: deque[float] = deque(maxlen=_REVERSALS)
        self._way = 0.0
        self._levels: deque[float] = deque(maxlen=_LOOKS)
        self._before: float | None = None

    def slides(self, way: float, effort: float) -> bool:
        """Take the effort of a joint that moves in the direction `way`. Tell if that gave news."""
        levels = self._levels
        if way != self._way:
            self._before = sum(levels) / _LOOKS if len(levels) == _LOOKS else None
            self._way = way
            levels.clear()
        levels.append(effort)
        if self._before is None or len(levels) < _LOOKS:
            return False
        self.estimates.append(max(way * (sum(levels) / _LOOKS - self._before) / 2, 0.0))
        self._before = None
        return True
