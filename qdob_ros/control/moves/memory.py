"""What is learned of one move under one load, and how a run adds to it."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.observer.filter_design import FilterDesign
from qdob_ros.parameters.config import ControllerConfig

SEGMENT = 0.1
"""The time in s over which a level is averaged: long against the loop's transients."""

MOST_SETBACKS = 3
"""Runs in a row that a memory may make worse than they were without it."""

_SAME_LOAD = 0.25  # of the friction, in the mean over a run; a gear's drifts by less between runs
_SAME_LEVEL = 0.8  # of the friction, in one segment; more is a push
_FEWEST_SEGMENTS = 2  # that tell a load
_SAME_GAINS = 2.0  # factor; the torque that an arm needs is the same under gains this near
_WORSE = 1.5  # times the error without a memory; less is the spread from run to run
_AVERAGING = 0.3  # weight of the newest run in the levels and the load
_BLOCK = 2048  # rows that are filtered at once, at least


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
class Lesson:
    """What an undisturbed run has measured, at the times of the move's first run. In N·m."""

    disturbance: Array
    """ξ − u, samples by joints. It ends early if the settling was cut short."""

    levels: Array
    """Its mean in each segment, or NaN where the joint did not slide all through that."""

    joints: Mask
    """Those that moved as in the first run."""

    load: Array
    """The effort beyond the feedforward that held the arm before it."""

    error: float
    """The RMS error, in rad."""


@dataclass(frozen=True, eq=False)
class MoveMemory:
    """It never changes, so any thread may read it. Efforts are in N·m."""

    conditions: Conditions

    disturbance: Array
    """h = Φ·λ: samples by joints, in single precision."""

    levels: Array
    """This and the next two are as in `Lesson`. This one and `load` are means over the runs."""

    load: Array

    plain_error: float
    """That of the first run, which had no memory."""

    runs: int = 1
    """That have agreed with it."""

    setbacks: int = 0

    @property
    def trusted(self) -> bool:
        """Whether it may act. What one run alone has measured may have been a push."""
        return self.runs > 1 and self.setbacks < MOST_SETBACKS

    def load_distance(self, levels: Array, friction: Array) -> float:
        """Return how far the first `levels` of a run are from ours. From 1 on it has another load.

        It is NaN while there are too few to tell.
        """
        gaps = levels - self.levels[: len(levels)]
        counts = np.isfinite(gaps).sum(axis=0)
        if not (told := counts >= _FEWEST_SEGMENTS).any():
            return np.nan
        means = np.abs(np.nansum(gaps, axis=0)[told] / counts[told])
        tolerance = np.maximum(_SAME_LOAD, _SAME_LEVEL / counts[told]) * friction[told]
        return float((means / tolerance).max())

    def distance(self, levels: Array, friction: Array) -> float:
        """As `load_distance` for a whole run, but a push counts too, and no evidence as 0."""
        gaps = np.nan_to_num(np.abs(levels - self.levels)) / (_SAME_LEVEL * friction)
        return float(np.fmax(self.load_distance(levels, friction), gaps.max(initial=0)))


def first_memory(
    lesson: Lesson, rows: int, config: ControllerConfig
) -> Generator[None, None, MoveMemory]:
    """Return a memory of `rows` samples that takes all of the lesson. It yields between pieces."""
    ahead = (np.arange(rows) + config.qdob.lead).clip(max=len(lesson.disturbance) - 1)
    disturbance = yield from _filtered(lesson.disturbance[ahead], config.qdob.filter_design())
    return MoveMemory(Conditions.of(config), disturbance, lesson.levels, lesson.load, lesson.error)


def improved(
    memory: MoveMemory, lesson: Lesson, config: ControllerConfig, acted: bool
) -> Generator[None, None, MoveMemory]:
    """Return `memory` after the QDOB's step λ = h + 2c, h = Φ·λ. It yields between pieces.

    `acted` says that the run was made with this memory.
    """
    gain, lead = config.qdob.loop_gain, config.qdob.lead
    stored = memory.disturbance.astype(float)
    surprise = lesson.disturbance - stored[: len(lesson.disturbance)]
    corrections = surprise[lead:] * (gain / (1 + gain) * lesson.joints)
    stored[: len(corrections)] += 2 * corrections
    disturbance = yield from _filtered(stored, config.qdob.filter_design())
    levels = memory.levels + _AVERAGING * np.nan_to_num(lesson.levels - memory.levels)
    setbacks = memory.setbacks
    if acted:
        setbacks = setbacks + 1 if lesson.error > _WORSE * memory.plain_error else 0
    return replace(
        memory,
        conditions=Conditions.of(config),
        disturbance=disturbance,
        levels=np.where(np.isnan(levels), lesson.levels, levels),
        load=memory.load + max(_AVERAGING, 1 / (memory.runs + 1)) * (lesson.load - memory.load),
        runs=memory.runs + 1,
        setbacks=setbacks,
    )


def _filtered(values: Array, design: FilterDesign) -> Generator[None, None, Array]:
    """Return Φ·`values` without its delay. Before and after them, their ends go on."""
    spectrum, reach = _spectrum(design), design.reach
    size = 2 * (len(spectrum) - 1)
    result = np.empty(values.shape, np.float32)
    for start in range(0, len(values), size - 2 * reach):
        rows = np.arange(start - reach, start - reach + size)
        for joint, column in enumerate(values.T):
            yield
            block = np.fft.rfft(column.take(rows, mode="clip"))
            yield
            output = result[start : start + size - 2 * reach, joint]
            output[:] = np.fft.irfft(block * spectrum)[2 * reach :][: len(output)]
    return np.asarray(result)


@lru_cache(maxsize=4)
def _spectrum(design: FilterDesign) -> Array:
    return np.asarray(np.fft.rfft(design.kernel, 1 << (2 * design.reach + _BLOCK).bit_length()))
