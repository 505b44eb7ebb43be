"""The simulated arm as the driver of an arm that takes only positions offers it."""

from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import QoSProfile
from sensor_msgs.msg import JointState

from qdob_ros.errors import TrajectoryError
from qdob_ros.names import JOINT_STATES
from qdob_ros.nodes.common.goal import Goal, Result, Verdict
from qdob_ros.nodes.common.goal_server import Answer, GoalServer, Outcome, Request
from qdob_ros.nodes.common.messages import to_time
from qdob_ros.nodes.common.side_node import wall_clock
from qdob_ros.simulation.position_arm import PositionArm
from qdob_ros.simulation.rig import Sample

_SHORTEST_TICK = 0.01  # s of wall time; states that are due sooner go out together


class PositionDriver:
    """Runs each goal in place of the last, and succeeds once the command has reached its end."""

    def __init__(
        self, node: Node, arm: PositionArm, action: str, pace: float, qos: QoSProfile | int
    ) -> None:
        """`pace` is simulated time over wall time, and `qos` that of the joint states."""
        self.arm, self._running = arm, 0
        self.server = GoalServer(node, action, arm.arm.joints, self._on_request)
        self._states = node.create_publisher(JointState, JOINT_STATES, qos)
        self._state = JointState(name=list(arm.arm.joints))
        self._batch = int(np.ceil(_SHORTEST_TICK * pace / arm.sample_time - 1e-9))
        node.create_timer(self._batch * arm.sample_time / pace, self._advance, clock=wall_clock())

    def _on_request(self, request: Request, message: Any) -> None:
        if request.goal is None:
            granted = request.number == self._running
            self.server.hear(Answer(request.number, granted))
            if granted:
                self.arm.cancel()
                self._end(Verdict(Result.SUCCESSFUL, "The goal was cancelled."))
            return
        try:
            if not isinstance(request.goal, Goal):
                raise request.goal
            self.arm.send(request.goal.waypoints)
        except TrajectoryError:
            self.server.hear(Answer(request.number, False))
        else:
            self._end(Verdict(Result.INVALID_GOAL, "The goal was pre-empted by a new one."))
            self._running = request.number
            self.server.hear(Answer(request.number, True))

    def _advance(self) -> None:
        for _ in range(self._batch):
            if not (sample := self.arm.sample()).lost:
                self._publish(sample)
        if self._running and not self.arm.busy:
            self._arrive()

    def _arrive(self) -> None:
        self._end(Verdict(Result.SUCCESSFUL, "The goal was reached."))

    def _publish(self, sample: Sample) -> None:
        self._state.header.stamp = to_time(sample.stamp_ns)
        self._state.position, self._state.velocity = (
            sample.position.tolist(),
            sample.velocity.tolist(),
        )
        self._states.publish(self._state)

    def _end(self, verdict: Verdict) -> None:
        number, self._running = self._running, 0
        if number:
            self.server.hear(Outcome(number, verdict, final=True))
