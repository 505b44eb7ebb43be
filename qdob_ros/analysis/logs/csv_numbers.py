"""Numbers and times as spreadsheets, MATLAB and people write them."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import datetime, timezone

_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_PLAIN = str.maketrans({"−": "-", "–": "-", "’": "'"})
_SPELLING = re.compile(r"[+-]?(\d[\d.,' ]*|[.,]\d+)([eEdD][+-]?\d+)?")
_SPECIAL = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_CLOCK = re.compile(
    r"(?:(\d{4})-(\d\d)-(\d\d)[T ])?(?:(\d+):)?(\d\d?):(\d\d)(?:[.,](\d+))?(?:Z|[+-]\d\d:?\d\d)?"
)


def _pattern(decimal: str, groups: str) -> re.Pattern[str]:
    whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:[{groups}' ]\d{{3}})+)"
    return re.compile(rf"[+-]?(?=[{decimal}]?\d){whole}(?:[{decimal}]\d*)?(?:[eEdD][+-]?\d+)?")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _plain(cell: str) -> str:
    """Undo what a spreadsheet adds to keep a number as text, and MATLAB's unit of durations."""
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_PLAIN)
    text = text.strip().removeprefix("'").removesuffix(" sec")
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def is_missing(cell: str) -> bool:
    """Say whether a cell stands for no value."""
    return cell.strip().lower() in _MISSING


def looks_numeric(cell: str) -> bool:
    """Say whether a cell is a number or a time in some convention."""
    text = _plain(cell)
    if _SPELLING.fullmatch(text):
        return any(pattern.fullmatch(text) for pattern in _NUMBER.values())
    return bool(_SPECIAL.fullmatch(text) or _CLOCK.fullmatch(text))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that most cells need, or None if commas could be either kind."""
    votes = {".": 0, ",": 0}
    has_comma = False
    for cell in cells:
        text = _plain(cell)
        fitting = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
        has_comma |= bool(fitting) and "," in text
        if len(fitting) == 1:
            votes[fitting[0]] += 1
    if has_comma and not any(votes.values()):
        return None
    return "," if votes[","] > votes["."] else "."


def number_text(cell: str, decimal: str) -> str | None:
    """Return a cell as Python writes numbers, a clock time in seconds. None if it is neither."""
    text = _plain(cell)
    if is_missing(text):
        return "nan"
    if _NUMBER[decimal].fullmatch(text):
        digits = re.sub("[,' ]" if decimal == "." else "[.' ]", "", text)
        return digits.replace(",", ".").lower().replace("d", "e")
    if _SPECIAL.fullmatch(text):
        return text
    clock = _CLOCK.fullmatch(text)
    if clock is None:
        return None
    year, month, day, hours, minutes, seconds = (int(part or 0) for part in clock.groups()[:6])
    try:
        date = datetime(year, month, day, tzinfo=timezone.utc).timestamp() if year else 0
    except ValueError:
        return None
    return f"{int(date) + 3600 * hours + 60 * minutes + seconds}.{clock[7] or 0}"
