"""The size of each encoder's count, and whether the gains suit it."""

import math

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.transfer import LinearLaw
from qdob_ros.trajectory.limits import Limits

_ROUNDING = 1e-9  # rad; a smaller step is arithmetic, and no count
_BLURRED_COUNTS = 4.5  # by which a stiff loop swings about a coarse encoder's steps
_COARSEST_BLUR = 0.02  # rad; that of 1400 counts to a turn, and of a joint that has never moved
_LOUD = 0.08  # of the effort limit for one count; `qdob tune` leaves up to a sixth of that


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

    def note(self, travel: Array) -> None:
        """Take how far each joint has moved since the last state."""
        steps = zip(travel.tolist(), self._finer, strict=True)
        if any(_ROUNDING < abs(step) < finer for step, finer in steps):
            size = np.abs(travel)
            self.resolution = np.minimum(self.resolution, np.where(size > _ROUNDING, size, np.inf))
            self.blur = np.minimum(_BLURRED_COUNTS * self.resolution, self._coarsest_blur)
            self.count = np.where(self.resolution < np.inf, self.blur / _BLURRED_COUNTS, 0.0)
            self._finer = (self.resolution - _ROUNDING).tolist()


def too_coarse(config: ControllerConfig, limits: Limits, count: Array) -> str | None:
    """Say so if an encoder's `count` in rad is far larger than the gains were tuned for."""
    fastest = np.array([math.pi / config.sample_time])
    kicks = np.abs(LinearLaw.of(config).response(fastest)[0][0, 0]) * count / limits.effort
    if kicks[joint := int(kicks.argmax())] < _LOUD:
        return None
    counts = (1.0 if limits.prismatic[joint] else math.tau) / count[joint]
    return (
        f"The encoder of {limits.joints[joint]} is far coarser than its gains were tuned for. One "
        f"count jolts it with {kicks[joint]:.0%} of its effort limit. Run `qdob tune` with "
        f"--encoder-counts {counts:.0f}."
    )
