import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message
from trajectory_msgs.msg import JointTrajectory

from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import TrajectoryError
from qdob_ros.nodes.common.messages import to_nanoseconds, to_trajectory, to_waypoints

WAYPOINTS = Waypoints(
    joints=("a", "b"),
    times=np.array([0.0, 0.1, 2.999999999]),
    positions=np.arange(6.0).reshape(3, 2) / 7,
    velocities=np.zeros((3, 2)),
)


def test_waypoints_cross_the_wire_unchanged():
    sent = to_trajectory(WAYPOINTS, start_ns=1_800_000_000_123_456_789)
    message = deserialize_message(serialize_message(sent), JointTrajectory)
    received = to_waypoints(message)
    assert to_nanoseconds(message.header.stamp) == 1_800_000_000_123_456_789
    assert received.joints == WAYPOINTS.joints
    for field in ("times", "positions", "velocities"):
        np.testing.assert_array_equal(getattr(received, field), getattr(WAYPOINTS, field))
    assert received.accelerations is None


@pytest.mark.parametrize("field", ["positions", "velocities"])
def test_point_of_the_wrong_length_is_named(field):
    message = to_trajectory(WAYPOINTS)
    setattr(message.points[1], field, [0.0])
    with pytest.raises(TrajectoryError, match=f"point 1 .* 1 {field} for 2 joints"):
        to_waypoints(message)


def test_trajectory_without_points_has_no_times():
    assert not len(to_waypoints(JointTrajectory(joint_names=["a"])).times)
