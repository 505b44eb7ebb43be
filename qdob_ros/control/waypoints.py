"""A joint trajectory as it is given: the content of a trajectory_msgs/JointTrajectory."""

from dataclasses import dataclass, field

from qdob_ros.arrays import Array


@dataclass(frozen=True)
class Waypoints:
    """Points of a motion. A periodic one starts at time 0 and ends on its first point."""

    joints: tuple[str, ...]
    """Names of the columns, in any order."""

    times: Array
    """Time of each point from the start, in s."""

    positions: Array
    """Points by joints, in rad."""

    velocities: Array | None = None
    """Points by joints, in rad/s."""

    accelerations: Array | None = None
    """Points by joints, in rad/s²."""

    has_efforts: bool = field(default=False, kw_only=True)
    """Whether the message gave efforts. They are not used, and the sender is told so."""
