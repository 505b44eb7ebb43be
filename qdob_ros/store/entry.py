"""What is known of one motion. These records never change, so any thread may read them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.observer.lazy_rows import Rows
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.store.shape import SETTLING, Shape

SEGMENT = 0.1
"""The time in s over which a level is averaged: long against the loop's transients."""

MOST_SETBACKS = 3
"""How many runs in a row a memory may make worse than they were without it."""

MOST_MEMORIES = 4
"""How many memories a motion has: for three loads, and room to try another."""

_SAME_GAINS = 2.0  # factor; the torque that an arm needs is the same under gains this near


@dataclass(frozen=True, eq=False)
class Conditions:
    """The parameters that a memory is valid for."""

    model: Array
    """Those that change what is left to learn, and so must be equal."""

    gains: Array

    @classmethod
    def of(cls, config: ControllerConfig) -> "Conditions":
        """Return those of `config`."""
        gains, payload = config.gains, config.payload
        moment = payload.mass * payload.center.sum(axis=0)
        inertia = gains.inertia * (not config.feedforward.dynamics)
        return cls(
            np.array([config.loop_delay, payload.mass, *moment, *inertia]),
            np.array([config.qdob.harmonic_cutoff, *gains.kp, *gains.kd, *gains.inertia]),
        )

    @staticmethod
    def sizes(joints: int) -> tuple[int, int]:
        """Return the lengths of `model` and `gains`."""
        return 5 + joints, 1 + 3 * joints

    def fit(self, other: "Conditions") -> bool:
        """Tell whether what was learned under these is right under `other`."""
        near = (self.gains <= _SAME_GAINS * other.gains) & (other.gains <= _SAME_GAINS * self.gains)
        return self.model.tolist() == other.model.tolist() and bool(near.all())


@dataclass(frozen=True, eq=False)
class Memory:
    """What is learned of one motion under one load. Efforts are in N·m."""

    conditions: Conditions

    disturbance: Rows
    """Rows by joints. A move has one for each sample. A period's are evenly spaced, end to end."""

    levels: Array
    """The mean disturbance in each `SEGMENT` of a move, or NaN where a joint does not slide."""

    load: Array
    """The effort beyond the feedforward that held the arm before a move."""

    plain_error: float = 0.0
    """The RMS error in rad of the move's first run, which had no memory."""

    runs: int = 1
    """How many runs have agreed with it."""

    setbacks: int = 0

    @classmethod
    def of_period(cls, conditions: Conditions, disturbance: Rows, joints: int) -> "Memory":
        """Return a periodic motion's. The delay line has tried it, so it is trusted at once."""
        return cls(conditions, disturbance, np.zeros((0, joints)), np.zeros(joints), runs=2)

    @property
    def trusted(self) -> bool:
        """Whether it may act. What one run alone has measured may have been a push."""
        return self.runs > 1 and self.setbacks < MOST_SETBACKS


@dataclass(frozen=True, eq=False)
class Entry:
    """A move or a periodic motion. Errors are RMS over the joints, in rad."""

    number: int

    shape: Shape
    """That of its first run."""

    runs: int = 0

    last_run: int = 0
    """The number of its last run, among those of all motions."""

    first_error: float = np.nan
    last_error: float = np.nan

    memories: tuple[Memory, ...] = ()
    """One for each load, with the one that was updated last at the end."""

    @property
    def size(self) -> int:
        """About how many bytes it takes."""
        row = (8 if self.shape.periodic else 4) * self.shape.poses.shape[1]
        memories = sum(row * len(each.disturbance) + each.levels.nbytes for each in self.memories)
        return self.shape.poses.nbytes + self.shape.progress.nbytes + memories

    def fitting(self, conditions: Conditions) -> list[Memory]:
        """Return the memories that are valid under `conditions`, trusted or not."""
        return [each for each in self.memories if each.conditions.fit(conditions)]

    def with_error(self, error: float) -> "Entry":
        """Return it after a run with this error."""
        first = error if np.isnan(self.first_error) else self.first_error
        return replace(self, first_error=first, last_error=error)

    def without_memory(self, old: Memory) -> "Entry":
        """Return it without one of its memories."""
        return replace(self, memories=tuple(each for each in self.memories if each is not old))

    def with_memory(self, new: Memory, old: Memory | None) -> "Entry":
        """Return it with `new` in place of `old`, or of the least used if there are too many."""
        others = [each for each in self.memories if each is not old]
        if len(others) >= MOST_MEMORIES:
            others.remove(min(others, key=lambda each: each.runs))
        return replace(self, memories=(*others, new))


def memory_rows(shape: Shape, sample_time: float) -> int:
    """Return the number of samples in a memory of a move."""
    return math.ceil((shape.duration + SETTLING) / sample_time) + 1


def segments(shape: Shape) -> int:
    """Return the number of levels in a memory."""
    return 0 if shape.periodic else int(shape.duration / SEGMENT)
