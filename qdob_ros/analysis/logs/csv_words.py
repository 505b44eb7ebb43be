"""Tells a joint, its signal and its unit from a heading, such as `target_q_0 [deg]`."""

import math
import re
from collections import defaultdict

TIME_SPELLINGS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("us", "µs", "μs", "usec", "micros", "microseconds"), "us"),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanoseconds"), "ns"),
    **{"min": "min", "minutes": "min", "h": "h", "hours": "h"},
}
LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "μm": 1e-6}
TO_SI = {
    **dict.fromkeys(("", "rad", "radians", "nm", "n·m", "n.m", "n m", "n"), 1.0),
    **dict.fromkeys(("deg", "degree", "degrees", "°"), math.pi / 180),
    **{"mrad": 1e-3, "mnm": 1e-3, "urad": 1e-6, "µrad": 1e-6, "μrad": 1e-6, **LENGTHS},
}
POSITION = {"position", "positions", "pos", "q", "angle"}
COUNTING = {"seq", "stamp", "sec", "secs", "nsec", "nsecs", "nanosec", "dt", "counter"}

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_BRACKET = re.compile(r"\s*[\[(](?:([^][()]+),)?\s*([^][()\d][^][()]*?)\s*[\])]")
_REFERENCE = {"reference", "ref", "desired", "des", "setpoint", "target", "demand"}
_REFERENCE |= {"cmd", "command", "commanded"}
_MEASURED = {"actual", "act", "feedback", "fb", "measured", "meas"}
_ERROR = {"error", "err"}
_OTHER_QUANTITY = re.compile(
    r"vel(ocity|ocities)?|speed|qdd?|dd?q|acc(el|eleration)?s?|torques?|tau|effort|moment|force"
    r"|voltage|temp(erature)?s?|pose|time"
)
_ENDINGS = {
    **dict.fromkeys(("reference", "ref", "desired", "setpoint"), "reference"),
    **dict.fromkeys(("position", "pos", "actual", "feedback"), "position"),
    **{"error": "error", "err": "error", "effort": "effort", "disturbance": "disturbance"},
}
_ENDING = re.compile(rf"(?:(.+?)([-._/ ]+))?({'|'.join(_ENDINGS)})( ?[\[(]\D.*[\])])?", re.I)
_FRI = {"mp": "measured_position", "ip": "reference_position"}  # KUKA's; i is for interpolated

Found = list[tuple[str, str, int]]
"""The joint, the role and the column of each signal."""


def names_and_units(headings: list[str]) -> list[tuple[str, str, str]]:
    """Return each heading's name, its unit, and what may be a unit that is not known."""
    # Brackets that tell headings apart name them: beside `pos (L)`, `pos (S)` is not in seconds.
    siblings, result = defaultdict(set), []
    for x in (match for heading in headings for match in _BRACKET.finditer(heading)):
        siblings[x.string[: x.start(2)], x.string[x.end(2) :]].add(x[2].lower())
    for heading in headings:
        name, units, unknown = heading, set(), ""
        for x in _BRACKET.finditer(heading):
            alike = siblings[heading[: x.start(2)], heading[x.end(2) :]]
            if alike <= {"-", *TO_SI, *TIME_SPELLINGS}:
                name = name.replace(x[0], f" ({x[1]})" if x[1] else "", 1)
                units |= {x[2].lower()} - {"-"}
            elif len(alike) == 1 and x.end() == len(heading):
                unknown = x[2]
        if not units and (ending := re.fullmatch(r"(.+)_(m?rad|deg|mm)", name, re.I)):
            name, units = ending[1], {ending[2].lower()}
        result.append((name.strip("' "), " or ".join(sorted(units)), "" if units else unknown))
    return result


def signals_by_endings(names: dict[int, str]) -> Found:
    """Return the columns that end in a role. Of a topic's path, what tells joints apart is kept."""
    matches = {at: match for at, name in names.items() if (match := _ENDING.fullmatch(name))}
    for depth in range(1, 9):  # no namespace is nested deeper
        found = []
        for column, x in matches.items():
            joint = "/".join(x[1].split("/")[-depth:]) if x[2] == "/" else x[1] or "joint"
            # A heading that is all in capitals, or has one on each word, was restyled as a whole.
            joint = joint.lower() if x[0] in (x[0].upper(), x[0].title()) else joint
            found.append((joint + (x[4] or ""), _ENDINGS[x[3].lower()], column))
        if len({each[:2] for each in found}) == len(found):
            break
    return found


def signals_by_words(names: dict[int, str]) -> Found:
    """Return the references, positions and errors, with their words in any order."""
    if {"mp1", "ip1"} <= set(names.values()):
        names = {at: _FRI[x[:2]] + x[2:] for at, x in names.items() if x[:2] in _FRI}
    words = {at: own for at, x in names.items() if not (own := words_of(x)) & {"mode", *COUNTING}}
    rates = {at for at, own in words.items() if any(map(_OTHER_QUANTITY.fullmatch, own))}
    roles = {at: role for at, own in words.items() if at not in rates and (role := _role(own))}
    # Plain `pan_angle` is left as it is, unless it stands beside a `pan_velocity`.
    if not rates and not any(words[at] & _MEASURED or x != "position" for at, x in roles.items()):
        return []
    # Where positions are called so, a bare `actual_…` is something else that was measured.
    roles = {column: role for column, role in roles.items() if words[column] & POSITION} or roles
    found = [(_joint(names[column]), role, column) for column, role in roles.items()]
    return found if len({(joint.lower(), role) for joint, role, _ in found}) == len(found) else []


def words_of(name: str) -> set[str]:
    """Return the words of a heading, in lower case."""
    return {word.lower() for word in _WORD.findall(name)}


def _role(words: set[str]) -> str | None:
    if words & _ERROR:
        return "error"
    if words & _REFERENCE or {"q", "d"} <= words:
        return "reference"
    # In `actual_current_0` it is the motor's, and in `current_pos` it means the present one.
    is_measured = words & _MEASURED and "current" not in words
    return "position" if is_measured or words & POSITION else None


def _joint(heading: str) -> str:
    """Return what is left of a heading without the words for its signal."""
    known = _REFERENCE | _MEASURED | _ERROR | POSITION | {"current", "field"}
    known |= {"d"} if "q" in words_of(heading) else set()
    rest = _WORD.sub(lambda word: "" if word[0].lower() in known else word[0], heading)
    rest = re.sub(r"[-._/]+ |\(\s*\)|\[\s*\]", " ", rest)
    name = re.sub(r"([-._/ ])[-._/ ]+", r"\1", rest).strip("-._/ ")
    name = re.sub(r"^[\[(]([^][()]+)[\])]$", r"\1", name)
    return f"joint[{name}]" if name.isdecimal() else name or "joint"
