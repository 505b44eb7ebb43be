"""Finds where the fields of a serialised message lie.

The messages of a control loop differ only in their numbers. So one is walked field by field,
and the others of its shape are then read at the same offsets, thousands at a time.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rosbags.interfaces import Nodetype

from qdob_ros.analysis.logs.definitions import Types

_CODES = {
    "bool": "u1",
    "byte": "u1",
    "char": "u1",
    "octet": "u1",
    **{f"int{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"uint{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
    "float32": "f4",
    "float64": "f8",
}
_HEADER = 4  # bytes that give the byte order; alignment counts from their end


@dataclass(frozen=True)
class Shape:
    """The layout of one message. Fields go by their dotted path."""

    numbers: dict[str, tuple[int, int, str]]
    """Offset, count and numpy type of each number or array of numbers."""

    strings: dict[str, list[str]]

    fixed: list[int]
    """Offsets of the bytes that every message of this shape shares: lengths and names."""


def shape_of(message: bytes, type_name: str, layouts: Sequence[Types]) -> Shape | None:
    """Return the shape by the first of `layouts` that fits into `message`, or None if none does."""
    if message[:2] not in (b"\0\0", b"\0\1"):
        return None
    for types in layouts:
        walk = _Walk(message, types)
        try:
            walk.message(type_name, "")
        except (struct.error, KeyError, RecursionError):
            continue
        # Middleware may leave spare bytes at the end.
        if walk.offset <= len(message):
            return walk.shape
    return None


class _Walk:
    def __init__(self, data: bytes, types: Types) -> None:
        self.offset = _HEADER
        self.shape = Shape({}, {}, [0, 1])
        self._data = data
        self._types = types
        self._order = "<" if data[1] else ">"

    def message(self, type_name: str, prefix: str) -> None:
        for name, (kind, detail) in self._types[type_name][1]:
            count = 1
            if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
                count = detail[1] if kind == Nodetype.ARRAY else self._length()
                kind, detail = detail[0]
            self._items(prefix + name, kind, detail, count)

    def _items(self, path: str, kind: Nodetype, detail: Any, count: int) -> None:
        if count > len(self._data):
            raise struct.error("more items than bytes")
        if kind == Nodetype.NAME:
            for _ in range(count):
                self.message(detail, f"{path}.")
        elif detail[0] == "string":
            self.shape.strings[path] = [self._string(path) for _ in range(count)]
        elif count:
            code = _CODES[detail[0]]
            self._align(int(code[1]))
            self.shape.numbers[path] = (self.offset, count, self._order + code)
            self.offset += count * int(code[1])

    def _string(self, path: str) -> str:
        length = self._length()
        first, self.offset = self.offset, self.offset + length
        if self.offset > len(self._data):
            raise struct.error("a string runs past the end")
        # Some drivers count in the frame's name, which would make every message a new shape.
        if path != "header.frame_id":
            self.shape.fixed.extend(range(first, self.offset))
        return self._data[first : self.offset].rstrip(b"\0").decode(errors="replace")

    def _length(self) -> int:
        self._align(4)
        (length,) = struct.unpack_from(f"{self._order}I", self._data, self.offset)
        self.shape.fixed.extend(range(self.offset, self.offset + 4))
        self.offset += 4
        return int(length)

    def _align(self, size: int) -> None:
        self.offset += -(self.offset - _HEADER) % size
