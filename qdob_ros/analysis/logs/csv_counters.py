"""Tells counters and clocks from motion by their values."""

import math

import numpy as np

from qdob_ros.arrays import Array

_PARTS = 8  # of a log, whose paces are compared; so the slow ends of a single move show
_FEWEST_ROWS = 3 * _PARTS
_STRAY = 0.01  # share of the steps that may go back, for late stamps and resets of the clock
_STEADY = 0.7  # a clock's slowest pace over its fastest; a smooth move has below 0.2
_NEAR = 0.02  # relative; how near a value is to the sample time, or a range to a turn


def is_counter(time: Array, values: Array) -> bool:
    """Say whether a column counts, flags, or keeps time. `time` is in s.

    A joint comes back the way it went. A counter goes one way, by ones or at a steady pace, and
    comes back only by a jump to its start.
    """
    rows = np.flatnonzero(np.isfinite(time) & np.isfinite(values))
    if len(rows) < _FEWEST_ROWS or np.ptp(values[rows]) == 0:
        return False
    if np.mean(np.diff(time[rows]) < 0) > _STRAY:
        rows = rows[np.argsort(time[rows], kind="stable")]
    values, intervals = values[rows], np.diff(time[rows])
    for unit in (1, 1e-3, 1e-6, 1e-9):
        if np.median(np.abs(values[1:] * unit - intervals)) < _NEAR * np.median(intervals):
            return True  # the time since the row before
    steps, is_whole = np.diff(values), bool(np.all(values == np.round(values)))
    if not is_whole and any(abs(np.ptp(values) / turn - 1) < _NEAR for turn in (math.tau, 360)):
        return False  # a spindle, whose angle wraps
    if np.sum(steps < 0) > np.sum(steps > 0):
        values, steps = -values, -steps
    back = steps < 0
    restarts = values[1:] - values.min() <= np.minimum(steps.max(), -steps)
    if np.sum(back & ~restarts) > _STRAY * np.count_nonzero(steps):
        return False
    if is_whole and steps.max() == 1:
        return True
    on = ~back & (intervals >= 0)
    parts = zip(*(np.array_split(x[on], _PARTS) for x in (steps, intervals)), strict=True)
    paces = [step.sum() / interval.sum() for step, interval in parts if interval.any()] or [0]
    return bool(min(paces) > _STEADY * max(paces) and 2 * back.sum() < np.sum(steps > 0))
