"""qdob_controller: answers each joint state with an effort command."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from rclpy.executors import Executor
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from std_srvs.srv import Trigger

from qdob_ros.control.ownership import Owner
from qdob_ros.errors import QdobError
from qdob_ros.names import CONTROLLER
from qdob_ros.nodes.common.housekeeping import Housekeeping
from qdob_ros.nodes.common.live_parameters import (
    DECLARED_FROM_OVERRIDES,
    LiveParameters,
    given_config,
)
from qdob_ros.nodes.common.running import run_node
from qdob_ros.nodes.common.scheduling import claim_processor, collect_garbage, prepare_interpreter
from qdob_ros.nodes.common.startup import build_controller, reported_warnings
from qdob_ros.nodes.common.state_loop import StateLoop
from qdob_ros.nodes.controller.action import TrajectoryAction
from qdob_ros.nodes.controller.activation import Activation
from qdob_ros.nodes.controller.callbacks import ControlCallbacks
from qdob_ros.nodes.controller.file_writer import FileWriter
from qdob_ros.nodes.controller.moves import serve_moves
from qdob_ros.nodes.controller.status import StatusReporter
from qdob_ros.nodes.controller.trajectories import Trajectories
from qdob_ros.nodes.controller.worker_process import WorkerProcess
from qdob_ros.parameters.config import ControllerConfig


class ControllerNode(LifecycleNode):
    """The control loop has a thread of its own. Whatever spins this node does everything else."""

    def __init__(self, discovery_time: float = 0.4, **options: Any) -> None:
        """It takes no state until it has known the arm for `discovery_time` s, or has looked for
        it five times as long. By then DDS has also found a guard that holds the arm.
        """
        self._parts = ExitStack()
        super().__init__(CONTROLLER, **DECLARED_FROM_OVERRIDES, **options)
        self._discovery_time, self._opens_at = discovery_time, time.monotonic() + 5 * discovery_time
        self._open = False
        self.worker = WorkerProcess()
        with ExitStack() as unless_built, reported_warnings(self.get_logger().warning):
            unless_built.callback(self.worker.close)
            self.controller = build_controller(given_config(self, ControllerConfig), self.worker)
            self._parts = unless_built.pop_all()
        config = self.controller.config
        self._housekeeping = housekeeping = Housekeeping(self, self._keep_house)
        self._loop = StateLoop(self, config, housekeeping.alert)
        self._control = control = ControlCallbacks(self, self.controller, self._loop, housekeeping)
        self._status = StatusReporter(self, control)
        warn, alert = self._status.warn, housekeeping.alert
        self._live_parameters = LiveParameters(
            self, lambda: self.controller.config, self._retune, warn, alert
        )
        self._activation = Activation(self, control)
        self._files = FileWriter(self, control, self.worker, warn)
        self._moves = serve_moves(self, control, self._files.save_learned)
        self._trajectories = Trajectories(self, control, self.worker, warn, alert)
        self.action = TrajectoryAction(self, control, self._trajectories, warn, alert)
        manager = control.handover.manager
        # They are closed from last to first: the threads, and then what those use.
        for part in (self._loop, self._files, self._trajectories, self.action, manager):
            self._parts.callback(part.close)
        self._parts.callback(self._loop.stop)
        manager.serve(Trigger, "~/stop", self._responder("~/stop", self._stop))
        self.create_service(Trigger, "~/reset", self._responder("~/reset", self._reset))
        self.create_service(Trigger, "~/stop_arm", self._responder("~/stop_arm", self._stop_arm))
        self._starting = self._trajectories.keep_early = config.autostart
        self._active = False
        self._obstacle: str | None = None
        self.trigger_configure()
        self._loop.start(control)
        manager.start(control.handover)
        claim_processor(config.realtime_priority, config.cpu, self._status.warn)
        housekeeping.alert()

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Take the arm, or log why not."""
        try:
            self._activation.activate()
        except QdobError as error:
            if not self._starting:
                self._status.warn(f"The activation was refused: {error}")
            self._obstacle = str(error)
            return TransitionCallbackReturn.FAILURE
        self._active, self._starting, self._obstacle = True, False, None
        self._trajectories.release_early()
        self.get_logger().info("Active.")
        self._housekeeping.alert()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Hand the arm to the fallback, or else to the guard, and send nothing more."""
        self._active = self._starting = False
        self._trajectories.drop_pending()
        self._activation.deactivate()
        self._housekeeping.alert()
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        """As `on_deactivate`."""
        return self.on_deactivate(state)

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        """As `on_deactivate`."""
        return self.on_deactivate(state)

    def finish(self, executor: Executor) -> None:
        """Hand the arm over, save what was learned, and end a goal, while the context is open."""
        self._starting = False
        self._trajectories.drop_pending()
        self._activation.shut_down()
        self._files.poll()
        self._files.save_learned(complete=True)
        self._moves.poll()
        self.action.poll()

    def destroy_node(self) -> None:
        """End the threads too."""
        self._parts.close()
        super().destroy_node()

    def _keep_house(self) -> None:
        self._loop.check()
        self._activation.supervise()
        if self._active and self._activation.withdrawn:
            self.trigger_deactivate()
        self._start_up()
        self._trajectories.expire_early()
        self.action.poll()
        self._moves.poll()
        self._live_parameters.mirror()
        self._files.poll()
        self._status.update(
            self._hindrance(),
            {
                "accepted_trajectories": self._trajectories.accepted,
                "refused_trajectories": self._trajectories.refused,
                "post_mortem": self._files.post_mortem or "",
            },
        )
        collect_garbage()

    def _retune(self, changes: dict[str, Any]) -> None:
        controller = self.controller
        with self._control.turn:
            changed = controller.config.replace(changes)
            if controller.config.differences(changed):
                setup = controller.check_tuning(changed)
                with self._loop.paused():
                    controller.take(setup)

    def _start_up(self) -> None:
        if not self._open and self.count_publishers(self._loop.topic):
            self._opens_at = min(self._opens_at, time.monotonic() + self._discovery_time)
        if time.monotonic() < self._opens_at:
            return
        if self._starting:
            if self.controller.fault:
                self._trajectories.release_early()
            self._obstacle = self._activation.activation_problem()
            if not self._obstacle:
                self.trigger_activate()
        # Subscribing after the activation lets the very first state be answered.
        if not self._open:
            self._open = True
            self._loop.open()

    def _hindrance(self) -> str | None:
        if self._starting and self._obstacle:
            return f"Waiting to activate: {self._obstacle}"
        if self._control.handover.owner is Owner.TO_CONTROLLER:
            effort_controller = self.controller.config.effort_controller
            return f"{effort_controller} is not active. Call ~/reset to switch to it."
        reader, gate = self._loop.reader, self.controller.gate
        # Until something comes, the publisher may simply be starting later than we do.
        heard = gate.admitted or gate.invalid or reader.flaw or self._loop.time > 5.0
        graph = self._activation.graph
        return (graph.missing_states() if heard else None) or graph.misled_planner()

    def _stop(self) -> str:
        self._trajectories.stop()
        moving = self.controller.state.in_control
        return "The arm slows down and holds." if moving else "There is no motion to stop."

    def _stop_arm(self) -> str:
        self._trajectories.drop_pending()
        self._activation.stop_arm()
        return "The stop was confirmed. See that the arm has really stopped."

    def _reset(self) -> str:
        if not self.controller.state.in_control:
            self._trajectories.drop_pending()
        self._activation.reset()
        if self.controller.state.in_control and not self._active:
            self._activate_lifecycle()
        return "The arm holds until it gets a trajectory." if self._active else "Inactive."

    def _activate_lifecycle(self) -> None:
        if self.trigger_activate() != TransitionCallbackReturn.SUCCESS:
            self._activation.deactivate()
            raise QdobError("The node is not configured. Configure it, and reset again.")

    def _responder(self, name: str, act: Callable[[], str]) -> Callable[[Any, Any], Any]:
        def respond(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            try:
                response.message, response.success = act(), True
            except QdobError as error:
                response.message = str(error)
                self._status.warn(f"{name} was refused: {error}")
            self._housekeeping.alert()
            return response

        return respond


def _spin(node: ControllerNode, executor: Executor, interrupted: threading.Event) -> None:
    prepare_interpreter()
    while not interrupted.is_set():
        try:
            executor.spin_once()
        except RuntimeError as error:
            # Up to Jazzy, rclpy raises when a client asks for a transition that is not open.
            if "lifecycle state machine" not in str(error):
                raise
            node.get_logger().warning("That lifecycle transition is not open from this state.")


def main() -> int:
    """Run the node."""
    return run_node(ControllerNode, spin=_spin, finish=ControllerNode.finish)
