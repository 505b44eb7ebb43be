"""Makes a log out of raw samples: finite values, increasing times, and a note for each repair."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdob_ros.analysis.logs.log import Event, Log, Signal
from qdob_ros.analysis.logs.wrapping import unwrap_angles
from qdob_ros.analysis.sampling import sample_time_of
from qdob_ros.arrays import Array
from qdob_ros.errors import InputError

_LARGEST_SIGNAL = 1e100  # in SI; no joint measures it, and sums of squares below it stay finite
_CLOCK_RESET = 20  # sample times; a shorter step back is a sample that came out of order
_MOST_RESETS = 1 / 50  # per sample; more steps back mean shuffled rows, which sorting mends
_MOST_CLASHES = 0.1  # share of the samples; more mean that the times were rounded too coarsely
_LONGEST_SPAN = 3  # times what the samples cover; bounds the even grid that the analysis lays

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Context:
    """What a file holds beside the joints' samples, on the same clock. `Log` has the meanings."""

    parameters: Mapping[str, Any] = field(default_factory=dict)
    prismatic_joints: tuple[str, ...] = ()
    events: Sequence[Event] = ()
    disturbance: Signal | None = None
    latency: Signal | None = None
    speed: Signal | None = None


def add_error(signals: dict[str, Array]) -> dict[str, Array]:
    """Add the error to `signals`, which go by role, if they have only its two terms."""
    if "error" not in signals and {"reference", "position"} <= signals.keys():
        signals["error"] = signals["reference"] - signals["position"]
    return signals


def repaired_log(
    source: str,
    joints: Sequence[str],
    time: Array,
    signals: dict[str, Array],
    notes: Sequence[str],
    context: Context,
) -> Log:
    """Return the log. `signals`, by role, is changed in place so that it is not held twice."""
    notes = list(notes)
    main = "error" if "error" in add_error(signals) else "position"
    # A driver fills in NaN for a joint that it cannot measure.
    measured = np.isfinite(signals[main]).any(axis=0)
    if measured.any() and not measured.all():
        names = np.array(joints, dtype=object)
        notes.append(
            f"These joints have no values, and were left out: {', '.join(names[~measured])}."
        )
        joints = list(names[measured])
        signals.update({role: values[:, measured] for role, values in signals.items()})
        if estimate := context.disturbance:
            estimate = replace(estimate, values=estimate.values[:, measured])
            context = replace(context, disturbance=estimate)
    if (effort := signals.get("effort")) is not None:
        effort[(effort >= _LARGEST_SIGNAL) | (effort <= -_LARGEST_SIGNAL)] = np.nan
    usable = np.isfinite(time)
    for role in signals.keys() - {"effort"}:
        usable &= ((signals[role] > -_LARGEST_SIGNAL) & (signals[role] < _LARGEST_SIGNAL)).all(1)
    rows = np.flatnonzero(usable)
    if len(rows) < len(time):
        notes.append(f"{len(time) - len(rows)} samples lack a finite value, and were left out.")
    if len(rows) >= 2:
        rows = _between_clock_resets(time, signals[main], rows, notes)
        rows = _in_order(source, time, signals[main], rows, notes)
    if len(rows) < 2:
        raise InputError(f"{source} has {len(rows)} usable samples, which is too short to analyse.")
    rows = _between_clock_jumps(time, rows, notes)

    if len(rows) < len(time) or np.any(np.diff(rows) < 0):
        for role in signals:
            signals[role] = signals[role][rows]
    time = time[rows]
    turning = [index for index, name in enumerate(joints) if name not in context.prismatic_joints]
    if unwrapped := [joints[index] for index in unwrap_angles(time, signals, turning)]:
        notes.append(f"The angles of {', '.join(unwrapped)} wrap around, and were unwrapped.")
    if "error" in signals and "position" in signals and "reference" not in signals:
        signals["reference"] = signals["position"] + signals["error"]
    if "error" in signals and "reference" in signals and "position" not in signals:
        signals["position"] = signals["reference"] - signals["error"]
    # What came before the first sample, such as the fault of a controller at rest, still holds.
    events = (
        replace(event, time=float(np.clip(event.time, time[0], time[-1]) - time[0]))
        for event in context.events
    )
    return Log(
        tuple(joints),
        time - time[0],
        source=source,
        parameters=context.parameters,
        notes=tuple(notes),
        prismatic_joints=context.prismatic_joints,
        events=tuple(sorted(events, key=lambda event: event.time)),
        disturbance=within(context.disturbance, time),
        latency=within(context.latency, time),
        speed=within(context.speed, time),
        **signals,
    )


def within(signal: Signal | None, time: Array) -> Signal | None:
    """Return the finite part of a signal that lies within `time`, counted from its start."""
    if signal is None:
        return None
    finite = (np.abs(signal.values) < _LARGEST_SIGNAL).all(axis=1)
    rows = np.flatnonzero(finite & (time[0] <= signal.time) & (signal.time <= time[-1]))
    rows = rows[np.argsort(signal.time[rows], kind="stable")]
    return Signal(signal.time[rows] - time[0], signal.values[rows]) if len(rows) else None


def _between_clock_resets(time: Array, values: Array, rows: Rows, notes: list[str]) -> Rows:
    """Keep the longest stretch of a log whose clock went back, unless sorting mends it."""
    steps = np.diff(time[rows])
    usual = np.median(steps)
    resets = np.flatnonzero(steps < -_CLOCK_RESET * usual) + 1
    if usual <= 0 or not 0 < len(resets) <= _MOST_RESETS * len(rows):
        return rows
    # Stretches that only came in the wrong order fit together, with no crowding and no new gap.
    ordered = rows[np.argsort(time[rows], kind="stable")]
    sorted_steps = np.diff(time[ordered])
    close = np.flatnonzero(sorted_steps <= 0.6 * usual)
    copies = (sorted_steps[close] == 0) & (
        values[ordered[close]] == values[ordered[close + 1]]
    ).all(1)
    crowded = len(close) - copies.sum() - np.count_nonzero(np.abs(steps) <= 0.6 * usual)
    if crowded < _CLOCK_RESET / 2 and sorted_steps.max() <= max(steps.max(), _CLOCK_RESET * usual):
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
    if clashes > _MOST_CLASHES * len(rows):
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
    while len(rows) > 3:
        steps = np.diff(time[rows])
        if steps.sum() <= _LONGEST_SPAN * len(rows) * sample_time_of(time[rows]):
            break
        rows = max(np.split(rows, np.flatnonzero(steps >= steps.max() / 2) + 1), key=len)
    if len(rows) < 2:
        raise InputError("The log is mostly gaps: no stretch of it is long enough to analyse.")
    if len(rows) < total:
        notes.append(
            f"The log is mostly gaps, or its clock jumps ahead. Only the longest stretch, of "
            f"{len(rows)} out of {total} samples, was read."
        )
    return rows
