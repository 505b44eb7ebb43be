"""Each joint's friction: the file's, corrected by the step that the effort makes at a reversal."""

import statistics
from collections import deque

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.parameters.config import ControllerConfig

_INTERVAL = 0.02  # s between looks; one count of a fine encoder is then far below _SLIDING
_SLIDING = 0.01  # rad/s; a slower joint sticks and slips, and its effort says little
_LOOKS = 10  # on each side of a reversal: long against the loop's transient, short against gravity
_REVERSALS = 5  # that are remembered, so that a payload or a push at one or two is outvoted
_FEWEST = 2  # reversals, one each way, as a change of gravity adds to one and takes from the other


class Friction:
    """Efforts are in N·m. Until a joint has turned round twice, only the file's is known."""

    def __init__(self, config: ControllerConfig) -> None:
        self._viscous = config.model.viscous_friction
        self.stated = config.model.coulomb_friction
        """The file's Coulomb friction, which may be a guess, or 0."""
        self.typical = self.stated
        """The Coulomb friction: the median of the estimates, or else the file's."""
        self.largest: list[float | None] = [None] * len(config.joints)
        """The largest of the estimates, if there are any."""
        self.effort = np.zeros(len(config.joints))
        """The part of the effort that `follow` was given, which goes into friction."""
        self._joints = [_Reversals() for _ in config.joints]
        self._last: tuple[float, Array] | None = None

    def expected(self, velocity: Array) -> Array:
        """Return the file's friction at a measured velocity in rad/s."""
        return self.stated * _direction(velocity) + self._viscous * velocity

    def follow(self, time: float, position: Array, effort: Array, fed_forward: bool) -> None:
        """Take a position in rad at `time` in s, and the effort beyond the model's.

        `fed_forward` says that the model's effort has the file's friction in it.
        """
        if self._last and 0 <= time - self._last[0] < _INTERVAL:
            return
        last, self._last = self._last, (time, position)
        if not last or time < last[0]:
            return
        velocity = (position - last[1]) / (time - last[0])
        direction = _direction(velocity)
        expected = 0.0 if fed_forward else self.expected(velocity)
        for index, (joint, way, level) in enumerate(
            zip(self._joints, direction.tolist(), (effort - expected).tolist())
        ):
            if way and joint.slides(way, level) and len(joint.surpluses) >= _FEWEST:
                estimates = [max(self.stated[index] + each, 0.0) for each in joint.surpluses]
                self.largest[index] = float(max(estimates))
                self.typical = self.typical.copy()
                self.typical[index] = statistics.median_low(estimates)
        self.effort = expected + (self.typical - self.stated) * direction


def _direction(velocity: Array) -> Array:
    return np.sign(velocity) * (np.abs(velocity) > _SLIDING)


class _Reversals:
    def __init__(self) -> None:
        self.surpluses: deque[float] = deque(maxlen=_REVERSALS)
        """How much more Coulomb friction than the file's each reversal has shown."""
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
        self.surpluses.append(way * (sum(levels) / _LOOKS - self._before) / 2)
        self._before = None
        return True
