"""When the guard takes the arm and gives it back. It runs on the loop's thread."""

import math

from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from qdob_ros.control.arrays import Array
from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.state import State
from qdob_ros.nodes.loop.chores import Chores
from qdob_ros.nodes.loop.commands import Commands, command_topic
from qdob_ros.nodes.loop.startup import GUARD_TOPIC, RELEASE_SERVICE
from qdob_ros.nodes.loop.state_loop import StateLoop
from qdob_ros.nodes.loop.state_reader import ArmState

_HEARTBEAT = 0.1
_FEWEST_UNANSWERED = 2.5  # samples, so that at a low rate one late command is no failure
_LONGEST_STEP = 3  # samples that one state counts for: a gap in the states is not the controller's
_RELEASE_GRACE = 0.1  # s more for the controller to begin after a release


class Watch:
    """An inactive controller follows the states and the commands, ready to take over from them."""

    def __init__(
        self, node: Node, controller: JointController, loop: StateLoop, chores: Chores
    ) -> None:
        self.controller, self._loop, self._chores = controller, loop, chores
        config = controller.config
        self.commands = Commands(node, config)
        self.armed = False
        """Whether a command has been seen. Before that there is no load to carry."""
        self.blind = False
        """Whether the states have stopped under our hold."""
        self._timeout = max(config["guard_timeout"], _FEWEST_UNANSWERED * config.sample_time)
        self._commanded_at = self._unanswered = 0.0
        self._announced_at = -math.inf
        self._announcement = JointState(name=list(config.joints))
        self._announcer = node.create_publisher(JointState, GUARD_TOPIC, 1)
        loop.listen(Float64MultiArray, command_topic(config), self._on_command)
        loop.node.create_service(
            Trigger, node.resolve_service_name(RELEASE_SERVICE), self._on_release
        )

    @property
    def holding(self) -> bool:
        """Whether the guard has taken the arm."""
        return self.controller.state is State.FAULT

    def on_state(self, state: ArmState) -> bool:
        """Take over once states have gone unanswered, by their own time and by the wall's."""
        controller, gate = self.controller, self.controller.gate
        if self._unanswered >= self._timeout and self._silent_for(self._timeout):
            self._take_over()
        admitted = gate.admitted
        self._send(controller.command(state.stamp_ns, state.position))
        controller.finish()
        if gate.admitted == admitted:
            return False
        self.blind = False
        self._unanswered += min(gate.elapsed, _LONGEST_STEP * controller.config.sample_time)
        self._chores.after_cycle()
        return True

    def on_tick(self) -> bool:
        """Without states a live controller sends its own ramp, so step in only if none comes."""
        config, effort = self.controller.config, None
        if self._loop.timed_out:
            if self._silent_for(config["state_timeout"] + self._timeout):
                self._take_over()
            if self.holding and not self.blind:
                self.blind = True
                self._chores.alert()
            effort = self.controller.coast(config.sample_time)
        self._send(effort)
        return effort is not None

    def _silent_for(self, duration: float) -> bool:
        return self.armed and self._loop.time - self._commanded_at >= duration

    def _take_over(self) -> None:
        if not self.holding:
            self.controller.take_over(f"The commands on {self.commands.topic} stopped.")
            self._chores.alert()

    def _send(self, effort: Array | None) -> None:
        if effort is not None:
            # The controller hears of it first, and so falls silent as early as it can.
            self._announce(effort.tolist())
            self.commands.send(effort)
        elif self._loop.time - self._announced_at >= _HEARTBEAT:
            self._announce(None)

    def _announce(self, effort: list[float] | None) -> None:
        if effort is not None:
            self._announcement.effort = effort
        self._announcer.publish(self._announcement)
        self._announced_at = self._loop.time

    def _on_command(self, message: Float64MultiArray) -> None:
        effort = message.data
        if len(effort) == len(self.commands.last) and math.isfinite(sum(effort)):
            self.controller.observe_command(effort)
            self.armed, self._unanswered = True, 0.0
            self._commanded_at = max(self._loop.time, self._commanded_at)

    def _on_release(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        """Go back to watching. If no commands follow, the guard takes the arm again."""
        with self._loop.lock:
            if self.holding:
                self.controller.deactivate()
                self.controller.reset()
                self._commanded_at, self._unanswered = self._loop.time + _RELEASE_GRACE, 0.0
                self._chores.alert()
            self._announce([])
        response.success = True
        return response
