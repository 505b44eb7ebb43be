"""Taking the arm and giving it up: activation, reset, deactivation and shutdown."""

from typing import Any

from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Float64MultiArray

from qdob_ros.control.ownership import Event, Owner
from qdob_ros.control.setup_checks import hardware_problem
from qdob_ros.errors import QdobError
from qdob_ros.faults import Cause, FaultCode
from qdob_ros.names import command_topic
from qdob_ros.nodes.common.arm_stop import HAS_NO_STOP
from qdob_ros.nodes.common.manager_link import PATIENCE
from qdob_ros.nodes.controller.callbacks import GUARD_HOLDS, ControlCallbacks
from qdob_ros.nodes.controller.graph_checks import GraphChecks
from qdob_ros.trajectory.state import State

_TAKING_TIME = 3.0  # s for the guard to let go, or for ros2_control to switch to us


class Activation:
    """Runs on the node's thread. A refusal is a `QdobError`, and leaves the arm where it was."""

    def __init__(self, node: Node, control: ControlCallbacks) -> None:
        self._node, self._control, self._controller = node, control, control.controller
        self._handover, self._loop = control.handover, control.loop
        self.graph = GraphChecks(node, control)
        self._predecessor: Any = None
        self._follow_predecessor()

    @property
    def withdrawn(self) -> bool:
        """Whether the controller has gone inactive by itself, as it does at an unstable pose."""
        with self._loop.lock:
            inactive = self._controller.state is State.INACTIVE
            return inactive and self._handover.owner is Owner.CONTROLLER

    def activation_problem(self) -> str | None:
        """Say why `activate` would refuse, from what is known without asking."""
        if self._handover.owner is Owner.GUARD and self._controller.fault:
            return f"{self._handover.alarm or GUARD_HOLDS} Call ~/reset to take it back."
        return self.graph.entry_problem() or self._controller.activation_problem()

    def activate(self) -> None:
        """Take the arm from whoever holds it, and hold the pose."""
        if self._handover.owner is Owner.CONTROLLER and self._controller.state.in_control:
            return
        self.graph.refresh()
        _refuse(self.activation_problem())
        self._take()

    def reset(self) -> None:
        """Clear a fault, and take back an arm that was ours."""
        controller, owner = self._controller, self._handover.owner
        if owner is Owner.CONTROLLER and controller.state.in_control:
            return
        ours = self._control.commands.count or controller.state is not State.INACTIVE
        if owner is not Owner.GUARD and (owner is Owner.NOBODY or not ours):
            with self._loop.paused():
                controller.reset(checked=True)
                self._handover.follow_levels()
            return
        self.graph.refresh()
        hardware = controller.config.hardware
        _refuse(hardware_problem(controller.config) if hardware else None)
        _refuse(self.graph.missing_states() or self.graph.entry_problem())
        _refuse(controller.gate.problem(strict=hardware))
        self._take()

    def deactivate(self) -> None:
        """Leave the arm to the fallback. Where there is none, the guard takes it."""
        if self._leave() and not self._control.guard_up:
            self._node.get_logger().warning(
                "There is no fallback and no guard, so the last command goes on acting. "
                "Secure the arm, and run both next time, as arm.launch.py does."
            )
        self._follow_predecessor()

    def stop_arm(self) -> None:
        """Fault, and ask for the arm's own stop. Raise unless that is confirmed."""
        stop = self._handover.stop
        _refuse(stop.problem() if stop.exists else f"{HAS_NO_STOP} Stop the arm yourself.")
        with self._loop.paused():
            self._controller.trip("The arm's stop was asked for by hand.")
            stop.ask()
        if not stop.confirmed():
            raise QdobError("The arm's stop was not confirmed. See the log.")

    def supervise(self) -> None:
        """Fault if the graph has become unsafe."""
        self._handover.manager.check()
        self._handover.stop.poll()
        self._controller.gate.rate.source_rate = self._handover.manager.state_rate
        if self._controller.state.in_control and (problem := self.graph.running_problem()):
            with self._loop.paused():
                self._controller.trip(problem, FaultCode.GRAPH)

    def shut_down(self) -> None:
        """End the loop, and leave the arm to the fallback, else to the guard, else on its load."""
        control, controller = self._control, self._controller
        abandoned = self._leave() and not control.guard_up
        self._loop.stop()
        if abandoned:
            controller.torque.take_over(
                "The controller is shutting down.", Cause(FaultCode.REQUESTED)
            )
            controller.torque.post_mortem = None
            control.commands.leave_on_load(controller)
            controller.torque.deactivate()
            self._node.get_logger().warning(
                "Nothing holds the arm now but a constant effort. Secure the arm, and run the "
                "guard and a fallback next time, as arm.launch.py does."
            )

    def _take(self) -> None:
        controller, handover = self._controller, self._handover
        # The slow test comes first, while the loop runs and someone else holds the arm.
        controller.check_tuning(controller.config)
        _refuse(self.graph.lateness())
        if handover.owner is Owner.GUARD:
            handover.release.wait_for_service(_TAKING_TIME)
        with self._loop.paused():
            from_guard = handover.owner is Owner.GUARD
            starting = controller.state is State.INACTIVE and not from_guard
            if starting:
                controller.reset(checked=True)
                controller.activate(checked=True)
            clearing = from_guard or controller.state is State.FAULT
            handover.feed(Event.ACTIVATE)
            handover.wait_for_switch(_TAKING_TIME)
            if handover.owner is not Owner.CONTROLLER:
                if starting:
                    controller.torque.deactivate()
                raise QdobError(handover.refusal or "The arm has changed hands. Try again.")
            if clearing:
                controller.reset(checked=True)
            handover.follow_levels()
        self._follow_predecessor()

    def _leave(self) -> bool:
        """Hand the arm over, and tell whether our last command still acts."""
        with self._loop.paused():
            commanding = self._control.commands.count and self._control.controller_commands()
            self._controller.stop()
            self._handover.feed(Event.DEACTIVATE)
            self._handover.wait_for_switch(PATIENCE)
            abandoned = self._handover.owner is Owner.NOBODY
            return bool(commanding) and abandoned and not self._handover.manager.drives_disabled

    def _follow_predecessor(self) -> None:
        """While inactive, learn what another node sends, unless `initial_effort` says otherwise."""
        config = self._controller.config
        wanted = config.initial_effort in ("", "last") and not self._control.controller_commands()
        if wanted and self._predecessor is None:
            self._predecessor = self._node.create_subscription(
                Float64MultiArray,
                command_topic(config.effort_controller),
                self._observe,
                qos_profile_sensor_data,
            )
        elif not wanted and self._predecessor is not None:
            self._node.destroy_subscription(self._predecessor)
            self._predecessor = None

    def _observe(self, message: Float64MultiArray) -> None:
        with self._loop.lock:
            # What is sent while the effort controller is off has never carried the arm.
            if self._handover.owner is Owner.NOBODY:
                self._controller.torque.observe_command(message.data)


def _refuse(problem: str | None) -> None:
    if problem:
        raise QdobError(problem)
