"""Sends the same two goals again and again, as a pick-and-place program does.

    python3 examples/send_goals.py [ROUNDS]

The first joint moves by 0.3 rad and back. With `qdob.learn_moves`, the error falls from round 3 on.
"""

import sys

import rclpy
from control_msgs.action import FollowJointTrajectory
from present_pose import point, present_pose
from rclpy.action import ActionClient


def main():
    rclpy.init()
    node = rclpy.create_node("send_goals")
    client = ActionClient(node, FollowJointTrajectory, "qdob_controller/follow_joint_trajectory")
    joints, home = present_pose(node)
    away, rest = [home[0] + 0.3, *home[1:]], [0.0] * len(joints)
    client.wait_for_server()

    def wait_for(future):
        rclpy.spin_until_future_complete(node, future)
        return future.result()

    arguments = rclpy.utilities.remove_ros_args()[1:]
    for target in [away, home] * int(arguments[0] if arguments else 10):
        goal = FollowJointTrajectory.Goal()
        goal.trajectory.joint_names = joints
        goal.trajectory.points = [point(1.0, target, velocities=rest, accelerations=rest)]
        handle = wait_for(client.send_goal_async(goal))
        if not handle.accepted:
            sys.exit("The goal was rejected. The controller's log says why.")
        result = wait_for(handle.get_result_async()).result
        if result.error_code:
            sys.exit(result.error_string)
        print(result.error_string)


if __name__ == "__main__":
    main()
