"""Guesses a pose about which an arm can move without touching its mounting or itself."""

import math
from dataclasses import dataclass

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.design.start.awkwardness import Awkwardness
from qdob_ros.design.start.mounting import Mounting, Skeleton
from qdob_ros.robot.model import RobotModel
from qdob_ros.units import threshold_scale

MOST_LOAD = 0.7
"""Of a joint's effort limit. The rest is for friction, the chirp and an error in the masses."""

_CANDIDATES = 300
_EASED = 6  # of the candidates, from each of which a less awkward pose is searched for
_GRID = 0.1  # rad; round angles are easy to set by hand
_MOMENTS = (-1, -0.5, 0, 0.5, 1)  # of the reach, at which a candidate is looked at
_ABOVE_MOUNTING = 0.2  # of the arm's length, for all that the joints can lower
_APART = 0.15  # the same, between parts that are far from each other along the arm
_FAR_ALONG = 0.4  # the same
_POINTS = 16  # along the arm, at which those distances are taken
_ON_THE_PLANE = 1e-3  # m; a point that rests in the plane comes out below it by a URDF's rounding
_CLEARANCE_WEIGHT = 100.0  # so that no pose is preferred to one that is clear
_LOAD_WEIGHT = 1e4  # the user can clear the room, but cannot make a joint stronger
_CROSSING_COST = 1e6  # and least of all take the mounting away


@dataclass(frozen=True)
class Clearance:
    """How near a motion comes to one plane that the arm is mounted on."""

    mounting: Mounting

    normal: Array
    """Towards the arm, in the root link's frame."""

    link: str
    """The one that comes nearest."""

    height: float
    """The least of that link, in m."""

    tool_height: float
    """The least of the arm's far end, in m."""

    @property
    def crosses(self) -> bool:
        """Whether the motion goes through the plane."""
        return self.height < -_ON_THE_PLANE


def safe_pose(model: RobotModel, reach: Array) -> Array:
    """Return the best pose that is found for all joints to move by ±`reach` together.

    Of those that keep clear, and that load no joint beyond `MOST_LOAD`, it is the least
    awkward.
    """
    scale, span = threshold_scale(model.prismatic), model.upper - model.lower
    bounded, grid = np.isfinite(span), _GRID * scale
    middle = np.where(bounded, model.lower, 0) / 2 + np.where(bounded, model.upper, 0) / 2
    room = np.where(bounded & model.prismatic, span, math.pi * scale) / 2
    room = np.maximum(np.minimum(room, span / 2 - 1.5 * reach) - grid, 0)
    random = np.random.default_rng(0)
    moved = random.random((_CANDIDATES, len(room))) < random.random((_CANDIDATES, 1))
    shifts = random.uniform(-room, room, moved.shape) * moved
    poses = np.where(room > 0, np.round((middle + shifts) / grid) * grid, middle)

    skeleton = Skeleton(model)
    awkwardness = Awkwardness(model, skeleton, middle)
    natural = [
        awkwardness.eased(pose, room, grid) for pose in sorted(poses, key=awkwardness)[:_EASED]
    ]
    poses = np.vstack([natural, poses])
    traced = [_traced(skeleton, pose + np.outer(_MOMENTS, reach)) for pose in poses]
    points, heights = map(np.array, zip(*traced, strict=True))
    lacks = _too_low(heights, skeleton.length) + _too_near(points[:, :, skeleton.spine])
    loads = np.array([load_shares(model, pose, reach).max() for pose in poses])
    crosses = heights.min(axis=(1, 3)) < -_ON_THE_PLANE
    costs = (
        # The first plane, which the arm itself is mounted on, counts double.
        _CROSSING_COST * (crosses.sum(axis=1) + crosses[:, 0])
        + _LOAD_WEIGHT * np.maximum(loads - MOST_LOAD, 0)
        + _CLEARANCE_WEIGHT * lacks / max(skeleton.length, 1e-3)
        + np.array([awkwardness(pose) for pose in poses])
    )
    return np.asarray(poses[costs.argmin()].round(3) + 0.0)


def clearances(model: RobotModel, poses: Array) -> list[Clearance]:
    """Return how near a motion through `poses` in rad comes to each plane of the mounting."""
    skeleton = Skeleton(model)
    lowest = _traced(skeleton, poses)[1].min(axis=0)
    return [
        Clearance(
            mounting,
            skeleton.plane(mounting, poses[0])[1],
            skeleton.owners[heights.argmin()],
            float(heights.min()),
            float(heights[skeleton.spine[-1]]),
        )
        for mounting, heights in zip(skeleton.mountings, lowest, strict=True)
    ]


def load_shares(model: RobotModel, pose: Array, reach: Array) -> Array:
    """Return the most that gravity takes of each effort limit, as the arm moves about `pose`."""
    weights = [model.gravity(pose + way * reach) for way in (-1, 0, 1)]
    return np.abs(weights).max(axis=0) / model.effort_limit


def _traced(skeleton: Skeleton, poses: Array) -> tuple[Array, Array]:
    """Return the points as (moments, points, 3), and their heights as (moments, planes, points)."""
    points = [skeleton.points(pose) for pose in poses]
    return np.array(points), np.array(list(map(skeleton.heights, poses, points)))


def _too_low(heights: Array, length: float) -> Array:
    """Take each candidate's heights from `_traced`. Return by how much it is too low, in m."""
    heights = np.minimum(heights, 2 * length)
    # A point near the base cannot rise far, so the upper half of its range will do.
    wanted = (heights.min(axis=(0, 1)) + heights.max(axis=(0, 1))) / 2
    lacks = wanted.clip(0, _ABOVE_MOUNTING * length) - heights
    return np.asarray(np.maximum(lacks - 1e-9, 0).max(axis=(1, 2, 3)))


def _too_near(spines: Array) -> Array:
    """Take (candidates, moments, points, 3). Return by how much each is too near itself, in m."""
    along = np.append(0, np.linalg.norm(np.diff(spines[0, 0], axis=0), axis=1).cumsum())
    stations = np.linspace(0, along[-1], _POINTS)
    weights = np.array([np.interp(stations, along, row) for row in np.eye(len(along))])
    points = np.einsum("pmjx,js->pmsx", spines, weights)
    first, second = np.nonzero(stations[:, None] - stations > _FAR_ALONG * along[-1])
    gaps = np.linalg.norm(points[:, :, first] - points[:, :, second], axis=-1)
    return np.asarray(np.maximum(_APART * along[-1] - gaps, 0).max(axis=(1, 2), initial=0))
