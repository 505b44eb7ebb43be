"""Conversions between ROS messages and the arrays and nanoseconds of the control law."""

import numpy as np
from builtin_interfaces.msg import Duration, Time
from rclpy.serialization import deserialize_message
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from qdob_ros.arrays import Array
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import TrajectoryError
from qdob_ros.trajectory.checks import check_point_count

_SECOND = 1_000_000_000


def to_nanoseconds(stamp: Time | Duration) -> int:
    """Return a time or a duration in ns."""
    return stamp.sec * _SECOND + stamp.nanosec


def to_time(nanoseconds: int) -> Time:
    """Return the stamp of a time in ns."""
    return Time(sec=nanoseconds // _SECOND, nanosec=nanoseconds % _SECOND)


def to_duration(seconds: float) -> Duration:
    """Return a duration in s as a message, to the nearest ns."""
    whole, rest = divmod(round(seconds * _SECOND), _SECOND)
    return Duration(sec=whole, nanosec=rest)


def to_trajectory(waypoints: Waypoints, start_ns: int = 0) -> JointTrajectory:
    """Return the message for `waypoints`. A start of 0 means at once."""
    message = JointTrajectory(joint_names=list(waypoints.joints))
    message.header.stamp = to_time(start_ns)
    for index, time in enumerate(waypoints.times.tolist()):
        point = JointTrajectoryPoint(time_from_start=to_duration(time))
        for field in ("positions", "velocities", "accelerations"):
            if (values := getattr(waypoints, field)) is not None:
                setattr(point, field, np.asarray(values[index], dtype=float).tolist())
        message.points.append(point)
    return message


def to_waypoints(message: JointTrajectory) -> Waypoints:
    """Return the content of a trajectory. Only its shape is checked here."""
    if not message.points:
        return Waypoints(tuple(message.joint_names), np.zeros(0), np.zeros((0, 0)))
    check_point_count(len(message.points))
    positions = _table(message, "positions")
    if positions is None:
        raise TrajectoryError("the trajectory has no positions. Give one for each joint.")
    return Waypoints(
        joints=tuple(message.joint_names),
        times=np.array([to_nanoseconds(point.time_from_start) for point in message.points])
        / _SECOND,
        positions=positions,
        velocities=_table(message, "velocities"),
        accelerations=_table(message, "accelerations"),
        has_efforts=any(any(point.effort) for point in message.points),
    )


def unpack_trajectory(serialized: bytes) -> tuple[Waypoints, int]:
    """Return the content of a serialised trajectory, and its stamp in ns."""
    message = deserialize_message(serialized, JointTrajectory)
    return to_waypoints(message), to_nanoseconds(message.header.stamp)


def _table(message: JointTrajectory, field: str) -> Array | None:
    """Return one field as points by joints, or None if no point has it."""
    rows = [getattr(point, field) for point in message.points]
    if not any(rows):
        return None
    for index, row in enumerate(rows):
        if len(row) != len(message.joint_names):
            raise TrajectoryError(
                f"point {index} of the trajectory has {len(row)} {field} for "
                f"{len(message.joint_names)} joints. Give one for each joint, in every point."
            )
    # np.array would hold the interpreter for tens of ms on a long trajectory, and stall the loop.
    return np.frombuffer(b"".join(rows)).reshape(len(rows), -1).copy()
