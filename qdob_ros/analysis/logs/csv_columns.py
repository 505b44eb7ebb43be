"""Works out from its heading what each column of a CSV file holds."""

import math
import re
from typing import NamedTuple

from qdob_ros.analysis.logs.csv_numbers import looks_numeric
from qdob_ros.analysis.logs.csv_table import Table
from qdob_ros.analysis.logs.csv_words import Found, is_bookkeeping, signals_by_words
from qdob_ros.analysis.logs.log import ROLES, LogOptions
from qdob_ros.errors import InputError

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}  # s in each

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
_DEEPEST_PATH = 8  # names in a topic's path; no namespace is nested deeper
_LENGTHS = ("m", "mm", "um", "µm", "μm")
_ROLE_WORDS = {
    **dict.fromkeys(("reference", "ref", "desired", "setpoint"), "reference"),
    **dict.fromkeys(("position", "pos", "actual", "feedback"), "position"),
    **dict.fromkeys(("error", "err"), "error"),
    "effort": "effort",
    "disturbance": "disturbance",
}
_TIME = re.compile(r"[_%]*(?:t|time|timestamp|time[ _]stamp|stamp|zeit)(?:[ _./]+(\w+))?", re.I)
_UNIT = re.compile(r"(.*?)\s*[\[(]([^\d\])][^\])]*)[\])]")
_ROLE = re.compile(rf"(?:(.+?)[-._/ ]+)?({'|'.join(_ROLE_WORDS)})(?:_(m?rad|deg|mm))?", re.I)
_PLOTJUGGLER = re.compile(
    r"(.*)/(?:(reference|desired|feedback|actual|error)/positions|output/(effort))[.\[/](\d+)\]?",
    re.I,
)


class Column(NamedTuple):
    """Where a signal is, from 0, and the factor that turns its unit into SI."""

    number: int
    scale: float


