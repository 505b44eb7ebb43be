"""Finds the table among the titles and footers of a text file, and has pandas parse it."""

import io
import re
import statistics
from collections.abc import Iterator
from itertools import islice, zip_longest

import numpy as np

from qdob_ros.analysis.logs.csv_text import LIST, Text, flattened, is_numeric, looks_numeric, words
from qdob_ros.errors import InputError

_TITLE_LINES = 10  # a heading this soon after the first numbers shows that those were a title
_FOOTER_LINES = 50  # more lines below the table are a second table, and no footer
_BLOCK = 8192  # rows parsed at a time, so that a long file is never held as text
_SMALL = re.compile(
    r"-?\d{1,6}([.,]\d*)?(e-\d+|e\+0+)?", re.I
)  # a time in s that a float holds to 0.1 ns
_UNITS = re.compile(r"[\[(]?(s|sec|[mnuµμ]s|m?rad|deg|°|m?m|n[·. ]?m|rad/s|-)?[\])]?", re.I)
_ITEM = re.compile(r"\[[^][]*\]|\([^][()]*,[^][()]*\)|(?<!\w)-?\d[\w.+-]*")  # a list or a number


class Table:
    """The rows of numbers in a file, and their headings, which are empty if it has none."""

    def __init__(self, text: Text) -> None:
        self._text, self.path, rows = text, text.path, text.first_rows
        if not (numeric := [at for at, cells in enumerate(rows) if is_numeric(cells)]):
            raise InputError(f"{self.path} has no rows of numbers. Name a rosbag or a CSV log.")
        self.width = statistics.mode(len(rows[at]) for at in numeric)
        first = next(at for at in numeric if len(rows[at]) >= self.width)
        # A spreadsheet pads its title rows to the width of the table, so one may look like data.
        near = range(first, min(first + _TITLE_LINES, numeric[-1]))
        first = next((at + 1 for at in near if words(rows[at]) >= self.width > 1), first)
        first = next(at for at in numeric if at >= first)
        self._has_labels = not looks_numeric(rows[first][0])
        # A first row that is broken must be refused like any other, and not pass for a title.
        while (
            first > 1 and words(x := rows[first - 1]) <= 1 and (is_numeric(x) or self._is_data(x))
        ):
            first -= 1
        self._first, self.first_rows = first, [x for x in rows[first:] if self._is_data(x)]
        if not self.first_rows:
            raise InputError(f"{self.path} has no whole rows of numbers. Keep one table in a file.")
        self._has_lists = any(map(LIST.search, text.first_lines[first:]))
        self.headings = self._headings([cells for cells in rows[:first] if any(cells)])
        self.width = len(self.headings) or self.width

    def blocks(
        self, signals: list[int], clocks: list[int], notes: list[str]
    ) -> Iterator[dict[int, np.ndarray]]:
        """Yield these columns by their number from 0, many rows at a time. Blank cells are NaN."""
        import pandas

        rows, first = self._data_rows(notes), self.first_rows[0]
        while block := dict(islice(rows, _BLOCK)):
            frame = pandas.read_csv(
                io.BytesIO("\n".join(block.values()).encode()),
                sep=self._text.separator,
                decimal=self._text.decimal,
                names=range(self.width),
                usecols=sorted({*signals, *clocks}),
                dtype={x: object for x in clocks if not _SMALL.fullmatch(first[x])},
                low_memory=False,
            )
            yield {at: self._numbers(block, at, cells.to_numpy()) for at, cells in frame.items()}

    def _numbers(self, block: dict[int, str], column: int, cells: np.ndarray) -> np.ndarray:
        """Return a column. What pandas left as text becomes long doubles, which hold a date."""
        if cells.dtype.kind in "fiu":
            return cells.astype(np.float64)
        numbers = []
        for line, cell in zip(block, map(str, cells), strict=True):
            try:
                numbers.append(self._text.number(cell))
            except ValueError:
                heading = self.headings[column] if self.headings else column + 1
                raise InputError(
                    f"{self.path}, line {line}, column {heading}: “{cell[:40]}” is not a number "
                    f"with the file's decimal mark “{self._text.decimal}”. Mend or empty it."
                ) from None
        return np.array(numbers, np.longdouble)

    def _headings(self, above: list[list[str]]) -> list[str]:
        """Return the headings among the rows `above` the numbers, with their units in brackets."""
        filled = max(at for at, cell in enumerate(self.first_rows[0]) if cell) + 1
        sizes = [len(flattened(x)) for x in _ITEM.findall(self._text.first_lines[self._first])]
        units: list[str] = []
        for cells in reversed(above):
            cells = cells[cells[0] in ("#", "%") and len(cells) > self.width :]
            names = [" ".join(x.split()) for x in (cells[0].lstrip("#% "), *cells[1 : self.width])]
            if len(above) > 1 and not units and all(map(_UNITS.fullmatch, names)):
                units = [name.strip("[]()-") for name in names]
            elif words(names) > min(filled / 2, 1):
                pairs = zip_longest(names, units[: len(names)])
                names = [f"{name} [{unit}]" if unit else name for name, unit in pairs]
                if self._has_lists and len(names) == len(sizes) and sum(sizes) == self.width:
                    lists = zip(names, sizes, strict=True)
                    names = [f"{x}[{at}]" if n > 1 else x for x, n in lists for at in range(n)]
                if len(names) >= filled:
                    return names
        if above and words(above[-1]) > 1:
            raise InputError(
                f"{self.path}, line {self._first + 1}: the rows have {self.width} cells, but the "
                f"heading has {len(above[-1])}. Give each number, or each list in brackets, a "
                "heading. With decimal commas, separate the cells with semicolons."
            )
        return []

    def _data_rows(self, notes: list[str]) -> Iterator[tuple[int, str]]:
        """Yield the table's lines with their numbers, and refuse a broken one.

        pandas would fill up a short row at its end, although any of its cells may be the lost one.
        """
        text, separator, count = self._text, self._text.separator, self.width - 1
        above, stray = text.first_rows[: self._first], list[str]()
        for number, line in islice(enumerate(text, 1), self._first, None):
            is_plain = line[:1].isdigit() and line.count(separator) == count and '"' not in line
            if self._has_lists or not is_plain:
                cells = text.cells(line, separator)
                if not any(cells) or cells in above or cells[0].startswith(("#", "%")):
                    continue
                if not self._is_data(cells) and len(stray) < _FOOTER_LINES:
                    stray.append(f"line {number}: “{line[:60]}”")
                    continue
                line = separator.join('"' + x.replace('"', '""') + '"' for x in cells[: self.width])
            if stray:
                raise InputError(
                    f"{self.path}, {stray[0]} is not a row of {self.width} numbers like the "
                    "others. Mend or remove the line, and keep one table in a file."
                )
            yield number, line
        if stray:
            notes.append(f"The last {len(stray)} lines were left out, from {stray[0]} on.")

    def _is_data(self, cells: list[str]) -> bool:
        """A row begins with text only if the table's rows do. Otherwise it is a total."""
        if len(cells) < self.width or any(cells[self.width :]):
            return False
        is_label = words(cells[:1]) and not cells[0][0].isdigit()
        return (self._has_labels or not is_label) and any(map(looks_numeric, cells))
