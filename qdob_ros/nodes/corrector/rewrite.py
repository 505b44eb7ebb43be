"""Puts a corrected goal into the message that the user's has come in."""

from array import array
from typing import Any

import numpy as np
from trajectory_msgs.msg import JointTrajectoryPoint

from qdob_ros.control.waypoints import Waypoints
from qdob_ros.corrector.grid import grid
from qdob_ros.corrector.sent_goal import SentGoal


def rewrite(message: Any, goal: SentGoal) -> None:
    """Change a FollowJointTrajectory goal in place, if `goal` was changed."""
    if not goal.sent:
        return
    _put_points(message.trajectory, goal.waypoints)
    if message.path_tolerance or message.goal_tolerance:
        # The arm judges by the corrected goal, so it must allow for the correction.
        times, joints = grid(goal.curve.end), goal.waypoints.joints
        gaps = np.abs(goal.sent.sample(times) - goal.curve.sample(times))
        for tolerances, gap in (
            (message.path_tolerance, gaps.max(axis=0)),
            (message.goal_tolerance, gaps[-1]),
        ):
            for entry in tolerances:
                for field, more in zip(("position", "velocity", "acceleration"), gap, strict=True):
                    if (given := getattr(entry, field)) > 0:
                        setattr(entry, field, given + float(more[joints.index(entry.name)]))


def _put_points(trajectory: Any, waypoints: Waypoints) -> None:
    """To use the old points again takes a third of the time of building new ones."""
    count, width = waypoints.positions.shape
    points = trajectory.points[:count]
    points += [JointTrajectoryPoint() for _ in range(count - len(points))]
    positions, velocities = (
        array("d", np.ascontiguousarray(each).tobytes())
        for each in (waypoints.positions, waypoints.velocities)
    )
    milliseconds = np.rint(waypoints.times * 1e3).astype(int).tolist()
    for point, at, time in zip(points, range(0, count * width, width), milliseconds, strict=True):
        point.positions[:], point.velocities[:] = (
            positions[at : at + width],
            velocities[at : at + width],
        )
        del point.accelerations[:], point.effort[:]
        point.time_from_start.sec, point.time_from_start.nanosec = time // 1000, time % 1000 * 10**6
    trajectory.joint_names, trajectory.points = list(waypoints.joints), points
