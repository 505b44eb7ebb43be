"""One run of a move: what it measures, and where it is in the move's memory."""

import math
from collections.abc import Generator

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.control.moves.memory import SEGMENT, Lesson, MoveMemory
from qdob_ros.control.moves.shape import SETTLING, MoveShape
from qdob_ros.control.moves.store import Move

_BREAKAWAY = 0.06  # s after a joint sets off, in which the loop still makes up for its sticking


def memory_rows(shape: MoveShape, sample_time: float) -> int:
    """Return the number of samples in a memory of a move."""
    return math.ceil((shape.duration + SETTLING) / sample_time) + 1


def segments(shape: MoveShape) -> int:
    """Return the number of its levels."""
    return int(shape.duration / SEGMENT)


class MoveRun:
    """Times are the controller's in s, and efforts are in N·m."""

    def __init__(
        self,
        move: Move,
        shape: MoveShape,
        joints: Mask,
        sliding: Mask,
        start: float,
        sample_time: float,
        load: Array,
    ) -> None:
        """`shape` and `sliding` are this run's own, and `load` holds the arm at its start."""
        self.move, self.joints, self.load = move, joints, load
        self.start, self.arrival = start, start + shape.duration
        self.end = self.arrival + SETTLING
        still: Mask = np.asarray(~sliding.any(axis=0))
        self.still: Mask | None = still if still.any() else None
        """The joints that the move leaves where they are, if there are any."""
        self._sample_time = sample_time
        own, self._first_times = shape.moments_in(move.shape)
        self._own_times = start + own
        # A clock that runs fast, or jitter, gives more samples than the time has room for.
        most = 2 * memory_rows(shape, sample_time)
        self._times, self._measured = np.empty(most), np.empty((most, len(joints)))
        self._count = self._segment_start = 0
        self._squares = np.zeros(len(joints))
        self._levels = np.full((segments(move.shape), len(joints)), np.nan)
        edges = np.interp(np.arange(len(self._levels) + 1) * SEGMENT, self._first_times, own)
        self._segment_ends: list[float] = (start + edges[1:]).tolist()
        self._telling = _sliding_between(sliding, edges, shape.duration) & joints
        self._segment = 0

    @property
    def levels(self) -> Array:
        """The mean disturbance in each segment so far, as in `Lesson`."""
        return self._levels[: self._segment]

    def error(self, joints: Mask) -> float:
        """Return the RMS error so far over `joints`, in rad."""
        return math.sqrt(self._squares[joints].mean() / max(self._count, 1))

    def record(self, time: float, disturbance: Array, error: Array) -> bool:
        """Take a sample, and tell whether it has completed a segment."""
        if time < self.start or self._count == len(self._times):
            return False
        self._times[self._count], self._measured[self._count] = time, disturbance
        self._count += 1
        self._squares += error * error
        segment = self._segment
        if segment == len(self._levels) or time < self._segment_ends[segment]:
            return False
        level = self._measured[self._segment_start : self._count].mean(axis=0)
        self._levels[segment] = np.where(self._telling[segment], level, np.nan)
        self._segment, self._segment_start = segment + 1, self._count
        return True

    def recall(self, memory: MoveMemory, time: float) -> Array:
        """Return what `memory` holds for the same moment of the move."""
        rows = memory.disturbance
        place = float(np.interp(time, self._own_times, self._first_times)) / self._sample_time
        row = min(int(place), len(rows) - 2)
        recalled: Array = np.dot((1 - (place - row), place - row), rows[row : row + 2])
        return recalled

    def lesson(self, error: float) -> Generator[None, None, Lesson]:
        """Return what the run has measured. It yields between pieces of the work."""
        times, rows = self._times[: self._count], memory_rows(self.move.shape, self._sample_time)
        wanted = np.interp(np.arange(rows) * self._sample_time, self._first_times, self._own_times)
        wanted = wanted[wanted <= times[-1]]
        disturbance = np.empty((len(wanted), len(self.joints)))
        for joint in range(len(self.joints)):
            yield
            disturbance[:, joint] = np.interp(wanted, times, self._measured[: self._count, joint])
        return Lesson(disturbance, self._levels, self.joints, self.load, error)


def _sliding_between(sliding: Mask, edges: Array, duration: float) -> Mask:
    """Return, segments by joints, where a joint slides all the time, and did so just before."""
    spacing = duration / (len(sliding) - 1)
    stops = np.vstack([np.zeros(sliding.shape[1], int), (~sliding).cumsum(axis=0)])
    first = np.floor((edges[:-1] - _BREAKAWAY) / spacing).astype(int).clip(0)
    last = (np.ceil(edges[1:] / spacing).astype(int) + 1).clip(max=len(sliding))
    throughout: Mask = stops[last] == stops[first]
    return throughout
