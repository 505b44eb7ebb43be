"""The size of each encoder's count."""

import numpy as np

from qdob_ros.arrays import Array

_ROUNDING = 1e-9  # rad; a smaller step is arithmetic, and no count
_BLURRED_COUNTS = 4.5  # by which a stiff loop swings about a coarse encoder's steps
_COARSEST_BLUR = 0.02  # rad; that of 1400 counts to a turn, and of a joint that has never moved
_COARSEST_COUNT = 0.01  # rad; a larger step is the motion's, and no encoder's


class Encoders:
    """Takes the travel of each admitted state, once its command is out. Angles are in rad."""

    def __init__(self, scale: Array) -> None:
        """`scale` is the factor by which a threshold in rad holds for each joint."""
        self._coarsest_blur = _COARSEST_BLUR * scale
        self.resolution = np.full(len(scale), np.inf)
        """The smallest step of each joint so far. It is replaced when it changes."""
        self.count = np.zeros(len(scale))
        """The same, but 0 for a joint that has never moved, whose position has no noise yet."""
        self.blur = self._coarsest_blur
        """The travel that may be hidden, or made up, by each joint's counts."""
        self._finer = self.resolution.tolist()

    def note(self, steps: list[float]) -> None:
        """Take how far each joint has moved since the last state."""
        for step, finer in zip(steps, self._finer):
            if _ROUNDING < abs(step) < finer:
                self._refine(np.abs(steps))
                return

    def _refine(self, size: Array) -> None:
        self.resolution = np.minimum(self.resolution, np.where(size > _ROUNDING, size, np.inf))
        self.blur = np.minimum(_BLURRED_COUNTS * self.resolution, self._coarsest_blur)
        self.count = np.where(self.resolution < np.inf, self.blur / _BLURRED_COUNTS, 0.0)
        self._finer = (self.resolution - _ROUNDING).tolist()


def count_in(position: Array) -> float:
    """Return the resolution in rad of one joint's encoder, or 0 if the positions lie on no grid."""
    steps = np.diff(np.unique(position))
    if len(steps) < 2 or (count := float(steps.min())) > _COARSEST_COUNT or count < 1e-12:
        return 0.0
    return count if np.abs(steps / count - np.round(steps / count)).mean() < 0.05 else 0.0
