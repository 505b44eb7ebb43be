"""Finds the table in a text file: its separator, heading and decimal mark, and its rows."""

import csv
import json
import re
import statistics
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from qdob_ros.analysis.logs.csv_numbers import decimal_mark, is_missing, looks_numeric, number_text
from qdob_ros.errors import InputError

LARGEST_FILE = 2 << 30  # bytes; about the text of the largest log that `check_size` allows

_SEPARATORS = ("\t", ";", ",", "|", " ")  # of two that fit equally well, the earlier wins
_PREVIEW_BYTES = 1 << 20  # bounds what is read of a file that has no line breaks
_PREVIEW_LINES = 300  # enough for rows of numbers to outvote a title block
_TITLE_LINES = 10  # a heading this soon after the first numbers shows that those were a title
_FOOTER_LINES = 50  # this many lines below the table are a second table, and no footer
_LONGEST_TITLE = 10_000  # characters; the longest fault message has a tenth of that
_BLOCK = 8192  # rows converted at a time, so that a long file is never held as text
_UNITS = re.compile(r"[\[(]?(s|sec|[mnuµμ]s|m?rad|deg|°|m?m|n[·. ]?m|rad/s|-)?[\])]?", re.I)

Row = tuple[int, list[str]]
"""The number of a line, from 1, and its cells."""


