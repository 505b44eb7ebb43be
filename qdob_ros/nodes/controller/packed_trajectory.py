"""Reads a serialised JointTrajectory in place, where rclpy builds objects for each point.

Points that have the same fields lie evenly spaced, so each field is one strided view of the bytes.
"""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdob_ros.control.waypoints import Waypoints

_LITTLE_ENDIAN_CDR = b"\0\1"
_HEADER = 4  # bytes that give the encoding; alignment counts from their end


def read_even_trajectory(serialized: bytes) -> tuple[Waypoints, int] | None:
    """Return the content and the stamp in ns, or None if the message is in any way unusual."""
    if serialized[:2] != _LITTLE_ENDIAN_CDR:
        return None
    try:
        return _read(_Cursor(serialized[_HEADER:]))
    except (struct.error, ValueError, TypeError):
        return None


def is_empty(serialized: bytes) -> bool:
    """Tell whether a trajectory has no points."""
    try:
        return serialized[:2] == _LITTLE_ENDIAN_CDR and not _head(_Cursor(serialized[_HEADER:]))[2]
    except (struct.error, ValueError):
        return False


class _Cursor:
    def __init__(self, data: bytes) -> None:
        self.data, self.offset = data, 0

    def skip(self, size: int, alignment: int) -> int:
        """Pass a field of `size` bytes, and return where it begins. An empty one is not aligned."""
        begin = self.offset + (-self.offset % alignment if size else 0)
        self.offset = begin + size
        return begin

    def number(self, code: str = "<I") -> int:
        return int(struct.unpack_from(code, self.data, self.skip(4, 4))[0])

    def text(self) -> str:
        return self.data[self.skip(self.number(), 1) : self.offset - 1].decode()


def _head(cursor: _Cursor) -> tuple[int, tuple[str, ...], int]:
    """Return the stamp in ns, the joints and the number of points."""
    stamp_ns = cursor.number("<i") * 10**9 + cursor.number()
    cursor.text()
    joints = tuple(cursor.text() for _ in range(cursor.number()))
    return stamp_ns, joints, cursor.number()


def _read(cursor: _Cursor) -> tuple[Waypoints, int] | None:
    stamp_ns, joints, count = _head(cursor)
    if not (count and joints) or cursor.number() != len(joints):
        return None
    # From the first point's positions on, as what comes before those may be padded differently.
    starts: list[int | None] = [first := cursor.skip(8 * len(joints), 8)]
    lengths = []
    for _ in ("velocities", "accelerations", "effort"):
        length = cursor.number()
        if length not in (0, len(joints)):
            return None
        lengths.append((cursor.offset - 4, length, count))
        starts.append(cursor.skip(8 * length, 8) if length else None)
    time = cursor.skip(8, 4)
    if count > 1:
        lengths.append((cursor.skip(4, 4), len(joints), count - 1))
    stride = cursor.skip(8, 8) - first

    def view(offset: int, code: str, rows: int = count, columns: int = 1) -> NDArray[Any]:
        strides = (stride, np.dtype(code).itemsize)
        return np.ndarray((rows, columns), code, cursor.data, offset, strides)

    if any((view(offset, "<u4", rows) != length).any() for offset, length, rows in lengths):
        return None
    times = (view(time, "<i4").astype(np.int64) * 10**9 + view(time + 4, "<u4"))[:, 0] / 1e9
    positions = view(first, "<f8", columns=len(joints)).copy()
    velocities, accelerations = (
        None if start is None else view(start, "<f8", columns=len(joints)).copy()
        for start in starts[1:3]
    )
    pushes = starts[3] is not None and bool(view(starts[3], "<f8", columns=len(joints)).any())
    values = positions, velocities, accelerations
    return Waypoints(joints, times, *values, has_efforts=pushes), stamp_ns
