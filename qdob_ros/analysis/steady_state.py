"""Chooses the periods to analyse: those in which the motion repeats and the error has settled."""

import numpy as np

from qdob_ros.analysis.spectrum import Periods
from qdob_ros.arrays import Array

FEWEST_PERIODS = 2  # it takes two to tell what repeats from what does not
SAME_REFERENCE = 0.02  # of the motion's size; room for uneven stamps and a period slightly off

_SETTLED = 3  # times the last periods' mean square scatter; noise alone stays below that
_ROUNDING = 1e-20  # rad²; a mean square this small is no motion


def repeating_periods(motion: Periods, tolerance: float) -> range | None:
    """Return the longest run of periods that repeat, within `tolerance` of the motion's size.

    A run at rest counts only if nothing else repeats. None if nothing does.
    """
    best: tuple[bool, int, int] | None = None
    first, moves = 0, False
    for index in range(1, len(motion)):
        both = motion.measured[index] & motion.measured[index - 1]
        if both.any():
            earlier, later = motion.values[index - 1][both], motion.values[index][both]
            size = float(np.mean((later - later.mean(axis=0)) ** 2))
            if np.mean((later - earlier) ** 2) > tolerance**2 * size + _ROUNDING:
                first, moves = index, False
                continue
            moves = moves or size > _ROUNDING
        candidate = (moves, index + 1 - first, first)
        best = candidate if best is None else max(best, candidate)
    return None if best is None else range(best[2], best[2] + best[1])


def settling_periods(error: Periods) -> int:
    """Return how many periods pass until the error is as near its last pattern as it will stay."""
    if len(error) <= FEWEST_PERIODS:
        return 0
    last = len(error) - max(len(error) // 3, FEWEST_PERIODS)
    final = error.part(last)
    distances: Array = error.scatter(final.mean).sum(axis=1)
    known = distances[last:][np.isfinite(distances[last:])]
    if len(known) == 0:
        return 0
    # The last periods are part of their own mean, which makes them look nearer than they are.
    usual = np.median(known) * (len(final) + 1) / (len(final) - 1)
    near = distances[:last] <= _SETTLED * usual + 1e-12 * np.sum(np.mean(final.mean**2, axis=0))
    return int(np.argmax(near)) if near.any() else last
