"""The path and the timing of a move, by which it is recognised when it comes again."""

from dataclasses import dataclass

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.trajectory.limits import Limits
from qdob_ros.trajectory.reference import ReferencePath

POINTS = 129
"""Of a shape. The file's format fixes this number."""

SETTLING = 0.3
"""How long in s after its last point a move still counts as running."""

SAME_PATH = 0.005
"""In rad. A gear's ripple has a wave in 0.1 to 0.5 rad, so it hardly shifts over this."""

_SAME_SPEED = 0.13  # as a logarithm; covers 10 % slower or faster, and a planner's rounding
_SAME_TIMING = 0.03  # of the path; a trapezoid and a minimum-jerk move differ by twice this
_SHORTEST_PATH = 0.02  # rad; less is within the tolerances of a match
_OWN_TRAVEL = 0.05  # share of a joint's travel by which its path may differ
_HUNTING = 0.001  # rad by which it may differ in any case, as a joint at rest hunts in friction
_SLIDING = 0.02  # rad/s; a slower joint may stick, and then its effort says nothing of its load
_TIME_WEIGHT = 0.2  # against the path, in finding the same moment; it decides where the arm rests
_FRACTIONS = np.linspace(0, 1, POINTS)
_COARSE = slice(None, None, 16)


@dataclass(frozen=True, eq=False)
class MoveShape:
    """It does not depend on how the planner has spaced its points."""

    duration: float
    """In s."""

    poses: Array
    """In rad, evenly spaced along the path."""

    progress: Array
    """The share of the path that is done, at evenly spaced times."""

    def outline(self, limits: Limits) -> Array:
        """Return some numbers of which none differs by 1 or more for the same move."""
        poses = self.poses[_COARSE]
        # The sine and the cosine are the same after whole turns.
        angles = np.where(limits.continuous, [np.sin(poses), np.cos(poses)], poses)
        speed = [np.log(self.duration) / _SAME_SPEED]
        path = angles / (SAME_PATH * limits.scale)
        return np.concatenate([speed, path.ravel(), self.progress[_COARSE] / _SAME_TIMING])

    def shared_joints(self, other: "MoveShape", limits: Limits) -> Mask | None:
        """Return the joints that move as in `other`, or None if that is another move."""
        gap = self.poses - other.poses
        distance = np.abs(gap - limits.whole_turns(gap[0])).max(axis=0)
        if (
            abs(np.log(self.duration / other.duration)) >= _SAME_SPEED
            or np.abs(self.progress - other.progress).max() >= _SAME_TIMING
            or np.any(distance >= SAME_PATH * limits.scale)
        ):
            return None
        travel = np.abs(np.diff(self.poses, axis=0)).sum(axis=0)
        shared: Mask = distance < np.maximum(_OWN_TRAVEL * travel, _HUNTING * limits.scale)
        return shared

    def moments_in(self, other: "MoveShape") -> tuple[Array, Array]:
        """Return times in s from this move's start, and the times of the same moments in `other`.

        Both go on to the end of the settling.
        """
        own, others = (each.progress + _TIME_WEIGHT * _FRACTIONS for each in (self, other))
        return (
            np.append(_FRACTIONS * self.duration, self.duration + SETTLING),
            np.append(
                np.interp(own, others, _FRACTIONS) * other.duration, other.duration + SETTLING
            ),
        )


def shape_of(path: ReferencePath, limits: Limits) -> tuple[MoveShape, Mask] | None:
    """Return the shape, and the joints that slide at each time of its `progress`.

    None says that `path` is too short to be a move.
    """
    samples = path.sample(np.linspace(path.start, path.end, 2 * POINTS - 1))
    sliding = np.abs(samples[::2, 1]) > _SLIDING * limits.scale
    steps = np.linalg.norm(np.diff(samples[:, 0], axis=0) / limits.scale, axis=1)
    way = np.append(0.0, steps.cumsum())
    if way[-1] < _SHORTEST_PATH:
        return None
    way /= way[-1]
    poses = np.transpose([np.interp(_FRACTIONS, way, each) for each in samples[:, 0].T])
    return MoveShape(path.end - path.start, poses, way[::2].copy()), sliding