class Columns:
    """What a table holds."""

    def __init__(self, table: Table, options: LogOptions) -> None:
        self._table, self._path = table, table.path
        self._headings = table.headings or [f"column{n + 1}" for n in range(table.width)]
        split = [_name_and_unit(heading) for heading in self._headings[: table.width]]
        self._names, self._units = [name for name, _ in split], [unit for _, unit in split]
        mapped = {key: self._find(wanted) for key, wanted in options.columns.items()}
        time = next((mapped.pop(key) for key in list(mapped) if key.lower() == "time"), None)
        self._time = self._time_column(not options.sample_time) if time is None else time

        found = [(*_mapped_role(key), column) for key, column in mapped.items()]
        stamp: list[int] = []
        if not found:
            found, stamp = self._from_plotjuggler(options.topic)
        # Words in any order are a guess, so they count only if they explain more than the endings.
        found = found or max(self._from_endings(), self._from_words(), key=_worth)
        if not any(role in ("position", "error") for _, role, _ in found):
            if mapped:
                raise InputError("--column names no NAME.error and no NAME.position. Add one.")
            found = self._measured_signals()
        self.joints = self._by_joint(found)
        """The columns by joint and role."""
        self.prismatic_joints = tuple(
            joint
            for joint, roles in self.joints.items()
            if any(self._units[column.number] in _LENGTHS for column in roles.values())
        )
        """The joints whose headings have a unit of length."""
        self.time_unit = None if self._time is None else self._time_unit(self._time)
        self.clocks: list[int] = []
        """The time column, and PlotJuggler's of the messages' own stamp: s, and perhaps ns."""
        if self._time is not None and not options.sample_time:
            self.clocks = [self._time] if "time" in options.columns else [self._time, *stamp]

    def _find(self, wanted: str) -> int:
        for column, name in enumerate(self._names):
            if wanted.strip().lower() in (name.lower(), self._headings[column].lower()):
                return column
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self._names):
            return int(wanted) - 1
        raise InputError(
            f"{self._path} has no column “{wanted}”. Give --column a number from 1 to "
            f"{len(self._names)} or one of {', '.join(self._names[:20])}."
        )

    def _time_column(self, needed: bool) -> int | None:
        if not self._table.headings:
            return 0 if needed else None
        found = {
            column: name
            for column, name in enumerate(self._names)
            if (match := _TIME.fullmatch(name)) and (match[1] or "s").lower() in _TIME_SPELLINGS
        }
        best = [column for column, name in found.items() if name.lower() == "time"] or list(found)
        if needed and len(best) > 1:
            raise InputError(
                f"{self._path} has several time columns: {', '.join(found.values())}. "
                "Choose with --column time=HEADING."
            )
        if needed and not best:
            raise InputError(
                f"{self._path} has no time column among {', '.join(self._names[:12])}. Name it "
                "with --column time=HEADING, or give --sample-time."
            )
        return best[0] if best else None

    def _time_unit(self, column: int) -> str | None:
        name, unit = self._names[column], self._units[column]
        if unit not in ("", "-", *_TIME_SPELLINGS):
            raise InputError(
                f"{self._path}: the time column is in “{unit}”. Convert it to s, ms, us or ns."
            )
        return _TIME_SPELLINGS.get(unit or re.split(r"[ _./]", name)[-1].lower())

    def _from_plotjuggler(self, topic: str | None) -> tuple[Found, list[int]]:
        """Return a controller state's signals, with joints by number, and its stamp's columns."""
        names = self._names
        matches = [(x, at) for at, name in enumerate(names) if (x := _PLOTJUGGLER.fullmatch(name))]
        if not (topics := sorted({match[1] for match, _ in matches})):
            return [], []
        wanted = [name for name in topics if topic is None or name.strip("/") == topic.strip("/")]
        if len(wanted) != 1:
            raise InputError(
                f"{self._path} has the topics {', '.join(topics)}. Choose with --topic."
            )
        found = [
            (f"joint[{match[4]}]", _ROLE_WORDS[(match[2] or match[3]).lower()], column)
            for match, column in sorted(matches, key=lambda pair: int(pair[0][4]))
            if match[1] == wanted[0]
        ]
        header = f"{wanted[0]}/header/stamp"
        for parts in ([f"{header}/sec", f"{header}/nanosec"], [header]):
            if all(part in names for part in parts):
                return found, [names.index(part) for part in parts]
        return found, []

    def _from_endings(self) -> Found:
        matches = {}
        for column, name in enumerate(self._names):
            if column != self._time and (match := _ROLE.fullmatch(name)):
                self._units[column] = self._units[column] or (match[3] or "").lower()
                matches[column] = match
        names = _joint_names(list(matches.values()))
        return [
            (name, _ROLE_WORDS[match[2].lower()], column)
            for name, (column, match) in zip(names, matches.items(), strict=True)
        ]

    def _from_words(self) -> Found:
        return signals_by_words({at: x for at, x in enumerate(self._names) if at != self._time})

    def _measured_signals(self) -> Found:
        """Take every column of numbers for a position, in whatever unit it has."""
        found, rows = [], self._table.first_rows
        for column, name in enumerate(self._names):
            is_signal = column != self._time and name and not is_bookkeeping(name)
            if is_signal and any(looks_numeric(row[column]) for row in rows):
                found.append((name, "position", column))
                if self._units[column] not in _TO_SI:
                    self._units[column] = ""
        if not found:
            raise InputError(f"{self._path} has no column of numbers to analyse beside the time.")
        return found

    def _by_joint(self, found: Found) -> dict[str, dict[str, Column]]:
        joints: dict[str, dict[str, Column]] = {}
        for joint, role, column in found:
            joint = next((known for known in joints if known.lower() == joint.lower()), joint)
            if other := joints.setdefault(joint, {}).get(role):
                raise InputError(
                    f"{self._path}: columns {other.number + 1} and {column + 1} both hold "
                    f"{joint}.{role}. Remove one, or choose with --column {joint}.{role}=NUMBER."
                )
            if self._units[column] not in _TO_SI:
                raise InputError(
                    f"{self._path}: the unit of “{self._headings[column]}” is not known. Use rad, "
                    "mrad, deg, m, mm or Nm, or leave it out to take the numbers as they are."
                )
            joints[joint][role] = Column(column, _TO_SI[self._units[column]])
        return joints


def _name_and_unit(heading: str) -> tuple[str, str]:
    match = _UNIT.fullmatch(heading)
    name, unit = (match[1], match[2].strip().lower()) if match else (heading, "")
    return name.strip("'"), unit


def _worth(found: Found) -> tuple[int, bool]:
    """Return how many joints have an error, and whether any has a position."""
    signals = {(joint.lower(), role) for joint, role, _ in found}
    tracked = {
        joint
        for joint, role in signals
        if role == "error" or (role == "position" and (joint, "reference") in signals)
    }
    return len(tracked), any(role == "position" for _, role in signals)


def _joint_names(matches: list[re.Match[str]]) -> list[str]:
    """Return each heading's joint. Of a topic's path it keeps what tells the joints apart."""
    # A heading that is all in capitals, or has one on each word, was restyled as a whole.
    names = [
        (x[1] or "joint").lower() if x[0] in (x[0].upper(), x[0].title()) else x[1] or "joint"
        for x in matches
    ]
    is_path = [match[0][: match.start(2)].endswith("/") for match in matches]
    for depth in range(1, _DEEPEST_PATH):
        short = [
            "/".join(name.split("/")[-depth:]) if path else name
            for name, path in zip(names, is_path, strict=True)
        ]
        if len({(name, x[2]) for name, x in zip(short, matches, strict=True)}) == len(short):
            return short
    return names


def _mapped_role(key: str) -> tuple[str, str]:
    joint, _, role = key.rpartition(".")
    if not joint or role.lower() not in ROLES:
        raise InputError(
            f"--column {key} names no signal. Use time, or NAME.ROLE with {', '.join(ROLES)}."
        )
    return joint, role.lower()
