"""Tables as long as a period, whose rows are worked out only when they are read."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike, NDArray

from qdob_ros.arrays import Array

Indices = NDArray[np.intp]

_CHUNK = 2048  # rows at a time, so that a thread that reads a whole table lets the loop's run


@dataclass(frozen=True, eq=False)
class LazyRows:
    """Samples by joints that never change, so any thread may read them. numpy takes it as is."""

    count: int
    compute: Callable[[Indices], Array]

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, rows: Indices) -> Array:
        return self.compute(rows)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        chunks = np.split(np.arange(self.count), range(_CHUNK, self.count, _CHUNK))
        return np.concatenate([self.compute(chunk) for chunk in chunks], dtype=dtype)


Rows = Array | LazyRows


def interpolate(table: Rows, positions: Array) -> Array:
    """Return the straight line between the rows of `table`, at fractional row numbers."""
    below = np.minimum(positions.astype(np.intp), len(table) - 2)
    first, last = below.min(), below.max()
    if last - first < 2 * len(below):
        # Neighbours share their rows, and each row of a lazy table is work.
        rows, places = table[np.arange(first, last + 2)], below - first
        lower, upper = rows.take(places, axis=0), rows.take(places + 1, axis=0)
    else:
        lower, upper = table[below], table[below + 1]
    upper -= lower
    upper *= (positions - below)[:, None]
    upper += lower
    return upper


def fraction(turns: Array) -> Array:
    """Return `turns % 1`, but several times as quickly."""
    return turns - np.floor(turns)
