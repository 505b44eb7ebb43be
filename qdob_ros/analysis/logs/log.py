"""A recorded run, whatever file it came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.errors import InputError
from qdob_ros.faults import Cause

MOST_VALUES = 30_000_000
"""Samples times joints: 2.7 hours of six joints at 500 Hz, whose four signals take 1 GB."""

ROLES = ("reference", "position", "error", "effort")
"""The signals of a joint."""


@dataclass(frozen=True)
class LogOptions:
    """What a file may leave open."""

    topic: str | None = None
    """The topic of a bag that has several."""

    sample_time: float | None = None
    """Interval between the rows of a CSV file that has no time column, in s."""

    time_unit: str | None = None
    """Unit of a CSV file's time column: s, ms, us or ns."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """From `time` or `NAME.ROLE` to the heading, or the number from 1, of a CSV column."""


@dataclass(frozen=True)
class Event:
    """Something that happened during a run."""

    time: float
    """In s, on the log's clock."""

    kind: Literal["parameter", "fault", "move"]
    text: str

    subjects: tuple[str, ...] = ()
    """The names of the parameters that changed, or the number of the move that began."""

    cause: Cause | None = None
    """That of a fault, unless the log is from a release that stored only its text."""

    earlier: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """The values that the changed parameters had before."""


@dataclass(frozen=True)
class Signal:
    """Values that have times of their own."""

    time: Array
    """In s, on the log's clock."""

    values: Array
    """Samples by channels."""


@dataclass(frozen=True)
class Log:
    """Signals as samples by joints, in SI units. None where a signal was not recorded."""

    joints: tuple[str, ...]

    time: Array
    """In s from the first sample. It increases, but may be uneven and have gaps."""

    reference: Array | None = None
    position: Array | None = None

    error: Array | None = None
    """Reference less position."""

    effort: Array | None = None
    """The commanded effort. NaN where nothing was commanded."""

    source: str = ""
    """The file, and the topic in it."""

    parameters: Mapping[str, Any] = field(default_factory=dict)
    """The controller's parameters at the end of the log, by dotted name."""

    notes: tuple[str, ...] = ()
    """What the user should know about how the file was read."""

    prismatic_joints: tuple[str, ...] = ()
    """The joints that the file gives as lengths. A URDF knows better."""

    events: tuple[Event, ...] = ()
    """In the order of their times."""

    disturbance: Signal | None = None
    """The observer's estimate in N·m, by joint. That of a long bag is thinned out."""

    latency: Signal | None = None
    """The median and the longest time from a joint state to its command, in s, as reported."""

    speed: Signal | None = None
    """The speed factor, as from `speed_signal`."""

    def speeds(self) -> Array | None:
        """Return the speed factor at each sample, or None if all ran at full speed."""
        if self.speed is None or not self.speed.values.max() > 0 or self.speed.values.min() >= 1:
            return None  # A controller that does not scale leaves the field at 0.
        return np.interp(self.time, self.speed.time, self.speed.values[:, 0].clip(0))


def speed_signal(time: Array, speed: Array) -> Signal:
    """Return the speed factor at times in s, with only the two ends of each level stretch."""
    changes = np.diff(speed, prepend=np.nan, append=np.nan) != 0
    kept = changes[:-1] | changes[1:]
    return Signal(time[kept], speed[kept, None])


def check_size(samples: int, joints: int, source: str) -> None:
    """Refuse a log before it fills the memory."""
    if samples * joints > MOST_VALUES:
        raise InputError(
            f"{source} holds more than {MOST_VALUES:,} samples times joints, which is the limit. "
            "Analyse a part of it, such as one file of a split bag."
        )
