"""qdob_torque_test: gives each joint of a supported arm small torques, and reports its answer."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from rclpy.executors import Executor
from rclpy.node import Node

from qdob_ros.commissioning.report import report
from qdob_ros.commissioning.runner import TorqueTest
from qdob_ros.errors import ParameterError, QdobError
from qdob_ros.names import command_topic
from qdob_ros.nodes.common.arm_stop import ArmStop
from qdob_ros.nodes.common.commands import Commands
from qdob_ros.nodes.common.drives import Drives
from qdob_ros.nodes.common.manager_link import ManagerLink, Route
from qdob_ros.nodes.common.running import run_node
from qdob_ros.nodes.common.scheduling import claim_processor, prepare_interpreter
from qdob_ros.nodes.common.settings import NODE_OPTIONS, controller_config, read_settings
from qdob_ros.nodes.common.state_loop import StateLoop
from qdob_ros.nodes.torque_test.callbacks import DEADMAN_ENDED, PulseCallbacks
from qdob_ros.nodes.torque_test.deadman import Deadman
from qdob_ros.nodes.torque_test.parameters import PARAMETERS

_DISCOVERY_TIME = 1.0  # s in which DDS finds the other publishers of commands, on a local network
_PATIENCE = 10.0  # s for ros2_control to answer, and for the deadman to start
_STATE_TIMEOUT = 5.0  # s, where the file turns state_timeout off for a simulator in lockstep
_LOOK_INTERVAL = 0.02  # s between looks at who else commands the arm
_OUR_PUBLISHERS = 2  # of commands: this node and the deadman
_LAST_ZEROS = 5  # one look apart; ros2_control must have written one before its controller stops


class TorqueTestNode(Node):
    """A refusal is a `QdobError`, and comes before anything is sent or switched."""

    def __init__(self, **options: Any) -> None:
        self._parts = ExitStack()
        super().__init__("qdob_torque_test", **NODE_OPTIONS, **options)
        settings = read_settings(self, PARAMETERS)
        if not settings["config"]:
            raise ParameterError("config is missing. Set it to the controller's parameter file.")
        config = controller_config(self, settings["config"], {"hardware": True})
        config = config.replace({"state_timeout": config.state_timeout or _STATE_TIMEOUT})
        model = None
        if config.urdf:
            from qdob_ros.robot.model import RobotModel  # Only this needs Pinocchio.

            model = RobotModel(config.urdf, config.joints)
        self._config, self._components = config, settings["components"] or []
        self.test = TorqueTest(config, model, settings["joints"], settings["travel"])
        self.test.connected = False
        self._topic = self.resolve_topic_name(command_topic(config.effort_controller))
        self._ended = threading.Event()
        self._drives = Drives(self, config, self._components)
        self._manager = ManagerLink(self, config, self._ended.set)
        self._parts.callback(self._manager.close)
        self._stop = ArmStop(self, config, self._manager)
        self._switched_off = False
        self._manager.start(self)

    def run(self, _: Executor, interrupted: threading.Event) -> None:
        """Run the test. However it ends, leave zero torque, and undo what was switched on."""
        self._interrupted = interrupted
        self._check_that_the_arm_is_free()
        with ExitStack() as undo:
            # Only now may there be a publisher of ours: a running controller would fault on it.
            commands = Commands(self, self._config)
            deadman = Deadman(self._topic, self._config)
            undo.callback(deadman.close)
            if not (self._wait(lambda: deadman.ready) and deadman.alive):
                raise QdobError(
                    f"Nothing subscribes to {self._topic}. Check effort_controller's name."
                    if deadman.alive
                    else DEADMAN_ENDED
                )
            # DDS has had more time by now.
            if problem := self._rivals(_OUR_PUBLISHERS):
                raise QdobError(problem)
            loop = StateLoop(self, self._config, self._ended.set)
            undo.callback(loop.close)
            loop.open()
            callbacks = PulseCallbacks(self.test, loop, commands, deadman, self._ended, self._catch)
            prepare_interpreter()
            self._enable_drives(undo)
            switched = undo.enter_context(ExitStack())
            undo.callback(self._leave_at_zero, loop, callbacks)
            # Drives that were disabled may have reported no true position.
            loop.discard()
            loop.start(callbacks)
            claim_processor(self._config.realtime_priority, -1, self.get_logger().warning)
            self._connect_effort(switched)
            self._supervise(callbacks, deadman)
            loop.check()
            self._manager.check()

    def finish(self, _: Executor) -> int:
        """Print the table if the test has begun, and return 0 only if it has passed."""
        if self.test.done:
            print(report(self.test), flush=True)
        return 0 if self.test.passed else 1

    def on_route(self, route: Route, first: bool) -> None:
        """Note a switch away from the effort controller, even if it is undone at once."""
        self._switched_off |= route is not Route.EFFORT and self.test.connected

    def on_refusal(self, reason: str) -> None:
        """Do nothing, as we ask the link for no switch."""

    def destroy_node(self) -> None:
        """End the link's thread too."""
        self._parts.close()
        super().destroy_node()

    def _check_that_the_arm_is_free(self) -> None:
        began, manager, config = time.monotonic(), self._manager, self._config
        if self._components:
            self._drives.connect(self._interrupted.is_set)
        self._wait(
            lambda: self._rivals(0) or manager.route is Route.FOREIGN or not manager.problem()
        )
        self._wait(lambda: time.monotonic() - began > _DISCOVERY_TIME)
        if problem := self._rivals(0):
            raise QdobError(problem)
        if manager.route in (Route.FALLBACK, Route.FOREIGN):
            fallback = config.fallback_controller.rpartition("/")[2]
            holders = manager.foreigners or [fallback]
            raise QdobError(
                f"{' and '.join(holders)} has the arm, but the test needs it free of feedback. "
                "Support the arm, and run `ros2 control switch_controllers --deactivate "
                f"{' '.join(holders)}`."
            )
        if problem := manager.problem():
            raise QdobError(problem)

    def _rivals(self, ours: int) -> str | None:
        """Say so if the commands have more publishers than `ours`."""
        if self.count_publishers(self._topic) <= ours:
            return None
        names = sorted(each.node_name for each in self.get_publishers_info_by_topic(self._topic))
        return (
            f"Something else publishes {self._topic}, among {', '.join(names)}. The test needs the "
            "arm to itself: support it, and end the controller, the guard and any other publisher."
        )

    def _enable_drives(self, undo: ExitStack) -> None:
        drives = self._drives
        if self._components:
            drives.enable("")
            undo.callback(
                self._confirm,
                drives.disable,
                "The drives could not be disabled. Disable them yourself.",
            )
        elif self._manager.route is not Route.EFFORT:
            drives.wait_for_states()

    def _connect_effort(self, undo: ExitStack) -> None:
        """Activate the effort controller, unless it is active, and let the pulses begin."""
        effort = self._config.effort_controller.rpartition("/")[2]
        if self._components or self._manager.route is not Route.EFFORT:
            # If the arm has fallen meanwhile, that is the cause to report.
            if not (self._drives.switch([effort]) or self.test.done):
                raise QdobError(f"{effort} could not be activated. Is the hardware active?")
            if not self._components:
                undo.callback(self._switch_off, effort)
        self.test.connected = True

    def _catch(self) -> None:
        if self._components:
            self._drives.ask_to_disable()
        else:
            self._stop.ask()

    def _switch_off(self, effort: str) -> None:
        if self._manager.route is Route.EFFORT:
            failure = f"{effort} could not be deactivated. Disable the drives yourself."
            self._confirm(lambda: self._drives.switch([], [effort]), failure)

    def _supervise(self, callbacks: PulseCallbacks, deadman: Deadman) -> None:
        test, announced = self.test, None
        while not self._ended.wait(_LOOK_INTERVAL):
            test.gate.rate.source_rate = self._manager.state_rate
            if self._interrupted.is_set():
                callbacks.stop("The test was interrupted.")
            elif self._switched_off:
                callbacks.stop(
                    f"Someone has switched {self._config.effort_controller} off. Release any "
                    "protective stop, and run the test again."
                )
            elif not deadman.alive:
                callbacks.stop(DEADMAN_ENDED)
            elif problem := self._rivals(_OUR_PUBLISHERS):
                callbacks.stop(problem)
            elif test.joint != announced:
                announced = test.joint
                self.get_logger().info(f"Testing {announced}.")

    def _leave_at_zero(self, loop: StateLoop, callbacks: PulseCallbacks) -> None:
        cause = "The test was ended by an error."
        callbacks.stop(cause)
        if self.test.went_too_far and not self._components:
            self._stop.confirmed()
        loop.stop()
        for _ in range(_LAST_ZEROS):
            callbacks.stop(cause)
            time.sleep(_LOOK_INTERVAL)

    def _confirm(self, action: Callable[[], bool], failure: str) -> None:
        if not action():
            self.get_logger().error(f"{failure} The torque is zero: keep the arm supported.")

    def _wait(self, condition: Callable[[], object]) -> bool:
        met = self._drives.wait(lambda: self._interrupted.is_set() or condition(), _PATIENCE)
        if self._interrupted.is_set():
            raise QdobError("The test was interrupted before it began.")
        return met


def main() -> int:
    """Run the node."""
    return run_node(TorqueTestNode, spin=TorqueTestNode.run, finish=TorqueTestNode.finish)
