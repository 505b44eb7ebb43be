"""Reads a log from a CSV file."""

import math
import re
from pathlib import Path

import numpy as np

from qdob_ros.analysis.logs.csv_columns import Columns
from qdob_ros.analysis.logs.csv_counters import is_counter
from qdob_ros.analysis.logs.csv_echo import read_echo
from qdob_ros.analysis.logs.csv_table import Table
from qdob_ros.analysis.logs.csv_text import Text
from qdob_ros.analysis.logs.csv_words import LENGTHS, TIME_SPELLINGS, TO_SI
from qdob_ros.analysis.logs.log import Event, Log, LogOptions, Signal, check_size
from qdob_ros.analysis.logs.repair import Context, repaired_log
from qdob_ros.arrays import Array
from qdob_ros.control.history import POST_MORTEM_FORMAT
from qdob_ros.errors import InputError
from qdob_ros.faults import stored_cause

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}  # s in each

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
    text = Text(path)
    if not options.columns and (echoed := read_echo(text, options.sample_time)):
        return echoed
    return _read_table(Table(text), options, _fault(text), [])


def _read_table(table: Table, options: LogOptions, fault: list[Event], counters: list[int]) -> Log:
    path, columns = table.path, Columns(table, options, counters)
    joints, notes = columns.joints, columns.notes
    left_out = f"counters or clocks: {', '.join(columns.headings[at] for at in counters) or 'none'}"
    if not joints:
        raise InputError(
            f"{path} has no signal beside the time and {left_out}. "
            "Name one with --column NAME.position=HEADING."
        )
    if counters:
        notes.append(f"Left out as {left_out}. If one is a signal, name it with --column.")
    if not table.headings and not options.columns:
        timing = "the first column was taken as the time and " if columns.clocks else ""
        notes.append(
            f"The file has no heading, so {timing}the signals are named by their column. "
            "Say what they are with --column."
        )
    time, signals = _samples(table, columns, options)
    values, found = [], []
    for index, (joint, roles) in enumerate(joints.items()):
        for role, column in roles.items():
            values.append(signals[role][:, index])
            if role not in ("effort", "disturbance") and np.isnan(values[-1]).all():
                raise InputError(
                    f"{path}: column {column + 1}, the {role} of {joint}, is empty. "
                    "Remove it, or name the others with --column."
                )
            found += [column] if column in columns.guessed and is_counter(time, values[-1]) else []
    if found:
        del values, signals
        # A counter such as `crc_error` may have decided how the other headings were understood.
        return _read_table(table, options, fault, counters + found)
    _align_alternating_columns(time, values, notes)
    lack = [index for index, roles in enumerate(joints.values()) if "error" not in roles]
    if lack and "error" in signals:
        signals["error"][:, lack] = signals["reference"][:, lack] - signals["position"][:, lack]
    for role in signals.keys() - {"error"}:
        if not all(role in roles for roles in joints.values()):
            del signals[role]
    estimate = Signal(time, signals.pop("disturbance")) if "disturbance" in signals else None
    sliding = [x for x in joints if any(columns.units[at] in LENGTHS for at in joints[x].values())]
    context = Context({}, tuple(sliding), fault, estimate)
    return repaired_log(str(path), list(joints), time, signals, notes, context)


def _samples(table: Table, columns: Columns, options: LogOptions) -> tuple[Array, dict[str, Array]]:
    """Return the times in s, and by role the samples by joints, with NaN where a joint lacks it."""
    joints = list(columns.joints.values())
    used = sorted({column for roles in joints for column in roles.values()})
    # One growing buffer for each role. Joining blocks at the end would double the memory.
    buffers, clocks, kept = {role: bytearray() for roles in joints for role in roles}, [], []
    for block in table.blocks(used, columns.clocks, columns.notes):
        # PlotJuggler gives each message of any topic a row, and leaves the other topics blank.
        kept.append(filled := ~np.all([np.isnan(block[column]) for column in used], axis=0))
        check_size(sum(map(len, kept)), len(joints), str(table.path))
        clocks.append([block[column][filled] for column in columns.clocks])
        si = {at: block[at][filled] * TO_SI.get(columns.units[at], 1.0) for at in used}
        for role, buffer in buffers.items():
            values = [si[x[role]] if role in x else np.full(filled.sum(), np.nan) for x in joints]
            buffer += np.clip(values, -_LARGEST_VALUE, _LARGEST_VALUE).T.astype(float).tobytes()
    signals = {role: np.frombuffer(x).reshape(-1, len(joints)) for role, x in buffers.items()}
    if options.sample_time:
        return options.sample_time * np.flatnonzero(np.hstack(kept)).astype(np.float64), signals
    time, *stamp = np.hstack(clocks)
    # The messages' own stamp, in s and perhaps ns, is better if it moves.
    own = np.asarray(sum(part * scale for part, scale in zip(stamp, (1, 1e-9), strict=False)))
    stamps = own if own.size and np.ptp(own) > 0 else time
    return _seconds(table.path, stamps, columns, options.time_unit), signals


