"""The controller's side of each sample and of the guard's heartbeat, on the loop's thread."""

import math
import threading
from collections.abc import Callable
from time import time_ns
from typing import Literal

from rclpy.node import Node
from sensor_msgs.msg import JointState

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.ownership import Event, Owner
from qdob_ros.names import GUARD_TOPIC
from qdob_ros.nodes.common.commands import Commands
from qdob_ros.nodes.common.handover import Handover
from qdob_ros.nodes.common.housekeeping import Housekeeping
from qdob_ros.nodes.common.latency import Latency
from qdob_ros.nodes.common.state_loop import StateLoop
from qdob_ros.nodes.common.state_reader import UNSTAMPED, ArmState
from qdob_ros.nodes.controller.dry_run import DryRun
from qdob_ros.nodes.controller.speed_input import SpeedInput
from qdob_ros.nodes.controller.state_publisher import StatePublisher
from qdob_ros.trajectory.state import State

GUARD_HOLDS = (
    "The guard holds the arm, because the commands had stopped. If the controller has stalled, "
    "permit real-time priority, or move other work off this host."
)

_GUARD_SILENCE = 1.0  # s; its heartbeat is ten times as fast


class ControlCallbacks:
    """Other threads change the controller only inside `loop.paused()`."""

    role: Literal["controller", "guard"] = "controller"
    poll_interval = 0.0

    def __init__(
        self, node: Node, controller: JointController, loop: StateLoop, housekeeping: Housekeeping
    ) -> None:
        self.controller, self.loop, self._housekeeping = controller, loop, housekeeping
        self.commands = Commands(node, controller.config)
        self.handover = Handover(node, self, loop, housekeeping.alert)
        self.latency = Latency()
        self.turn = threading.Lock()
        """Held from a check until its change is made, so that tuning and motion always fit."""
        self._dry_run = DryRun(controller) if controller.config.hardware else None
        self.guard_joints: tuple[str, ...] = ()
        self.saturated_samples = 0
        self.after_sample: Callable[[], None] | None = None
        self.speed = SpeedInput(node, controller, loop)
        self._reports = StatePublisher(node, controller)
        self._guard_heard_at = self._guard_held_at = -math.inf
        self.guard_topic: str = node.resolve_topic_name(GUARD_TOPIC)
        loop.listen(JointState, GUARD_TOPIC, self._on_guard)

    @property
    def guard_up(self) -> bool:
        """Whether the guard's heartbeat comes."""
        return self.loop.time - self._guard_heard_at < _GUARD_SILENCE

    @property
    def guard_unheard(self) -> bool:
        """Whether there is a guard that has yet to say if it holds the arm."""
        return not self.guard_joints and self.loop.inbox.node.count_publishers(self.guard_topic) > 0

    def controller_commands(self) -> bool:
        """Tell whether we answer the joint states with commands."""
        return self.controller.state is not State.INACTIVE

    def on_state(self, state: ArmState, skipped: int) -> bool:
        """Command first. All else can wait until that is sent."""
        controller, taken_ns = self.controller, time_ns()
        admitted, before = controller.gate.admitted, controller.state
        if not self.commands.count and before.in_control and self.guard_unheard:
            return False
        controller.gate.rate.skip(skipped)
        effort = controller.command(state.stamp_ns, state.position)
        if effort is not None:
            if self.loop.overslept and self.guard_up:
                effort = None  # The guard may have taken the arm meanwhile.
            else:
                self.commands.send(effort)
        running, answered = controller.torque.running, effort is not None
        if self._dry_run and not running and controller.gate.admitted > admitted:
            self._dry_run.step()
            answered = True
        late = answered and self.latency.record(state, taken_ns, controller.config)
        controller.finish()
        if late and running:
            self.handover.fall_behind(late)
        if controller.state is not before:
            self._housekeeping.alert()
        if controller.state is State.FAULT:
            self.handover.follow_levels()
        if controller.gate.admitted == admitted:
            return False
        self._reports.publish(effort)
        if controller.torque.running and controller.torque.limiter.saturated is not None:
            self.saturated_samples += 1
        if self.after_sample:
            self.after_sample()
        self.speed.poll()
        self._replace_lost_guard()
        self._housekeeping.after_sample()
        return True

    def on_idle(self) -> bool:
        """Without states, fault and ramp to the load."""
        controller = self.controller
        self.speed.poll()
        self._replace_lost_guard()
        if not (controller.gate.admitted and self.loop.timed_out):
            return False
        advice = UNSTAMPED if self.loop.reader.unstamped else "Check the driver and the link."
        self.handover.feed(
            Event.STATES_LOST,
            f"No new, valid joint state came on {self.loop.topic} within state_timeout, "
            f"{controller.config.state_timeout:g} s. {advice}",
        )
        # The effort controller keeps applying the last command, so silence is not safe.
        effort = controller.torque.coast(controller.config.sample_time)
        if effort is None or (self.loop.overslept and self.guard_up):
            return False
        self.commands.send(effort)
        return True

    def _on_guard(self, message: JointState) -> None:
        self._guard_heard_at, self.guard_joints = self.loop.time, tuple(message.name)
        if not message.effort:
            self.handover.feed(Event.GUARD_RELEASED, GUARD_HOLDS)
            return
        self._guard_held_at = self.loop.time
        self.handover.feed(Event.COMMANDS_STOPPED, self.handover.alarm or GUARD_HOLDS)
        self.controller.torque.observe_command(message.effort)

    def _replace_lost_guard(self) -> None:
        if self.handover.owner not in (Owner.GUARD, Owner.FROM_GUARD):
            return
        quiet = self.loop.time - max(self._guard_held_at, self.handover.since)
        if quiet > _GUARD_SILENCE or not self.guard_up:
            self.handover.feed(
                Event.GUARD_LOST,
                "The guard should hold the arm, but does not. See its log, and restart it.",
            )
