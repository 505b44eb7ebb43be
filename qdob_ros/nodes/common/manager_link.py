"""What we ask of ros2_control: which controller has the arm's joints, and to switch them."""

import math
import threading
import time
from collections.abc import Callable
from enum import Enum, auto
from typing import Any, Protocol

from controller_manager_msgs import msg as manager_messages
from controller_manager_msgs.srv import ListControllers, SwitchController
from lifecycle_msgs.msg import State
from rcl_interfaces.srv import GetParameters
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from qdob_ros.names import ENFORCE_LIMITS
from qdob_ros.nodes.common.side_node import SideNode
from qdob_ros.parameters.config import ControllerConfig

PATIENCE = 2.0
"""After this many s a question counts as lost."""

_INTERVAL = 0.5  # s between questions
_UNANNOUNCED_INTERVAL = 0.05  # s between lists where switches are not announced, as on Humble


class Route(Enum):
    """Which of ros2_control's controllers has the arm's joints."""

    EFFORT = auto()
    FALLBACK = auto()
    FOREIGN = auto()
    NONE = auto()


class Listener(Protocol):
    """Called on the link's thread."""

    def on_route(self, route: Route, first: bool) -> None:
        """Take the news of a switch, or the `first` word of ros2_control."""

    def on_refusal(self, reason: str) -> None:
        """Take the news that the switch that was asked for last has failed."""


class _Question:
    """A service with at most one request under way."""

    def __init__(self, client: Any, on_answer: Callable[[Any], None]) -> None:
        self.client, self._on_answer = client, on_answer
        self.future: Any = None
        self.asked_at = -math.inf

    def ask(self, request: Any, interval: float = 0.0) -> None:
        now = time.monotonic()
        due = self.future is None and now - self.asked_at >= interval
        if due and self.client.service_is_ready():
            self.future, self.asked_at = self.client.call_async(request), now

    def collect(self) -> None:
        if self.future is not None and self.future.done():
            future, self.future = self.future, None
            self._on_answer(future.result())
        elif self.future is not None and time.monotonic() - self.asked_at > PATIENCE:
            self.forget()

    def forget(self) -> None:
        """Drop the request under way, and make the next one due."""
        if self.future is not None:
            self.client.remove_pending_request(self.future)
        self.future, self.asked_at = None, -math.inf


