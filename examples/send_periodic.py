"""Publishes one period of a motion. The arm repeats it until ~/stop or another trajectory.

    python3 examples/send_periodic.py

The first joint swings out by 0.4 rad and back, every 4 s.
"""

import math

import rclpy
from present_pose import connected_publisher, point, present_pose
from rclpy.duration import Duration
from trajectory_msgs.msg import JointTrajectory

PERIOD, AMPLITUDE, SEGMENTS = 4.0, 0.2, 40


def main():
    rclpy.init()
    node = rclpy.create_node("send_periodic")
    publisher = connected_publisher(node, "qdob_controller/periodic_trajectory")
    joints, pose = present_pose(node)
    rate, others = math.tau / PERIOD, [0.0] * (len(joints) - 1)
    trajectory = JointTrajectory(joint_names=joints)
    # The first point is at time 0, and the last one repeats it at the end of the period.
    for time in (PERIOD * index / SEGMENTS for index in range(SEGMENTS + 1)):
        sine, cosine = math.sin(rate * time), math.cos(rate * time)
        trajectory.points.append(
            point(
                time,
                [pose[0] + AMPLITUDE * (1 - cosine), *pose[1:]],
                velocities=[AMPLITUDE * rate * sine, *others],
                accelerations=[AMPLITUDE * rate**2 * cosine, *others],
            )
        )
    publisher.publish(trajectory)
    publisher.wait_for_all_acked(Duration(seconds=5))


if __name__ == "__main__":
    main()
