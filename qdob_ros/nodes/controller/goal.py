"""Judges one FollowJointTrajectory goal, sample by sample, as joint_trajectory_controller does."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from control_msgs.action import FollowJointTrajectory
from numpy.typing import NDArray
from rclpy.serialization import deserialize_message

from qdob_ros.arrays import Array
from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.state import State
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import TrajectoryError
from qdob_ros.nodes.common.messages import to_nanoseconds, to_waypoints
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.checks import Trajectory
from qdob_ros.trajectory.reference import ReferencePath

Result = FollowJointTrajectory.Result

DEFAULT_GOAL_TIME = 10.0
"""How long in s the arm may take, after the last point's time, to come within tolerance."""

_NONE = -1  # the action's value for no tolerance
_QUANTITIES = (("position", ""), ("velocity", "/s"))


class Verdict(NamedTuple):
    """How a goal ended."""

    code: int
    text: str


@dataclass(frozen=True)
class Tolerances:
    """Rows of position in rad and velocity in rad/s, by joints. Infinite where there is none."""

    path: Array
    goal: Array
    goal_time: float

    @classmethod
    def of(cls, goal: Any, config: ControllerConfig) -> "Tolerances":
        """Read a goal's, where 0 is the default and −1 none. Raises `TrajectoryError`."""
        goal_time = to_nanoseconds(goal.goal_time_tolerance) / 1e9
        if goal_time < 0 and goal_time != _NONE:
            raise TrajectoryError(f"goal_time_tolerance is {goal_time:g} s. Give 0 or more, or -1.")
        return cls(
            _table(goal.path_tolerance, config.joints, math.inf),
            _table(goal.goal_tolerance, config.joints, config.goal_tolerance or math.inf),
            math.inf if goal_time == _NONE else goal_time or DEFAULT_GOAL_TIME,
        )


def unpack_goal(
    serialized: NDArray[np.uint8], config: ControllerConfig
) -> tuple[Waypoints, int, Tolerances]:
    """Return the points of a SendGoal request, its stamp in ns, and its tolerances.

    Raises `TrajectoryError`.
    """
    if not len(serialized):
        raise TrajectoryError("There was no memory for the goal. Send a shorter one.")
    request_type = FollowJointTrajectory.Impl.SendGoalService.Request
    goal = deserialize_message(serialized.tobytes(), request_type).goal
    if getattr(goal, "multi_dof_trajectory", None) and goal.multi_dof_trajectory.points:
        raise TrajectoryError("It has a multi_dof_trajectory. Give joint angles only.")
    tolerances, stamp_ns = Tolerances.of(goal, config), to_nanoseconds(goal.trajectory.header.stamp)
    return to_waypoints(goal.trajectory), stamp_ns, tolerances


class GoalJudge:
    """Follows a trajectory that the controller has been given."""

    def __init__(
        self, controller: JointController, trajectory: Trajectory, tolerances: Tolerances
    ) -> None:
        self._controller, self._trajectory, self._tolerances = controller, trajectory, tolerances
        self._path: ReferencePath | None = None

    @property
    def elapsed(self) -> float:
        """Time in s from the trajectory's start, or 0 before that."""
        return max(self._controller.gate.time - self._path.origin, 0.0) if self._path else 0.0

    def verdict(self) -> Verdict | None:
        """Return how the goal has ended, if it has. A violated path tolerance stops the arm."""
        controller, law = self._controller, self._controller.law
        if not controller.state.in_control:
            cause = controller.fault or "The controller was deactivated."
            code = Result.PATH_TOLERANCE_VIOLATED if controller.fault else Result.INVALID_GOAL
            return Verdict(code, cause)
        running = controller.active_trajectory is self._trajectory
        if law is None:
            return None if running else Verdict(Result.INVALID_GOAL, "The goal was stopped.")
        path = law.generator.path
        if not isinstance(path, ReferencePath) or path.curve is not self._trajectory.curve:
            return Verdict(Result.INVALID_GOAL, "The goal was stopped, or pre-empted by another.")
        self._path = path
        if controller.state is State.WAITING:
            return None
        if running:
            if excess := self._excess(self._tolerances.path):
                controller.stop()
                return Verdict(Result.PATH_TOLERANCE_VIOLATED, f"On the path, {excess}")
            return None
        excess = self._excess(self._tolerances.goal)
        if not excess:
            return Verdict(Result.SUCCESSFUL, "The goal was reached.")
        if controller.gate.time > path.end + self._tolerances.goal_time:
            return Verdict(Result.GOAL_TOLERANCE_VIOLATED, f"At the goal, {excess}")
        return None

    def _excess(self, tolerance: Array) -> str | None:
        controller = self._controller
        errors = np.abs(
            [controller.error, controller.reference.velocity - controller.gate.velocity]
        )
        for row, joint in zip(*(errors > tolerance).nonzero(), strict=True):
            quantity, rate = _QUANTITIES[row]
            unit = controller.limits.units(joint).position + rate
            return (
                f"{controller.config.joints[joint]} has a {quantity} error of "
                f"{errors[row, joint]:.3g} {unit}, past its tolerance of {tolerance[row, joint]:g}."
            )
        return None


def _table(given: Sequence[Any], joints: tuple[str, ...], position_default: float) -> Array:
    table = np.full((len(_QUANTITIES), len(joints)), math.inf)
    table[0] = position_default
    for entry in given:
        if entry.name not in joints:
            raise TrajectoryError(
                f"A tolerance is for {entry.name[:200]!r}, which is not one of {', '.join(joints)}."
            )
        for row, (quantity, _) in enumerate(_QUANTITIES):
            value = getattr(entry, quantity)
            if not (value >= 0 or value == _NONE):
                raise TrajectoryError(
                    f"The {quantity} tolerance of {entry.name} is {value:g}. Give a positive "
                    "number, 0 for the default or -1 for none."
                )
            if value:
                table[row, joints.index(entry.name)] = math.inf if value == _NONE else value
    return table
