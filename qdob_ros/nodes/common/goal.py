"""A goal of the FollowJointTrajectory action, with its tolerances and its verdict."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from control_msgs.action import FollowJointTrajectory

from qdob_ros.arrays import Array
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import TrajectoryError
from qdob_ros.nodes.common.messages import to_nanoseconds, to_waypoints
from qdob_ros.trajectory.limits import Limits

Result = FollowJointTrajectory.Result

DEFAULT_GOAL_TIME = 10.0
"""How long in s the arm may take, after the last point's time, to come within tolerance."""

_AT_REST = 0.01  # rad/s; joint_trajectory_controller's stopped_velocity_tolerance
_NONE = -1  # the action's value for no tolerance

QUANTITIES = (("position", ""), ("velocity", "/s"))
"""The rows of a tolerance, each with what it adds to the unit."""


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
    def of(cls, goal: Any, joints: tuple[str, ...]) -> "Tolerances":
        """Read a goal's, where 0 is the default and −1 none. Raises `TrajectoryError`.

        One at the goal that is left to the default is NaN, until `with_default`.
        """
        goal_time = to_nanoseconds(goal.goal_time_tolerance) / 1e9
        if goal_time < 0 and goal_time != _NONE:
            raise TrajectoryError(f"goal_time_tolerance is {goal_time:g} s. Give 0 or more, or -1.")
        return cls(
            _table(goal.path_tolerance, joints, math.inf),
            _table(goal.goal_tolerance, joints, math.nan),
            math.inf if goal_time == _NONE else goal_time or DEFAULT_GOAL_TIME,
        )

    def with_default(self, goal_tolerance: float, scale: Array) -> "Tolerances":
        """Fill in the parameter of that name in rad, and rest. `scale` is `Limits.scale`."""
        default = [goal_tolerance + 0 * scale, _AT_REST * scale] if goal_tolerance else math.inf
        return replace(self, goal=np.where(np.isnan(self.goal), default, self.goal))


class Goal(NamedTuple):
    """What a client has asked for."""

    waypoints: Waypoints
    stamp_ns: int
    tolerances: Tolerances

    @property
    def starts_at_once(self) -> bool:
        """Whether it has a point at time 0, and so does not depend on where the arm is."""
        return not self.waypoints.times[:1].any()


def excess_text(limits: Limits, joint: int, row: int, error: float, tolerance: float) -> str:
    """Say that a joint is past its tolerance. `row` is that of the `QUANTITIES`."""
    quantity, rate = QUANTITIES[row]
    return (
        f"{limits.joints[joint]} has a {quantity} error of {error:.3g} "
        f"{limits.units(joint).position}{rate}, past its tolerance of {tolerance:g}."
    )


def read_goal(goal: Any, joints: tuple[str, ...]) -> Goal:
    """Return the content of a goal's message. Raises `TrajectoryError`."""
    if getattr(goal, "multi_dof_trajectory", None) and goal.multi_dof_trajectory.points:
        raise TrajectoryError("It has a multi_dof_trajectory. Give joint angles only.")
    tolerances = Tolerances.of(goal, joints)
    stamp_ns = to_nanoseconds(goal.trajectory.header.stamp)
    return Goal(to_waypoints(goal.trajectory), stamp_ns, tolerances)


def _table(given: Sequence[Any], joints: tuple[str, ...], default: float) -> Array:
    table = np.full((len(QUANTITIES), len(joints)), default)
    for entry in given:
        if entry.name not in joints:
            raise TrajectoryError(
                f"A tolerance is for {entry.name[:200]!r}, which is not one of {', '.join(joints)}."
            )
        for row, (quantity, _) in enumerate(QUANTITIES):
            value = getattr(entry, quantity)
            if not (value >= 0 or value == _NONE):
                raise TrajectoryError(
                    f"The {quantity} tolerance of {entry.name} is {value:g}. Give a positive "
                    "number, 0 for the default or -1 for none."
                )
            if value:
                table[row, joints.index(entry.name)] = math.inf if value == _NONE else value
    return table
