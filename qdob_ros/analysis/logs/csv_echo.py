"""Reads what `rostopic echo -p` and `ros2 topic echo --csv` print of joint or controller states.

Each line is one message: its stamp, its frame, the joints' names, and then their values. So the
columns shift from line to line when several drivers share a topic.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import islice, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qdob_ros.analysis.logs.csv_numbers import decimal_mark, is_missing, looks_numeric, number_text
from qdob_ros.analysis.logs.csv_table import Row, preview, rows_of
from qdob_ros.analysis.logs.decoding import Samples
from qdob_ros.analysis.logs.joint_samples import JointSamples
from qdob_ros.analysis.logs.log import Log, check_size
from qdob_ros.analysis.logs.repair import Context
from qdob_ros.errors import InputError

_BLOCK = 8192  # lines converted at a time, so that a long file is never held as text
_MARKED_LINES = 10  # enough to show the decimal mark, and which joints are the usual ones
_PLAIN = re.compile(r"-?\d+(\.\d+)?", re.ASCII)
_ROS1_NAME = re.compile(r"field\.(joint_names|name)\d+")
_ROS1_SIGNALS = {
    "field.desired.positions0": "reference",
    "field.actual.positions0": "position",
    "field.error.positions0": "error",
    "field.position0": "position",
}
_POINT_FIELDS = ("positions", "velocities", "accelerations", "effort")
_ROS2_SIGNALS = {
    (0, "positions"): "reference",
    (1, "positions"): "position",
    (2, "positions"): "error",
    (3, "effort"): "effort",
}


class _Message(NamedTuple):
    """Times are in ns, and the signals go by role."""

    stamp: int
    recorded: int
    joints: tuple[str, ...]
    signals: dict[str, list[float]]


class _Layout(NamedTuple):
    """A spreadsheet may have saved the file again, in its own way."""

    separator: str
    decimal: str

    heading: list[str]
    """Only ROS 1 prints one."""


def read_echo(path: Path, sample_time: float | None) -> Log | None:
    """Return the log, or None if the file has another layout. `sample_time` replaces the stamps."""
    encoding, lines = preview(path)
    if not (layout := _layout(lines, path)):
        return None
    collected, count, others = JointSamples(str(path)), 0, 0
    with path.open(encoding=encoding, errors="replace") as file:
        rows = rows_of(file, layout.separator, path)
        while block := list(islice(rows, _BLOCK)):
            messages = _messages(block, layout)
            # A warning of the tool may stand above the first message.
            others += sum(cells[0].strip()[:1].isdecimal() for _, cells in block) - len(messages)
            _collect(collected, messages, count, sample_time)
            count += len(messages)
            check_size(count, max((len(x.joints) for x in messages), default=0), str(path))
    if not collected:
        raise InputError(f"{path} has no line that is a whole message. Echo the topic again.")
    notes = [f"{others} lines are damaged or hold no positions, and were left out."] * (others > 0)
    return collected.log(notes, lambda *_: Context())


def _layout(lines: list[str], path: Path) -> _Layout | None:
    """Return the layout by which most of the first lines are messages, if there is one."""
    for separator in ",;\t":
        rows = list(rows_of(lines, separator, path))
        heading = next((row for _, row in rows if row[0].strip().lower() == "%time"), [])
        cells = [cell for _, row in rows[:_MARKED_LINES] for cell in row]
        decimal = "." if separator == "," else decimal_mark(cells) or "."
        layout = _Layout(separator, decimal, [name.strip().lower() for name in heading])
        if 2 * len(_messages(rows, layout)) > len(rows):
            return layout
    return None


def _messages(rows: Iterable[Row], layout: _Layout) -> list[_Message]:
    messages = [message for _, cells in rows if (message := _message(cells, layout))]
    # Text in the place of a number looks like one more joint, and would shift all values.
    counts = Counter(frozenset(message.joints) for message in messages)
    return [x for x in messages if counts[frozenset(x.joints)] > 1 or len(messages) < _MARKED_LINES]


def _number(cell: str, decimal: str) -> str:
    """Return a cell as Python reads numbers, or raise ValueError."""
    return cell if _PLAIN.fullmatch(cell) and decimal == "." else number_text(cell, decimal)


def _message(cells: list[str], layout: _Layout) -> _Message | None:
    """Return the message of a line, or None if it is none."""
    heading, cells = layout.heading, [cell.strip() for cell in cells]
    frame = 3 if heading else 2
    rest = cells[frame + 1 :]
    joints = tuple(takewhile(lambda cell: not (is_missing(cell) or looks_numeric(cell)), rest))
    count, values = len(joints), rest[len(joints) :]
    if not joints:
        return None
    try:
        times = [int(_number(cell, layout.decimal).removesuffix(".0")) for cell in cells[:frame]]
    except ValueError:
        return None
    if heading:
        stamp, recorded = times[2], times[0]
        starts = _ros1_starts(heading, count)
    else:
        stamp = recorded = times[0] * 10**9 + times[1]
        starts = _ros2_starts(values, count)
    try:
        signals = {
            role: [float(_number(x, layout.decimal)) for x in values[at : at + count]]
            for role, at in starts.items()
        }
    except ValueError:
        return None
    whole = "position" in signals and all(len(each) == count for each in signals.values())
    if not whole or len(set(joints)) < count or not all(0 <= x < 2**62 for x in (stamp, recorded)):
        return None
    return _Message(stamp, recorded, joints, signals)


def _ros1_starts(heading: list[str], joints: int) -> dict[str, int]:
    """Return where each signal begins after the names. The heading is of the first message."""
    names = [column for column, name in enumerate(heading) if _ROS1_NAME.fullmatch(name)]
    return {
        role: (heading.index(name) - names[-1] - 1) * (len(names) == joints)
        for name, role in _ROS1_SIGNALS.items()
        if names and name in heading and (len(names) == joints or name == "field.position0")
    }


def _ros2_starts(values: list[str], joints: int) -> dict[str, int]:
    """Return the same for ROS 2, which prints an empty array as one blank cell."""
    if sum(map(bool, values)) <= 3 * joints:  # a joint state has three arrays, and nothing else
        return {"position": 0}
    starts, at = {}, 0
    for point in range(4):
        for field in _POINT_FIELDS:
            filled = at < len(values) and bool(values[at])
            if filled and (point, field) in _ROS2_SIGNALS:
                starts[_ROS2_SIGNALS[point, field]] = at
            at += joints if filled else 1
        at += 2  # time_from_start
    return starts


def _collect(
    collected: JointSamples, messages: list[_Message], before: int, sample_time: float | None
) -> None:
    alike = defaultdict(list)
    for index, message in enumerate(messages):
        alike[message.joints, tuple(message.signals)].append(index)
    for (joints, roles), indices in alike.items():
        group, places = [messages[index] for index in indices], before + np.array(indices)
        stamps, recorded = np.array([message[:2] for message in group], np.int64).T
        if sample_time:
            stamps = np.minimum((places + 1) * sample_time * 1e9, 2**62).round().astype(np.int64)
        signals = {role: np.array([message.signals[role] for message in group]) for role in roles}
        collected.extend(places, recorded, Samples(joints, places, stamps, signals))
