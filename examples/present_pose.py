"""What the examples share: where the arm is, and how to write a point."""

import sys
import time

import rclpy
from control_msgs.msg import JointTrajectoryControllerState
from rclpy.duration import Duration
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint


def present_pose(node):
    """Return the names of the controller's joints, and their positions in rad."""
    states = []
    subscription = node.create_subscription(
        JointTrajectoryControllerState, "qdob_controller/controller_state", states.append, 1
    )
    deadline = time.monotonic() + 30
    while not states:
        if time.monotonic() > deadline:
            sys.exit(f"Nothing comes on {subscription.topic_name}. Start the controller.")
        rclpy.spin_once(node, timeout_sec=0.1)
    node.destroy_subscription(subscription)
    return list(states[0].joint_names), list(states[0].feedback.positions)


def point(seconds, positions, **rates):
    """Return a point, which may have `velocities` and `accelerations` too."""
    time_from_start = Duration(seconds=seconds).to_msg()
    return JointTrajectoryPoint(time_from_start=time_from_start, positions=positions, **rates)


def connected_publisher(node, topic):
    """Return a publisher of trajectories once the controller hears it. Until then they are lost."""
    publisher = node.create_publisher(JointTrajectory, topic, 1)
    while not publisher.get_subscription_count():
        rclpy.spin_once(node, timeout_sec=0.1)
    return publisher
