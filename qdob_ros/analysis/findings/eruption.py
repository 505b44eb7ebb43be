"""A swing that grows within a few waves, and is over too soon to show in a spectrum."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qdob_ros.analysis.findings.finding import Evidence
from qdob_ros.analysis.logs.log import Log
from qdob_ros.analysis.settings import retuned_at
from qdob_ros.arrays import Array
from qdob_ros.units import threshold_scale

# Half-waves in a row that each grow, and the least that the last has over the first. A knock has
# one such half-wave, and two sines that beat do not grow so far so fast.
_RUNS = ((3, 6.0), (4, 2.5), (6, 1.8))
_GROWTH = (1.05, 6.0)  # of each half-wave over the one before
_NOISE = 0.08  # of the least swing; a smaller one ends no half-wave
_MOST_PASSES = 20  # each takes out about half of the noise's wiggles
_GIVING_UP = 3.0  # s from a swing to the end of the motion, by a fault or by a hand on the stop
_EVEN = 2.0  # the longest half-wave over the shortest
_LONGEST = 0.25  # s for a half-wave; a slower swing is the motion's
_FEWEST_SAMPLES = 3  # in a half-wave; noise turns sooner
_LEAST_SWING = 0.01  # rad from peak to peak; several times what sticking gives a tuned joint
_LEAST_EFFORT = 0.5  # of the effort's range in the log, from peak to peak
_LEAST_ERROR = 0.001  # rad from peak to peak, for a swing that shows in the effort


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
    """Look before the fault or, as a log need not tell of one, where the motion ends.

    A swing after which the motion goes on was no instability. One that lasts shows in a spectrum.
    """
    log, rows = evidence.log, evidence.rows
    if log.error is None or rows.stop <= rows.start:
        return None
    if not evidence.fault:
        since = max(retuned_at(log, evidence.analysis.window[1]), _end_of_motion(log) - _GIVING_UP)
        rows = slice(int(np.searchsorted(log.time, since)), None)
    time, found = log.time[rows], []
    for joint, scale in enumerate(threshold_scale(evidence.analysis.prismatic)):
        error = log.error[rows, joint]
        searches = [(error, _LEAST_SWING * scale)]
        # A stiff loop shows in its effort first, and is stopped before its error is large.
        if log.effort is not None and np.ptp(error) > _LEAST_ERROR * scale:
            effort = np.nan_to_num(log.effort[rows, joint])
            searches.append((effort, _LEAST_EFFORT * np.ptp(effort)))
        for waves, frequency in (x for each in searches for x in _swings(time, *each)):
            if (swing := float(np.ptp(error[waves]))) > _LEAST_ERROR * scale:
                found.append(Eruption(float(time[waves][-1]), joint, frequency, swing))
    return min(found, default=None)


def _end_of_motion(log: Log) -> float:
    """Return the time in s from which the reference rests, but for a hold's short adjustments."""
    if log.reference is None:
        return 0.0
    changes = np.append(np.diff(log.reference, axis=0).any(axis=1), False)
    # From the end backwards, the lead of the resting samples is greatest where the rest begins.
    lead = np.cumsum(np.where(changes, -1, 1)[::-1])
    return float(log.time[-1 - lead.argmax()])


def _swings(time: Array, values: Array, least: float) -> Iterator[tuple[slice, float]]:
    """Yield the rows of each run of half-waves that grows to `least`, and its rad/s."""
    if len(values) < _FEWEST_SAMPLES or np.ptp(values) < least:
        return
    turns = _turns(values, _NOISE * least)
    sizes, intervals, counts = np.abs(np.diff(values[turns])), np.diff(time[turns]), np.diff(turns)
    for count, total in _RUNS:
        runs = np.flatnonzero(sizes[count - 1 :] > least)[:, None] + np.arange(count)
        swings, lengths = sizes[runs], intervals[runs]
        growth = swings[:, 1:] / swings[:, :-1]
        erupts = (
            ((_GROWTH[0] < growth) & (growth < _GROWTH[1])).all(axis=1)
            & (swings[:, -1] > total * swings[:, 0])
            & (lengths.max(axis=1) < np.minimum(_EVEN * lengths.min(axis=1), _LONGEST))
            & (counts[runs] >= _FEWEST_SAMPLES).all(axis=1)
        )
        for run in runs[erupts]:
            yield slice(turns[run[0]], turns[run[-1] + 1] + 1), math.pi / intervals[run].mean()


def _turns(values: Array, noise: float) -> np.ndarray:
    """Return the rows of the peaks and troughs, without the wiggles that are below `noise`."""
    moves = np.flatnonzero(steps := np.sign(np.diff(values)))
    turns = moves[1:][steps[moves[1:]] != steps[moves[:-1]]]
    for _ in range(_MOST_PASSES):
        sizes = np.concatenate([[np.inf], np.abs(np.diff(values[turns])), [np.inf]])
        inner = sizes[1:-1]
        # To take out a swing that is smaller than both its neighbours joins those into one.
        small = np.flatnonzero((inner < noise) & (inner < sizes[:-2]) & (inner <= sizes[2:]))
        if not len(small):
            break
        turns = np.delete(turns, np.concatenate([small, small + 1]))
    return np.asarray(turns)
