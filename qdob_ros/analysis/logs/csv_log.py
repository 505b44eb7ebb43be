"""Reads a log from a CSV file."""

from pathlib import Path

import numpy as np

from qdob_ros.analysis.logs.csv_columns import TIME_UNITS, Column, Columns, assign_columns
from qdob_ros.analysis.logs.csv_table import find_table
from qdob_ros.analysis.logs.log import ROLES, Log, LogOptions, check_size, tidy_log
from qdob_ros.arrays import Array
from qdob_ros.errors import InputError


def read_csv(path: Path, options: LogOptions) -> Log:
    """Return the log in a file with a time column and NAME.ROLE columns, or measured signals."""
    table = find_table(path)
    columns = assign_columns(table, options.columns, options.topic, options.sample_time is None)
    notes: list[str] = []
    if table.headings is None and not options.columns:
        timing = "" if columns.time is None else "the first column was taken as the time and "
        notes.append(
            f"The file has no heading, so {timing}the signals are named by their column. "
            "Say what they are with --column."
        )
    joints = _comparable_joints(path, columns, notes)
    clocks = (
        [] if options.sample_time else [x for x in (columns.time, *columns.stamp) if x is not None]
    )
    used = sorted({column.index for roles in joints.values() for column in roles.values()})

    times, blocks = [], []
    for block in table.read([*clocks, *used], notes):
        times.append(block[:, : len(clocks)].copy())
        blocks.append(np.clip(block[:, len(clocks) :], -1e300, 1e300).astype(np.float64))
        check_size(sum(map(len, blocks)), len(joints), str(path))
    values = np.concatenate(blocks)
    del blocks
    # PlotJuggler gives each message of any topic a row, and leaves the other topics blank.
    filled = ~np.isnan(values).all(axis=1)
    for joint, roles in joints.items():
        for role, column in roles.items():
            if role != "effort" and np.isnan(values[:, used.index(column.index)]).all():
                raise InputError(
                    f"{path}: column {column.index + 1}, the {role} of {joint}, is empty. "
                    "Remove it, or name the others with --column."
                )
    if options.sample_time:
        time = options.sample_time * np.flatnonzero(filled).astype(np.float64)
    else:
        stamps = np.concatenate(times)[filled]
        own = (
            stamps[:, 1] + (stamps[:, 2] * 1e-9 if len(clocks) > 2 else 0)
            if columns.stamp
            else None
        )
        chosen = own if own is not None and np.ptp(own) > 0 else stamps[:, 0]
        time = _seconds(path, chosen, options.time_unit or columns.time_unit, notes)
        if table.headings is None and "time" not in options.columns:
            _check_is_time(path, time)
    values = values[filled]
    _align_alternating_columns(time, values, notes)

    def signal(column: Column) -> Array:
        return values[:, used.index(column.index)] * column.scale

    per_joint = [{role: signal(x) for role, x in roles.items()} for roles in joints.values()]
    for signals in per_joint:
        if "error" not in signals and {"reference", "position"} <= signals.keys():
            signals["error"] = signals["reference"] - signals["position"]
    shared = [role for role in ROLES if all(role in signals for signals in per_joint)]
    stacked = {role: np.column_stack([x.pop(role) for x in per_joint]) for role in shared}
    return tidy_log(str(path), list(joints), time, stacked, notes)


def _comparable_joints(
    path: Path, columns: Columns, notes: list[str]
) -> dict[str, dict[str, Column]]:
    """Return the joints that have an error or, if none has, those that have a position."""
    joints = {
        name: roles
        for name, roles in columns.joints.items()
        if "error" in roles or {"reference", "position"} <= roles.keys()
    } or {name: roles for name, roles in columns.joints.items() if "position" in roles}
    if left_out := [name for name in columns.joints if name not in joints]:
        notes.append(
            f"Left out, for lack of NAME.error or of both NAME.reference and NAME.position: "
            f"{', '.join(left_out)}."
        )
    if not joints:
        raise InputError(f"{path} has no NAME.error and no NAME.position column.")
    return joints


def _seconds(path: Path, stamps: np.ndarray, unit: str | None, notes: list[str]) -> Array:
    known = stamps[np.abs(stamps) < 1e30]
    if len(known) < 3:
        raise InputError(
            f"{path} has {len(known)} rows with a time, which is too short to analyse."
        )
    if unit is None:
        size, steps = float(np.median(np.abs(known))), np.diff(np.unique(known))
        step = float(np.median(steps)) if len(steps) else 0.0
        # A time since 1970 gives its unit away by its size, and so do nanoseconds by their step.
        by_size = [name for name, scale in TIME_UNITS.items() if 5e8 < size * scale < 5e9]
        if by_size and 1e-6 <= step * TIME_UNITS[by_size[0]] < 10:
            unit = by_size[0]
        elif step >= 5e5:
            unit = "ns"
        elif step < 0.5:
            unit = "s"
        else:
            raise InputError(
                f"{path}: the time goes up by {step:g} from row to row, so its unit is not clear. "
                "Give --time-unit s, ms, us or ns, or --sample-time."
            )
        if unit != "s":
            notes.append(f"The time column was read as {unit}. If it is not, give --time-unit.")
    return np.where(np.abs(stamps) < 1e30, (stamps - known[0]) * TIME_UNITS[unit], np.nan).astype(
        np.float64
    )


def _check_is_time(path: Path, time: Array) -> None:
    steps = np.diff(time)
    if max(np.mean(steps >= 0), np.mean(steps <= 0)) < 0.99:
        raise InputError(
            f"{path} has no heading, and its first column is no time. Give --sample-time, or "
            "--column time=NUMBER."
        )


def _align_alternating_columns(time: Array, values: Array, notes: list[str]) -> None:
    """Fill the blanks of columns that come from different topics, and so share few rows."""
    known = np.isfinite(values) & np.isfinite(time)[:, None]
    sparse = [column for column in range(values.shape[1]) if 0.05 < known[:, column].mean() < 0.9]
    if len(sparse) < 2 or known[:, sparse].all(axis=1).mean() > 0.05 or np.any(np.diff(time) < 0):
        return
    anchor = known[:, max(sparse, key=lambda column: known[:, column].sum())]
    for column in sparse:
        rows = known[:, column]
        filled = np.interp(time, time[rows], values[rows, column], left=np.nan, right=np.nan)
        values[:, column] = np.where(anchor, filled, np.nan)
    notes.append("The columns are sampled at different times, and were interpolated onto one's.")
