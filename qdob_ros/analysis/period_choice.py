"""Chooses the period of a log, and refuses one that the log cannot show."""

import math
from collections.abc import Iterator

import numpy as np

from qdob_ros.analysis.logs.log import Log
from qdob_ros.analysis.period import (
    FEWEST_SAMPLES,
    active_part,
    find_period,
    moving_part,
    on_the_circle,
    turning_channels,
)
from qdob_ros.analysis.sampling import sample_time_of
from qdob_ros.analysis.settings import tunings
from qdob_ros.analysis.spectrum import whole_periods
from qdob_ros.analysis.steady_state import FEWEST_PERIODS
from qdob_ros.arrays import Array
from qdob_ros.errors import InputError

_ROUNDING = 1.001  # a period of just the fewest samples may come out that much shorter
_LONG_STRETCH = 0.5  # of the longest; a shorter one may hold too few periods to show them


class NoPeriodError(InputError):
    """The signal does not repeat, or not twice, so there are no harmonics to find."""


def period_of(log: Log, start: float | None, end: float | None) -> float:
    """Return the period in s of the part of `log` between these times in s."""
    first, stop = np.searchsorted(log.time, [start or 0.0, end or math.inf])
    if stop - first <= FEWEST_PERIODS * FEWEST_SAMPLES:
        raise NoPeriodError(
            f"{log.source} has {max(stop - first, 0)} samples to analyse, and ends at "
            f"{log.time[-1]:.6g} s. That is too short: it takes {FEWEST_PERIODS} whole periods."
        )
    shortest = FEWEST_SAMPLES * sample_time_of(log.time) / _ROUNDING
    for rows in _searched(log, int(first), int(stop)):
        for values, part in _candidates(log, rows):
            found = find_period(log.time[rows][part], values[part])
            if found and found.length >= shortest:
                return found.length
    raise NoPeriodError(
        f"{log.source} has no period: nothing in its {log.time[stop - 1] - log.time[first]:.4g} s "
        "repeats, or it is too short to show two periods. If you know the period, give --period."
    )


def _searched(log: Log, first: int, stop: int) -> Iterator[slice]:
    """Yield the rows of the last long stretch with one tuning, and then all."""
    edges = np.searchsorted(log.time, tunings(log)).clip(first, stop)
    lengths = np.diff(edges)[:, 0]
    last = np.flatnonzero(lengths >= _LONG_STRETCH * lengths.max())[-1]
    if lengths[last] < stop - first:
        yield slice(*edges[last])
    yield slice(first, stop)


def _candidates(log: Log, rows: slice) -> Iterator[tuple[Array, slice]]:
    """Yield each signal that may show the period, with the part of it to search."""
    # The reference is free of noise. When it stands still, the period is the disturbance's.
    if log.reference is not None:
        values = on_the_circle(log.reference[rows])
        yield values, moving_part(values)
    if log.error is not None:
        values = log.error[rows]
    elif log.position is not None:
        values = log.position[rows]
        if (turning := turning_channels(values)).any():
            values = np.where(turning, np.sin(values), values)
        if (active := active_part(values)) != slice(0, len(values)):
            yield values, active
    yield values, moving_part(values)


def check_length(
    log: Log, period: float, sample_time: float, start: float, end: float | None
) -> None:
    """Refuse a period that is too short for the samples, or too long for the log."""
    if not FEWEST_SAMPLES * sample_time <= period * _ROUNDING < math.inf:
        raise InputError(
            f"The period is {period:g} s, but must be at least {FEWEST_SAMPLES} samples of "
            f"{sample_time:.4g} s. Give a longer --period, in seconds."
        )
    span = min(log.time[-1], end or math.inf) - start
    if not start >= 0 or whole_periods(span, period, sample_time) < FEWEST_PERIODS:
        raise NoPeriodError(
            f"{log.source} is too short: it has {max(span, 0):.6g} s after {start:g} s, and "
            f"{FEWEST_PERIODS} whole periods take {FEWEST_PERIODS * period:.6g} s. Record for "
            "longer, or check --period and --start."
        )
