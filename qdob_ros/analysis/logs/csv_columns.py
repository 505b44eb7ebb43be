"""Works out what each column of a CSV file holds."""

import re

from qdob_ros.analysis.logs import csv_words as words
from qdob_ros.analysis.logs.csv_table import Table
from qdob_ros.analysis.logs.csv_text import looks_numeric
from qdob_ros.analysis.logs.csv_words import TIME_SPELLINGS, TO_SI, Found, words_of
from qdob_ros.analysis.logs.log import ROLES, LogOptions
from qdob_ros.errors import InputError

_TIME = re.compile(
    rf"[_%]*(t|time|time[ _]?stamp|stamp|zeit)([ _./]+({'|'.join(TIME_SPELLINGS)}))?", re.I
)
_PLOTJUGGLER = re.compile(
    r"(.*)/(?:(reference|desired|feedback|actual|error)/positions|output/(effort))[.\[/](\d+)\]?",
    re.I,
)
_LAST_BRACKET = re.compile(r"(?<=\S) ?[\[(][^][()]*[\])]$")
_POINTS = {"desired": "reference", "feedback": "position", "actual": "position"}
_STATES = {"frame", "mode", "status"}


class Columns:
    """What a table holds, if the columns `counters` are no signals. Columns count from 0."""

    def __init__(self, table: Table, options: LogOptions, counters: list[int]) -> None:
        self._table, self._path, self.notes = table, table.path, list[str]()
        self.headings = table.headings or [f"column{n + 1}" for n in range(table.width)]
        self.names, self.units, unknown = zip(*words.names_and_units(self.headings), strict=True)
        mapped = {key: self._find(wanted) for key, wanted in options.columns.items()}
        time = [mapped.pop(key) for key in list(mapped) if key.lower() == "time"][:1]
        clocks = time or self._time_column(not options.sample_time)
        others = {at: x for at, x in enumerate(self.names) if at not in (*clocks, *counters)}
        found = [(*_mapped_role(key), column) for key, column in mapped.items()]
        found, stamp = (found, []) if mapped else self._from_plotjuggler(options.topic)
        # Words in any order are a guess, so they count only if they explain more than the endings.
        guesses = words.signals_by_endings(others), words.signals_by_words(others)
        found = found or max(guesses, key=_worth)
        if not any(role in ("position", "error") for _, role, _ in found):
            if mapped:
                raise InputError("--column names no NAME.error and no NAME.position. Add one.")
            found = self._measured_signals(others, unknown)
            unknown = tuple(x if at in clocks else "" for at, x in enumerate(unknown))
        self.joints = self._by_joint(found, bool(mapped))
        """The columns by joint and role."""
        self.clocks = [] if options.sample_time else time or clocks + stamp
        """The time column, and PlotJuggler's of the messages' own stamp: s, and perhaps ns."""
        self.time_is_guess = not time and not all(_TIME.fullmatch(self.names[x]) for x in clocks)
        alone = [at for x in self.joints.values() if len(x) == 1 for at in x.values()]
        self.guessed = [at for at in alone if not mapped and not self._says_signal(at)]
        """The signals that could as well be counters, for all that their headings say."""
        used = [*self.clocks, *(column for _, _, column in found)]
        odd = {self.units[at] for _, _, at in found} - TO_SI.keys()
        for unit in sorted({*odd, *(unknown[at] for at in used)} - {""}):
            self.notes.append(f"“{unit}” was not read as a unit. Its numbers were not converted.")

    def _find(self, wanted: str) -> int:
        for names in (self.headings, self.names):
            found = [
                at for at, x in enumerate(names) if x.lower().split() == wanted.lower().split()
            ]
            if len(found) > 1:
                raise InputError(
                    f"{self._path}: columns {found[0] + 1} and {found[1] + 1} are both called "
                    f"“{wanted}”. Give --column the number of one."
                )
            if found:
                return found[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.names):
            return int(wanted) - 1
        raise InputError(
            f"{self._path} has no column “{wanted}”. Give --column a number from 1 to "
            f"{len(self.names)} or one of {', '.join(self.names[:20])}."
        )

    def _time_column(self, needed: bool) -> list[int]:
        if not self._table.headings:
            return [0] if needed else []
        names = dict(enumerate(self.names))
        best = (
            [at for at, name in names.items() if name.lower() == "time"]
            or [at for at, name in names.items() if _TIME.fullmatch(name)]
            or [at for at, name in names.items() if words_of(name) & {"time", "timestamp"}]
        )
        if needed and len(best) != 1:
            raise InputError(
                f"{self._path} has {'several time columns' if best else 'no time column'} among "
                f"{', '.join(names[at] for at in (best or list(names))[:12])}. Name it with "
                "--column time=HEADING, or give --sample-time."
            )
        return best[:1]

    def _from_plotjuggler(self, topic: str | None) -> tuple[Found, list[int]]:
        """Return a controller state's signals, with joints by number, and its stamp's columns."""
        names = self.names
        matches = [(x, at) for at, name in enumerate(names) if (x := _PLOTJUGGLER.fullmatch(name))]
        if not (topics := sorted({match[1] for match, _ in matches})):
            return [], []
        wanted = [name for name in topics if topic is None or name.strip("/") == topic.strip("/")]
        if len(wanted) != 1:
            raise InputError(f"{self._path} has the topics {', '.join(topics)}. Give --topic.")
        found = [
            (f"joint[{match[4]}]", _POINTS.get(role := (match[2] or match[3]).lower(), role), at)
            for match, at in sorted(matches, key=lambda pair: int(pair[0][4]))
            if match[1] == wanted[0]
        ]
        header = f"{wanted[0]}/header/stamp"
        forms = [x for x in ([f"{header}/sec", f"{header}/nanosec"], [header]) if {*x} <= {*names}]
        return found, [names.index(part) for part in (forms[0] if forms else [])]

    def _measured_signals(self, names: dict[int, str], unknown: tuple[str, ...]) -> Found:
        """Take every column of numbers for a position, in whatever unit it has."""
        return [
            (_LAST_BRACKET.sub("", name) if unknown[column] else name, "position", column)
            for column, name in names.items()
            if name and not words_of(name) & (words.COUNTING | _STATES)
            if self.units[column] not in TIME_SPELLINGS
            and any(looks_numeric(row[column]) for row in self._table.first_rows)
        ]

    def _says_signal(self, column: int) -> bool:
        name = self.names[column]
        return bool(
            self.units[column] or words_of(name) & words.POSITION or ".error" in name.lower()
        )

    def _by_joint(self, found: Found, mapped: bool) -> dict[str, dict[str, int]]:
        """Return the joints that have an error or, if none has, those that have a position."""
        joints: dict[str, dict[str, int]] = {}
        for joint, role, column in found:
            joint = next((known for known in joints if known.lower() == joint.lower()), joint)
            if (other := joints.setdefault(joint, {}).setdefault(role, column)) != column:
                raise InputError(
                    f"{self._path}: columns {other + 1} and {column + 1} both hold "
                    f"{joint}.{role}. Remove one, or choose with --column {joint}.{role}=NUMBER."
                )
            if self.units[column] not in TO_SI and not mapped:
                raise InputError(
                    f"{self._path}: {self.names[column]} is in {self.units[column]}. Give it one "
                    f"unit of a joint, or take it as it is: --column {joint}.{role}={column + 1}."
                )
        tracked = _tracked(found)
        chosen = {name: x for name, x in joints.items() if name.lower() in tracked}
        chosen = chosen or {name: x for name, x in joints.items() if "position" in x}
        if left_out := ", ".join(name for name in joints if name not in chosen):
            self.notes.append(
                "Left out, for lack of NAME.error or of both NAME.reference and NAME.position: "
                f"{left_out}."
            )
        return chosen


def _tracked(found: Found) -> set[str]:
    """Return the joints that have an error, or both of its terms."""
    has = {x: {joint.lower() for joint, role, _ in found if role == x} for x in ROLES}
    return has["error"] | (has["reference"] & has["position"])


def _worth(found: Found) -> tuple[int, bool]:
    return len(_tracked(found)), any(role == "position" for _, role, _ in found)


def _mapped_role(key: str) -> tuple[str, str]:
    joint, _, role = key.rpartition(".")
    if not joint or role.lower() not in ROLES:
        raise InputError(
            f"--column {key} names no signal. Use time, or NAME.ROLE with {', '.join(ROLES)}."
        )
    return joint, role.lower()
