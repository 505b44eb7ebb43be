"""The control cycle, and when to leave the arm to the guard. It runs on the loop's thread."""

import math
import threading
from collections.abc import Callable
from time import time_ns

from rclpy.node import Node
from sensor_msgs.msg import JointState

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.state import State
from qdob_ros.nodes.controlling.latency import Latency
from qdob_ros.nodes.controlling.reports import Reports
from qdob_ros.nodes.loop.chores import Chores
from qdob_ros.nodes.loop.commands import Commands
from qdob_ros.nodes.loop.startup import GUARD_TOPIC
from qdob_ros.nodes.loop.state_loop import StateLoop
from qdob_ros.nodes.loop.state_reader import ArmState

GUARD_HOLDS = "The guard holds the arm, because the commands had stopped."

_GUARD_SILENCE = 1.0  # s; its heartbeat is ten times as fast


class Pilot:
    """Other threads change the controller only inside `loop.paused()`."""

    def __init__(
        self, node: Node, controller: JointController, loop: StateLoop, chores: Chores
    ) -> None:
        self.controller, self.loop, self._chores = controller, loop, chores
        self.commands = Commands(node, controller.config)
        self.latency = Latency()
        self.engaged = False
        """Whether the arm is ours to hold, unless the guard does."""
        self.has_arm = threading.Event()
        """Clear while the guard holds the arm."""
        self.has_arm.set()
        self.guard_joints: tuple[str, ...] = ()
        self.blind = False
        """Whether the states have stopped under control."""
        self.saturated_cycles = 0
        self.after_cycle: Callable[[], None] | None = None
        self._reports = Reports(node, controller)
        self._guard_heard_at = -math.inf
        self.guard_topic: str = node.resolve_topic_name(GUARD_TOPIC)
        loop.listen(JointState, GUARD_TOPIC, self._on_guard)

    @property
    def guard_up(self) -> bool:
        """Whether the guard's heartbeat comes."""
        return self.loop.time - self._guard_heard_at < _GUARD_SILENCE

    @property
    def guard_unheard(self) -> bool:
        """Whether there is a guard that has yet to say if it holds the arm."""
        return not self.guard_joints and self.loop.node.count_publishers(self.guard_topic) > 0

    def on_state(self, state: ArmState) -> bool:
        """Command first. All else can wait until that is sent."""
        controller, taken_ns = self.controller, time_ns()
        admitted, before = controller.gate.admitted, controller.state
        if not self.commands.count and before.in_control and self.guard_unheard:
            return False
        effort = controller.command(state.stamp_ns, state.position)
        if effort is not None:
            if self.loop.overslept and self.guard_up:
                effort = None  # The guard may have taken the arm meanwhile.
            else:
                self.commands.send(effort)
                self.latency.record(time_ns(), state.stamp_ns, state.sent_ns, taken_ns)
        controller.finish()
        if controller.state is not before:
            self._chores.alert()
        if controller.gate.admitted == admitted:
            return False
        self.blind = False
        self._reports.publish(effort)
        if controller.servo and controller.servo.saturated.any():
            self.saturated_cycles += 1
        if self.after_cycle:
            self.after_cycle()
        self._replace_lost_guard()
        self._chores.after_cycle()
        return True

    def on_tick(self) -> bool:
        """Without states, fault and ramp to the load."""
        controller = self.controller
        self._replace_lost_guard()
        idle = controller.state is State.INACTIVE or not controller.gate.admitted
        if idle or not self.loop.timed_out:
            return False
        controller.trip(
            f"No new, valid joint state came on {self.loop.topic} within state_timeout, "
            f"{controller.config['state_timeout']:g} s. Check the driver and the link."
        )
        if not self.blind:
            self.blind = True
            self._chores.alert()
        # The effort controller keeps applying the last command, so silence is not safe.
        effort = controller.coast(controller.config.sample_time)
        if effort is not None and not (self.loop.overslept and self.guard_up):
            self.commands.send(effort)
        return effort is not None

    def _on_guard(self, message: JointState) -> None:
        self._guard_heard_at, self.guard_joints = self.loop.time, tuple(message.name)
        if not message.effort:
            self._catch_arm()
            return
        if self.has_arm.is_set():
            self.has_arm.clear()
            self.controller.trip(GUARD_HOLDS)
            self.controller.deactivate()
            self._chores.alert()
        self.controller.observe_command(message.effort)

    def _replace_lost_guard(self) -> None:
        if not self.guard_up:
            self._catch_arm()

    def _catch_arm(self) -> None:
        """Hold in a fault what the guard has let go of, on request or by dying."""
        if not self.has_arm.is_set():
            if self.engaged:
                self.controller.take_over("The guard held the arm, and has stopped doing so.")
            self.has_arm.set()
            self._chores.alert()
