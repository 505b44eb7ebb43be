"""Decides which known motion a new one repeats, for the controller and the analysis alike."""

import math
from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.store.shape import POINTS, Shape

_SAME_PATH = 0.005  # rad; a gear's ripple has a wave in 0.1 to 0.5 rad, so it hardly shifts
_SAME_SPEED = 0.13  # as a logarithm; covers 10 % slower or faster, and a planner's rounding
_SAME_TIMING = 0.03  # of the path; a trapezoid and a minimum-jerk move differ by twice this
_OWN_TRAVEL = 0.05  # share of a joint's travel by which its path may differ
_HUNTING = 0.001  # rad by which it may differ in any case, as a joint at rest hunts in friction
_CANDIDATES = 3  # known motions whose whole shape is compared, after a few poses of all were
_FEW_POSES = slice(None, None, 16)


class Match(NamedTuple):
    """A known motion that a new one repeats."""

    number: int

    joints: Mask
    """The joints that move as they did in it."""


class Matcher:
    """Knows up to `most` shapes by their numbers. A periodic motion matches at any speed."""

    def __init__(self, scale: Array, continuous: Mask, most: int) -> None:
        """`scale` is the factor by which a tolerance in rad holds for each joint."""
        self._scale, self._continuous = scale, continuous
        self._known: list[tuple[int, Shape] | None] = [None] * most
        self._outlines = np.full((most, 2 * len(range(POINTS)[_FEW_POSES]) * len(scale)), np.inf)
        self._durations = np.zeros(most)

    def add(self, number: int, shape: Shape) -> None:
        """Take in a shape, for which there must be room."""
        row = self._known.index(None)
        self._known[row], self._outlines[row] = (number, shape), self._outline(shape)
        self._durations[row] = _log_duration(shape)

    def remove(self, number: int) -> None:
        """Forget the shape with this number."""
        row = next(row for row, known in enumerate(self._known) if known and known[0] == number)
        self._known[row], self._outlines[row] = None, np.inf

    def find(self, shape: Shape, blur: float = 0.0) -> Match | None:
        """Return the nearest motion that `shape` repeats.

        `blur` is the time in s by which its start and its end may be off, as in a log.
        """
        slack = 2 * blur / shape.duration
        paths = np.abs(self._outlines - self._outline(shape)).max(axis=1)
        speeds = np.abs(self._durations - _log_duration(shape)) / (_SAME_SPEED + slack)
        distances, matches = np.maximum(paths, speeds), []
        for row in np.flatnonzero(distances < 1).tolist():
            if (known := self._known[row]) and known[1].periodic == shape.periodic:
                timing = np.abs(shape.progress - known[1].progress).max() / (_SAME_TIMING + slack)
                matches.append((max(distances[row], timing), *known))
        for distance, number, other in sorted(matches)[:_CANDIDATES]:
            if distance < 1 and (joints := self._shared_joints(shape, other)) is not None:
                return Match(number, joints)
        return None

    def _outline(self, shape: Shape) -> Array:
        """Return some numbers of which none differs by 1 or more for the same path."""
        poses = shape.poses[_FEW_POSES]
        # The sine and the cosine are the same after whole turns.
        angles = np.where(self._continuous, [np.sin(poses), np.cos(poses)], poses)
        return np.ravel(angles / (_SAME_PATH * self._scale))

    def _shared_joints(self, shape: Shape, other: Shape) -> Mask | None:
        gap = shape.poses - other.poses
        turns = np.round(gap[0] / math.tau) * math.tau * self._continuous
        distance = np.abs(gap - turns).max(axis=0)
        if np.any(distance >= _SAME_PATH * self._scale):
            return None
        travel = np.abs(np.diff(shape.poses, axis=0)).sum(axis=0)
        shared: Mask = distance < np.maximum(_OWN_TRAVEL * travel, _HUNTING * self._scale)
        return shared


def _log_duration(shape: Shape) -> float:
    return 0.0 if shape.periodic else math.log(shape.duration)
