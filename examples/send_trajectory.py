"""Publishes one trajectory, which moves the first joint by 0.3 rad in a second.

python3 examples/send_trajectory.py
"""

import rclpy
from present_pose import connected_publisher, point, present_pose
from rclpy.duration import Duration
from trajectory_msgs.msg import JointTrajectory


def main():
    rclpy.init()
    node = rclpy.create_node("send_trajectory")
    publisher = connected_publisher(node, "qdob_controller/joint_trajectory")
    joints, pose = present_pose(node)
    rest = [0.0] * len(joints)
    end = point(1.0, [pose[0] + 0.3, *pose[1:]], velocities=rest, accelerations=rest)
    publisher.publish(JointTrajectory(joint_names=joints, points=[end]))
    publisher.wait_for_all_acked(Duration(seconds=5))


if __name__ == "__main__":
    main()
