"""Collects the samples of one topic's messages into a log, matching their joints by name."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qdob_ros.analysis.logs.decoding import Samples, Stamps
from qdob_ros.analysis.logs.log import ROLES, Log, Signal, speed_signal
from qdob_ros.analysis.logs.repair import Context, repaired_log
from qdob_ros.arrays import Array
from qdob_ros.errors import InputError


@dataclass(frozen=True)
class Clock:
    """Puts the stamps of other topics, and their times of recording, on a log's time axis."""

    origin: int
    """The stamp at time zero, in ns."""

    recorded: Stamps
    """When each sample was recorded, in ns."""

    time: Array
    """Of each sample, in s. NaN if it has none."""

    def of_stamps(self, stamps: Stamps) -> Array:
        """Return the times in s of header stamps in ns."""
        return np.asarray((stamps - self.origin) * 1e-9)

    def of_recording(self, recorded: list[int]) -> Array:
        """Return the times in s of the samples that were recorded at these times in ns."""
        known = np.flatnonzero(np.isfinite(self.time))
        known = known[np.argsort(self.recorded[known], kind="stable")]
        return np.interp(np.array(recorded, float), self.recorded[known], self.time[known])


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


class JointSamples:
    """The samples of one topic."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._groups: dict[tuple[tuple[str, ...], tuple[str, ...]], _Group] = {}
        self._speeds: list[Signal] = []
        """Against the stamps in ns, in the order of their decoding."""

    def __bool__(self) -> bool:
        return bool(self._groups)

    def extend(self, places: Stamps, recorded: Stamps, samples: Samples) -> None:
        """Add samples, with their places among all messages and their times of recording in ns."""
        key = (samples.joints, tuple(samples.signals))
        self._groups.setdefault(key, _Group(samples.joints)).extend(places, recorded, samples)
        if samples.speed is not None:
            self._speeds.append(speed_signal(samples.stamps.astype(float), samples.speed))

    def log(self, notes: list[str], context: Callable[[tuple[str, ...], Clock], Context]) -> Log:
        """Return the log, and give up the samples. `context` is told the joints and the clock."""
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
        origin = int(stamps[len(stamps) // 2])
        time = (stamps - origin) * 1e-9
        # Past the first message, a stamp of zero was left unset. It is no reset of the clock.
        time[1:][stamps[1:] == 0] = np.nan
        beside = context(joints, Clock(origin, recorded, time))
        if self._speeds:
            at = (np.concatenate([each.time for each in self._speeds]) - origin) * 1e-9
            beside = replace(beside, speed=Signal(at, np.vstack([x.values for x in self._speeds])))
        return repaired_log(self._source, joints, time, signals, notes, beside)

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
