"""The tool's way along lines and arcs, in m in the root link's frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.errors import TrajectoryError

_SHORTEST = 1e-6  # m; points that are nearer than this give no direction
_NUDGE = 1e-7  # m along a segment, over which its direction is taken


@dataclass(frozen=True, eq=False)
class Line:
    """From `start` to `end`."""

    start: Array
    end: Array

    @property
    def length(self) -> float:
        return math.dist(self.start, self.end)

    def at(self, way: Array) -> Array:
        """Return the point at each distance along it."""
        return self.start + np.outer(way / self.length, self.end - self.start)


class Arc:
    """From `start` through `via` to `end`."""

    def __init__(self, start: Array, via: Array, end: Array) -> None:
        first, second = via - start, end - start
        normal = np.cross(first, second)
        if np.linalg.norm(normal) <= _SHORTEST * np.linalg.norm([first, second]):
            raise TrajectoryError(
                "the arc's three points lie on one line. For a whole circle, give two halves."
            )
        across = (first @ first) * np.cross(second, normal) + (second @ second) * np.cross(
            normal, first
        )
        self._centre, self.end = start + across / (2 * normal @ normal), end
        outward = start - self._centre
        self._axes = np.array([outward, np.cross(normal / np.linalg.norm(normal), outward)])
        self._radius = float(np.linalg.norm(outward))
        x, y = self._axes @ (end - self._centre)
        self.length = self._radius * (math.atan2(y, x) % math.tau)

    def at(self, way: Array) -> Array:
        """Return the point at each distance along it."""
        angles = way / self._radius
        return np.asarray(
            self._centre + np.column_stack([np.cos(angles), np.sin(angles)]) @ self._axes
        )


class ToolPath:
    """Segments that join. Each corner is rounded from up to `blend` before it to as far after."""

    def __init__(self, segments: Sequence[Line | Arc], blend: float) -> None:
        if min(each.length for each in segments) < _SHORTEST:
            raise TrajectoryError("a line ends where it starts. Leave it out.")
        self._segments, self._blend = segments, blend
        self._ends = np.cumsum([each.length for each in segments])
        self.length = float(self._ends[-1])

    def at(self, way: Array) -> Array:
        """Return the point at each distance along it."""
        points = np.empty((len(way), 3))
        owners = self._ends[:-1].searchsorted(way)
        for index, segment in enumerate(self._segments):
            own = owners == index
            points[own] = segment.at(way[own] - self._ends[index] + segment.length)
        for corner, (before, after) in zip(self._ends, pairwise(self._segments), strict=False):
            turn = _direction(after, 0.0) - _direction(before, before.length)
            reach = min(self._blend, before.length, after.length)
            near = np.minimum(np.abs(way - corner) / reach, 1)
            # This has the corner's kink in reverse, and two continuous derivatives elsewhere.
            points += np.outer(reach * ((3 + 6 * near**2 - near**4) / 16 - near / 2), turn)
        return points


def _direction(segment: Line | Arc, way: float) -> Array:
    before, after = segment.at(way + np.array([-_NUDGE, _NUDGE]))
    return np.asarray((after - before) / (2 * _NUDGE))
