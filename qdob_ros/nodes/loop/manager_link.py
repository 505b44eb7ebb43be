"""What we ask of ros2_control: which controllers are active, and the switch to the fallback."""

import math
import time
from collections.abc import Callable
from typing import Any

from controller_manager_msgs.srv import ListControllers, SwitchController
from rcl_interfaces.srv import GetParameters
from rclpy.node import Node

from qdob_ros.control.config import ControllerConfig
from qdob_ros.nodes.loop.side_node import SideNode

_INTERVAL = 0.5  # s between questions
_PATIENCE = 2.0  # s after which a question counts as lost


class _Question:
    """A service with at most one request under way."""

    def __init__(self, client: Any, on_answer: Callable[[Any], None]) -> None:
        self.client, self._on_answer = client, on_answer
        self.future: Any = None
        self._asked_at = -math.inf

    def ask(self, request: Callable[[], Any], interval: float) -> None:
        now = time.monotonic()
        due = self.future is None and now - self._asked_at >= interval
        if due and self.client.service_is_ready():
            self.future, self._asked_at = self.client.call_async(request()), now

    def collect(self) -> None:
        if self.future is not None and self.future.done():
            future, self.future = self.future, None
            self._on_answer(future.result())
        elif time.monotonic() - self._asked_at > _PATIENCE:
            self.forget()

    def forget(self) -> None:
        if self.future is not None:
            self.client.remove_pending_request(self.future)
            self.future = None


class ManagerLink:
    """Never blocks unless told to, and works on without a controller_manager."""

    def __init__(self, owner: Node, config: ControllerConfig) -> None:
        self._node, self._log = SideNode(owner, "manager"), owner.get_logger()
        self._manager, self._joints = config["controller_manager"], list(config.joints)
        self._effort, self.fallback = config["effort_controller"], config["fallback_controller"]
        self._hardware = config["hardware"]

        def question(kind: type, name: str, on_answer: Callable[[Any], None]) -> _Question:
            client = self._node.create_client(kind, owner.resolve_service_name(name))
            return _Question(client, on_answer)

        self._list = question(ListControllers, f"{self._manager}/list_controllers", self._on_list)
        self._switch = question(
            SwitchController, f"{self._manager}/switch_controller", self._on_switch
        )
        self._order = question(GetParameters, f"{self._effort}/get_parameters", self._on_order)
        self._active: set[str] | None = None
        self._their_joints: list[str] | None = None
        self._was_applied = False
        self._heard_at = -math.inf
        self.refusal: str | None = None
        """Why the last switch to the fallback failed."""

    @property
    def can_fall_back(self) -> bool:
        """Whether there is a fallback, and someone to ask for it."""
        return bool(self.fallback) and self._switch.client.service_is_ready()

    @property
    def fallen_back(self) -> bool:
        """Whether the fallback was active at the last answer."""
        return self._active is not None and self.fallback in self._active

    def poll(self, fall_back: bool = False) -> None:
        """Take answers in and ask again when due, if `fall_back` for the switch too."""
        if fall_back and self.fallback and not self.fallen_back:
            self._switch.ask(self._switch_request, _INTERVAL)
        self._ask(_INTERVAL)
        self._collect(0.0)

    def confirm_fallback(self) -> bool:
        """Go on asking for the fallback, and tell whether a fresh answer says that it is active."""
        if time.monotonic() - self._heard_at > 2 * _INTERVAL:
            self._active = None
        self.poll(fall_back=True)
        return self.fallen_back

    def refresh(self) -> None:
        """Wait, for a short time, for answers that are newer than this call."""
        self._list.forget()
        if self._hardware:
            self._active = self._their_joints = None
            self._list.client.wait_for_service(_INTERVAL)
        self._ask(0.0)
        self._collect(_PATIENCE)

    def problem(self) -> str | None:
        """Say why our commands would not reach the right joints, if that is known or must be."""
        if self._active is None:
            unknown = f"{self._manager} does not answer. Start ros2_control."
            return unknown if self._hardware else None
        if self._effort not in self._active and (self._hardware or self._was_applied):
            leave = f" --deactivate {self.fallback}" if self.fallen_back else ""
            return (
                f"{self._effort} is not active. Run "
                f"`ros2 control switch_controllers --activate {self._effort}{leave}`."
            )
        if self._their_joints is None:
            unknown = f"{self._effort} does not tell its `joints`. Check its name."
            return unknown if self._hardware else None
        if self._their_joints != self._joints:
            return (
                f"{self._effort} has the joints {', '.join(self._their_joints)}, but ours are "
                f"{', '.join(self._joints)}. Give both the same joints in the same order."
            )
        return None

    def close(self) -> None:
        """Leave the graph."""
        self._node.destroy_node()

    def _ask(self, interval: float) -> None:
        # A list from before a switch must not arrive after it.
        if self._switch.future is None:
            self._list.ask(ListControllers.Request, interval)
        if self._their_joints is None:
            self._order.ask(lambda: GetParameters.Request(names=["joints"]), interval)

    def _collect(self, patience: float) -> None:
        questions = (self._list, self._switch, self._order)
        deadline, spins = time.monotonic() + patience, 0
        while any(question.future is not None for question in questions):
            left = max(deadline - time.monotonic(), 0)
            if not left and spins >= 2:
                return
            self._node.spinner.spin_once(timeout_sec=left)
            spins += 1
            for question in questions:
                question.collect()

    def _switch_request(self) -> Any:
        self._list.forget()
        applied = self._active is None or self._effort in self._active
        # Anything less than strict could stop the effort controller and start nothing.
        return SwitchController.Request(
            activate_controllers=[self.fallback],
            deactivate_controllers=[self._effort] if applied else [],
            strictness=SwitchController.Request.STRICT,
        )

    def _on_list(self, answer: Any) -> None:
        self._active = {each.name for each in answer.controller if each.state == "active"}
        self._was_applied |= self._effort in self._active
        self._heard_at = time.monotonic()

    def _on_order(self, answer: Any) -> None:
        if answer.values and answer.values[0].string_array_value:
            self._their_joints = list(answer.values[0].string_array_value)

    def _on_switch(self, answer: Any) -> None:
        if answer.ok:
            self._active = (self._active or set()) - {self._effort} | {self.fallback}
            self._was_applied, self.refusal, self._heard_at = True, None, time.monotonic()
            self._log.info(f"{self.fallback} holds the arm.")
        else:
            # Humble gives no reason.
            reason = getattr(answer, "message", "") or "Check that it is loaded."
            self.refusal = f"{self._manager} refused to start {self.fallback}. {reason}"
            self._log.error(self.refusal, throttle_duration_sec=5.0)
