"""Works out from its heading what each column of a CSV file holds."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from qdob_ros.analysis.logs.csv_numbers import looks_numeric
from qdob_ros.analysis.logs.csv_table import Table
from qdob_ros.analysis.logs.log import ROLES
from qdob_ros.errors import InputError

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
"""Seconds in each."""

_TIME_SPELLINGS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("us", "µs", "μs", "usec", "micros", "microseconds"), "us"),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanoseconds"), "ns"),
}
_TO_SI = {
    **dict.fromkeys(("", "-", "rad", "radians", "m", "nm", "n·m", "n.m", "n m", "n"), 1.0),
    **dict.fromkeys(("mrad", "mm", "mnm"), 1e-3),
    **dict.fromkeys(("urad", "µrad", "μrad", "um", "µm", "μm"), 1e-6),
    **dict.fromkeys(("deg", "degree", "degrees", "°"), math.pi / 180),
}
_ROLE_WORDS = {
    **dict.fromkeys(("reference", "ref", "desired", "setpoint"), "reference"),
    **dict.fromkeys(("position", "pos", "actual", "feedback"), "position"),
    **dict.fromkeys(("error", "err"), "error"),
    "effort": "effort",
}
_TIME = re.compile(r"[_%]*(?:t|time|timestamp|time[ _]stamp|stamp|zeit)(?:[ _./]+(\w+))?", re.I)
_UNIT = re.compile(r"(.*?)\s*[\[(]([^\d\])][^\])]*)[\])]")
_ROLE = re.compile(rf"(?:(.+?)[-._/ ]+)?({'|'.join(_ROLE_WORDS)})(?:_(m?rad|deg|mm))?", re.I)
_PLOTJUGGLER = re.compile(
    r"(.*)/(?:(reference|desired|feedback|actual|error)/positions|output/(effort))[.\[/](\d+)\]?",
    re.I,
)


@dataclass(frozen=True)
class Column:
    """Where a signal is."""

    index: int

    scale: float = 1.0
    """Turns its unit into SI."""


@dataclass(frozen=True)
class Columns:
    """What a table holds."""

    time: int | None

    time_unit: str | None
    """As the heading states it."""

    joints: dict[str, dict[str, Column]]
    """By joint and role."""

    stamp: tuple[int, ...] = ()
    """PlotJuggler's columns of the messages' own stamp: seconds, and perhaps nanoseconds."""


def assign_columns(
    table: Table, mapped: Mapping[str, str], topic: str | None, timed: bool
) -> Columns:
    """Return the meaning of the columns. `timed` is false if the rows need no time column."""
    headings = table.headings or tuple(f"column{n + 1}" for n in range(table.width))
    split = [_name_and_unit(heading) for heading in headings[: table.width]]
    names, units = [name for name, _ in split], [unit for _, unit in split]
    chosen = {key: _find(table, headings, names, wanted) for key, wanted in mapped.items()}
    time = next((chosen.pop(key) for key in list(chosen) if key.lower() == "time"), None)
    if time is None:
        time = _time_column(table, names, timed)
    stamp: tuple[int, ...] = ()

    roles: list[tuple[str, str, int]] = [(*_mapped_role(key), at) for key, at in chosen.items()]
    if not roles:
        roles, stamp = _plotjuggler_roles(table, names, topic)
    if not roles:
        for index, name in enumerate(names):
            if index != time and (match := _ROLE.fullmatch(name)):
                units[index] = units[index] or (match[3] or "").lower()
                roles.append((_joint_name(match), _ROLE_WORDS[match[2].lower()], index))
    if not any(role in ("position", "error") for _, role, _ in roles):
        if chosen:
            raise InputError("--column names no NAME.error and no NAME.position. Add one.")
        roles = [
            (name, "position", index)
            for index, name in enumerate(names)
            if index != time and name and any(looks_numeric(row[index]) for row in table.sample)
        ]
        # A signal of unknown kind may be in any unit, and is then taken as it is.
        units = [
            unit if index == time or unit in _TO_SI else "" for index, unit in enumerate(units)
        ]
    if not roles:
        raise InputError(f"{table.path} has no column of numbers to analyse beside the time.")

    joints: dict[str, dict[str, Column]] = {}
    for joint, role, index in roles:
        joint = next((known for known in joints if known.lower() == joint.lower()), joint)
        if role in joints.setdefault(joint, {}):
            raise InputError(
                f"{table.path}: columns {joints[joint][role].index + 1} and {index + 1} both "
                f"hold {joint}.{role}. Remove one, or choose with --column {joint}.{role}=NUMBER."
            )
        if units[index] not in _TO_SI:
            raise InputError(
                f"{table.path}: the unit of “{headings[index]}” is not known. Use rad, mrad, deg, "
                "m, mm or Nm, or leave it out to take the numbers as they are."
            )
        joints[joint][role] = Column(index, _TO_SI[units[index]])
    time_unit = None if time is None else _time_unit(table, names[time], units[time])
    return Columns(time, time_unit, joints, () if "time" in mapped else stamp)


def _name_and_unit(heading: str) -> tuple[str, str]:
    match = _UNIT.fullmatch(heading)
    name, unit = (match[1], match[2].strip().lower()) if match else (heading, "")
    return name.strip("'"), unit


def _joint_name(match: re.Match[str]) -> str:
    name = (match[1] or "joint").rsplit("/", 1)[-1]
    # A heading that is all in capitals, or has one on each word, was restyled as a whole.
    return name.lower() if match[0] in (match[0].upper(), match[0].title()) else name


def _find(table: Table, headings: tuple[str, ...], names: list[str], wanted: str) -> int:
    for index, name in enumerate(names):
        if wanted.strip().lower() in (name.lower(), headings[index].lower()):
            return index
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise InputError(
        f"{table.path} has no column “{wanted}”. Give --column a number from 1 to {len(names)} "
        f"or one of {', '.join(names[:20])}."
    )


def _mapped_role(key: str) -> tuple[str, str]:
    joint, _, role = key.rpartition(".")
    if not joint or role.lower() not in ROLES:
        raise InputError(
            f"--column {key} names no signal. Use time, or NAME.ROLE with {', '.join(ROLES)}."
        )
    return joint, role.lower()


def _time_column(table: Table, names: list[str], timed: bool) -> int | None:
    if table.headings is None:
        return 0 if timed else None
    found = [
        index
        for index, name in enumerate(names)
        if (match := _TIME.fullmatch(name)) and (match[1] or "s").lower() in _TIME_SPELLINGS
    ]
    exact = [index for index in found if names[index].lower() == "time"]
    if len(exact or found) > 1 and timed:
        raise InputError(
            f"{table.path} has several time columns: {', '.join(names[index] for index in found)}. "
            "Choose with --column time=HEADING."
        )
    if not found and timed:
        raise InputError(
            f"{table.path} has no time column among {', '.join(names[:12])}. Name it with "
            "--column time=HEADING, or give --sample-time."
        )
    return (exact or found)[0] if found else None


def _time_unit(table: Table, name: str, unit: str) -> str | None:
    if unit not in ("", "-") and unit not in _TIME_SPELLINGS:
        raise InputError(
            f"{table.path}: the time column is in “{unit}”. Convert it to s, ms, us or ns."
        )
    return _TIME_SPELLINGS.get(unit or re.split(r"[ _./]", name)[-1].lower())


def _plotjuggler_roles(
    table: Table, names: list[str], topic: str | None
) -> tuple[list[tuple[str, str, int]], tuple[int, ...]]:
    """Read a controller state as PlotJuggler exports it, with joints by number."""
    matches = [
        (match, at) for at, name in enumerate(names) if (match := _PLOTJUGGLER.fullmatch(name))
    ]
    topics = sorted({match[1] for match, _ in matches})
    wanted = [name for name in topics if topic is None or name.strip("/") == topic.strip("/")]
    if not topics:
        return [], ()
    if len(wanted) != 1:
        raise InputError(f"{table.path} has the topics {', '.join(topics)}. Choose with --topic.")
    roles = [
        (f"joint[{match[4]}]", _ROLE_WORDS[(match[2] or match[3]).lower()], index)
        for match, index in sorted(matches, key=lambda pair: int(pair[0][4]))
        if match[1] == wanted[0]
    ]
    header = f"{wanted[0]}/header/stamp"
    for parts in ([f"{header}/sec", f"{header}/nanosec"], [header]):
        if all(part in names for part in parts):
            return roles, tuple(names.index(part) for part in parts)
    return roles, ()
