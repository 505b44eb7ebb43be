"""Turns serialised controller states and joint states into arrays, many messages at a time."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qdob_ros.analysis.logs.cdr import Shape, shape_of
from qdob_ros.analysis.logs.definitions import layouts
from qdob_ros.arrays import Array

# A joint state's own `effort` is left out: it is measured, and some drivers put a current there.
_FIELDS = {
    "reference": ("reference.positions", "desired.positions"),
    "position": ("feedback.positions", "actual.positions", "position"),
    "error": ("error.positions",),
    "effort": ("output.effort",),
}
_SPEED = "speed_scaling_factor"

Fields = Mapping[str, tuple[str, ...]]
"""From each signal's name to the fields that may hold it, the best first."""

Stamps = NDArray[np.int64]


@dataclass(frozen=True)
class Samples:
    """Messages that have the same joints in the same order."""

    joints: tuple[str, ...]

    indices: NDArray[np.intp]
    """Place of each among the messages that were decoded together."""

    stamps: Stamps
    """Of the header, in ns."""

    signals: dict[str, Array]
    """By role, samples by joints."""

    speed: Array | None = None
    """The speed factor of each, if the messages have one."""


class Decoder:
    """Decodes the messages of one topic."""

    def __init__(self, type_name: str, definition: str, fields: Fields = _FIELDS) -> None:
        self.undecodable = 0
        """Number of messages so far that did not fit the definition, or held no positions."""
        self._type_name, self._fields = type_name, fields
        self._layouts = layouts(type_name, definition)

    def decode(self, messages: Sequence[bytes]) -> Iterator[Samples]:
        """Yield the samples in `messages`, one group for each shape."""
        by_length = defaultdict(list)
        for index, message in enumerate(messages):
            by_length[len(message)].append(index)
        for length, members in by_length.items():
            data = b"".join([messages[index] for index in members])
            table = np.frombuffer(data, np.uint8).reshape(len(members), length)
            indices = np.array(members)
            while len(table):
                shape = shape_of(table[0].tobytes(), self._type_name, self._layouts)
                if shape is None:
                    self.undecodable += 1
                    table, indices = table[1:], indices[1:]
                    continue
                alike = (table[:, shape.fixed] == table[0, shape.fixed]).all(axis=1)
                samples = _extract(table[alike], indices[alike], shape, self._fields)
                if samples is None:
                    self.undecodable += int(alike.sum())
                else:
                    yield samples
                table, indices = table[~alike], indices[~alike]


def _extract(
    table: NDArray[np.uint8], indices: NDArray[np.intp], shape: Shape, fields: Fields
) -> Samples | None:
    def column(path: str) -> NDArray[np.generic]:
        offset, count, code = shape.numbers[path]
        return table[:, offset : offset + count * np.dtype(code).itemsize].copy().view(code)

    joints = tuple(shape.strings.get("joint_names") or shape.strings.get("name") or ())
    signals = {}
    for role, paths in fields.items():
        for path in paths:
            if role not in signals and shape.numbers.get(path, (0, -1))[1] == len(joints):
                signals[role] = column(path).astype(np.float64, copy=False)
    stamped = {"header.stamp.sec", "header.stamp.nanosec"} <= shape.numbers.keys()
    if not (stamped and joints and signals.keys() - {"reference", "effort"}) or len(
        set(joints)
    ) < len(joints):
        return None
    seconds = column("header.stamp.sec")[:, 0].astype(np.int64)
    stamps = seconds * 10**9 + column("header.stamp.nanosec")[:, 0].astype(np.int64)
    scales = shape.numbers.get(_SPEED, (0, 0))[1] == 1
    speed = column(_SPEED)[:, 0].astype(np.float64) if scales else None
    return Samples(joints, indices, stamps, signals, speed)
