"""Feeds events to the machine of `control/holder.py`, and carries out what it returns."""

import threading
from collections.abc import Callable
from typing import Literal, Protocol

from control_msgs.msg import JointTrajectoryControllerState
from rclpy.node import Node
from std_srvs.srv import Trigger

from qdob_ros.control.holder import TRANSITIONS, Action, Event, Holder
from qdob_ros.control.joint_controller import JointController
from qdob_ros.names import RELEASE_SERVICE
from qdob_ros.nodes.common.commands import Commands
from qdob_ros.nodes.common.manager_link import ManagerLink, Route
from qdob_ros.nodes.common.messages import to_nanoseconds
from qdob_ros.nodes.common.state_loop import StateLoop

_FRESH_NS = 150_000_000  # an older output of the fallback does not say what carries the arm now


class Party(Protocol):
    """The controller or the guard. Its methods are called with the loop's lock held."""

    role: Literal["controller", "guard"]
    controller: JointController
    commands: Commands

    def controller_commands(self) -> bool:
        """Tell whether the controller is answering the joint states with commands."""


class Handover:
    """One node's view of who holds the arm. Any thread may feed it."""

    def __init__(
        self, node: Node, party: Party, loop: StateLoop, alert: Callable[[], None]
    ) -> None:
        """`alert` wakes the node's thread."""
        self.holder = Holder.NOBODY
        self.since = 0.0
        """The loop's time at which that holder began, in s."""
        self.refusal: str | None = None
        """Why the last switch failed, until the next one succeeds."""
        self._party, self._controller = party, party.controller
        self._loop, self._alert = loop, alert
        self._config = config = party.controller.config
        self._changed = threading.Condition(loop.lock)
        self.manager = ManagerLink(node, config, alert)
        self.release = node.create_client(Trigger, RELEASE_SERVICE)
        self._fallback_states = None
        if config.fallback_controller:
            topic = f"{config.fallback_controller}/controller_state"
            self._fallback_states = loop.inbox.queue(JointTrajectoryControllerState, topic)

    def feed(self, event: Event, cause: str = "") -> None:
        """Make the transition for `event`, if there is one. `cause` is the text of its fault."""
        with self._changed:
            transition = TRANSITIONS.get((self.holder, event))
            if transition is None:
                return
            if transition.holder is not self.holder:
                self.holder, self.since = transition.holder, self._loop.time
                self._changed.notify_all()
                self._loop.inbox.ring()
                self._alert()
            for action in getattr(transition, self._party.role):
                self._perform(action, cause)

    def wait_for_switch(self, patience: float) -> None:
        """Return when no switch is under way. One that takes `patience` s counts as refused."""
        with self._changed:
            if not self._changed.wait_for(lambda: not self.holder.switching, patience):
                self.on_refusal(f"The arm was not handed over within {patience:g} s. Try again.")

    def on_route(self, route: Route, first: bool) -> None:
        """Turn a switch of ros2_control's controllers into an event."""
        with self._changed:
            self.refusal = None
            if first and route is not Route.EFFORT:
                self.feed(Event.FOUND_OFF)
            self._feed_route(route)

    def on_refusal(self, reason: str) -> None:
        """Give up the switch that is under way."""
        with self._changed:
            self.refusal, switching = reason, self.holder.switching
            self.feed(Event.REFUSED)
            if switching and self.manager.route:
                self._feed_route(self.manager.route)
        self._alert()

    def _feed_route(self, route: Route) -> None:
        effort = self._config.effort_controller
        if route is Route.EFFORT:
            event = Event.EFFORT_ON if self._party.controller_commands() else Event.EFFORT_ON_SILENT
            self.feed(event, f"{effort} was switched on, but got no commands.")
        elif route is Route.FALLBACK:
            fallback = self._config.fallback_controller
            self.feed(Event.FALLBACK_ON, f"Someone has switched from {effort} to {fallback}.")
        elif route is Route.FOREIGN:
            foreigners = " and ".join(self.manager.foreigners)
            self.feed(Event.OTHER_ON, f"Someone has switched from {effort} to {foreigners}.")
        else:
            event = Event.OTHER_ON if self._config.driver_holds_arm else Event.ALL_OFF
            self.feed(event, f"{effort} is not active: someone has switched it off.")

    def _perform(self, action: Action, cause: str) -> None:
        controller = self._controller
        match action:
            case Action.CATCH:
                controller.take_over(cause)
            case Action.FAULT:
                controller.trip(cause)
            case Action.OFFER:
                controller.stand_by()
            case Action.RESUME:
                self._carry_on_from_fallback()
                controller.resume()
            case Action.FALL_SILENT:
                controller.deactivate()
            case Action.ASK_EFFORT:
                self._ask_effort()
            case Action.ASK_FALLBACK if self.manager.can_fall_back:
                self.manager.ask_for(Route.FALLBACK)
            case Action.ASK_FALLBACK:
                self.feed(Event.REFUSED)
            case Action.ASK_RELEASE:
                self.release.call_async(Trigger.Request())  # The guard's heartbeat is the answer.

    def _ask_effort(self) -> None:
        if self.manager.route in (None, Route.EFFORT):
            self.feed(Event.EFFORT_ON)
            return
        # The effort controller drops what came before its activation, and the fallback writes
        # zero as it leaves. So commands go out before, during and after the switch.
        self._controller.stand_by()
        self._carry_on_from_fallback()
        if self._controller.gate.admitted:
            self._party.commands.send(self._controller.offer())
        self.manager.ask_for(Route.EFFORT)

    def _carry_on_from_fallback(self) -> None:
        """Start from the fallback's effort, if it has just been carrying the arm with one."""
        taken = self._fallback_states and self._fallback_states.take()
        if not taken:
            return
        state, joints = taken[0], self._config.joints
        efforts = dict(zip(state.joint_names, state.output.effort, strict=False))
        age_ns = self._controller.gate.stamp_ns - to_nanoseconds(state.header.stamp)
        if abs(age_ns) < _FRESH_NS and efforts.keys() >= set(joints):
            self._controller.carry_on([efforts[joint] for joint in joints])