def _fault(text: Text) -> list[Event]:
    """Return the fault that a post-mortem has in its title. It came with the last sample."""
    line = next((x for x in text.first_lines if _POST_MORTEM.search(x)), "")
    separator = "," if ",fault_" in line else text.separator
    cells = text.cells(line, separator)
    words = [cell for cell in cells if cell and not cell.startswith("fault_")]
    if not (title := _POST_MORTEM.match(separator.join(words))):
        return []
    if title[1] not in map(str, range(1, POST_MORTEM_FORMAT + 1)):
        raise InputError(
            f"{text.path} is a post-mortem of format {title[1]}, but this version of qdob_ros "
            f"reads up to format {POST_MORTEM_FORMAT}. Update qdob_ros."
        )
    fields = dict(cell.rstrip(";").partition("=")[::2] for cell in cells[1:])
    return [Event(math.inf, "fault", title[2].rstrip(",;"), cause=stored_cause(fields))]


def _seconds(path: Path, stamps: np.ndarray, columns: Columns, unit: str | None) -> Array:
    is_known = np.abs(stamps) < _LARGEST_TIME
    known = stamps[is_known]
    if len(known) < 3:
        raise InputError(
            f"{path} is too short to analyse: {len(known)} rows have a time and a value."
        )
    name, steps = columns.names[columns.clocks[0]], np.diff(known)
    if columns.time_is_guess and max(np.mean(steps >= 0), np.mean(steps <= 0)) < _MONOTONIC:
        raise InputError(f"{path}: {name} is no time. Give --sample-time, or --column time=NUMBER.")
    spelled = columns.units[columns.clocks[0]] or re.split(r"[ _./]", name)[-1].lower()
    given = unit or TIME_SPELLINGS.get(spelled)
    if (unit := given or _guess_unit(path, known)) != "s" and not given:
        columns.notes.append(f"The time column was read as {unit}. If it is not, give --time-unit.")
    return np.where(is_known, (stamps - known[0]) * TIME_UNITS[unit], np.nan).astype(np.float64)


def _guess_unit(path: Path, stamps: np.ndarray) -> str:
    """A time since 1970 gives its unit away by its size, and so do nanoseconds by their step."""
    size, steps = float(np.median(np.abs(stamps))), np.diff(np.unique(stamps))
    step = float(np.median(steps)) if len(steps) else 0.0
    for unit in ("s", "ms", "us", "ns"):
        scale = TIME_UNITS[unit]
        since_1970 = _EPOCH_TIMES[0] < size * scale < _EPOCH_TIMES[1]
        if since_1970 and _SAMPLE_TIMES[0] <= step * scale < _SAMPLE_TIMES[1]:
            return unit
    if _MOST_STEP_IN_S <= step < _LEAST_STEP_IN_NS:
        raise InputError(
            f"{path}: the time goes up by {step:g} from row to row, so its unit is not clear. "
            "Give --time-unit s, ms, us or ns, or --sample-time."
        )
    return "s" if step < _MOST_STEP_IN_S else "ns"


def _align_alternating_columns(time: Array, columns: list[Array], notes: list[str]) -> None:
    """Fill the blanks of columns that come from different topics, and so share few rows."""
    known, (few, most) = (np.isfinite(x) & np.isfinite(time) for x in columns), _SPARSE
    sparse = [(x, rows) for x, rows in zip(columns, known, strict=True) if few < rows.mean() < most]
    masks = [rows for _, rows in sparse]
    if len(sparse) < 2 or np.all(masks, axis=0).mean() > few or np.any(np.diff(time) < 0):
        return
    anchor = max(masks, key=np.count_nonzero)
    for values, rows in sparse:
        filled = np.interp(time, time[rows], values[rows], left=np.nan, right=np.nan)
        values[:] = np.where(anchor, filled, np.nan)
    notes.append("The columns are sampled at different times, and were interpolated onto one's.")
