"""A swing that grows within a few waves, and is over too soon to show in a spectrum."""

import math
from typing import NamedTuple

import numpy as np

from qdob_ros.analysis.findings.finding import Evidence
from qdob_ros.analysis.settings import retuned_at
from qdob_ros.arrays import Array
from qdob_ros.units import threshold_scale

_HALF_WAVES = 4  # in a row, each larger than the one before; a knock has one, and then they shrink
_GROWTH = (1.05, 6.0)  # of each half-wave over the one before
_TOTAL_GROWTH = 2.5  # of the last over the first; two sines that beat do not get there so fast
_EVEN = 2.0  # the longest half-wave over the shortest
_LONGEST = 0.25  # s for a half-wave; a slower swing is the motion's
_FEWEST_SAMPLES = 3  # in a half-wave; noise turns sooner
_LEAST_SWING = 0.01  # rad from peak to peak; several times what sticking gives a tuned joint
_LEAST_EFFORT = 0.5  # of the effort's range in the log, from peak to peak
_LEAST_ERROR = 0.002  # rad from peak to peak, for a swing that shows in the effort


class Eruption(NamedTuple):
    """The first few waves of an instability."""

    time: float
    """Of its last peak, in s."""

    joint: int

    frequency: float
    """In rad/s."""

    swing: float
    """Its last, from peak to peak, in rad."""


def first_eruption(evidence: Evidence) -> Eruption | None:
    """Look before the fault or, as a log need not tell of one, all through the last tuning."""
    log, rows = evidence.log, evidence.rows
    if log.error is None or rows.stop <= rows.start:
        return None
    if not evidence.faults:
        since = retuned_at(log, evidence.analysis.window[1])
        rows = slice(int(np.searchsorted(log.time, since)), None)
    time, found = log.time[rows], []
    for joint, scale in enumerate(threshold_scale(evidence.analysis.prismatic)):
        error = log.error[rows, joint]
        searches = [(error, _LEAST_SWING * scale)]
        # A stiff loop shows in its effort first, and is stopped before its error is large.
        if log.effort is not None and np.ptp(error) > _LEAST_ERROR * scale:
            effort = np.nan_to_num(log.effort[rows, joint])
            searches.append((effort, _LEAST_EFFORT * np.ptp(effort)))
        for waves in (each for values, least in searches for each in _swings(time, values, least)):
            if (swing := float(np.ptp(error[waves]))) > _LEAST_ERROR * scale:
                first, last = time[waves][[0, -1]]
                found.append(Eruption(last, joint, math.pi * _HALF_WAVES / (last - first), swing))
                break
    return min(found, default=None)


def _swings(time: Array, values: Array, least: float) -> list[slice]:
    """Return the rows of each run of half-waves that grows to `least` from peak to peak."""
    if len(values) < _FEWEST_SAMPLES or np.ptp(values) < least:
        return []
    moves = np.flatnonzero(steps := np.sign(np.diff(values)))
    turns = moves[1:][steps[moves[1:]] != steps[moves[:-1]]]
    if len(turns) <= _HALF_WAVES:
        return []
    sizes = np.abs(np.diff(values[turns]))
    large = np.flatnonzero(sizes[_HALF_WAVES - 1 :] > least)[:, None] + np.arange(_HALF_WAVES)
    swings, lengths = sizes[large], np.diff(time[turns])[large]
    growth = swings[:, 1:] / swings[:, :-1]
    erupts = np.flatnonzero(
        ((_GROWTH[0] < growth) & (growth < _GROWTH[1])).all(axis=1)
        & (swings[:, -1] > _TOTAL_GROWTH * swings[:, 0])
        & (lengths.max(axis=1) < np.minimum(_EVEN * lengths.min(axis=1), _LONGEST))
        & (np.diff(turns)[large] >= _FEWEST_SAMPLES).all(axis=1)
    )
    return [slice(turns[first], turns[first + _HALF_WAVES] + 1) for first in large[erupts, 0]]
