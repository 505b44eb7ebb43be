"""Sends goals to a trajectory controller of the real stack, and measures how each went."""

import numpy as np
from control_msgs.action import FollowJointTrajectory
from control_msgs.msg import JointTrajectoryControllerState
from rclpy.action import ActionClient
from support.real_arm import JOINTS

from qdob_ros.nodes.common.inbox import Inbox
from qdob_ros.nodes.common.messages import to_nanoseconds, to_trajectory
from qdob_ros.robot.program import Goal, Program, Wait
from qdob_ros.simulation.program_sender import goal_figures


class Tracking:
    """Measures a move from a controller's states."""

    def __init__(self, arm, controller, joints):
        self._arm, self._joints = arm, tuple(joints)
        self._states = Inbox(arm.ros.node, f"states_of_{controller}").queue(
            JointTrajectoryControllerState, f"/{controller}/controller_state", 20_000
        )

    def forget(self):
        list(iter(self._states.take_packed, None))

    def figures(self, pose, duration, wait):
        """Return the RMS error in rad of the move that has just ended, and its settling in s."""
        self._arm.run(wait)
        states = [state for state, _ in iter(self._states.take, None)]
        time = np.array([to_nanoseconds(state.header.stamp) for state in states]) / 1e9
        reference = np.array([state.reference.positions for state in states])
        position = np.array([state.feedback.positions for state in states])
        moving = np.flatnonzero(np.abs(np.diff(reference, axis=0)).max(axis=1) > 0)
        # The reference's end is sharp, while its start may have a jump to the measured pose.
        time -= time[moving[-1] + 1] - duration
        program = Program(self._joints, (Goal(np.array(pose), duration), Wait(wait)))
        during = (time >= 0) & (time < duration)
        self.positions, self.errors = position[during], (reference - position)[during]
        rms, settling = goal_figures(program, time, reference, position)
        return rms.item(), settling.item()


class Goals(Tracking):
    """The same client suits ours and joint_trajectory_controller."""

    def __init__(self, arm, controller, joints=JOINTS):
        super().__init__(arm, controller, joints)
        action = f"/{controller}/follow_joint_trajectory"
        self._client = ActionClient(arm.ros.node, FollowJointTrajectory, action)
        arm.ros.spin_until(self._client.server_is_ready)

    def run(self, goal, wait):
        """Plan from the measured pose. Return the `figures`."""
        ros, pose = self._arm.ros, self._arm.trace(-0.01).position[-1]
        self.forget()
        trajectory = to_trajectory(goal.waypoints(self._joints, pose))
        sent = self._client.send_goal_async(FollowJointTrajectory.Goal(trajectory=trajectory))
        ros.spin_until(sent.done, "the goal's acceptance")
        assert sent.result().accepted, self._arm.fresh_status()["last_warning"]
        result = sent.result().get_result_async()
        ros.spin_until(result.done, "the goal's result")
        assert result.result().result.error_code == 0, result.result().result.error_string
        return self.figures(goal.pose, goal.time, wait)

    def close(self):
        self._client.destroy()
