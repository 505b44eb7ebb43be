"""What the steps of the positions tell: each encoder's count, and a driver that repeats itself."""

import math
from collections import deque
from statistics import median

import numpy as np

from qdob_ros.arrays import Array

_ROUNDING = 1e-9  # rad; a smaller step is arithmetic, and no count
_BLURRED_COUNTS = 4.5  # by which a stiff loop swings about a coarse encoder's steps
_COARSEST_BLUR = 0.02  # rad; that of 1400 counts to a turn, and of a joint that has never moved
_STEPS = 5  # in a row that show repeats; one lost or doubled reading is no pattern
_COUNTS = 3.5  # in a step; a slow joint also repeats itself, but then moves by single counts
_LONGEST_REPEAT = 0.25  # s; a joint that stands for longer has simply stopped
_PAUSE = 1.6  # times the usual interval; rates that do not divide evenly make less
_MEMORY = 1.0  # s for which repeats count; at rest nothing shows whether they are cured


class Encoders:
    """Takes the travel of each admitted state, once its command is out."""

    def __init__(
        self, joints: tuple[str, ...], sample_time: float, scale: Array | float = 1.0
    ) -> None:
        """`scale` is the factor by which a threshold in rad holds for each joint."""
        self._coarsest_blur: list[float] = np.full(len(joints), _COARSEST_BLUR * scale).tolist()
        self._joints, self._sample_time = joints, sample_time
        self.resolution = [math.inf] * len(joints)
        """The smallest step of each joint so far, in rad."""
        self.problem: str | None = None
        """Says so while the positions change less often than the states come."""
        self._found_at = -math.inf
        self._repeated = [False] * len(joints)
        self._changed_at = [-math.inf] * len(joints)
        self._steps: list[deque[tuple[float, float, bool]]] = [deque(maxlen=_STEPS) for _ in joints]
        """The newest steps: size, time since the one before, and whether a repeat came between."""

    def blur(self, joint: int) -> float:
        """Return the travel in rad that may be hidden, or made up, by a joint's counts."""
        return min(_BLURRED_COUNTS * self.resolution[joint], self._coarsest_blur[joint])

    def note(self, time: float, travel: Array) -> None:
        """Take how far each joint has moved since the last state, in rad, at `time` in s."""
        for joint, step in enumerate(map(abs, travel.tolist())):
            if step < _ROUNDING:
                self._repeated[joint] = True
                continue
            if step < self.resolution[joint]:
                self.resolution[joint] = step
            if self._repeated[joint] or self._steps[joint]:
                self._look_for_repeats(joint, time, step)
            self._changed_at[joint] = time
        if self.problem and time > self._found_at + _MEMORY:
            self.problem = None

    def _look_for_repeats(self, joint: int, time: float, step: float) -> None:
        steps, interval = self._steps[joint], time - self._changed_at[joint]
        repeated, self._repeated[joint] = self._repeated[joint], False
        at_full_rate = not repeated and not steps[-1][2]
        if at_full_rate or step < _COUNTS * self.resolution[joint] or interval > _LONGEST_REPEAT:
            steps.clear()
            return
        steps.append((step, interval, repeated))
        sizes, intervals, _ = zip(*steps, strict=True)
        if len(steps) == _STEPS and max(sizes) - min(sizes) > _ROUNDING:
            # A joint that has stuck meanwhile makes one interval longer.
            usual = [each for each in intervals if each < _PAUSE * median(intervals)]
            self._found_at = time
            self.problem = self.problem or (
                f"The position of {self._joints[joint]} changes at only "
                f"{len(usual) / sum(usual):.3g} Hz, and is repeated in between, but sample_time "
                f"needs {1 / self._sample_time:.4g} Hz. Raise the driver's own rate, or set "
                "sample_time to it and tune again."
            )
