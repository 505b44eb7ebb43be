"""Tells a joint and its signal from the words of a heading, such as `target_q_0` or `PosCmd1`."""

import re
from collections.abc import Mapping

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_REFERENCE = {"reference", "ref", "desired", "des", "setpoint", "target", "demand"} | {
    "cmd",
    "command",
    "commanded",
}
_MEASURED = {"actual", "act", "feedback", "fb", "measured", "meas"}
_ERROR = {"error", "err"}
_POSITION = {"position", "positions", "pos", "q", "angle"}
_OTHER_QUANTITY = re.compile(
    r"vel(ocity|ocities)?|speed|qdd?|dd?q|acc(el|eleration)?s?|torques?|tau|effort|moment|force"
    r"|voltage|temp(erature)?s?|mode|pose|time"
)
_BOOKKEEPING = {
    "seq",
    "stamp",
    "sec",
    "secs",
    "nsec",
    "nsecs",
    "nanosec",
    "frame",
    "mode",
    "status",
}

Found = list[tuple[str, str, int]]
"""The joint, the role and the column of each signal."""


def signals_by_words(headings: Mapping[int, str]) -> Found:
    """Return the references, positions and errors among `headings`, which go by column."""
    words = {column: _words(heading) for column, heading in headings.items()}
    roles = {column: role for column, own in words.items() if (role := _role(own))}
    has_rates = any(_is_other(own) and not own & _BOOKKEEPING for own in words.values())
    says_more = any(words[at] & _MEASURED or role != "position" for at, role in roles.items())
    # Plain `pan_angle` is left as it is, unless it stands beside a `pan_velocity`.
    if not (has_rates or says_more):
        return []
    # Where positions are called so, a bare `actual_…` is something else that was measured.
    if any(words[column] & _POSITION for column in roles):
        roles = {column: role for column, role in roles.items() if words[column] & _POSITION}
    found = [(_joint(headings[column]), role, column) for column, role in roles.items()]
    return found if len({(joint.lower(), role) for joint, role, _ in found}) == len(found) else []


def is_bookkeeping(heading: str) -> bool:
    """Tell whether a column counts or stamps messages, or holds a state, and so is no signal."""
    return bool(_words(heading) & _BOOKKEEPING)


def _words(heading: str) -> set[str]:
    return {word.lower() for word in _WORD.findall(heading)}


def _is_other(words: set[str]) -> bool:
    return any(_OTHER_QUANTITY.fullmatch(word) for word in words)


def _role(words: set[str]) -> str | None:
    if _is_other(words):
        return None
    if words & _ERROR:
        return "error"
    if words & _REFERENCE or {"q", "d"} <= words:
        return "reference"
    # In `actual_current_0` it is the motor's, and in `current_pos` it means the present one.
    is_measured = words & _MEASURED and "current" not in words
    return "position" if is_measured or words & _POSITION else None


def _joint(heading: str) -> str:
    """Return what is left of a heading without the words for its signal."""
    known = _REFERENCE | _MEASURED | _ERROR | _POSITION | {"current", "field"}
    known |= {"d"} if "q" in _words(heading) else set()
    rest = _WORD.sub(lambda word: "" if word[0].lower() in known else word[0], heading)
    name = re.sub(r"([-._/ ])[-._/ ]+", r"\1", rest).strip("-._/ ")
    number = re.fullmatch(r"[\[(]?(\d+)[\])]?", name)
    return f"joint[{number[1]}]" if number else name or "joint"
