"""qdob_guard: holds the arm when the controller's commands stop."""

import math
import threading
import time
from contextlib import ExitStack
from typing import Any

from rclpy.executors import Executor
from rclpy.node import Node

from qdob_ros.control.ownership import Event, Owner
from qdob_ros.errors import ParameterError
from qdob_ros.faults import cause_fields
from qdob_ros.names import GUARD
from qdob_ros.nodes.common.diagnostics import ERROR, OK, WARN, Diagnostics, contact_values
from qdob_ros.nodes.common.housekeeping import Housekeeping
from qdob_ros.nodes.common.manager_link import Route
from qdob_ros.nodes.common.running import run_node, spin_until_interrupted
from qdob_ros.nodes.common.scheduling import claim_processor, collect_garbage, prepare_interpreter
from qdob_ros.nodes.common.settings import NODE_OPTIONS, controller_config, read_settings
from qdob_ros.nodes.common.startup import build_controller, reported_warnings
from qdob_ros.nodes.common.state_loop import StateLoop
from qdob_ros.nodes.guard.callbacks import GuardCallbacks
from qdob_ros.parameters.declaration import Kind, Parameter

PARAMETERS = (
    Parameter("config", Kind.TEXT, "", "The controller's parameter file."),
    Parameter(
        "handover_timeout",
        Kind.NUMBER,
        10.0,
        "How long the guard holds on at shutdown, waiting for the fallback.",
        unit="s",
        highest=3600,
    ),
)

_FALLBACK_TRIAL = 1.0  # s for which the fallback is watched at shutdown; ringing shows within it
_CALMING_TIME = 2.0  # s in which the soft hold brings a ringing arm to rest

_PLAIN_PD = {"observer": "none", "qdob.warm_start": ""}


class GuardNode(Node):
    """Watches on a thread of its own. Whatever spins this node reports."""

    def __init__(self, **options: Any) -> None:
        self._parts = ExitStack()
        super().__init__(GUARD, **NODE_OPTIONS, **options)
        settings = read_settings(self, PARAMETERS)
        if not settings["config"]:
            raise ParameterError("config is missing. Set it to the controller's parameter file.")
        self._handover_timeout = settings["handover_timeout"]
        # The controller reports what is odd about its own parameters.
        with reported_warnings(self.get_logger().debug):
            config = controller_config(self, settings["config"], _PLAIN_PD)
            controller = build_controller(config)
        housekeeping = Housekeeping(self, self._keep_house)
        self._loop = StateLoop(self, config, housekeeping.alert)
        self.callbacks = GuardCallbacks(self, controller, self._loop, housekeeping)
        self._handover = self.callbacks.handover
        self._parts.callback(self._loop.close)
        self._parts.callback(self._handover.manager.close)
        self._parts.callback(self._loop.stop)
        self._diagnostics = Diagnostics(self)
        self._cause: str | None = None
        self._refusal: str | None = None
        self._loop.open()
        self._loop.start(self.callbacks)
        self._handover.manager.start(self._handover)
        # It is not pinned: a controller that spins on its core must not starve the guard.
        claim_processor(config.realtime_priority, -1, self.get_logger().warning)

    def finish(self, executor: Executor) -> int:
        """Outlive the controller, and hold on until the fallback has the arm. Else return 1."""
        guard, handover, began = self.callbacks, self._handover, time.monotonic()
        manager, config = handover.manager, guard.controller.config
        if not (guard.armed or manager.can_fall_back):
            return 0
        while (waited := time.monotonic() - began) < self._handover_timeout:
            if manager.drives_disabled:
                return 0
            if manager.route not in (None, Route.EFFORT) and not guard.holding:
                if not self._fallback_on_trial():
                    return 0
            # A controller that is not shutting down with us gets half of the time.
            elif handover.owner is not Owner.CONTROLLER or waited > self._handover_timeout / 2:
                hopeless = handover.owner is Owner.GUARD and handover.fallback_hazard
                if hopeless or not (config.fallback_controller or config.driver_holds_arm):
                    break
                handover.feed(Event.GUARD_ENDS)
            executor.spin_once(timeout_sec=0.01)
        if handover.owner is Owner.FALLBACK:
            return 0  # On a slow host, its trial may take all of the time.
        if handover.fallback_hazard:
            self._come_to_rest(executor)
        self._loop.stop()
        if guard.holding:
            guard.commands.leave_on_load(guard.controller)
        known = handover.fallback_hazard or handover.refusal
        reason = known or (
            f"No switch to {config.fallback_controller} was confirmed in "
            f"{self._handover_timeout:g} s."
            if config.fallback_controller
            else "fallback_controller is empty."
        )
        self.get_logger().error(
            f"{reason} The arm is left unguarded: secure it. Next time load a fallback controller "
            "or, if the driver holds the arm by itself, set driver_holds_arm."
        )
        return 1

    def destroy_node(self) -> None:
        """End the thread too."""
        self._parts.close()
        super().destroy_node()

    def _fallback_on_trial(self) -> bool:
        """Tell whether the fallback has had the arm for too short a time to be left with it."""
        guard, watched_for = self.callbacks, self.callbacks.fallback.watched_for
        # If its reports are slow or missing, the wall clock sets the end.
        patience = min(self._handover_timeout / 4, math.inf if watched_for else _FALLBACK_TRIAL)
        in_time = self._loop.time < self._handover.since + patience
        return guard.watches_fallback and watched_for < _FALLBACK_TRIAL and in_time

    def _come_to_rest(self, executor: Executor) -> None:
        """Nobody will hold the arm after us. So ask for its stop, and let the hold calm it down."""
        self._handover.stop.ask()
        self._handover.stop.confirmed()
        while self.callbacks.holding and self._loop.time < self._handover.since + _CALMING_TIME:
            executor.spin_once(timeout_sec=0.01)

    def _keep_house(self) -> None:
        guard = self.callbacks
        self._loop.check()
        self._handover.manager.check()
        self._handover.stop.poll()
        guard.supervise()
        if self._handover.refusal not in (None, self._refusal):
            self.get_logger().error(self._handover.refusal)
        self._refusal = self._handover.refusal
        cause = guard.controller.fault if guard.holding else None
        summary = f"{cause} The guard holds the arm until the controller is reset."
        if cause and cause != self._cause:
            self.get_logger().error(summary)
        elif self._cause and not cause:
            self.get_logger().info("The guard has released the arm.")
        self._cause = cause
        state = "holding" if cause else "watching" if guard.armed else "waiting"
        owner = self._handover.owner.value
        if cause:
            level = ERROR
        elif self._loop.timed_out or not guard.controller.gate.admitted:
            level, summary = (
                WARN,
                f"No valid joint states come on {self._loop.topic}. Check the driver.",
            )
        else:
            level, summary = OK, state
        hold, stop = guard.controller.torque.levels.summary, self._handover.stop.status
        values = {"state": state, "holder": owner, "hold": hold, "stop": stop}
        values |= contact_values(
            guard.controller.torque.levels.contact, guard.controller.config.joints
        )
        values |= cause_fields(guard.controller.torque.cause if cause else None)
        self._diagnostics.update(level, summary, lambda: values)
        collect_garbage()


def _spin(node: GuardNode, executor: Executor, interrupted: threading.Event) -> None:
    prepare_interpreter()
    spin_until_interrupted(node, executor, interrupted)


def main() -> int:
    """Run the node."""
    return run_node(GuardNode, spin=_spin, finish=GuardNode.finish)
