"""Reads a log from a CSV file."""

import math
import re
from pathlib import Path

import numpy as np

from qdob_ros.analysis.logs.csv_columns import TIME_UNITS, Column, Columns
from qdob_ros.analysis.logs.csv_echo import read_echo
from qdob_ros.analysis.logs.csv_table import Table
from qdob_ros.analysis.logs.log import ROLES, Event, Log, LogOptions, Signal, check_size
from qdob_ros.analysis.logs.repair import Context, add_error, repaired_log
from qdob_ros.arrays import Array
from qdob_ros.control.history import POST_MORTEM_FORMAT
from qdob_ros.errors import InputError
from qdob_ros.faults import stored_cause

_LARGEST_TIME = 1e30  # in any unit; more is an exporter's mark for no value
_LARGEST_VALUE = 1e300  # keeps the difference of two cells finite
_EPOCH_TIMES = (5e8, 5e9)  # s since 1970: the years 1985 to 2128
_SAMPLE_TIMES = (1e-6, 10.0)  # s; what a log with such times can have
_LEAST_STEP_IN_NS = 5e5  # 2 kHz in ns; in µs it would be 2 Hz, which no control loop has
_MOST_STEP_IN_S = 0.5  # 2 Hz in s; in ms it would be 2 kHz, so from here on it may be either
_MONOTONIC = 0.99  # share of a time column's steps that go one way; the rest allows for resets
_SPARSE = (0.05, 0.9)  # share of the rows that a topic fills when it takes turns with another
_POST_MORTEM = re.compile(r"# qdob_ros post-mortem format (\d+): (.*)")


def read_csv(path: Path, options: LogOptions) -> Log:
    """Return the log in a file with a time column and NAME.ROLE columns, or measured signals."""
    if not options.columns and (echoed := read_echo(path, options.sample_time)):
        return echoed
    table = Table(path)
    columns = Columns(table, options)
    notes: list[str] = []
    if not table.headings and not options.columns:
        timing = "the first column was taken as the time and " if columns.clocks else ""
        notes.append(
            f"The file has no heading, so {timing}the signals are named by their column. "
            "Say what they are with --column."
        )
    joints = _comparable_joints(columns.joints, notes)
    used = sorted({column.number for roles in joints.values() for column in roles.values()})

    clocks, blocks = [], []
    for rows in table.blocks(notes):
        # Long doubles keep the last digits of a time since 1970.
        clocks.append([table.numbers(rows, column, np.longdouble) for column in columns.clocks])
        blocks.append(np.column_stack([table.numbers(rows, column) for column in used]))
        check_size(sum(map(len, blocks)), len(joints), str(path))
    values = np.concatenate(blocks)
    del blocks
    np.clip(values, -_LARGEST_VALUE, _LARGEST_VALUE, out=values)
    for joint, roles in joints.items():
        for role, column in roles.items():
            if (
                role not in ("effort", "disturbance")
                and np.isnan(values[:, used.index(column.number)]).all()
            ):
                raise InputError(
                    f"{path}: column {column.number + 1}, the {role} of {joint}, is empty. "
                    "Remove it, or name the others with --column."
                )
    # PlotJuggler gives each message of any topic a row, and leaves the other topics blank.
    filled = ~np.isnan(values).all(axis=1)
    values = values[filled]
    if options.sample_time:
        time = options.sample_time * np.flatnonzero(filled).astype(np.float64)
    else:
        stamps = _stamps(*np.hstack(clocks)[:, filled])
        time = _seconds(path, stamps, options.time_unit or columns.time_unit, notes)
        if not table.headings and "time" not in options.columns:
            _check_is_time(path, time)
    _align_alternating_columns(time, values, notes)

    per_joint = [
        add_error({role: values[:, used.index(x.number)] * x.scale for role, x in roles.items()})
        for roles in joints.values()
    ]
    shared = [role for role in ROLES if all(role in signals for signals in per_joint)]
    stacked = {role: np.column_stack([x.pop(role) for x in per_joint]) for role in shared}
    disturbance = None
    if all("disturbance" in signals for signals in per_joint):
        disturbance = Signal(time, np.column_stack([x["disturbance"] for x in per_joint]))
    context = Context({}, columns.prismatic_joints, _fault(table), disturbance)
    return repaired_log(str(path), list(joints), time, stacked, notes, context)


