"""Streams short trajectories, as a joystick or MoveIt Servo does.

    python3 examples/send_stream.py

The first joint moves by 0.2 rad in a second, and then rests on the last point.
"""

import time

import rclpy
from present_pose import connected_publisher, point, present_pose
from rclpy.duration import Duration
from trajectory_msgs.msg import JointTrajectory

INTERVAL, PIECES, STEP = 0.02, 50, 0.004  # s, and rad for each piece


def main():
    rclpy.init()
    node = rclpy.create_node("send_stream")
    publisher = connected_publisher(node, "qdob_controller/joint_trajectory")
    joints, pose = present_pose(node)
    for _ in range(PIECES):
        pose[0] += STEP
        publisher.publish(JointTrajectory(joint_names=joints, points=[point(INTERVAL, pose)]))
        time.sleep(INTERVAL)
    publisher.wait_for_all_acked(Duration(seconds=5))


if __name__ == "__main__":
    main()
