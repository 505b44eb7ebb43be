"""The lines and cells of a text file, and the numbers in them."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from charset_normalizer import from_bytes

from qdob_ros.errors import InputError

LARGEST_FILE = 2 << 30  # bytes; about the text of the largest log that `check_size` allows
MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "--"}
LIST = re.compile(
    r"(?<!\w)(?<![a-z:] )(\[ *-?\d[\d.e+-]* *[], ]|\(-?\d[\d.e+-]*(, +[-\d[(a]|,-?\d+\.))|t\d\d\("
)
"""Finds numbers that Python printed as a list, a tuple or an array."""

_WRAPPING = re.compile(r"""(np\.)?(array|float\d\d)\(('\w',)?|dtype=\w+|[][()",;]""")
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]
_PREVIEW_BYTES = 1 << 20  # enough to show the encoding
_PREVIEW_LINES = 300  # enough for rows of numbers to outvote a title block
_USUAL = re.compile(r"-?[0-9]+(\.[0-9]+)?")  # is read at once
_THOUSANDS = {".": "[,' ]", ",": "[.' ]"}  # by decimal mark
_NUMBER = {
    mark: re.compile(
        rf"[+-]?((?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}({thousands}\d{{3}})+)([{mark}]\d*)?"
        r"(e[+-]?\d+)?|nan|inf|infinity)"
    )
    for mark, thousands in _THOUSANDS.items()
}
_CLOCK = re.compile(r"(\d{4}-\d\d-\d\d[t ])?(\d+:)?(\d\d?):(\d\d)(?:[.,](\d+))?(z|[+-]\d\d:?\d\d)?")


class Text:
    """A file, with what its first lines show of how it is written."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if path.stat().st_size > LARGEST_FILE:
            raise InputError(f"{path} is larger than {LARGEST_FILE >> 30} GiB. Export less of it.")
        with path.open("rb") as file:
            start = file.read(_PREVIEW_BYTES)
        # Ending at a line break, and at an even length, cuts no character in two.
        end = max(start.rfind(b"\n"), start.rfind(b"\r"))
        start = start[: end + end % 2] if end > 0 else start
        decoded = from_bytes(start, cp_isolation=_ENCODINGS, threshold=1).best()
        if decoded is None or re.search(r"[\x01-\x08\x0e-\x19]", str(decoded)[:4096]):
            raise InputError(f"{path} is neither a rosbag nor text. Save it as CSV in UTF-8.")
        self._encoding = decoded.encoding
        self.first_lines = list(islice(self, _PREVIEW_LINES))
        # `csv.Sniffer` is misled by title rows and by decimal commas.
        rows = {each: [self.cells(x, each) for x in self.first_lines] for each in "\t;,| "}
        self.separator = max(rows, key=lambda each: _fit(rows[each], each))
        self.first_rows = rows[self.separator]
        cells = [cell for row in filter(is_numeric, self.first_rows) for cell in row]
        points, commas = ([x for x in cells if _NUMBER[mark].fullmatch(_plain(x))] for mark in ".,")
        self.decimal = "," if len(commas) > len(points) else "."
        if points == commas and "," in "".join(commas):
            raise InputError(
                f"{path}: the commas in its numbers could mark decimals or thousands. "
                "Export it with decimal points and without thousands separators."
            )

    def __iter__(self) -> Iterator[str]:
        with self.path.open(encoding=self._encoding, errors="replace") as file:
            yield from (line.replace("\0", "").strip("\n\x1a\ufeff") for line in file)

    def cells(self, line: str, separator: str) -> list[str]:
        """Return a line's cells, one for each number of a list. A quote ends with its line."""
        if ("[" in line or "(" in line) and LIST.search(line) and is_numeric(flattened(line)):
            return flattened(line)
        line = " ".join(line.split()) if separator == " " else line
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{self.path} is not CSV: {error}. Name a CSV log.") from None
        return [cell.strip() for cell in cells] or [""]

    def number(self, cell: str) -> str:
        """Return a cell as numpy reads numbers, and a clock time in s, or raise ValueError."""
        if self.decimal == "." and _USUAL.fullmatch(cell):
            return cell
        if _NUMBER[self.decimal].fullmatch(text := _plain(cell)):
            return re.sub(_THOUSANDS[self.decimal], "", text).replace(",", ".")
        if text in MISSING:
            return "nan"
        if not (clock := _CLOCK.fullmatch(text)):
            raise ValueError(cell)
        midnight = int(np.datetime64(clock[1][:-1] if clock[1] else 0, "s").astype(np.int64))
        minutes = 60 * int((clock[2] or "0").rstrip(":")) + int(clock[3])
        return f"{midnight + 60 * minutes + int(clock[4])}.{clock[5] or 0}"


def flattened(line: str) -> list[str]:
    """Return the items of nested lists."""
    return _WRAPPING.sub(" ", line).split()


def looks_numeric(cell: str) -> bool:
    """Say whether a cell is a number or a time in some convention."""
    text = _plain(cell)
    return any(pattern.fullmatch(text) for pattern in (*_NUMBER.values(), _CLOCK))


def is_numeric(cells: list[str]) -> bool:
    """Say whether most of the cells that have a value are numbers."""
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    return 2 * sum(map(looks_numeric, filled)) > max(len(filled), 1)


def words(cells: list[str]) -> int:
    """Return how many cells are text."""
    lettered = [cell for cell in cells if re.search(r"[^\W\d_]", cell)]
    return sum(not looks_numeric(cell) and cell.lower() not in MISSING for cell in lettered)


def _fit(rows: list[list[str]], separator: str) -> tuple[int, bool]:
    """Only a heading tells two columns of whole numbers from one with decimal commas."""
    has_heading = separator != " " and any(len(x) == words(x) > 1 for x in rows)
    return sum(map(is_numeric, rows)), has_heading


def _plain(cell: str) -> str:
    """Undo typography, a spreadsheet's mark for text, and MATLAB's unit of durations."""
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")
    return text.strip("' ").lower().removesuffix(" sec")
