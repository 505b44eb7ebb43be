"""Allows for a speed factor that has slowed or paused the run."""

from typing import NamedTuple

import numpy as np

from qdob_ros.analysis.logs.log import Log
from qdob_ros.analysis.numbers import number, percent
from qdob_ros.arrays import Array

_CRAWL = 1e-6  # times the pace; it keeps the trajectory's time rising through a pause


class Stretch(NamedTuple):
    """A part of a log with one speed factor. Times are in s."""

    start: float
    end: float
    factor: float


def trajectory_time(log: Log) -> Array:
    """Return the time in s at each sample, as the trajectories have counted it."""
    if (speeds := log.speeds()) is None:
        return log.time
    return np.append(0.0, np.cumsum(np.diff(log.time) * speeds[1:].clip(_CRAWL)))


def steady_stretch(log: Log) -> Stretch | None:
    """Return the one in which the trajectories got farthest, or None if all ran at full speed."""
    if (speeds := log.speeds()) is None:
        return None
    firsts = np.flatnonzero(np.diff(speeds, prepend=np.nan) != 0)
    starts, ends = log.time[firsts], log.time[np.append(firsts[1:], len(speeds)) - 1]
    best = int(((ends - starts) * speeds[firsts]).argmax())
    return Stretch(float(starts[best]), float(ends[best]), float(speeds[firsts[best]]))


def speed_note(log: Log) -> tuple[str, ...]:
    """Say for how long the run was slowed and paused, if it was."""
    if (speeds := log.speeds()) is None:
        return ()
    slowed, paused = (np.diff(log.time)[x[1:]].sum() for x in (speeds < 1, speeds == 0))
    pauses = f", and 0 for {number(paused)} s of that" * bool(paused)
    return (f"The speed factor was below 1 for {number(slowed)} s{pauses}.",)


def stretch_note(stretch: Stretch) -> str:
    """Say which periods were analysed."""
    return (
        f"Only the periods from {stretch.start:.1f} to {stretch.end:.1f} s count, which all ran at "
        f"{percent(stretch.factor)} of their speed."
        + " A periodic motion learns only at full speed."
        * (stretch.factor < 1)
    )
