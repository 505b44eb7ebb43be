"""One run of a move: what it measures, and where it is in the move's memory."""

import math
from bisect import bisect_right
from collections.abc import Generator

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.learned.terms import ROW
from qdob_ros.store.entry import SEGMENT, Entry, Memory, memory_rows, segments
from qdob_ros.store.shape import SETTLING, Shape

_BREAKAWAY = 0.06  # s after a joint sets off, in which the loop still makes up for its sticking


class Trial:
    """Times are in s on the reference's clock, and efforts are in N·m."""

    def __init__(
        self,
        entry: Entry,
        shape: Shape,
        joints: Mask,
        sliding: Mask,
        start: float,
        speed: float,
        sample_time: float,
    ) -> None:
        """`shape` is this run's own, and `joints` are those that move as in `entry`.

        `sliding` says which joints slide at each of `FRACTIONS` of the time. The reference's
        clock is to run at `speed`, and `shape` has the real duration.
        """
        self.entry, self.joints = entry, joints
        self.load = np.zeros(len(joints))
        """What held the arm at the start."""
        self.knowledge = np.zeros((len(joints), ROW))
        """That of the learned model which acts."""
        self.free = False
        """Whether that model has found no torque from outside in the run."""
        self.start, self.arrival = start, start + speed * shape.duration
        self.end = self.arrival + speed * SETTLING
        still: Mask = np.asarray(~sliding.any(axis=0))
        self.still: Mask | None = still if still.any() else None
        """The joints that the move leaves where they are, if there are any."""
        self._sample_time, first = sample_time, entry.shape
        self._due, self._least_step = start, speed * sample_time / 2
        own, moments = shape.times_in(first)
        self._own_times: list[float] = (start + speed * own).tolist()
        self._rows: list[float] = (moments / sample_time).tolist()
        """The memory's row for each of `_own_times`."""
        # A clock that runs fast, or jitter, gives more samples than the time has room for.
        most = 2 * memory_rows(shape, sample_time)
        self._times = np.empty(most)
        self._measured, self._errors = np.empty((2, most, len(joints)))
        self._count = self._segment_start = self._segment = 0
        self.levels = np.full((segments(first), len(joints)), np.nan)
        """As in `Memory`. Those of the segments to come are NaN."""
        edges = np.interp(np.arange(len(self.levels) + 1) * SEGMENT, moments, own)
        self._segment_ends: list[float] = [*(start + speed * edges[1:]).tolist(), math.inf]
        self._telling = _sliding_between(sliding, edges, shape.duration) & joints

    def error(self, joints: Mask) -> float:
        """Return the RMS error so far over `joints`, in rad."""
        errors = self._errors[: self._count]
        return math.sqrt(np.einsum("ij,ij->j", errors, errors)[joints].mean() / max(self._count, 1))

    def record(self, time: float, disturbance: Array, error: Array) -> None:
        """Take a sample."""
        row, segment = self._count, self._segment
        if time < self._due or row == len(self._times):
            return
        self._due = time + self._least_step  # A pause must not fill the rows.
        self._times[row], self._measured[row], self._errors[row] = time, disturbance, error
        self._count += 1
        if time < self._segment_ends[segment]:
            return
        level = self._measured[self._segment_start : self._count].mean(axis=0)
        self.levels[segment] = np.where(self._telling[segment], level, np.nan)
        self._segment, self._segment_start = segment + 1, self._count

    def recall(self, memory: Memory, time: float) -> Array:
        """Return what `memory` holds for the same moment of the move."""
        times, rows = self._own_times, self._rows
        time = min(max(time, self.start), self.end)
        after = min(bisect_right(times, time), len(times) - 1)
        share = (time - times[after - 1]) / (times[after] - times[after - 1])
        place = rows[after - 1] + share * (rows[after] - rows[after - 1])
        table = np.asarray(memory.disturbance)
        row = min(int(place), len(table) - 2)
        recalled: Array = np.array((1 - (place - row), place - row)).dot(table[row : row + 2])
        return recalled

    def disturbance(self) -> Generator[None, None, Array]:
        """Return what was measured, at the memory's rows. It yields between pieces of the work.

        The rows end early if the settling was cut short.
        """
        times, rows = self._times[: self._count], memory_rows(self.entry.shape, self._sample_time)
        wanted = np.interp(np.arange(rows), self._rows, self._own_times)
        wanted = wanted[wanted <= times[-1]]
        disturbance = np.empty((len(wanted), len(self.joints)))
        for joint in range(len(self.joints)):
            yield
            disturbance[:, joint] = np.interp(wanted, times, self._measured[: self._count, joint])
        return disturbance


def _sliding_between(sliding: Mask, edges: Array, duration: float) -> Mask:
    """Return, segments by joints, where a joint slides all the time, and did so just before."""
    spacing = duration / (len(sliding) - 1)
    stops = np.vstack([np.zeros(sliding.shape[1], int), (~sliding).cumsum(axis=0)])
    first = np.floor((edges[:-1] - _BREAKAWAY) / spacing).astype(int).clip(0)
    last = (np.ceil(edges[1:] / spacing).astype(int) + 1).clip(max=len(sliding))
    throughout: Mask = stops[last] == stops[first]
    return throughout
