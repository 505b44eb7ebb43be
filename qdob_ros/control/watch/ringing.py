"""Finds a joint whose effort swings, and does not die down."""

import math
from collections import deque
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array

_SWINGS = 6  # half-waves: three whole ones, which tell growth from a knock
_CENTRE_TIME = 0.4  # of the longest half-wave, over which the centre of the swings is averaged
_NOTICED = 0.1  # of the threshold; a smaller swing is noise, and ends no half-wave
_ERUPTION = (1.25, 6.0)  # a peak over the one before; a knock among small swings is more sudden
_EVEN = 1.7  # the longest half-wave over the shortest, in one oscillation

Rule = Callable[[list[float], list[float]], bool]
"""Judges the newest half-waves by their peaks, in units of the threshold, and their lengths in s.

The last one is not over, so it has a peak but no length.
"""


def lasting(peaks: list[float], lengths: list[float]) -> bool:
    """Tell whether three waves have come to pass the threshold gradually, and do not decay."""
    if len(lengths) < _SWINGS:
        return False
    first, middle, last = (min(peaks[at : at + 2]) for at in (0, 2, 4))
    return last > 1 and last >= 0.98 * middle >= 0.96 * first and 5 * middle > last


def erupting(peaks: list[float], lengths: list[float]) -> bool:
    """Tell whether four even half-waves have grown quickly, and past the threshold."""
    if len(lengths) < 3 or peaks[-1] < 1:
        return False
    least, most = _ERUPTION
    growing = all(least * one < other < most * one for one, other in pairwise(peaks[-4:]))
    return growing and max(lengths[-2:]) < _EVEN * min(lengths[-2:])


class Ringing(NamedTuple):
    """One joint's oscillation."""

    joint: int

    frequency: float
    """In Hz."""

    growth: float
    """The highest peak over that of the first wave."""


class RingingWatch:
    """Looks at a few samples at a time."""

    def __init__(self, joints: int, rules: list[list[Rule]], longest: float) -> None:
        """Each list of `rules` has a threshold of its own.

        `longest` is the time in s beyond which a half-wave is no part of an oscillation.
        """
        self._rules, self._longest = rules, longest
        self._swings = [[_Swings(longest) for _ in range(joints)] for _ in rules]
        self._centre: Array | None = None

    def review(self, times: Array, feedback: Array, thresholds: Array) -> list[Ringing]:
        """Return the joints whose swings meet a rule. `thresholds` in N·m has a row per list."""
        centre = feedback[0] if self._centre is None else self._centre
        swing, found = feedback - centre, []
        weight = min(float(times[-1] - times[0]) / (_CENTRE_TIME * self._longest), 1)
        self._centre = centre + np.add.reduce(swing) * (weight / len(swing))
        noticed = np.maximum.reduce(np.abs(swing)) > _NOTICED * thresholds
        for row, joint in zip(*(each.tolist() for each in noticed.nonzero())):
            swings, values = self._swings[row][joint], swing[:, joint] / thresholds[row, joint]
            if swings.meet(self._rules[row], times.tolist(), values.tolist()):
                found.append(Ringing(joint, swings.frequency, swings.growth))
                self._swings[row][joint] = _Swings(self._longest)
        return found


class _Swings:
    """One joint's successive half-waves."""

    def __init__(self, longest: float) -> None:
        self._longest = longest
        self._peaks: deque[float] = deque(maxlen=_SWINGS + 1)
        self._lengths: deque[float] = deque(maxlen=_SWINGS)
        self._began, self._positive = -math.inf, False

    @property
    def frequency(self) -> float:
        # The first half-waves are noticed late, so they seem short.
        lengths = list(self._lengths)[-4 if len(self._lengths) > 4 else -2 :]
        return len(lengths) / 2 / sum(lengths)

    @property
    def growth(self) -> float:
        return max(self._peaks) / max(self._peaks[0], self._peaks[1])

    def meet(self, rules: list[Rule], times: list[float], values: list[float]) -> bool:
        """Take samples in, and tell whether a rule is met on one of them."""
        peaks, lengths = self._peaks, self._lengths
        for time, value in zip(times, values):
            if abs(value) <= _NOTICED:
                continue
            if time - self._began > self._longest:
                peaks.clear()
                lengths.clear()
            if peaks and self._positive == (value > 0):
                peaks[-1] = max(peaks[-1], abs(value))
            else:
                lengths.extend([time - self._began] * bool(peaks))
                peaks.append(abs(value))
                self._began, self._positive = time, value > 0
            if any(rule(list(peaks), list(lengths)) for rule in rules):
                return True
        return False
