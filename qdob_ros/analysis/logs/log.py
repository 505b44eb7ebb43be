"""A recorded run, whatever file it came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdob_ros.analysis.sampling import sample_time_of
from qdob_ros.arrays import Array
from qdob_ros.errors import InputError

MOST_VALUES = 30_000_000
"""The largest log, in samples times joints: 2.7 hours of six joints at 500 Hz."""

ROLES = ("reference", "position", "error", "effort")
"""The signals of a joint."""

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class LogOptions:
    """What a file may leave open."""

    topic: str | None = None
    """The topic of a bag that has several."""

    sample_time: float | None = None
    """Interval between the rows of a CSV file that has no time column, in s."""

    time_unit: str | None = None
    """Unit of a CSV file's time column: s, ms, us or ns."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """From `time` or `NAME.ROLE` to the heading, or the number from 1, of a CSV column."""


@dataclass(frozen=True)
class Log:
    """Signals as samples by joints, in SI units. None where a signal was not recorded."""

    joints: tuple[str, ...]

    time: Array
    """In s from the first sample. It increases, but may be uneven and have gaps."""

    reference: Array | None = None
    position: Array | None = None

    error: Array | None = None
    """Reference less position."""

    effort: Array | None = None
    """The commanded effort. NaN where nothing was commanded."""

    source: str = ""
    """The file, and the topic in it."""

    parameters: Mapping[str, Any] = field(default_factory=dict)
    """The controller's parameters at the end of the log, by dotted name."""

    notes: tuple[str, ...] = ()
    """What the user should know about how the file was read."""


def check_size(samples: int, joints: int, source: str) -> None:
    """Refuse a log before it fills the memory."""
    if samples * joints > MOST_VALUES:
        raise InputError(
            f"{source} holds more than {MOST_VALUES:,} samples times joints, which is the limit. "
            "Analyse a part of it, such as one file of a split bag."
        )


def tidy_log(
    source: str,
    joints: Sequence[str],
    time: Array,
    signals: dict[str, Array],
    notes: Sequence[str] = (),
    parameters: Mapping[str, Any] | None = None,
) -> Log:
    """Return a log with finite values and increasing times, and a note for each repair.

    `signals` is by role. It is changed in place, so that a long log is not held twice.
    """
    notes = list(notes)
    if "error" not in signals and {"reference", "position"} <= signals.keys():
        signals["error"] = signals["reference"] - signals["position"]
    # A driver fills in NaN for a joint that it cannot measure.
    measured = np.isfinite(signals["error" if "error" in signals else "position"]).any(axis=0)
    if measured.any() and not measured.all():
        names = np.array(joints, dtype=object)
        notes.append(
            f"These joints have no values, and were left out: {', '.join(names[~measured])}."
        )
        joints = list(names[measured])
        signals.update({role: values[:, measured] for role, values in signals.items()})
    usable = np.isfinite(time)
    for role in signals.keys() - {"effort"}:
        # Squares of what is larger overflow, and no joint measures it.
        usable &= (np.abs(signals[role]) < 1e100).all(axis=1)
    rows = np.flatnonzero(usable)
    if len(rows) < len(time):
        notes.append(f"{len(time) - len(rows)} samples lack a finite value, and were left out.")
    if len(rows) >= 2:
        main = signals["error" if "error" in signals else "position"]
        rows = _in_order(source, time, main, _before_clock_reset(time, rows, notes), notes)
    if len(rows) < 2:
        raise InputError(f"{source} has {len(rows)} usable samples, which is too short to analyse.")
    rows = _between_clock_jumps(time, rows, notes)

    if len(rows) < len(time) or np.any(np.diff(rows) < 0):
        for role in signals:
            signals[role] = signals[role][rows]
    if "error" in signals and "position" in signals and "reference" not in signals:
        signals["reference"] = signals["position"] + signals["error"]
    if "error" in signals and "reference" in signals and "position" not in signals:
        signals["position"] = signals["reference"] - signals["error"]
    return Log(
        tuple(joints),
        time[rows] - time[rows[0]],
        source=source,
        parameters=parameters or {},
        notes=tuple(notes),
        **signals,
    )


def _before_clock_reset(time: Array, rows: Rows, notes: list[str]) -> Rows:
    """Keep the longest stretch of a log whose clock went back over times that it already has."""
    steps = np.diff(time[rows])
    usual = np.median(steps)
    resets = np.flatnonzero(steps < -20 * usual) + 1
    if usual <= 0 or not 0 < len(resets) <= len(rows) / 50:
        return rows
    longest = max(np.split(rows, resets), key=len)
    notes.append(
        f"The clock jumps back {len(resets)} times. Only the longest stretch, of {len(longest)} "
        f"out of {len(rows)} samples, was read."
    )
    return longest


def _in_order(source: str, time: Array, values: Array, rows: Rows, notes: list[str]) -> Rows:
    if np.any(np.diff(time[rows]) < 0):
        rows = rows[np.argsort(time[rows], kind="stable")]
        notes.append("The samples were not in the order of their times, and were sorted.")
    repeats = np.flatnonzero(np.diff(time[rows]) == 0) + 1
    clashes = int(np.any(values[rows[repeats]] != values[rows[repeats - 1]], axis=1).sum())
    if clashes > 0.1 * len(rows):
        raise InputError(
            f"{source}: {clashes} of {len(rows)} samples share their time with another. Export "
            "the times with more digits or, for a CSV file, give --sample-time."
        )
    if len(repeats):
        notes.append(f"{len(repeats)} samples repeat the time of another, and were left out.")
    return np.delete(rows, repeats)


def _between_clock_jumps(time: Array, rows: Rows, notes: list[str]) -> Rows:
    """Cut the log at its largest gaps until it is mostly samples."""
    total = len(rows)
    while len(rows) > 3 and np.ptp(time[rows]) > 3 * len(rows) * sample_time_of(time[rows]):
        steps = np.diff(time[rows])
        rows = max(np.split(rows, np.flatnonzero(steps >= steps.max() / 2) + 1), key=len)
    if len(rows) < 2:
        raise InputError("The log is mostly gaps: no stretch of it is long enough to analyse.")
    if len(rows) < total:
        notes.append(
            f"The log is mostly gaps, or its clock jumps ahead. Only the longest stretch, of "
            f"{len(rows)} out of {total} samples, was read."
        )
    return rows
