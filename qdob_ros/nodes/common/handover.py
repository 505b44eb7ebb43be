"""Feeds events to the machine of `control/ownership.py`, and carries out what it returns."""

import threading
from collections.abc import Callable
from typing import Literal, Protocol

from control_msgs.msg import JointTrajectoryControllerState
from rclpy.node import Node
from std_srvs.srv import Trigger

from qdob_ros.arrays import Array
from qdob_ros.control.hold_levels import HoldLevel, HoldLevels
from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.ownership import TRANSITIONS, Action, Event, Owner
from qdob_ros.control.watch.alarm import Alarm
from qdob_ros.faults import Cause, FaultCode
from qdob_ros.names import RELEASE_SERVICE, fallback_state_topic
from qdob_ros.nodes.common.arm_stop import ArmStop
from qdob_ros.nodes.common.commands import Commands
from qdob_ros.nodes.common.level_link import LevelLink, LevelReport
from qdob_ros.nodes.common.manager_link import ManagerLink, Route
from qdob_ros.nodes.common.messages import to_nanoseconds
from qdob_ros.nodes.common.state_loop import StateLoop
from qdob_ros.trajectory.state import State

FRESH_NS = 150_000_000
"""An older report of the fallback does not say how it holds the arm now."""

# Of the faults that an event begins. With any other event, the guard has had to step in.
_CODES = {
    Event.STATES_LOST: FaultCode.STATES_LOST,
    **dict.fromkeys((Event.FALLBACK_ON, Event.OTHER_ON, Event.ALL_OFF), FaultCode.SWITCHED),
}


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
        self.owner = Owner.NOBODY
        self.since = 0.0
        """The loop's time at which that owner began, in s."""
        self.refusal: str | None = None
        """Why the last switch failed, until the next one succeeds."""
        self._party, self._controller = party, party.controller
        self._loop, self._alert = loop, alert
        self._config = config = party.controller.config
        self._changed = threading.Condition(loop.lock)
        self.manager = ManagerLink(node, config, alert)
        self.stop = ArmStop(node, config, self.manager)
        self.alarm = ""
        """Why the guard holds an arm that misbehaves, if it does."""
        self._fallback_unfit = False
        self._load_before_upset: Array | None = None
        self._link = LevelLink(node, party.role, config.joints, self.manager, self._on_report)
        self._levels, self._stop_requests = self._controller.torque.levels, 0
        self._shared = self._report()
        self.release = node.create_client(Trigger, RELEASE_SERVICE)
        self._fallback_states = None
        if config.fallback_controller:
            topic = fallback_state_topic(config.fallback_controller)
            self._fallback_states = loop.inbox.queue(JointTrajectoryControllerState, topic)

    @property
    def fallback_hazard(self) -> str | None:
        """Why the arm must not be handed to the fallback, if it must not."""
        fallback = self._config.fallback_controller
        if self._fallback_unfit:
            return (
                f"{fallback} has thrown the arm before, so it does not get it again. Secure the "
                "arm, and run the torque test and `qdob check` before the next launch."
            )
        if self.manager.fallback_on_effort and self._controller.torque.levels.given_up.any():
            return (
                f"A joint has been given up, so {fallback} does not get the arm. Secure the arm, "
                "cure the fault, and reset."
            )
        return None

    def feed(self, event: Event, cause: str = "") -> None:
        """Make the transition for `event`, if there is one. `cause` is the text of its fault."""
        with self._changed:
            transition = TRANSITIONS.get((self.owner, event))
            if transition is None:
                return
            if transition.owner is not self.owner:
                self.owner, self.since = transition.owner, self._loop.time
                self._changed.notify_all()
                self._loop.inbox.ring()
                self._alert()
            for action in getattr(transition, self._party.role):
                self._perform(action, cause, _CODES.get(event, FaultCode.COMMANDS_STOPPED))
            self.follow_levels()

    def follow_levels(self) -> None:
        """Ask for the stop and tell the other node, if the levels have changed. Hold the lock."""
        levels = self._controller.torque.levels
        is_reset, self._levels = levels is not self._levels, levels
        if levels.stop_requests > (0 if is_reset else self._stop_requests):
            self.stop.ask()
            self._alert()
        self._stop_requests, report = levels.stop_requests, self._report()
        if is_reset or report != self._shared:
            self._shared = report
            self._link.send(report)
            self._alert()

    def take_from_fallback(self, alarms: list[Alarm], load: Array) -> None:
        """Have the guard hold the arm, from the `load` in N·m that carried it before the upset."""
        with self._changed:
            fallback = self._config.fallback_controller
            first = alarms[0]._replace(text=f"While {fallback} held the arm, {alarms[0].text}")
            self._fallback_unfit |= first.code is not FaultCode.BLOCKED
            self._controller.torque.answer([first, *alarms[1:]])
            self._load_before_upset = load
            self.feed(Event.FALLBACK_FAILS)

    def fall_behind(self, cause: str) -> None:
        """Fault and hold softly, and call the fallback, which needs no topic. Hold the lock."""
        self._controller.torque.answer([Alarm(cause, FaultCode.LATE)])
        self.feed(Event.TOO_LATE)

    def wait_for_switch(self, patience: float) -> None:
        """Return when no switch is under way. One that takes `patience` s counts as refused."""
        with self._changed:
            if not self._changed.wait_for(lambda: not self.owner.switching, patience):
                self.on_refusal(f"The arm was not handed over within {patience:g} s. Try again.")

    def on_route(self, route: Route, first: bool) -> None:
        """Turn a switch of ros2_control's controllers into an event."""
        with self._changed:
            self.refusal, commands = None, self._party.commands
            switched_to_us = self.owner in (Owner.TO_CONTROLLER, Owner.TO_GUARD)
            if route is Route.EFFORT and switched_to_us and commands.count:
                # The fallback's zero acts until a command comes, and the next state may be late.
                commands.send(commands.last)
            if first and route is not Route.EFFORT:
                self.feed(Event.FOUND_OFF)
            self._feed_route(route)

    def on_refusal(self, reason: str) -> None:
        """Give up the switch that is under way."""
        with self._changed:
            self.refusal, switching = reason, self.owner.switching
            self.feed(Event.REFUSED)
            if switching and self.manager.route:
                self._feed_route(self.manager.route)
        self._alert()

    def _report(self) -> LevelReport:
        controller, levels = self._controller, self._controller.torque.levels
        holds = self._party.role == "guard" and controller.state is State.FAULT
        cause = controller.fault if holds and levels.has_alarms else None
        return LevelReport(tuple(map(HoldLevel, levels.each)), cause or "", self._fallback_unfit)

    def _on_report(self, report: LevelReport) -> None:
        """Whichever node does not command the arm goes on from what the other has found."""
        with self._changed:
            controller = self._controller
            self._fallback_unfit |= report.fallback_unfit
            self.alarm = report.cause
            if report.cause:
                self.feed(Event.GUARD_ALARMED, report.cause)
            if controller.state is State.INACTIVE:
                self._levels = controller.torque.levels = HoldLevels(
                    self._config.joints, report.each
                )
                self._stop_requests, self._shared = 0, self._report()
        self._alert()

    def _feed_route(self, route: Route) -> None:
        effort = self._config.effort_controller
        if route is Route.EFFORT:
            event = Event.EFFORT_ON if self._party.controller_commands() else Event.EFFORT_ON_SILENT
            self.feed(
                event,
                f"{effort} was switched on, but got no commands. Leave the switching to "
                "qdob_controller, which does it at an activation or a reset.",
            )
        elif route is Route.FALLBACK:
            fallback = self._config.fallback_controller
            self.feed(Event.FALLBACK_ON, f"Someone has switched from {effort} to {fallback}.")
        elif route is Route.FOREIGN:
            foreigners = " and ".join(self.manager.foreigners)
            self.feed(
                Event.OTHER_ON,
                f"Someone has switched from {effort} to {foreigners}. Switch from that to the "
                "fallback before a reset.",
            )
        else:
            event = Event.OTHER_ON if self._config.driver_holds_arm else Event.ALL_OFF
            self.feed(
                event,
                f"{effort} is not active: someone has switched it off. If the driver did that at "
                "a protective stop, release the stop.",
            )

    def _perform(self, action: Action, cause: str, code: FaultCode) -> None:
        controller = self._controller
        match action:
            case Action.CATCH:
                controller.torque.take_over(cause, Cause(code))
            case Action.FAULT:
                controller.trip(cause, code)
            case Action.OFFER:
                controller.torque.stand_by()
            case Action.RESUME:
                self._carry_on_from_fallback()
                self._load_before_upset = None
                controller.torque.resume()
            case Action.FALL_SILENT:
                self._load_before_upset = None
                controller.torque.deactivate()
            case Action.ASK_EFFORT:
                self._ask_effort()
            case Action.ASK_FALLBACK if self.manager.can_fall_back and not self.fallback_hazard:
                self.manager.ask_for(Route.FALLBACK)
            case Action.ASK_FALLBACK:
                self.refusal = self.fallback_hazard or self.refusal
                self.feed(Event.REFUSED)
            case Action.ASK_RELEASE:
                self.release.call_async(Trigger.Request())  # The guard's heartbeat is the answer.

    def _ask_effort(self) -> None:
        if self.manager.route in (None, Route.EFFORT):
            self.feed(Event.EFFORT_ON)
            return
        # The effort controller drops what came before its activation, and the fallback writes
        # zero as it leaves. So commands go out before, during and after the switch.
        self._controller.torque.stand_by()
        self._carry_on_from_fallback()
        if self._controller.gate.admitted:
            self._party.commands.send(self._controller.torque.offer())
        self.manager.ask_for(Route.EFFORT)

    def _carry_on_from_fallback(self) -> None:
        """Start from the fallback's effort, if it has just been carrying the arm with one."""
        taken = self._fallback_states and self._fallback_states.take()
        if self._load_before_upset is not None:
            self._controller.torque.carry_on(self._load_before_upset)
            return
        # Its last effort is the one that the guard has taken the arm from.
        if not taken or self.alarm:
            return
        state, joints = taken[0], self._config.joints
        efforts = dict(zip(state.joint_names, state.output.effort, strict=False))
        age_ns = self._controller.gate.stamp_ns - to_nanoseconds(state.header.stamp)
        if abs(age_ns) < FRESH_NS and efforts.keys() >= set(joints):
            self._controller.torque.carry_on([efforts[joint] for joint in joints])
