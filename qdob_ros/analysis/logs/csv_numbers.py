"""Numbers and times as spreadsheets, MATLAB and people write them."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_PLAIN = str.maketrans({"−": "-", "–": "-", "’": "'"})
_THOUSANDS = {".": "[,' ]", ",": "[.' ]"}  # by decimal mark
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}({thousands}\d{{3}})+)([{mark}]\d*)?"
        r"([ed][+-]?\d+)?|[+-]?(nan|inf|infinity)"
    )
    for mark, thousands in _THOUSANDS.items()
}
_CLOCK = re.compile(
    r"(?:(\d{4}-\d\d-\d\d)[t ])?(?:(\d+):)?(\d\d?):(\d\d)(?:[.,](\d+))?(?:z|[+-]\d\d:?\d\d)?"
)


def is_missing(cell: str) -> bool:
    """Say whether a cell stands for no value."""
    return cell.strip().lower() in _MISSING


def looks_numeric(cell: str) -> bool:
    """Say whether a cell is a number or a time in some convention."""
    text = _plain(cell)
    return any(pattern.fullmatch(text) for pattern in (*_NUMBER.values(), _CLOCK))


def decimal_mark(cells: Sequence[str]) -> str | None:
    """Return the decimal mark that most cells need, or None if commas could be either kind."""
    points, commas = ([x for x in cells if _NUMBER[mark].fullmatch(_plain(x))] for mark in ".,")
    if points == commas and "," in "".join(commas):
        return None
    return "," if len(commas) > len(points) else "."


def number_text(cell: str, decimal: str) -> str:
    """Return a cell as numpy reads numbers, a clock time in s. Raise ValueError for other text."""
    text = _plain(cell)
    if is_missing(text):
        return "nan"
    if _NUMBER[decimal].fullmatch(text):
        return re.sub(_THOUSANDS[decimal], "", text).replace(",", ".").replace("d", "e")
    if not (clock := _CLOCK.fullmatch(text)):
        raise ValueError(cell)
    date, hours, minutes, seconds, fraction = clock.groups()
    midnight = int(np.datetime64(date or 0, "s").astype(np.int64))
    return f"{midnight + 3600 * int(hours or 0) + 60 * int(minutes) + int(seconds)}.{fraction or 0}"


def _plain(cell: str) -> str:
    """Undo what a spreadsheet adds to keep a number as text, and MATLAB's unit of durations."""
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_PLAIN)
    text = text.strip().lower().removeprefix("'").removesuffix(" sec")
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text
