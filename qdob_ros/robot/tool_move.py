"""Turns a path of the tool into a goal for the joints."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pinocchio
from scipy.interpolate import make_interp_spline

from qdob_ros.arrays import Array
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import TrajectoryError
from qdob_ros.robot.inverse_kinematics import solve_pose
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.program import Goal
from qdob_ros.robot.tool_path import ToolPath

_SPACING = 0.02  # s between points; at 100 mm/s, a circle of 10 mm then has one every 11°
_RAMP = 0.25  # s in which a move at a set speed gets up to it
_LARGEST_STEP = 0.2  # rad from one point to the next; more is a singularity, or another branch


@dataclass(frozen=True, eq=False, kw_only=True)
class ToolMove(Goal):
    """A goal whose points were worked out beforehand."""

    points: Array
    """Positions, velocities and accelerations, each by evenly spaced times and joints."""

    def waypoints(self, joints: Sequence[str], start: Array) -> Waypoints:
        """Return its points. The small way from `start` to the first is made up meanwhile."""
        offset = Goal(0 * start, self.time, spacing=self.spacing)
        lead = offset.waypoints(joints, start - self.points[0, 0])
        values = self.points + np.array([lead.positions, lead.velocities, lead.accelerations])
        return Waypoints(lead.joints, lead.times, *values)


def tool_move(
    model: RobotModel,
    start: Array,
    posture: Array,
    path: ToolPath,
    time: float | None,
    speed: float | None,
) -> ToolMove:
    """Return the move from `start` in rad along `path`, on which the tool does not turn.

    It takes `time` in s with minimum jerk, or else goes at `speed` in m/s between short ramps.
    Joints that are to spare stay near `posture`, so that the same place has the same pose.
    """
    cruise = path.length / speed if speed else 0.0
    time = time or cruise + min(_RAMP, cruise)
    times = np.linspace(0, time, max(math.ceil(time / _SPACING), 4) + 1)
    if speed:
        ramp = time - cruise
        way = speed * (_ramped(times, ramp) - _ramped(times - cruise, ramp))
    else:
        way = path.length * np.polyval([6, -15, 10, 0, 0, 0], times / time)
    angles, poses = pinocchio.rpy.matrixToRpy(model.placement(start)[1]), [start]
    for point in path.at(way)[1:]:
        poses.append(solve_pose(model, np.append(point, angles), poses[-1], posture=posture))
    steps = np.abs(np.diff(poses, axis=0)).max(axis=0)
    if steps.max() > _LARGEST_STEP:
        raise TrajectoryError(
            f"{model.joints[int(steps.argmax())]} would jump, because the path is too fast or "
            "meets a singularity of the arm. Slow it down, or move it."
        )
    at_rest = [(1, 0 * start), (2, 0 * start)]
    curve = make_interp_spline(times, poses, k=5, bc_type=(at_rest, at_rest))
    points = np.array([curve(times, order) for order in range(3)])
    return ToolMove(poses[-1], time, spacing=float(times[1]), points=points)


def _ramped(times: Array, ramp: float) -> Array:
    """Return the way at a speed that rises smoothly from 0 to 1 in the `ramp` from time 0."""
    share = np.clip(times / ramp, 0, 1)
    return np.asarray(ramp * (share**3 - share**4 / 2) + np.maximum(times - ramp, 0))
