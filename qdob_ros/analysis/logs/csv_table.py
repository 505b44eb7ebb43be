"""Finds the table in a text file: its encoding, separator, heading and decimal mark."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qdob_ros.analysis.logs.csv_numbers import decimal_mark, is_missing, looks_numeric, number_text
from qdob_ros.errors import InputError

LARGEST_FILE = 2 << 30
"""In bytes."""

_SEPARATORS = ("\t", ";", ",", "|", " ")
_SAMPLE_BYTES = 1 << 20
_SAMPLE_LINES = 300
_BLOCK = 8192
_UNITS = re.compile(r"[\[(]?(s|sec|[mnuµμ]s|m?rad|deg|°|m?m|n[·. ]?m|rad/s|-)?[\])]?", re.I)

Row = tuple[int, list[str]]
"""The number of a line, from 1, and its cells."""


@dataclass(frozen=True)
class Table:
    """How to read a file."""

    path: Path
    encoding: str
    separator: str
    decimal: str

    headings: tuple[str, ...] | None
    """With the unit in brackets, if a row of units follows them. None if the file has none."""

    first_line: int
    """Where the numbers begin."""

    width: int

    sample: tuple[list[str], ...]
    """The first rows of numbers."""

    def read(self, columns: Sequence[int], notes: list[str]) -> Iterator[NDArray[np.longdouble]]:
        """Yield the given columns in blocks of rows. Blank cells are NaN.

        Long doubles keep the last digits of a time since 1970.
        """
        with self.path.open(encoding=self.encoding, errors="replace") as file:
            rows = self._data_rows(_rows(file, self.separator, self.path), notes)
            while block := list(islice(rows, _BLOCK)):
                yield np.column_stack([self._numbers(block, column) for column in columns])

    def _data_rows(self, rows: Iterable[Row], notes: list[str]) -> Iterator[Row]:
        """Pass over repeated headings and whatever follows the table; refuse a broken row."""
        preamble: list[list[str]] = []
        stray: list[Row] = []
        for line, cells in rows:
            if line < self.first_line:
                preamble.append([cell.strip() for cell in cells])
            elif self._is_data(cells):
                if stray:
                    raise InputError(
                        f"{self.path}, line {stray[0][0]}: “{self._quote(stray[0][1])}” is not a "
                        f"row of {self.width} numbers like the others. Mend or remove the line."
                    )
                yield line, cells
            elif [cell.strip() for cell in cells] not in preamble and cells[0][:1] not in (
                "#",
                "%",
            ):
                stray.append((line, cells))
                del stray[50:]
        if len(stray) == 50:
            raise InputError(
                f"{self.path}, line {stray[0][0]}: the table changes its shape at "
                f"“{self._quote(stray[0][1])}”. Keep one table in a file."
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
        labelled = not looks_numeric(self.sample[0][0])
        return (labelled or is_missing(first)) and any(map(looks_numeric, cells))

    def _quote(self, cells: list[str]) -> str:
        return self.separator.join(cells)[:60].replace("\n", " ")

    def _numbers(self, block: list[Row], column: int) -> NDArray[np.longdouble]:
        texts = [cells[column] for _, cells in block]
        joined = "".join(texts)
        if (self.decimal == "." or "." not in joined) and "_" not in joined:
            try:
                plain = texts if self.decimal == "." else [x.replace(",", ".") for x in texts]
                quick = np.array([float(text) for text in plain])
                if not np.any(np.abs(quick[np.isfinite(quick)]) > 1e8):
                    return quick.astype(np.longdouble)
            except ValueError:
                pass
        numbers = [number_text(text, self.decimal) for text in texts]
        if None in numbers:
            index = numbers.index(None)
            heading = self.headings[column] if self.headings else column + 1
            raise InputError(
                f"{self.path}, line {block[index][0]}, column {heading}: “{texts[index][:40]}” is "
                f"not a number with the file's decimal mark “{self.decimal}”. Mend or empty it."
            )
        return np.array(numbers, dtype=np.longdouble)


def find_table(path: Path) -> Table:
    """Work out from its first lines how the file is written."""
    if path.stat().st_size > LARGEST_FILE:
        raise InputError(
            f"{path} is larger than {LARGEST_FILE >> 30} GiB, which is the limit for CSV. "
            "Export a shorter stretch or fewer columns."
        )
    with path.open("rb") as file:
        start = file.read(_SAMPLE_BYTES)
    encoding = _encoding(start)
    text = start.decode(encoding, errors="replace")
    if re.search(r"[\0-\x08\x0e-\x19]", text[:4096].rstrip("\0")):
        raise InputError(f"{path} is neither a rosbag nor text. Name a rosbag or a CSV file.")
    lines = re.split(r"\r\n|\r|\n", text)[:_SAMPLE_LINES]

    def sample(separator: str) -> list[Row]:
        return list(_rows((f"{line}\n" for line in lines), separator, path))

    separator = max(_SEPARATORS, key=lambda x: sum(_is_numeric(row) for _, row in sample(x)))
    # Only a heading tells one column with decimal commas from two columns of whole numbers.
    if separator == "\t" and _has_heading_of_two(sample(",")):
        separator = ","
    if not any(_is_numeric(cells) for _, cells in sample(separator)):
        raise InputError(f"{path} has no rows of numbers. Name a rosbag or a CSV log.")
    return _describe(path, encoding, separator, sample(separator))


def _describe(path: Path, encoding: str, separator: str, rows: list[Row]) -> Table:
    numeric = [(line, cells) for line, cells in rows if _is_numeric(cells)]
    width = Counter(len(cells) for _, cells in numeric).most_common(1)[0][0]
    first_line = next(line for line, cells in numeric if len(cells) >= width)
    above = [cells for line, cells in rows if line < first_line]
    # A spreadsheet pads its title rows to the width of the table, so one may look like data.
    for line, cells in rows:
        if first_line < line < first_line + 10 and _is_heading(cells, width, strict=True):
            above = [*above, cells]
            first_line = next((later for later, _ in numeric if later > line), line + 1)
    sample = tuple(cells for line, cells in numeric if line >= first_line and len(cells) >= width)
    if not sample:
        raise InputError(f"{path} has no rows of numbers below its heading.")
    headings = _headings(above, sample[0])
    if headings is not None:
        width = min(width, len(headings))
    elif above and max(map(len, above[-1:])) > 1 and _is_heading(above[-1], len(above[-1])):
        raise InputError(
            f"{path}, line {first_line}: the rows have {width} cells, but the heading has "
            f"{len(above[-1])}. With decimal commas, separate the cells with semicolons."
        )
    decimal = decimal_mark(cell for cells in sample for cell in cells)
    if decimal is None:
        raise InputError(
            f"{path}: the commas in its numbers could mark decimals or thousands. "
            "Export it with decimal points and without thousands separators."
        )
    # A first row with a bad cell must be refused like any other, and not pass for a title.
    for line, cells in reversed(rows if headings else []):
        if line < first_line:
            if (
                len(cells) < width
                or _is_heading(cells, width)
                or not any(map(looks_numeric, cells))
            ):
                break
            first_line = line
    return Table(path, encoding, separator, decimal, headings, first_line, width, sample)


def _headings(above: list[list[str]], data: list[str]) -> tuple[str, ...] | None:
    filled = max(index for index, cell in enumerate(data) if cell.strip()) + 1
    units: list[str] = []
    for cells in reversed(above):
        cells = [" ".join(cell.split()) for cell in cells]
        if cells[0] in ("#", "%") and len(cells) > len(data):
            del cells[0]
        cells[0] = cells[0].lstrip("#% ")
        if len(above) > 1 and not units and all(_UNITS.fullmatch(cell) for cell in cells):
            units = [cell.strip("[]()") for cell in cells]
        elif len(cells) >= filled and _is_heading(cells, filled):
            units += [""] * len(cells)
            pairs = zip(cells, units, strict=False)
            return tuple(f"{name} [{unit}]" if unit else name for name, unit in pairs)
    return None


def _is_heading(cells: list[str], width: int, strict: bool = False) -> bool:
    words = [cell for cell in cells if re.search(r"[^\W\d_]", cell) and not looks_numeric(cell)]
    words = [cell for cell in words if not is_missing(cell)]
    return len(words) >= max(width, 2) if strict else len(words) > width / 2 or len(words) > 1


def _has_heading_of_two(rows: list[Row]) -> bool:
    return any(len(cells) == 2 and _is_heading(cells, 2) for _, cells in rows[:10]) and all(
        len(cells) == 2 for _, cells in rows[10:]
    )


def _is_numeric(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(looks_numeric, filled)) > max(len(filled), 1)


def _rows(lines: Iterable[str], separator: str, path: Path) -> Iterator[Row]:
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


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[0:200:2].count(0), start[1:200:2].count(0)
    if max(even, odd) > 50 and min(even, odd) == 0:
        return "utf-16-be" if even else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"
