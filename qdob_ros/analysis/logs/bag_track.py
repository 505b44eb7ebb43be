"""Collects the messages of one topic into a log, matching their joints by name."""

from collections import Counter
from typing import Any

import numpy as np

from qdob_ros.analysis.logs.decoding import Decoder, Samples, Stamps
from qdob_ros.analysis.logs.log import ROLES, Log, check_size
from qdob_ros.analysis.logs.repair import repaired_log
from qdob_ros.analysis.logs.storage import Topic, unpacked
from qdob_ros.arrays import Array
from qdob_ros.errors import InputError

_BATCH = 4096  # messages, a few MB; they share the cost of finding their shape


class _Group:
    """Samples that have the same joints and signals.

    Each column is one buffer that grows. Many small arrays would double a long log's memory, as
    the allocator keeps their space after they have been joined.
    """

    def __init__(self, joints: tuple[str, ...]) -> None:
        self.joints = joints
        self.count = 0
        self.times = bytearray()
        """Rows of three integers: place in the topic, stamp, and time of recording."""
        self.signals: dict[str, bytearray] = {}

    def extend(self, places: Stamps, recorded: Stamps, samples: Samples) -> None:
        self.count += len(places)
        self.times += np.column_stack([places, samples.stamps, recorded]).tobytes()
        for role, values in samples.signals.items():
            self.signals.setdefault(role, bytearray()).extend(values.tobytes())


class Track:
    """The messages of one topic, decoded as they come."""

    def __init__(self, topic: Topic, source: str) -> None:
        self.topic = topic
        self.count = 0
        self._source = source
        self._decoder: Decoder | None = None
        self._waiting: list[bytes] = []
        self._recorded: list[int] = []
        self._groups: dict[tuple[tuple[str, ...], tuple[str, ...]], _Group] = {}

    def add(self, recorded: int, data: bytes) -> None:
        self.count += 1
        self._waiting.append(unpacked(data))
        self._recorded.append(recorded)
        if len(self._waiting) == _BATCH:
            self._decode()

    def _decode(self) -> Decoder:
        if self._decoder is None:
            self._decoder = Decoder(self.topic.type_name, self.topic.definition)
        recorded = np.array([min(time, 2**63 - 1) for time in self._recorded], dtype=np.int64)
        for samples in self._decoder.decode(self._waiting):
            places = samples.indices + (self.count - len(self._waiting))
            key = (samples.joints, tuple(samples.signals))
            group = self._groups.setdefault(key, _Group(samples.joints))
            group.extend(places, recorded[samples.indices], samples)
            check_size(self.count, len(samples.joints), self._source)
        self._waiting, self._recorded = [], []
        return self._decoder

    def log(self, notes: list[str], parameters: dict[str, Any]) -> Log:
        undecodable = self._decode().undecodable
        if not self._groups:
            raise InputError(
                f"{self._source}: no message can be read as a {self.topic.type_name} that has "
                "joint names and positions."
            )
        if undecodable:
            notes.append(f"{undecodable} messages are damaged or empty, and were left out.")
        joints = self._main_joints(notes)
        groups = [group for group in self._groups.values() if set(joints) <= set(group.joints)]
        times = np.frombuffer(b"".join(group.times for group in groups), np.int64).reshape(-1, 3)
        order = np.argsort(times[:, 0])
        rows = np.argsort(order)
        stamps, recorded = times[order, 1], times[order, 2]
        if len(stamps) > 1 and np.all(stamps == stamps[0]):
            notes.append("The messages are not stamped, so the times of recording were used.")
            stamps = recorded

        signals = {}
        for role in ROLES:
            present = sum(group.count for group in groups if role in group.signals)
            if present > (0 if role == "effort" else len(rows) / 2):
                signals[role] = _gather(groups, role, joints, rows)
        if not signals.keys() & {"position", "error"}:
            raise InputError(f"{self._source}: most messages have no positions.")
        time = (stamps - stamps[len(stamps) // 2]) * 1e-9
        # Past the first message, a stamp of zero was left unset. It is no reset of the clock.
        time[1:][stamps[1:] == 0] = np.nan
        return repaired_log(self._source, joints, time, signals, notes, parameters)

    def _main_joints(self, notes: list[str]) -> tuple[str, ...]:
        """Return the joints without those that another publisher, such as a gripper, mixed in."""
        values: Counter[frozenset[str]] = Counter()
        for group in self._groups.values():
            values[frozenset(group.joints)] += group.count * len(group.joints)
        main = values.most_common(1)[0][0]
        if others := sorted(set().union(*values) - main):
            notes.append(f"Joints of other messages were left out: {', '.join(others)}.")
        return next(group.joints for group in self._groups.values() if set(group.joints) == main)


def _gather(groups: list[_Group], role: str, joints: tuple[str, ...], rows: Stamps) -> Array:
    """Move one signal out of the groups, whose samples one after the other go to `rows`."""
    result = np.full((len(rows), len(joints)), np.nan)
    first = 0
    for group in groups:
        if role in group.signals:
            values = np.frombuffer(group.signals.pop(role)).reshape(group.count, -1)
            for column, name in enumerate(joints):
                result[rows[first : first + group.count], column] = values[
                    :, group.joints.index(name)
                ]
        first += group.count
    return result
