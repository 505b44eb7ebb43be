"""Taking the arm and giving it up: activation, reset, deactivation and shutdown."""

import time
from typing import Any

from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from qdob_ros.control.errors import QdobError
from qdob_ros.control.plan import hardware_problem
from qdob_ros.control.state import State
from qdob_ros.nodes.controlling.pilot import GUARD_HOLDS, Pilot
from qdob_ros.nodes.controlling.surroundings import Surroundings
from qdob_ros.nodes.loop.commands import command_topic
from qdob_ros.nodes.loop.manager_link import ManagerLink
from qdob_ros.nodes.loop.startup import RELEASE_SERVICE

_RELEASE_TIME = 3.0  # s for the guard to let go
_HANDOVER_TIME = 2.0  # s for the fallback to take the arm at shutdown


class Authority:
    """Runs on the node's thread. A refusal is a `QdobError`, and changes nothing."""

    def __init__(self, node: Node, pilot: Pilot) -> None:
        self._node, self._pilot, self._controller = node, pilot, pilot.controller
        self._manager = ManagerLink(node, pilot.controller.config)
        self.surroundings = Surroundings(node, pilot, self._manager)
        self._release = node.create_client(Trigger, RELEASE_SERVICE)
        self._predecessor: Any = None
        self._follow_predecessor()

    @property
    def withdrawn(self) -> bool:
        """Whether the controller has gone inactive by itself, as it does at an unstable pose."""
        with self._pilot.loop.lock:
            return self._controller.state is State.INACTIVE and self._pilot.has_arm.is_set()

    def activation_problem(self) -> str | None:
        """Say why `activate` would refuse, from what is known without asking."""
        if not self._pilot.has_arm.is_set():
            return f"{GUARD_HOLDS} Call ~/reset to take it back."
        return self.surroundings.entry_problem() or self._controller.activation_problem()

    def activate(self) -> None:
        """Hold the pose of the next state."""
        if self._pilot.engaged:
            return
        self._ask_manager()
        with self._pilot.loop.paused():
            _refuse(self.activation_problem())
            self._controller.activate()
            self._pilot.engaged = True
        self._follow_predecessor()

    def deactivate(self) -> None:
        """Send nothing more."""
        with self._pilot.loop.paused():
            commanding = self._controller.servo is not None
            self._pilot.engaged = self._pilot.blind = False
            self._controller.deactivate()
        if commanding and not self._pilot.guard_up:
            self._node.get_logger().warning(
                "There is no guard, so the last command goes on acting."
            )
        self._follow_predecessor()

    def reset(self) -> None:
        """Clear a fault, and take the arm back if the guard has it."""
        pilot, controller = self._pilot, self._controller
        if controller.state is State.FAULT or not pilot.has_arm.is_set():
            self._ask_manager()
            _refuse(self.surroundings.entry_problem())
        if not pilot.has_arm.is_set():
            self._take_from_guard()
        with pilot.loop.paused():
            _refuse(None if pilot.has_arm.is_set() else f"{GUARD_HOLDS} Try again.")
            controller.reset()
        self._follow_predecessor()

    def supervise(self) -> None:
        """Fault if the graph has become unsafe, and call the fallback while there are no states."""
        self._manager.poll(fall_back=self._pilot.blind and self._pilot.has_arm.is_set())
        if self._controller.state.in_control and (problem := self.surroundings.running_problem()):
            with self._pilot.loop.paused():
                self._controller.trip(problem)

    def hand_over(self) -> None:
        """End the loop, and leave the arm to the guard, else to the fallback, else on its load."""
        pilot, controller, manager = self._pilot, self._controller, self._manager
        alone = (
            pilot.commands.count and controller.state is not State.INACTIVE and not pilot.guard_up
        )
        if alone:
            with pilot.loop.paused():
                controller.trip("The controller is shutting down.")
                controller.post_mortem = None
            deadline = time.monotonic() + _HANDOVER_TIME
            while manager.can_fall_back and time.monotonic() < deadline:
                if manager.confirm_fallback():
                    break
                time.sleep(0.01)
        pilot.loop.stop()
        if alone and not manager.fallen_back:
            pilot.commands.leave_on_load(controller)
            self._node.get_logger().warning("Nothing holds the arm now but a constant effort.")
        controller.deactivate()

    def close(self) -> None:
        """Leave the graph."""
        self._manager.close()

    def _ask_manager(self) -> None:
        if self._controller.config["hardware"] or self._manager.problem():
            self._manager.refresh()

    def _take_from_guard(self) -> None:
        pilot, controller = self._pilot, self._controller
        hardware = controller.config["hardware"]
        _refuse(hardware_problem(controller.config) if hardware else None)
        _refuse(self.surroundings.missing_states())
        # The slow test comes first, as nobody commands between the guard's release and our hold.
        controller.check_tuning(controller.config)
        self._release.wait_for_service(_RELEASE_TIME)
        with pilot.loop.paused():
            _refuse(controller.gate.problem(strict=hardware))
            engaged, pilot.engaged = pilot.engaged, True
        request = self._release.call_async(Trigger.Request())
        pilot.has_arm.wait(_RELEASE_TIME)
        self._release.remove_pending_request(request)
        with pilot.loop.paused():
            if controller.state is not State.FAULT:
                pilot.engaged = engaged
                raise QdobError("The guard has not let go of the arm. Try again.")

    def _follow_predecessor(self) -> None:
        """While inactive, learn what another node sends, for `initial_effort: last`."""
        config = self._controller.config
        wanted = config["initial_effort"] == "last" and not self._pilot.engaged
        if wanted and self._predecessor is None:
            self._predecessor = self._node.create_subscription(
                Float64MultiArray, command_topic(config), self._observe, qos_profile_sensor_data
            )
        elif not wanted and self._predecessor is not None:
            self._node.destroy_subscription(self._predecessor)
            self._predecessor = None

    def _observe(self, message: Float64MultiArray) -> None:
        with self._pilot.loop.lock:
            self._controller.observe_command(message.data)


def _refuse(problem: str | None) -> None:
    if problem:
        raise QdobError(problem)
