"""How far a pose is from the one that a person would choose for an arm.

That has the elbow bent and raised, the tool over the table and pointing at it, and no singularity
near.
"""

from functools import lru_cache
from itertools import product

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.design.start.mounting import Skeleton
from qdob_ros.robot.model import RobotModel
from qdob_ros.units import threshold_scale

# Where the tool is wanted, in the arm's lengths: out from the first joint, and above the mounting.
_PLACE = np.array([0.45, 0.3])
_PLACE_WEIGHT = 30.0
_DEXTEROUS = 0.15  # least singular value of the Jacobian, with lengths in those of the arm
_DEXTERITY_WEIGHT = 5.0
_ELBOW_WEIGHT = 3.0
_CENTRE_WEIGHT = 0.1  # it only decides between poses that are alike otherwise
_WHOLE_WRIST = 5  # joints, from which the tool can be pointed
_STRIDES = (8, 3, 1)  # steps of the grid by which a pose is changed


class Awkwardness:
    """A cost for poses in rad. `middle` is that of the joints' ranges."""

    def __init__(self, model: RobotModel, skeleton: Skeleton, middle: Array) -> None:
        self._model, self._skeleton, self._middle = model, skeleton, middle
        self._scale, self._length = threshold_scale(model.prismatic), max(skeleton.length, 1e-3)
        self._cost = lru_cache(maxsize=None)(self._of)

    def __call__(self, pose: Array) -> float:
        return self._cost(tuple(pose.round(6).tolist()))

    def eased(self, pose: Array, room: Array, grid: Array) -> Array:
        """Return a less awkward pose near `pose`, on the `grid` and within `room` of the middle."""
        moves = np.diag(grid * (room > 0))
        # Neighbouring joints often have to turn against each other to keep the tool where it is.
        moves = np.vstack([moves, moves[1:] - moves[:-1], moves[1:] + moves[:-1]])
        for stride in _STRIDES:
            before = np.inf
            while self(pose) < before:
                before = self(pose)
                for move, way in product(moves, (stride, -stride)):
                    near = pose + way * move
                    if np.all(np.abs(near - self._middle) <= room + grid / 2):
                        pose = min(pose, near, key=self)
        return pose

    def _of(self, angles: tuple[float, ...]) -> float:
        pose, skeleton = np.array(angles), self._skeleton
        origin, up = skeleton.plane(skeleton.mountings[0], pose)
        spine = (skeleton.points(pose)[skeleton.spine] - origin) / self._length
        heights, out = spine @ up, spine[-1] - spine[0]
        place = np.linalg.norm(out - (out @ up) * up), heights[-1]
        jacobian = self._model.jacobian(pose) * np.where(self._model.prismatic, self._length, 1)
        jacobian[:3] /= self._length
        # Each joint after the elbow should hang lower than the one before.
        elbow = heights.max() - np.diff(heights[len(heights) // 2 :]).clip(0).sum()
        dexterity = np.linalg.svd(jacobian, compute_uv=False)[-1]
        cost = _PLACE_WEIGHT * np.square(place - _PLACE).sum() - _ELBOW_WEIGHT * elbow
        cost += _DEXTERITY_WEIGHT * max(1 - dexterity / _DEXTEROUS, 0) ** 2
        cost += _CENTRE_WEIGHT * np.square((pose - self._middle) / self._scale).mean()
        if len(pose) >= _WHOLE_WRIST:
            axis = jacobian[3:, -1]
            cost += 1 + np.sign(axis @ (spine[-1] - spine[-3])) * axis @ up
        return float(cost)
