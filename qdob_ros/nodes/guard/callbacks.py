"""When the guard takes the arm and gives it back. It runs on the loop's thread."""

import math
from typing import Literal

from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from qdob_ros.arrays import Array
from qdob_ros.control.holder import Event, Holder
from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.state import State
from qdob_ros.names import GUARD_TOPIC, RELEASE_SERVICE, command_topic
from qdob_ros.nodes.common.commands import Commands
from qdob_ros.nodes.common.handover import Handover
from qdob_ros.nodes.common.housekeeping import Housekeeping
from qdob_ros.nodes.common.state_loop import StateLoop
from qdob_ros.nodes.common.state_reader import ArmState

_HEARTBEAT = 0.1  # s; the controller misses the guard after ten of these
_FEWEST_UNANSWERED = 2.5  # samples, so that at a low rate one late command is no failure
_LONGEST_STEP = 3  # samples that one state counts for: a gap in the states is not the controller's
_RELEASE_GRACE = 0.1  # s more for the controller to begin after a release
_LOOKS = 3  # at the commands in each guard_timeout, for as long as they come


class GuardCallbacks:
    """An inactive controller follows the states and the commands, ready to take over from them."""

    role: Literal["controller", "guard"] = "guard"

    def __init__(
        self, node: Node, controller: JointController, loop: StateLoop, housekeeping: Housekeeping
    ) -> None:
        self.controller, self._loop, self._housekeeping = controller, loop, housekeeping
        config = controller.config
        self.commands = Commands(node, config)
        self.handover = Handover(node, self, loop, housekeeping.alert)
        self._timeout = max(config.guard_timeout, _FEWEST_UNANSWERED * config.sample_time)
        self._unanswered = math.inf
        self._commanded_at = self._announced_at = -math.inf
        self._announcement = JointState(name=list(config.joints))
        self._announcer = node.create_publisher(JointState, GUARD_TOPIC, 1)
        loop.listen(Float64MultiArray, command_topic(config.effort_controller), self._on_command)
        self.handover.manager.serve(Trigger, RELEASE_SERVICE, self._on_release)

    @property
    def armed(self) -> bool:
        """Whether the guard would take the arm if the commands stopped, or has done so."""
        return self.handover.holder in (Holder.CONTROLLER, Holder.GUARD)

    @property
    def holding(self) -> bool:
        """Whether the guard has taken the arm."""
        return self.handover.holder is Holder.GUARD

    @property
    def doze(self) -> float:
        """The loop answers every state only once a look has found no new command."""
        unanswered = self.armed and self._commanded_at < self._loop.time
        return 0.0 if self.holding or unanswered else self._timeout / _LOOKS

    def controller_commands(self) -> bool:
        """Tell whether the last states were answered."""
        self._loop.hear()
        return self._unanswered < self._timeout

    def on_state(self, state: ArmState, skipped: int) -> bool:
        """Take over once states have gone unanswered, by their own time and by the wall's."""
        controller, gate = self.controller, self.controller.gate
        if self._unanswered >= self._timeout:
            self._take_over_after(self._timeout)
        admitted = gate.admitted
        self._send(controller.command(state.stamp_ns, state.position))
        controller.finish()
        if gate.admitted == admitted:
            return False
        self._unanswered += min(gate.elapsed, _LONGEST_STEP * controller.config.sample_time)
        self._housekeeping.after_sample()
        return True

    def on_idle(self) -> bool:
        """Without states a live controller sends its own ramp, so step in only if none comes."""
        config, effort = self.controller.config, None
        if self._loop.timed_out:
            self._take_over_after(config.state_timeout + self._timeout)
            self.handover.feed(Event.STATES_LOST)
            effort = self.controller.coast(config.sample_time)
        self._send(effort)
        return effort is not None

    def _take_over_after(self, silence: float) -> None:
        watching = self.handover.holder is Holder.CONTROLLER
        if watching and self._loop.time - self._commanded_at >= silence:
            cause = f"The commands on {self.commands.topic} stopped."
            self.handover.feed(Event.COMMANDS_STOPPED, cause)

    def _send(self, effort: Array | None) -> None:
        if effort is not None:
            # The controller hears of it first, and so falls silent as early as it can.
            self._announce(effort.tolist())
            self.commands.send(effort)
        elif self._loop.time - self._announced_at >= _HEARTBEAT:
            self._announce(None if self.holding else [])

    def _announce(self, effort: list[float] | None) -> None:
        if effort is not None:
            self._announcement.effort = effort
        self._announcer.publish(self._announcement)
        self._announced_at = self._loop.time

    def _on_command(self, message: Float64MultiArray) -> None:
        effort = message.data
        usable = len(effort) == len(self.commands.last) and math.isfinite(sum(effort))
        if usable and self.controller.state is State.INACTIVE:
            self.controller.observe_command(effort)
            self._commanded_at, self._unanswered = max(self._loop.time, self._commanded_at), 0.0
            self.handover.feed(Event.COMMANDS_SEEN)

    def _on_release(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        """Go back to watching. If no commands follow, the guard takes the arm again."""
        with self._loop.paused():
            if self.holding:
                self._commanded_at, self._unanswered = self._loop.time + _RELEASE_GRACE, 0.0
            self.handover.feed(Event.RELEASE_ASKED)
            self._announce([])
        response.success = True
        return response