def _fault(table: Table) -> list[Event]:
    """Return the fault that a post-mortem has in its title. It came with the last sample."""
    words = [cell for cell in table.title if not cell.startswith("fault_")]
    if not (title := _POST_MORTEM.match(",".join(words))):
        return []
    if title[1] not in map(str, range(1, POST_MORTEM_FORMAT + 1)):
        raise InputError(
            f"{table.path} is a post-mortem of format {title[1]}, but this version of qdob_ros "
            f"reads up to format {POST_MORTEM_FORMAT}. Update qdob_ros."
        )
    fields = dict(cell.rstrip(";").partition("=")[::2] for cell in table.title[1:])
    return [Event(math.inf, "fault", title[2].rstrip(",;"), cause=stored_cause(fields))]


def _comparable_joints(
    joints: dict[str, dict[str, Column]], notes: list[str]
) -> dict[str, dict[str, Column]]:
    """Return the joints that have an error or, if none has, those that have a position."""
    chosen = {
        name: roles
        for name, roles in joints.items()
        if "error" in roles or {"reference", "position"} <= roles.keys()
    } or {name: roles for name, roles in joints.items() if "position" in roles}
    if left_out := [name for name in joints if name not in chosen]:
        notes.append(
            f"Left out, for lack of NAME.error or of both NAME.reference and NAME.position: "
            f"{', '.join(left_out)}."
        )
    return chosen


def _stamps(time: np.ndarray, *stamp: np.ndarray) -> np.ndarray:
    """Return the messages' own stamp, given in s and perhaps ns, if it moves; or else `time`."""
    own = sum(part * scale for part, scale in zip(stamp, (1, 1e-9), strict=False))
    return np.asarray(own) if np.ptp(own) > 0 else time


def _seconds(path: Path, stamps: np.ndarray, unit: str | None, notes: list[str]) -> Array:
    is_known = np.abs(stamps) < _LARGEST_TIME
    known = stamps[is_known]
    if len(known) < 3:
        raise InputError(f"{path} has {len(known)} rows with a time. That is too short to analyse.")
    if unit is None:
        unit = _guess_unit(path, known)
        if unit != "s":
            notes.append(f"The time column was read as {unit}. If it is not, give --time-unit.")
    return np.where(is_known, (stamps - known[0]) * TIME_UNITS[unit], np.nan).astype(np.float64)


def _guess_unit(path: Path, stamps: np.ndarray) -> str:
    """A time since 1970 gives its unit away by its size, and so do nanoseconds by their step."""
    size, steps = float(np.median(np.abs(stamps))), np.diff(np.unique(stamps))
    step = float(np.median(steps)) if len(steps) else 0.0
    for unit, scale in TIME_UNITS.items():
        since_1970 = _EPOCH_TIMES[0] < size * scale < _EPOCH_TIMES[1]
        if since_1970 and _SAMPLE_TIMES[0] <= step * scale < _SAMPLE_TIMES[1]:
            return unit
    if _MOST_STEP_IN_S <= step < _LEAST_STEP_IN_NS:
        raise InputError(
            f"{path}: the time goes up by {step:g} from row to row, so its unit is not clear. "
            "Give --time-unit s, ms, us or ns, or --sample-time."
        )
    return "s" if step < _MOST_STEP_IN_S else "ns"


def _check_is_time(path: Path, time: Array) -> None:
    steps = np.diff(time)
    if max(np.mean(steps >= 0), np.mean(steps <= 0)) < _MONOTONIC:
        raise InputError(
            f"{path} has no heading, and its first column is no time. Give --sample-time, or "
            "--column time=NUMBER."
        )


def _align_alternating_columns(time: Array, values: Array, notes: list[str]) -> None:
    """Fill the blanks of columns that come from different topics, and so share few rows."""
    known = np.isfinite(values) & np.isfinite(time)[:, None]
    shares, (few, most) = known.mean(axis=0), _SPARSE
    sparse = np.flatnonzero((few < shares) & (shares < most))
    if len(sparse) < 2 or known[:, sparse].all(axis=1).mean() > few or np.any(np.diff(time) < 0):
        return
    anchor = known[:, sparse[shares[sparse].argmax()]]
    for column in sparse:
        rows = known[:, column]
        filled = np.interp(time, time[rows], values[rows, column], left=np.nan, right=np.nan)
        values[:, column] = np.where(anchor, filled, np.nan)
    notes.append("The columns are sampled at different times, and were interpolated onto one's.")
