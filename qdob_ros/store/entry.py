"""What is known of one motion. These records never change, so any thread may read them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.observer.lazy_rows import Rows
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.store.servo import Correction
from qdob_ros.store.shape import SETTLING, Shape

SEGMENT = 0.1
"""The time in s over which a level is averaged: long against the loop's transients."""

MOST_SETBACKS = 3
"""How many runs in a row a memory may make worse than they were without it."""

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
        gains = config.gains
        inertia = gains.inertia * (not config.feedforward.dynamics)
        return cls(
            np.array([config.loop_delay, *inertia]),
            np.array([config.qdob.harmonic_cutoff, *gains.kp, *gains.kd, *gains.inertia]),
        )

    @staticmethod
    def sizes(joints: int) -> tuple[int, int]:
        """Return the lengths of `model` and `gains`."""
        return 1 + joints, 1 + 3 * joints

    def fit(self, other: "Conditions") -> bool:
        """Tell whether what was learned under these is right under `other`."""
        near = (self.gains <= _SAME_GAINS * other.gains) & (other.gains <= _SAME_GAINS * self.gains)
        return self.model.tolist() == other.model.tolist() and bool(near.all())


@dataclass(frozen=True, eq=False)
class Memory:
    """What the model leaves of one motion's effort. Efforts are in N·m."""

    conditions: Conditions

    disturbance: Rows
    """Rows by joints. A move has one for each sample. A period's are evenly spaced, end to end."""

    levels: Array
    """The mean disturbance in each `SEGMENT` of a move, or NaN where a joint does not slide."""

    load: Array
    """The effort beyond the feedforward that held the arm before a move."""

    knowledge: Array
    """That of the learned model beside which it was learned, and acts. Zeros are the file's."""

    plain_error: float = 0.0
    """The RMS error in rad of the move's first run, which had no memory."""

    runs: int = 1
    """How many runs have agreed with it. A run that the learned model found free counts twice."""

    setbacks: int = 0

    missed: bool = False
    """Whether the last run has needed other torques."""

    @classmethod
    def of_period(cls, conditions: Conditions, disturbance: Rows, knowledge: Array) -> "Memory":
        """Return a periodic motion's. The delay line has tried it, so it is trusted at once."""
        none = np.zeros((1, len(knowledge)))
        return cls(conditions, disturbance, none[:0], none[0], knowledge, runs=2)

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

    memory: Memory | None = None

    correction: Correction | None = None
    """What the corrector has in place of `memory`."""

    @property
    def size(self) -> int:
        """About how many bytes it takes."""
        row = (8 if self.shape.periodic else 4) * self.shape.poses.shape[1]
        size = self.shape.poses.nbytes + self.shape.progress.nbytes
        if memory := self.memory:
            size += row * len(memory.disturbance) + memory.levels.nbytes + memory.knowledge.nbytes
        return size + (self.correction.nbytes if self.correction else 0)

    def fitting(self, config: ControllerConfig) -> Memory | None:
        """Return the memory if it is valid under `config`, trusted or not."""
        memory = self.memory
        if not memory or (memory.knowledge.any() and not config.learn_model):
            return None
        return memory if memory.conditions.fit(Conditions.of(config)) else None

    def with_error(self, error: float) -> "Entry":
        """Return it after a run with this error."""
        first = error if np.isnan(self.first_error) else self.first_error
        return replace(self, first_error=first, last_error=error)


def memory_rows(shape: Shape, sample_time: float) -> int:
    """Return the number of samples in a memory of a move."""
    return math.ceil((shape.duration + SETTLING) / sample_time) + 1


def segments(shape: Shape) -> int:
    """Return the number of levels in a memory."""
    return 0 if shape.periodic else int(shape.duration / SEGMENT)
