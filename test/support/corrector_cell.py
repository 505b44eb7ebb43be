"""A corrector in a process of its own, between the test's client and an arm's action."""

import numpy as np
from control_msgs.action import FollowJointTrajectory
from control_msgs.msg import JointTolerance
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.action import ActionClient
from rclpy.parameter import Parameter

from qdob_ros.nodes.common.messages import to_duration, to_trajectory


class Client:
    """Sends goals to the corrector, and hears what that says."""

    def __init__(self, ros, joints):
        self.ros, self.joints, self.status = ros, tuple(joints), {}
        self.feedback, self.events = [], []
        self.action = ActionClient(
            ros.node, FollowJointTrajectory, "/qdob_corrector/follow_joint_trajectory"
        )
        ros.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_status, 10)
        ros.node.create_subscription(DiagnosticArray, "/qdob_corrector/move", self._on_move, 100)

    def wait_until_ready(self):
        self.ros.spin_until(self.action.server_is_ready, "the corrector's action")
        self.ros.spin_until(
            lambda: self.status and self.status["message"] == self.status["state"], "the arm"
        )
        self.ros.spin_until(lambda: float(self.status["rate_hz"]), "joint states")
        self.ros.spin_until(lambda: self.status["forwarded_goals"] == "0", "a new corrector")

    def set(self, name, value):
        change = Parameter(name, value=value).to_parameter_msg()
        return self.ros.call(
            SetParameters, "/qdob_corrector/set_parameters", parameters=[change]
        ).results[0]

    def message(self, waypoints, path=0.0, goal=0.0, goal_time=0.0):
        """Return a goal with these tolerances for every joint, in rad and s."""
        message = FollowJointTrajectory.Goal(
            trajectory=to_trajectory(waypoints), goal_time_tolerance=to_duration(goal_time)
        )
        for field, size in ((message.path_tolerance, path), (message.goal_tolerance, goal)):
            field += [JointTolerance(name=name, position=size) for name in self.joints if size]
        return message

    def send(self, message):
        """Return the goal's handle, once it is accepted or rejected."""
        self.feedback = feedback = []
        sent = self.action.send_goal_async(message, lambda each: feedback.append(each.feedback))
        self.ros.spin_until(sent.done, "the goal's acceptance")
        return sent.result()

    def outcome(self, handle):
        """Return the answer with `status` and `result`."""
        assert handle.accepted
        answer = handle.get_result_async()
        self.ros.spin_until(answer.done, "the goal's result")
        return answer.result()

    def run(self, waypoints, **tolerances):
        """Run a goal that must succeed, and return the corrector's report on it."""
        count = len(self.ends)
        result = self.outcome(self.send(self.message(waypoints, **tolerances))).result
        assert result.error_code == 0, result.error_string
        self.ros.spin_until(lambda: len(self.ends) > count, "the run to be measured")
        return self.ends[-1]

    def errors(self, start, goals):
        """Run `goals`, each from the last one's end, and return their path errors in rad."""
        starts = [start, *(goal.pose for goal in goals)]
        runs = (
            self.run(goal.waypoints(self.joints, at))
            for goal, at in zip(goals, starts, strict=False)
        )
        return np.array([float(run["rms_error"]) for run in runs])

    @property
    def ends(self):
        return [event for event in self.events if event["phase"] != "started"]

    def _on_status(self, message):
        for status in (each for each in message.status if each.name == "/qdob_corrector"):
            self.status = {"message": status.message} | {x.key: x.value for x in status.values}

    def _on_move(self, message):
        self.events.append({each.key: each.value for each in message.status[0].values})
