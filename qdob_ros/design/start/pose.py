"""Guesses a pose about which an arm can move without touching its table or itself."""

import math

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.design.start.joints import joint_links
from qdob_ros.robot.model import RobotModel

MOST_LOAD = 0.7
"""Of a joint's effort limit. The rest is for friction, the chirp and an error in the masses."""

_CANDIDATES = 300
_GRID = 0.1  # rad or m; round angles are easy to set by hand
_ABOVE_TABLE = 0.2  # of the arm's length, for all that the joints can lower
_APART = 0.15  # the same, between parts that are far from each other along the arm
_FAR_ALONG = 0.4  # the same
_POINTS = 16  # along the arm, at which those distances are taken
_CLEARANCE_WEIGHT = 100.0  # so that no pose is preferred to one that is clear
_LOAD_WEIGHT = 1e4  # the user can clear the room, but cannot make a joint stronger


def safe_pose(model: RobotModel, reach: Array) -> tuple[Array, bool]:
    """Return a pose from which all joints can move by ±`reach` together, and whether it is clear.

    Of those that are, and that load no joint beyond `MOST_LOAD`, it is the nearest to the middle of
    the joints' ranges.
    """
    bounded = np.isfinite(model.lower) & np.isfinite(model.upper)
    middle = np.where(bounded, model.lower, 0) / 2 + np.where(bounded, model.upper, 0) / 2
    room = np.minimum(model.upper - model.lower, math.pi) / 2
    room = np.maximum(np.minimum(room, (model.upper - model.lower) / 2 - 1.5 * reach) - _GRID, 0)
    random = np.random.default_rng(0)
    moved = random.random((_CANDIDATES, len(room))) < random.random((_CANDIDATES, 1))
    shifts = random.uniform(-room, room, moved.shape) * moved
    poses = np.where(room > 0, np.round((middle + shifts) / _GRID) * _GRID, middle)
    links = joint_links(model.description)
    chain = [links[joint][1] for joint in model.joints] + [model.end_effector]

    def skeleton(pose: Array) -> Array:
        return np.array([np.zeros(3), *(model.placement(pose, link)[0] for link in chain)])

    shapes = np.array([[skeleton(pose + way * reach) for way in (-1, 0, 1)] for pose in poses])
    lacks = _lack_of_clearance(shapes)
    loads = np.array([load_shares(model, pose, reach).max() for pose in poses])
    costs = _LOAD_WEIGHT * np.maximum(loads - MOST_LOAD, 0) + _CLEARANCE_WEIGHT * lacks
    best = int((costs + ((poses - middle) ** 2).mean(axis=1)).argmin())
    return poses[best].round(3) + 0.0, not lacks[best]


def load_shares(model: RobotModel, pose: Array, reach: Array) -> Array:
    """Return the most that gravity takes of each effort limit, as the arm moves about `pose`."""
    weights = [model.gravity(pose + way * reach) for way in (-1, 0, 1)]
    return np.abs(weights).max(axis=0) / model.effort_limit


def _lack_of_clearance(shapes: Array) -> Array:
    """Take the joints' places as (poses, moments, joints, 3). Return shares of its length."""
    along = np.append(0, np.linalg.norm(np.diff(shapes[0, 0], axis=0), axis=1).cumsum())
    length = max(along[-1], 1e-6)
    heights = shapes[..., 2]
    # A joint near the base cannot rise far, so the upper half of its range will do.
    wanted = np.minimum(_ABOVE_TABLE * length, (heights.min((0, 1)) + heights.max((0, 1))) / 2)
    too_low = np.maximum(wanted - heights - 1e-9, 0).max(axis=(1, 2))

    stations = np.linspace(0, length, _POINTS)
    weights = np.array([np.interp(stations, along, row) for row in np.eye(len(along))])
    points = np.einsum("pmjx,js->pmsx", shapes, weights)
    first, second = np.nonzero(stations[:, None] - stations > _FAR_ALONG * length)
    gaps = np.linalg.norm(points[:, :, first] - points[:, :, second], axis=-1).min(axis=(1, 2))
    return (too_low + np.maximum(_APART * along[-1] - gaps, 0)) / length