class ManagerLink:
    """Has a thread of its own, which nothing slow shares. It works on without ros2_control."""

    def __init__(self, owner: Node, config: ControllerConfig, alert: Callable[[], None]) -> None:
        """`alert` wakes the owner's thread, and is called from the link's."""
        self.node, self._owner, self._alert = SideNode(owner, "manager"), owner, alert
        self._manager, self._joints = config.controller_manager, list(config.joints)
        self._effort = config.effort_controller.rpartition("/")[2]
        self._fallback = config.fallback_controller.rpartition("/")[2]
        self._hardware, self._driver_holds = config.hardware, config.driver_holds_arm
        self.route: Route | None = None
        """None until ros2_control has answered."""
        self.state_rate = 0.0
        """The rate in Hz of the joint state broadcaster, or 0 if that is not told."""
        self.fallback_on_effort = False
        """Whether the fallback is known to command efforts, and not positions."""
        self.drives_disabled = False
        """Whether the arm's hardware is known to be inactive, so that no effort reaches it."""
        self._component = config.stop_component

        def question(kind: type, name: str, on_answer: Callable[[Any], None]) -> _Question:
            return _Question(self.client(kind, name), on_answer)

        self._list = question(ListControllers, f"{self._manager}/list_controllers", self._on_list)
        self._switch = question(
            SwitchController, f"{self._manager}/switch_controller", self._on_switch
        )
        self._order = question(
            GetParameters, f"{config.effort_controller}/get_parameters", self._on_order
        )
        self._limits = question(GetParameters, f"{self._manager}/get_parameters", self._on_limits)
        # The executor's own `wake` does not end a spin.
        self._bell = self.node.create_guard_condition(lambda: None)
        self._announced = False
        if activity := getattr(manager_messages, "ControllerManagerActivity", None):
            topic = owner.resolve_topic_name(f"{self._manager}/activity")
            latched = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self.node.create_subscription(activity, topic, self._on_activity, latched)
        self._active: set[str] = set()
        self._wants_our_joints: dict[str, bool] = {}
        self._their_joints: list[str] | None = None
        self._clips: bool | None = None
        self._wanted: Route | None = None
        self._asked: Route | None = None
        self._refreshing = self._closing = False
        self._refreshed = threading.Event()
        self._failure: BaseException | None = None
        self._thread = threading.Thread(target=self._run, name="manager", daemon=True)

    @property
    def can_fall_back(self) -> bool:
        """Whether a fallback or the driver could hold the arm, and there is someone to ask."""
        has_one = bool(self._fallback) or self._driver_holds
        return has_one and not self.drives_disabled and self._switch.client.service_is_ready()

    @property
    def foreigners(self) -> list[str]:
        """The active controllers, other than our two, that have any of our joints."""
        others = self._active - {self._effort, self._fallback}
        return sorted(name for name in others if self._wants_our_joints.get(name))

    def start(self, listener: Listener) -> None:
        """Start the thread."""
        self._listener = listener
        self._thread.start()

    def client(self, kind: type, name: str) -> Any:
        """Return a client of the owner's, whose answers never wait for slow work."""
        return self.node.create_client(kind, self._owner.resolve_service_name(name))

    def serve(self, kind: type, name: str, respond: Callable[[Any, Any], Any]) -> None:
        """Offer a service of the owner's that must never wait for slow work."""
        self.node.create_service(kind, self._owner.resolve_service_name(name), respond)

    def ask_for(self, route: Route) -> None:
        """Have a switch to the effort controller or the fallback requested. Never waits."""
        repeated = route is self._asked and time.monotonic() - self._switch.asked_at < _INTERVAL
        if not repeated or (self._switch.future is None and route is Route.EFFORT):
            self._wanted = route
            self._bell.trigger()

    def refresh(self) -> None:
        """Wait, for a short time, for answers that are newer than this call."""
        if self._hardware:
            for question in (self._list, self._switch, self._limits):
                question.client.wait_for_service(_INTERVAL)
        if self._list.client.service_is_ready():
            self._refreshed.clear()
            self._refreshing = True
            self._bell.trigger()
            self._refreshed.wait(PATIENCE)

    def problem(self) -> str | None:
        """Say why the effort controller could not apply our commands to the right joints."""
        if self.route is None or not self._list.client.service_is_ready():
            unknown = f"{self._manager} does not answer. Start ros2_control."
            return unknown if self._hardware else None
        if self._effort not in self._wants_our_joints:
            return (
                f"{self._effort} is not loaded. Run "
                f"`ros2 run controller_manager spawner {self._effort} --inactive`."
            )
        if self.route is Route.FOREIGN:
            return (
                f"{' and '.join(self.foreigners)} has the arm. Make that the fallback_controller, "
                "or switch from it to the fallback first."
            )
        if self._their_joints is None and self._hardware:
            return f"{self._effort} does not tell its `joints`. Check its name."
        if self._clips is None and self._hardware:
            return f"{self._manager} does not tell its `{ENFORCE_LIMITS}`. Try again."
        return self.setting_problem()

    def setting_problem(self) -> str | None:
        """Say so if ros2_control is known to clip our efforts, or to give them to other joints."""
        if self._clips:
            return (
                f"{self._manager} has {ENFORCE_LIMITS} on, so it would clip our efforts unseen, "
                f"even to zero. Set `{ENFORCE_LIMITS}: false` in its file, and start it again."
            )
        if self._their_joints in (None, self._joints):
            return None
        return (
            f"{self._effort} has the joints {', '.join(self._their_joints or ())}, but ours are "
            f"{', '.join(self._joints)}. Give both the same joints in the same order."
        )

    def check(self) -> None:
        """Raise what ended the thread, if anything did."""
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def close(self) -> None:
        """End the thread and leave the graph."""
        self._closing = True
        self._bell.trigger()
        if self._thread.is_alive():
            self._thread.join()
        self.node.destroy_node()

    def _run(self) -> None:
        try:
            while not self._closing:
                self._ask()
                polling = self.route is not None and not self._announced
                self.node.spinner.spin_once(_UNANNOUNCED_INTERVAL if polling else _INTERVAL / 2)
                for question in (self._switch, self._list, self._order, self._limits):
                    question.collect()
        except Exception as failure:
            self._failure = failure
            self._alert()

    def _ask(self) -> None:
        wanted, self._wanted = self._wanted, None
        if wanted:
            self._request_switch(wanted)
        if refreshing := self._refreshing:
            self._refreshing = False
            self._list.forget()
        for question, name, known in (
            (self._order, "joints", self._their_joints),
            (self._limits, ENFORCE_LIMITS, self._clips),
        ):
            if refreshing:
                question.forget()
            if refreshing or known is None:
                question.ask(GetParameters.Request(names=[name]), _INTERVAL)
        interval = _INTERVAL if self._announced else _UNANNOUNCED_INTERVAL
        self._list.ask(ListControllers.Request(), interval)

    def _request_switch(self, route: Route) -> None:
        to, away = self._effort, self._fallback
        if route is Route.FALLBACK:
            to, away = away, to
        active = self._active if self.route else {self._effort}
        self._asked = route
        self._switch.forget()
        request = SwitchController.Request(
            activate_controllers=[to] if to and to not in active else [],
            deactivate_controllers=[away] if away in active else [],
            # Anything less could stop one controller and start none.
            strictness=SwitchController.Request.STRICT,
            # Otherwise samples go by in which neither controller is updated.
            activate_asap=True,
        )
        self._switch.ask(request)

    def _on_switch(self, answer: Any) -> None:
        self._list.forget()
        if not answer.ok and self.route is not self._asked:
            # Humble gives no reason.
            reason = getattr(answer, "message", "").strip() or "Check that it is loaded."
            name = self._effort if self._asked is Route.EFFORT else self._fallback or "the driver"
            self._listener.on_refusal(f"{self._manager} refused to switch to {name}. {reason}")

    def _on_activity(self, message: Any) -> None:
        # A list that is under way may be from before this switch.
        self._list.forget()
        self._announced, active = True, State.PRIMARY_STATE_ACTIVE
        # Unless stop_component says which is the arm's, any of them may be.
        ours = [each for each in message.hardware_components if self._component in ("", each.name)]
        self.drives_disabled = bool(ours) and all(each.state.id != active for each in ours)
        # The first word must be a list, as only that tells what is loaded and what it claims.
        if self.route is not None:
            self._update({each.name for each in message.controllers if each.state.id == active})

    def _on_list(self, answer: Any) -> None:
        self._wants_our_joints = {
            each.name: any(
                interface.rpartition("/")[0] in self._joints
                for interface in (*each.claimed_interfaces, *each.required_command_interfaces)
            )
            for each in answer.controller
            if each.state in ("active", "inactive")
        }
        self.fallback_on_effort = any(
            interface.endswith("/effort")
            for each in answer.controller
            if each.name == self._fallback
            for interface in (*each.claimed_interfaces, *each.required_command_interfaces)
        )
        active = [each for each in answer.controller if each.state == "active"]
        broadcasters = [each for each in active if each.type.endswith("JointStateBroadcaster")]
        self.state_rate = max((getattr(each, "update_rate", 0) for each in broadcasters), default=0)
        self._update({each.name for each in active})
        self._note_refreshed()

    def _on_order(self, answer: Any) -> None:
        if answer.values and answer.values[0].string_array_value:
            self._their_joints = list(answer.values[0].string_array_value)
        self._note_refreshed()

    def _on_limits(self, answer: Any) -> None:
        # Humble has no such parameter, and clips nothing.
        self._clips = any(value.bool_value for value in answer.values)
        self._note_refreshed()

    def _note_refreshed(self) -> None:
        listed = self._list.future is None and self._list.asked_at > -math.inf
        answered = self._order.future is None and self._limits.future is None
        if listed and answered and not self._refreshing:
            self._refreshed.set()

    def _update(self, active: set[str]) -> None:
        self._active = active
        if self._fallback in active:
            route = Route.FALLBACK
        elif self._effort in active:
            route = Route.EFFORT
        elif not active <= self._wants_our_joints.keys():
            return  # The next list tells what the newcomer claims.
        else:
            route = Route.FOREIGN if self.foreigners else Route.NONE
        before, self.route = self.route, route
        if route is not before:
            self._listener.on_route(route, before is None)
