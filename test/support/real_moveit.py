"""The real move_group, with the files of examples/moveit, in front of a geared UR5."""

import os
import signal
from pathlib import Path

import yaml
from rclpy.action import ActionClient
from std_msgs.msg import String
from support.real_goals import Tracking
from support.real_stack import ROOT

PACKAGES = (
    "moveit_kinematics",
    "moveit_planners_ompl",
    "moveit_ros_move_group",
    "moveit_simple_controller_manager",
)
EXAMPLE = ROOT / "examples" / "moveit"
SUCCESS, TIMED_OUT, CONTROL_FAILED = 1, -6, -4


class MoveIt:
    """`change` gets the example's parameters, and may edit them."""

    def __init__(self, arm, urdf, joints, controller, change=lambda _: None, servo=False):
        from moveit_msgs.action import MoveGroup

        self._arm, self._joints, ros, folder = arm, joints, arm.ros, arm.folder
        text = (EXAMPLE / "moveit.yaml").read_text().replace("qdob_controller", controller)
        change((document := yaml.safe_load(text))["/**"]["ros__parameters"])
        (folder / "moveit.yaml").write_text(yaml.safe_dump(document))
        # The meshes are in a package that is no part of ROS.
        share = next(each for each in Path(urdf).parents if each.name == "share")
        (folder / "moveit.urdf").write_text(
            (folder / "arm.urdf").read_text().replace("package://", f"file://{share}/")
        )
        words = f"urdf:={folder / 'moveit.urdf'}", f"config:={folder / 'moveit.yaml'}"
        self.process = ros.processes.start(
            "moveit", ["ros2", "launch", EXAMPLE / "moveit.launch.py", *words, f"servo:={servo}"]
        )
        self._client = ActionClient(ros.node, MoveGroup, "/move_action")
        self._tracking = Tracking(arm, controller, joints)
        ros.spin_until(lambda: "You can start planning" in self.process.output(), "move_group")
        ros.spin_until(self._client.server_is_ready)
        self._events = ros.publisher(String, "/trajectory_execution_event", 1)

    def send(self, pose, scaling):
        """Have a move to `pose` in rad planned and run. Return the future of its result."""
        from moveit_msgs.action import MoveGroup
        from moveit_msgs.msg import Constraints, JointConstraint

        near = {"tolerance_above": 1e-4, "tolerance_below": 1e-4, "weight": 1.0}
        targets = zip(self._joints, pose.tolist(), strict=True)
        each = [JointConstraint(joint_name=name, position=x, **near) for name, x in targets]
        request = (goal := MoveGroup.Goal()).request
        request.group_name, request.allowed_planning_time = "arm", 5.0
        request.start_state.is_diff = goal.planning_options.planning_scene_diff.is_diff = True
        request.goal_constraints = [Constraints(joint_constraints=each)]
        request.max_velocity_scaling_factor = request.max_acceleration_scaling_factor = scaling
        self._tracking.forget()
        sent = self._client.send_goal_async(goal)
        self._arm.ros.spin_until(sent.done, "MoveIt to take the goal")
        return sent.result().get_result_async()

    def code(self, future):
        """Wait for the result of `send`, and return MoveIt's error code."""
        self._arm.ros.spin_until(future.done, "MoveIt's result")
        return future.result().result.error_code.val

    def run(self, pose, scaling, wait=0.5):
        """Return the code, the RMS error in rad, and the settling time in s."""
        if (code := self.code(future := self.send(pose, scaling))) != SUCCESS:
            return code, float("nan"), float("nan")
        last = future.result().result.planned_trajectory.joint_trajectory.points[-1]
        duration = last.time_from_start.sec + last.time_from_start.nanosec / 1e9
        return code, *self._tracking.figures(last.positions, duration, wait)

    def stop(self):
        """Do as MoveGroupInterface.stop does."""
        self._events.publish(String(data="stop"))

    def close(self):
        self._client.destroy()
        os.killpg(self.process.pid, signal.SIGINT)
        self.process.stop(30)
