"""A log's signals, thinned out for drawing, so that the log itself can be let go."""

from dataclasses import dataclass

import numpy as np

from qdob_ros.analysis.logs.log import ROLES, Log
from qdob_ros.analysis.totals import extremes
from qdob_ros.arrays import Array

_VALUES = 400_000  # of all signals together; as text they take 2 MB, and a report may have two runs
_MOST_POINTS = 60_000  # of one signal; a browser draws that many without a pause
_FEWEST_POINTS = 200  # of one signal, however many joints there are
_DETAIL = 0.3  # of those, for the stretch that keeps every sample
_ESTIMATES = 4000  # dots; more would only hide each other


@dataclass(frozen=True)
class Estimate:
    """The observer's estimate in the analysed samples. Each array is points by joints."""

    effort: Array
    """In N·m."""

    position: Array
    """The reference's, in rad."""

    velocity: Array
    """The reference's, in rad/s."""

    span: tuple[float, float]
    """The times of the first point and of the last, in s."""


@dataclass(frozen=True)
class Traces:
    """Where a log is too long, each bin keeps its lowest and its highest value."""

    time: Array
    """In s."""

    signals: dict[str, Array]
    """By role: times by joints."""

    whole: tuple[float, float] | None
    """Start and end in s of the stretch that has every sample, if not all of the log has."""

    estimate: Estimate | None


def traces_of(log: Log, analysed: slice, smooth: slice) -> Traces:
    """Return the signals. The end of the rows `analysed` keeps every sample.

    The estimate is taken from the rows `smooth`, in which the reference does not jump.
    """
    signals = {role: x for role in ROLES if (x := getattr(log, role)) is not None}
    points = min(_VALUES // (len(signals) * len(log.joints) + 1), _MOST_POINTS)
    points = max(points, _FEWEST_POINTS)
    count, stop = len(log.time), analysed.stop
    first = max(stop - int(_DETAIL * points), 0)
    bins = (1 - _DETAIL) * points / 2 / max(count - (stop - first), 1)  # for each other sample

    def thinned(values: Array) -> Array:
        if count <= points:
            return values.copy()
        before, after = (
            extremes(x, int(bins * len(x)) + 1) for x in (values[:first], values[stop:])
        )
        return np.concatenate([before, values[first:stop], after])

    return Traces(
        thinned(log.time[:, None])[:, 0],
        {role: thinned(values) for role, values in signals.items()},
        (float(log.time[first]), float(log.time[stop - 1])) if count > points else None,
        _estimate(log, smooth),
    )


def _estimate(log: Log, analysed: slice) -> Estimate | None:
    estimate, time = log.disturbance, log.time[analysed]
    if estimate is None or log.reference is None or len(time) < 2:
        return None
    most = min(_ESTIMATES, _VALUES // (3 * len(log.joints)) + 1)
    inside = np.flatnonzero((time[0] <= estimate.time) & (estimate.time <= time[-1]))[-most:]
    if not estimate.values[inside].any():
        return None
    rows = np.clip(np.searchsorted(log.time, estimate.time[inside]), 1, len(log.time) - 1)
    before, after = (log.reference[each] for each in (rows - 1, rows))
    velocity = (after - before) / (log.time[rows] - log.time[rows - 1])[:, None]
    span = (float(log.time[rows[0]]), float(log.time[rows[-1]]))
    return Estimate(estimate.values[inside], after, velocity, span)
