"""Chooses the cycles to analyse: those in which the motion repeats and the error has settled."""

import numpy as np

from qdob_ros.analysis.spectrum import Cycles
from qdob_ros.arrays import Array

FEWEST_CYCLES = 2
"""It takes two cycles to tell what repeats from what does not."""


def repeating_cycles(motion: Cycles, tolerance: float) -> range | None:
    """Return the longest run of cycles that repeat, within `tolerance` of the motion's size.

    A run at rest counts only if nothing else repeats. None if nothing does.
    """
    best: tuple[bool, int, int] | None = None
    first, moves = 0, False
    for index in range(1, len(motion)):
        both = motion.measured[index] & motion.measured[index - 1]
        if both.any():
            earlier, later = motion.values[index - 1][both], motion.values[index][both]
            size = float(np.mean((later - later.mean(axis=0)) ** 2))
            if np.mean((later - earlier) ** 2) > tolerance**2 * size + 1e-20:
                first, moves = index, False
                continue
            moves = moves or size > 1e-20
        candidate = (moves, index + 1 - first, first)
        best = candidate if best is None else max(best, candidate)
    return None if best is None else range(best[2], best[2] + best[1])


def settling_cycles(error: Cycles) -> int:
    """Return how many cycles pass until the error is as near its last pattern as it will stay."""
    if len(error) <= FEWEST_CYCLES:
        return 0
    last = len(error) - max(len(error) // 3, FEWEST_CYCLES)
    final = error.part(last)
    distances: Array = error.scatter(final.mean).sum(axis=1)
    known = distances[last:][np.isfinite(distances[last:])]
    if len(known) == 0:
        return 0
    # The last cycles are part of their own mean, which makes them look nearer than they are.
    usual = np.median(known) * (len(final) + 1) / (len(final) - 1)
    near = distances[:last] <= 3 * usual + 1e-12 * np.sum(np.mean(final.mean**2, axis=0))
    return int(np.argmax(near)) if near.any() else last
