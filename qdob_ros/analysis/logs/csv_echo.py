"""Reads what `rostopic echo -p` and `ros2 topic echo --csv` print of joint or controller states.

Each line is one message: its stamp, its frame, the joints' names, and then their values. So the
columns shift from line to line when several drivers share a topic.
"""

import re
from collections import Counter, defaultdict
from contextlib import suppress
from itertools import islice, takewhile

import numpy as np

from qdob_ros.analysis.logs.csv_text import MISSING, Text, looks_numeric
from qdob_ros.analysis.logs.decoding import Samples
from qdob_ros.analysis.logs.joint_samples import JointSamples
from qdob_ros.analysis.logs.log import ROLES, Log, check_size
from qdob_ros.analysis.logs.repair import Context

_BLOCK = 8192  # lines converted at a time, so that a long file is never held as text
_FEW_LINES = 10  # fewer do not show which joints are the usual ones
_ROS1_POINTS = {"desired": "reference", "actual": "position", "error": "error"}

# By joints and roles: each message's place, stamp and time of recording in ns, and its values.
_Messages = dict[tuple[tuple[str, ...], tuple[str, ...]], list[tuple[list[int], list[list[float]]]]]


def read_echo(text: Text, sample_time: float | None) -> Log | None:
    """Return the log, or None if the file has another layout. `sample_time` replaces the stamps."""
    first = [cells for cells in text.first_rows if any(cells)]
    if 2 * sum(map(len, _messages(text, first).values())) <= len(first):
        return None
    collected, count, damaged = JointSamples(str(text.path)), 0, 0
    rows = (text.cells(line, text.separator) for line in text)
    while block := list(islice(rows, _BLOCK)):
        # A warning of the tool may stand above the first message.
        before, damaged = count, damaged + sum(cells[0][:1].isdecimal() for cells in block)
        for (joints, roles), group in _messages(text, block).items():
            times, values = map(np.array, zip(*group, strict=True))
            places, stamps = before + times[:, 0], times[:, 1]
            if sample_time:
                stamps = np.minimum((places + 1) * sample_time * 1e9, 2**62).round().astype(int)
            signals = dict(zip(roles, values.swapaxes(0, 1), strict=True))
            collected.extend(places, times[:, 2], Samples(joints, places, stamps, signals))
            count, damaged = max(count, places[-1] + 1), damaged - len(group)
            check_size(count, len(joints), str(text.path))
    notes = [f"{damaged} lines are damaged or hold no positions, and were left out."]
    return collected.log(notes if damaged > 0 else [], lambda *_: Context())


def _messages(text: Text, rows: list[list[str]]) -> _Messages:
    heading = next((cells for cells in text.first_rows if cells[0].lower() == "%time"), [])
    heading, frame = [name.lower() for name in heading], 3 if heading else 2
    alike: _Messages = defaultdict(list)
    seen: list[frozenset[str]] = []
    for cells in rows:
        rest = cells[frame + 1 :]
        joints = tuple(takewhile(lambda x: not (x.lower() in MISSING or looks_numeric(x)), rest))
        count, cells_of_values = len(joints), rest[len(joints) :]
        if not 0 < count == len(set(joints)):
            continue
        starts = _ros1_starts(heading, count) if heading else _ros2_starts(cells_of_values, count)
        with suppress(ValueError):
            time = [int(text.number(cell).removesuffix(".0")) for cell in cells[:frame]]
            times = [time[2], time[0]] if heading else [time[0] * 10**9 + time[1]] * 2
            parts = (cells_of_values[at : at + count] for at in starts.values())
            values = [[float(text.number(cell)) for cell in part] for part in parts]
            is_whole = "position" in starts and all(len(each) == count for each in values)
            if is_whole and all(0 <= each < 2**62 for each in times):
                alike[joints, tuple(starts)].append(([len(seen), *times], values))
                seen.append(frozenset(joints))
    # Text in the place of a number looks like one more joint, and would shift all values.
    lone = {joints for joints, count in Counter(seen).items() if count == 1}
    return {x: alike[x] for x in alike if frozenset(x[0]) not in lone or len(seen) < _FEW_LINES}


def _ros1_starts(heading: list[str], joints: int) -> dict[str, int]:
    """Return where each signal begins after the names. The heading is of the first message."""
    if "field.position0" in heading:
        return {"position": 0}
    names = [at for at, name in enumerate(heading) if re.fullmatch(r"field\.joint_names\d+", name)]
    return {
        role: heading.index(name) - names[-1] - 1
        for point, role in _ROS1_POINTS.items()
        if (name := f"field.{point}.positions0") in heading and len(names) == joints
    }


def _ros2_starts(values: list[str], joints: int) -> dict[str, int]:
    """Return the same for ROS 2, which prints an empty array as one blank cell."""
    if sum(map(bool, values)) <= 3 * joints:  # a joint state has three arrays, and nothing else
        return {"position": 0}
    starts, at = {}, 0
    for role in ROLES:  # the points are the reference, the feedback, the error and the output
        for field in ("positions", "velocities", "accelerations", "effort"):
            filled = at < len(values) and bool(values[at])
            if filled and field == ("effort" if role == "effort" else "positions"):
                starts[role] = at
            at += joints if filled else 1
        at += 2  # time_from_start
    return starts
