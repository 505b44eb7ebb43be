"""A log's signals, thinned out for drawing, so that the log itself can be let go."""

from dataclasses import dataclass

import numpy as np

from qdob_ros.analysis.logs.log import ROLES, Log
from qdob_ros.analysis.totals import extremes
from qdob_ros.arrays import Array

_VALUES = 400_000  # of all signals together; as text they take 2 MB, and a report may have two runs
_MOST_POINTS = 60_000  # of one signal; a browser draws that many without a pause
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


@dataclass(frozen=True)
class Traces:
    """Where a log is too long, each bin keeps its lowest and its highest value."""

    joints: tuple[int, ...]
    """The log's joints that the columns are of."""

    time: Array
    """In s."""

    signals: dict[str, Array]
    """By role: times by joints."""

    whole: tuple[float, float] | None
    """Start and end in s of the stretch that has every sample, if not all of the log has."""

    estimate: Estimate | None


def traces_of(log: Log, joints: list[int], analysed: slice) -> Traces:
    """Return the signals of `joints`. The end of the rows `analysed` keeps every sample."""
    signals = {role: x for role in ROLES if (x := getattr(log, role)) is not None}
    points = min(_VALUES // (len(signals) * len(joints) + 1), _MOST_POINTS)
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
        tuple(joints),
        thinned(log.time[:, None])[:, 0],
        {role: thinned(values)[:, joints] for role, values in signals.items()},
        (float(log.time[first]), float(log.time[stop - 1])) if count > points else None,
        _estimate(log, joints, analysed),
    )


def _estimate(log: Log, joints: list[int], analysed: slice) -> Estimate | None:
    estimate, time = log.disturbance, log.time[analysed]
    if estimate is None or log.reference is None or len(time) < 2:
        return None
    inside = np.flatnonzero((time[0] <= estimate.time) & (estimate.time <= time[-1]))[-_ESTIMATES:]
    if not estimate.values[inside].any():
        return None
    rows = np.clip(np.searchsorted(log.time, estimate.time[inside]), 1, len(log.time) - 1)
    before, after = (log.reference[each][:, joints] for each in (rows - 1, rows))
    velocity = (after - before) / (log.time[rows] - log.time[rows - 1])[:, None]
    return Estimate(estimate.values[inside][:, joints], after, velocity)
