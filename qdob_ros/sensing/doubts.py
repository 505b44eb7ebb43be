"""Keeps count of the joint states that are not believed, and says what a pattern of them means.

The positions come back.                 A glitch or an old sample. The motion goes on.
They go on as the skipped state showed.  A knock. They are believed one sample late.
They are one sample behind or ahead.     The driver's clock drifts past the arm's. They are
                                         believed, at the time at which they were taken.
A position stays the same for 30 ms.     The joint is blocked.
A position stays off for 30 ms.          A jump, which is a fault.
Three leaps come within a second.        A second publisher or a broken encoder, and a fault.
45 are skipped, never two new in a row.  A slower driver, and a fault that gives its rate.
"""

import math
from collections import deque
from statistics import fmean

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.trajectory.limits import Limits

_LONGEST = 0.03  # s for which the arm may go without feedback; less than `state_timeout`
_FEWEST = 3.5  # samples, so that at a low rate too a bad one is only skipped
_STREAK = 45  # states with never two new positions in a row; 40 % of repeats never make that
_LEAPS = 3  # separate ones that no speed explains; one or two may be a glitch

MEMORY = 1.0
"""For how long in s bad states count. At rest nothing shows whether they are cured."""


class Doubts:
    """Times are the controller's in s, and travels are from the newest admitted state, in rad."""

    def __init__(self, sample_time: float, limits: Limits) -> None:
        self._sample_time, self._limits = sample_time, limits
        self._longest = max(_LONGEST, _FEWEST * sample_time)
        self._began, self._last_at, self._streak = 0.0, -math.inf, 0
        self._gaps: deque[float] = deque(maxlen=_STREAK)
        self._leaps: deque[float] = deque([-math.inf] * _LEAPS, maxlen=_LEAPS)
        self._miss = np.zeros(len(limits.joints))
        self.count = 0
        """How many have come since the newest admitted state."""
        self.newest: tuple[Array, float] | None = None
        """The travel and the time elapsed to the last of those that was no repeat."""
        self.standing: Mask = self._miss != 0
        """The joints whose position has been doubted and unchanged in all of those."""

    def still(self, travel: Array) -> Mask:
        """Return the joints whose position is the last admitted one, or the last doubted one."""
        still: Mask = (travel == 0) | (travel == self.newest[0] if self.newest else False)
        return still

    def add(self, time: float, travel: Array, elapsed: float, miss: Array, doubted: Mask) -> None:
        """Take a state that is `miss` away from its prediction, on the `doubted` joints too far."""
        still = self.still(travel)
        if not self.count:
            self._began = elapsed - self._sample_time
        self.standing = self.standing & still if self.count else doubted
        if not still[doubted].all():
            self.newest = travel, elapsed
        if time > self._last_at + MEMORY:
            self._end_streak()
        self.count, self._streak = self.count + 1, self._streak + 1
        self._miss, self._last_at = miss, time

    def note_leap(self) -> None:
        """Note that no speed at all explains the state just added."""
        if self.count == 1:
            self._leaps.append(self._last_at)

    def lasted(self, elapsed: float) -> bool:
        """Tell whether the states have been doubted for too long."""
        return elapsed - self._began >= self._longest

    def end(self, gap: float | None, moving: bool) -> None:
        """Note an admitted state, stamped `gap` s after the last unless it does not follow it.

        `moving` says that both had new positions.
        """
        if self.count and gap:
            self._gaps.append(gap)
        elif moving and not self.count:
            self._end_streak()
        self.count, self.newest = 0, None

    @property
    def pending(self) -> bool:
        """Whether `end` has anything to do."""
        return bool(self.count or self._streak)

    def pattern(self, repeated: bool) -> str | None:
        """Say so if bad states are the rule. The newest is a `repeated` one, or else has jumped."""
        if self._streak >= _STREAK and self._gaps:
            return self._slow_driver() if repeated else self.jump()
        return self.jump() if self._leaps[0] > self._last_at - MEMORY else None

    def jump(self) -> str:
        """Describe the newest as a jump."""
        joint = self._worst()
        return (
            f"The position of {self._limits.joints[joint]} jumped by {self._miss[joint]:.3g} "
            f"{self._limits.units(joint).position}. Look for a second publisher of joint states, "
            "or an encoder fault."
        )

    def _slow_driver(self) -> str:
        return (
            f"The position of {self._limits.joints[self._worst()]} changes at only "
            f"{1 / fmean(self._gaps):.3g} Hz, and is repeated in between, but sample_time needs "
            f"{1 / self._sample_time:.4g} Hz. Raise the driver's own rate, or set sample_time to "
            "it and tune again."
        )

    def _worst(self) -> int:
        return int(np.abs(self._miss / self._limits.scale).argmax())

    def _end_streak(self) -> None:
        self._streak = 0
        self._gaps.clear()
