"""The path and the timing of a motion, by which it is recognised when it comes again."""

from dataclasses import dataclass

import numpy as np

from qdob_ros.arrays import Array

POINTS = 129
"""How many poses a shape has. The file's format fixes this number."""

FRACTIONS = np.linspace(0, 1, POINTS)

SETTLING = 0.3
"""How long in s after its last point a move still counts as running."""

SHORTEST_MOVE = 0.02
"""In rad along the path. A shorter move is within the tolerances of a match, and is not learned."""

_TIME_WEIGHT = 0.2  # against the path, in finding the same moment; it decides where the arm rests
_NO_LENGTH = 1e-12  # rad; added along the path, so that a motion that stands still has a shape


@dataclass(frozen=True, eq=False)
class Shape:
    """A move, or one period of a motion. How the planner has spaced its points does not show."""

    duration: float
    """In s. That of a periodic motion is its period."""

    poses: Array
    """In rad, evenly spaced along the path."""

    progress: Array
    """The share of the path that is done, at evenly spaced times."""

    periodic: bool = False

    @classmethod
    def of(cls, poses: Array, duration: float, scale: Array, periodic: bool = False) -> "Shape":
        """Return the shape of `poses` in rad that are evenly spaced over `duration` in s.

        `scale` is the factor by which a length in rad holds for each joint.
        """
        way = np.append(0.0, (_steps(poses, scale) + _NO_LENGTH).cumsum())
        way /= way[-1]
        along = np.transpose([np.interp(FRACTIONS, way, joint) for joint in poses.T])
        progress = np.interp(FRACTIONS, np.linspace(0, 1, len(way)), way)
        return cls(duration, along, progress, periodic)

    def length(self, scale: Array) -> float:
        """Return the length of the path in rad."""
        return float(_steps(self.poses, scale).sum())

    def moments_in(self, other: "Shape") -> Array:
        """Return the share of its time at which `other` is where this is at each of `FRACTIONS`."""
        own, others = (each.progress + _TIME_WEIGHT * FRACTIONS for each in (self, other))
        return np.interp(own, others, FRACTIONS)

    def times_in(self, other: "Shape") -> tuple[Array, Array]:
        """Return times in s of this move and its settling, and the same moments of `other`."""
        own = np.append(FRACTIONS * self.duration, self.duration + SETTLING)
        return own, np.append(self.moments_in(other) * other.duration, other.duration + SETTLING)


def _steps(poses: Array, scale: Array) -> Array:
    return np.asarray(np.linalg.norm(np.diff(poses, axis=0) / scale, axis=1))