class Table:
    """A file, with what its first lines show of how it is written."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._encoding, lines = preview(path)
        self._separator, rows = _split(lines, path)
        self.title = next(csv.reader([lines[0].replace("\0", "")[:_LONGEST_TITLE]]), [])
        """The cells of the first line."""
        numeric = [(line, cells) for line, cells in rows if _is_numeric(cells)]
        if not numeric:
            raise InputError(f"{path} has no rows of numbers. Name a rosbag or a CSV log.")
        self.width = statistics.mode(len(cells) for _, cells in numeric)
        whole = [(line, cells) for line, cells in numeric if len(cells) >= self.width]
        # A spreadsheet pads its title rows to the width of the table, so one may look like data.
        for line, cells in rows:
            is_near = whole and 0 < line - whole[0][0] < _TITLE_LINES
            if is_near and _words(cells) >= max(self.width, 2):
                whole = [row for row in whole if row[0] > line]
        if not whole:
            raise InputError(f"{path} has no rows of numbers below its heading.")
        self.first_rows = [cells for _, cells in whole]
        self._first_line = whole[0][0]
        self.headings = self._find_headings([row for row in rows if row[0] < self._first_line])
        """With the unit in brackets, if a row of units follows them. Empty if the file has none."""
        if not (decimal := decimal_mark([cell for cells in self.first_rows for cell in cells])):
            raise InputError(
                f"{path}: the commas in its numbers could mark decimals or thousands. "
                "Export it with decimal points and without thousands separators."
            )
        self._decimal = decimal

    def blocks(self, notes: list[str]) -> Iterator[list[Row]]:
        """Yield the rows of numbers, many at a time."""
        with self.path.open(encoding=self._encoding, errors="replace") as file:
            rows = self._data_rows(rows_of(file, self._separator, self.path), notes)
            while block := list(islice(rows, _BLOCK)):
                yield block

    def numbers(self, block: list[Row], column: int, dtype: type = np.float64) -> np.ndarray:
        """Return one column of a block. Blank cells are NaN."""
        texts = [cells[column].strip() for _, cells in block]
        joined = "".join(texts)
        # numpy is far quicker, but would read 1_0 and 0x10, and take any point for a decimal one.
        if not any(mark in joined for mark in ("_xX" if self._decimal == "." else "_xX.")):
            with suppress(ValueError):
                return np.array([text.replace(self._decimal, ".") for text in texts], dtype)
        for index, text in enumerate(texts):
            try:
                texts[index] = number_text(text, self._decimal)
            except ValueError:
                heading = self.headings[column] if self.headings else column + 1
                raise InputError(
                    f"{self.path}, line {block[index][0]}, column {heading}: “{text[:40]}” is not "
                    f"a number with the file's decimal mark “{self._decimal}”. Mend or empty it."
                ) from None
        return np.array(texts, dtype)

    def _find_headings(self, above: list[Row]) -> list[str]:
        """Return the headings among the rows `above` the numbers, and fit the table to them."""
        headings = _headings([cells for _, cells in above], self.first_rows[0])
        last = above[-1][1] if above else []
        if not headings and len(last) > 1 and _is_heading(last, len(last)):
            raise InputError(
                f"{self.path}, line {self._first_line}: the rows have {self.width} cells, but the "
                f"heading has {len(last)}. With decimal commas, separate the cells with semicolons."
            )
        self.width = min(self.width, len(headings) or self.width)
        # A first row with a bad cell must be refused like any other, and not pass for a title.
        for line, cells in reversed(above if headings else []):
            is_title = len(cells) < self.width or not any(map(looks_numeric, cells))
            if is_title or _is_heading(cells, self.width):
                break
            self._first_line = line
        return headings

    def _data_rows(self, rows: Iterable[Row], notes: list[str]) -> Iterator[Row]:
        """Pass over repeated headings and whatever follows the table; refuse a broken row."""
        preamble: list[list[str]] = []
        stray: list[Row] = []
        for line, cells in rows:
            if line < self._first_line:
                preamble.append([cell.strip() for cell in cells])
            elif self._is_data(cells):
                if stray:
                    raise InputError(
                        f"{self._quote(*stray[0])} is not a row of {self.width} numbers like the "
                        "others. Mend or remove the line."
                    )
                yield line, cells
            elif [x.strip() for x in cells] not in preamble and not cells[0].startswith(("#", "%")):
                stray.append((line, cells))
                if len(stray) == _FOOTER_LINES:
                    raise InputError(
                        f"{self._quote(*stray[0])} changes the table's shape. "
                        "Keep one table in a file."
                    )
        if stray:
            notes.append(
                f"The file ends in {len(stray)} lines that are no whole rows of numbers, from "
                f"line {stray[0][0]} on. They were left out."
            )

    def _is_data(self, cells: list[str]) -> bool:
        if len(cells) < self.width or "".join(cells[self.width :]).strip():
            return False
        first = cells[0].strip()
        if first[:1].isdigit() or looks_numeric(first):
            return True
        labelled = not looks_numeric(self.first_rows[0][0])
        return (labelled or is_missing(first)) and any(map(looks_numeric, cells))

    def _quote(self, line: int, cells: list[str]) -> str:
        return f"{self.path}, line {line}: “{self._separator.join(cells)[:60]}”"


def preview(path: Path) -> tuple[str, list[str]]:
    """Return the encoding of a text file, and its first lines."""
    if path.stat().st_size > LARGEST_FILE:
        raise InputError(
            f"{path} is larger than {LARGEST_FILE >> 30} GiB, which is the limit for CSV. "
            "Export a shorter stretch or fewer columns."
        )
    with path.open("rb") as file:
        start = file.read(_PREVIEW_BYTES) + file.readline(_PREVIEW_BYTES)
    encoding: str = json.detect_encoding(start)
    if encoding == "utf-8" and start.decode(errors="ignore").encode() != start:
        encoding = "cp1252"
    text = start.decode(encoding, errors="replace")
    if re.search(r"[\0-\x08\x0e-\x19]", text[:4096].rstrip("\0")):
        raise InputError(f"{path} is neither a rosbag nor text. Name a rosbag or a CSV file.")
    return encoding, re.split(r"\r\n|\r|\n", text)[:_PREVIEW_LINES]


def _split(lines: list[str], path: Path) -> tuple[str, list[Row]]:
    """Return the separator that gives most rows of numbers, and the rows that it gives.

    `csv.Sniffer` is misled by title rows and by decimal commas.
    """
    rows = {separator: list(rows_of(lines, separator, path)) for separator in _SEPARATORS}
    best = max(rows, key=lambda separator: sum(_is_numeric(cells) for _, cells in rows[separator]))
    # Only a heading tells two columns of whole numbers from one column with decimal commas.
    top, rest = rows[","][:_TITLE_LINES], rows[","][_TITLE_LINES:]
    headed = any(len(cells) == _words(cells) == 2 for _, cells in top)
    if best == _SEPARATORS[0] and headed and all(len(cells) == 2 for _, cells in rest):
        best = ","
    return best, rows[best]


def _headings(above: list[list[str]], data: list[str]) -> list[str]:
    filled = max(index for index, cell in enumerate(data) if cell.strip()) + 1
    units: list[str] = []
    for cells in reversed(above):
        cells = [" ".join(cell.split()) for cell in cells]
        if cells[0] in ("#", "%") and len(cells) > len(data):
            del cells[0]
        cells[0] = cells[0].lstrip("#% ")
        if len(above) > 1 and not units and all(_UNITS.fullmatch(cell) for cell in cells):
            units = [cell.strip("[]()-") for cell in cells]
        elif len(cells) >= filled and _is_heading(cells, filled):
            pairs = zip(cells, units + [""] * len(cells), strict=False)
            return [_with_unit(name, unit) for name, unit in pairs]
    return []


def _with_unit(name: str, unit: str) -> str:
    """Join a heading and its cell in a row of units. Two units that differ make an unknown one."""
    own = re.fullmatch(r"(.*?)\s*[\[(]([^\d\])][^\])]*)[\])]", name)
    if not unit or (own and own[2].lower() == unit.lower()):
        return name
    return f"{own[1]} [{own[2]} or {unit}]" if own else f"{name} [{unit}]"


def _words(cells: list[str]) -> int:
    lettered = [cell for cell in cells if re.search(r"[^\W\d_]", cell)]
    return sum(not looks_numeric(cell) and not is_missing(cell) for cell in lettered)


def _is_heading(cells: list[str], width: int) -> bool:
    return _words(cells) > min(width / 2, 1)


def _is_numeric(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(looks_numeric, filled)) > max(len(filled), 1)


def rows_of(lines: Iterable[str], separator: str, path: Path) -> Iterator[Row]:
    """Yield the rows that are not blank. A quote never reaches past its line."""
    for number, line in enumerate(lines, 1):
        line = line.rstrip("\n\0\x1a").lstrip("\ufeff")
        if '"' in line:
            text = line.strip() if separator == " " else line
            try:
                cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"{path}, line {number} is not CSV: {error}.") from error
        else:
            cells = line.split(None if separator == " " else separator)
        if "".join(cells).strip():
            yield number, cells
