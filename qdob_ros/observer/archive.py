"""The older part of the QDOB's memory, in pages, so that no change has to touch every sample."""

import copy
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.observer.lazy_rows import Indices, LazyRows

PAGE = 2048
"""Rows of a page. One is quick to work out, and the longest period has only a hundred."""


class _Page(NamedTuple):
    """Never changed once made, so a snapshot can share it."""

    stored: Array
    recalled: Array

    unlearned: Mask | None = None
    """The joints whose corrections were taken back, so that λ is what was recalled."""

    def values(self, rows: slice | Indices) -> Array:
        """Return λ."""
        if self.unlearned is None:
            return _pick(self.stored, rows)
        return np.where(self.unlearned, _pick(self.recalled, rows), _pick(self.stored, rows))


class Archive:
    """λ and h in N·m, for rows that count back from −1, the newest."""

    def __init__(self, rows: int, joints: int) -> None:
        self._pages: list[_Page | None] = [None] * -(-rows // PAGE)
        self._past: Callable[[Indices], Array] | None = None
        self._pushed = 0
        self._joints = joints
        self.fill(np.zeros(joints))

    @property
    def pending(self) -> bool:
        """Whether pages of a `rewrite` are yet to be worked out."""
        return self._past is not None

    def push(self, stored: Array, recalled: Array) -> None:
        """Add a page of newer rows, and drop the oldest."""
        self._pages = [*self._pages[1:], _Page(stored.copy(), recalled.copy())]
        self._pushed += PAGE

    def fill(self, value: Array) -> None:
        """Replace every row by `value`."""
        rows = np.full((PAGE, self._joints), value)
        self._pages, self._past = [_Page(rows, rows)] * len(self._pages), None

    def rewrite(self, past: Callable[[Indices], Array]) -> None:
        """Replace every row by what `past` gives for its present number."""
        self._pages, self._past, self._pushed = [None] * len(self._pages), past, 0

    def catch_up(self) -> None:
        """Work out one pending page. After the last, what they came from can be let go."""
        if None in self._pages:
            self._page(self._pages.index(None) - len(self._pages))
        if None not in self._pages:
            self._past = None

    def values(self, start: int, stop: int) -> list[Array]:
        """Return λ from row `start` to before `stop`, in pieces."""
        return [self._page(number).values(rows) for number, rows in _pieces(start, stop)]

    def corrections(self, start: int) -> list[Array]:
        """Return c from row `start` on, in pieces."""
        pages = ((self._page(number), rows) for number, rows in _pieces(start, 0))
        return [(page.values(rows) - page.recalled[rows]) / 2 for page, rows in pages]

    def unlearn(self, joints: Mask, start: int) -> None:
        """Take back the corrections of `joints` from row `start` on."""
        for number, rows in _pieces(start, 0):
            if not (page := self._pages[number]):
                continue  # A pending page has no corrections.
            if rows.start:
                stored = page.stored.copy()
                np.copyto(stored[rows], page.recalled[rows], where=joints)
                self._pages[number] = _Page(stored, page.recalled, page.unlearned)
            else:
                unlearned = joints.copy() if page.unlearned is None else joints | page.unlearned
                self._pages[number] = _Page(page.stored, page.recalled, unlearned)

    def snapshot(self, start: int, newer: Array) -> LazyRows:
        """Return λ from row `start` on as it is now, followed by the rows `newer`."""
        frozen = copy.copy(self)
        # A snapshot may be kept for long, so it holds on to no more than it needs.
        frozen._pages = [
            _Page(page.stored, page.stored) if page and page.unlearned is None else page
            for page in (self._pages[start // PAGE :] if start < 0 else [])
        ]
        return LazyRows(len(newer) - start, lambda rows: frozen._take(rows + start, newer))

    def _take(self, rows: Indices, newer: Array) -> Array:
        """Return λ in any `rows`, and go to each page only once."""
        numbers = np.minimum(rows // PAGE, 0)
        order = np.argsort(numbers, kind="stable")
        ends = [*(np.flatnonzero(np.diff(numbers[order])) + 1).tolist(), len(rows)]
        pieces = []
        for first, end in itertools.pairwise([0, *ends]):
            number, piece = int(numbers[order[first]]), rows[order[first:end]]
            if not number:
                pieces.append(newer.take(piece, axis=0))
            elif page := self._pages[number]:
                pieces.append(page.values(piece - number * PAGE))
            else:
                pieces.append(self._from_past(piece))
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        return np.concatenate(pieces).take(places, axis=0)

    def _page(self, number: int) -> _Page:
        if not (page := self._pages[number]):
            rows = self._from_past(np.arange(number * PAGE, (number + 1) * PAGE))
            page = self._pages[number] = _Page(rows, rows)
        return page

    def _from_past(self, rows: Indices) -> Array:
        assert self._past
        return self._past(rows + self._pushed)


def _pieces(start: int, stop: int) -> list[tuple[int, slice]]:
    """Return the number of each page that has rows from `start` to before `stop`, and those."""
    numbers = range(start // PAGE, -(-stop // PAGE)) if start < stop else ()
    return [(n, slice(max(start - n * PAGE, 0), stop - n * PAGE)) for n in numbers]


def _pick(table: Array, rows: slice | Indices) -> Array:
    """Return `table[rows]`. For many rows, `take` is several times as quick."""
    return table[rows] if isinstance(rows, slice) else table.take(rows, axis=0)
