"""Asks for the arm's own stop: a service, a hardware component's deactivation, or both."""

import math
import threading
import time
from dataclasses import dataclass
from typing import Any

from controller_manager_msgs.srv import SetHardwareComponentState
from lifecycle_msgs.msg import State
from rclpy.node import Node
from std_srvs.srv import Trigger

from qdob_ros.names import NO_STOP
from qdob_ros.nodes.common.manager_link import PATIENCE, ManagerLink
from qdob_ros.parameters.config import ControllerConfig

HAS_NO_STOP = "The arm has no stop in stop_service or stop_component."

_POLL_INTERVAL = 0.02  # s, while someone waits for the answers
_DISCOVERY_TIME = 0.5  # s; a service that was up before us has been found long ago
_ATTEMPTS = 5  # of PATIENCE each; a stop that comes much later would be a surprise


@dataclass
class _Way:
    """One way to stop the arm, and the request that is under way."""

    name: str
    client: Any
    request: Any
    future: Any = None
    attempts_left: int = 0
    asked_at: float = -math.inf


class ArmStop:
    """Any thread may `ask`. The node's thread calls `poll`, which repeats and reports."""

    def __init__(self, node: Node, config: ControllerConfig, manager: ManagerLink) -> None:
        self._log, self._lock = node.get_logger(), threading.Lock()
        self._ways: list[_Way] = []
        self._unreported = False
        self.status = "not asked for"
        """What has come of the last request."""
        self._decided = bool(config.stop_service or config.stop_component)
        if (name := config.stop_service) not in ("", NO_STOP):
            self._ways.append(_Way(name, manager.client(Trigger, name), Trigger.Request()))
        if name := config.stop_component:
            service = f"{config.controller_manager}/set_hardware_component_state"
            inactive = State(id=State.PRIMARY_STATE_INACTIVE, label="inactive")
            request = SetHardwareComponentState.Request(name=name, target_state=inactive)
            client = manager.client(SetHardwareComponentState, service)
            self._ways.append(_Way(f"the deactivation of {name}", client, request))

    @property
    def exists(self) -> bool:
        """Whether the parameters name a way to stop the arm."""
        return bool(self._ways)

    def connect(self) -> None:
        """Wait, for a short time, until DDS has found the services."""
        for way in self._ways:
            way.client.wait_for_service(_DISCOVERY_TIME)

    def problem(self) -> str | None:
        """Say so if the parameters leave the stop open, or name one that is not there."""
        if not self._decided:
            return (
                "Neither stop_service nor stop_component is set, so nothing stops an arm that is "
                "blocked or cannot be held. Set one of them or, if the arm has no such stop, "
                f"write `stop_service: {NO_STOP}`."
            )
        for way in self._ways:
            if not way.client.service_is_ready():
                return (
                    f"Nothing offers {way.client.srv_name}, which is to stop the arm. Start the "
                    "driver's node that does, or correct the name."
                )
        return None

    def ask(self) -> None:
        """Send each request that is not under way already. This never waits."""
        with self._lock:
            self.status, self._unreported = "asked for", True
            for way in self._ways:
                if not way.attempts_left:
                    way.attempts_left, way.asked_at = _ATTEMPTS, time.monotonic()
                    self._send(way)

    def poll(self) -> None:
        """Log what has come of the requests, and repeat those that were not answered."""
        with self._lock:
            asked, self._unreported = self._unreported, False
            outcomes = [self._outcome(way) for way in self._ways if way.attempts_left]
        if asked and not self._ways:
            self.status = "none is set"
            self._log.error(f"The arm should be stopped. {HAS_NO_STOP} Stop the arm yourself.")
        for succeeded, text in filter(None, outcomes):
            if not succeeded:
                self.status = "failed"
                self._log.error(f"{text} Stop the arm yourself.")
                continue
            self.status = "failed" if self.status == "failed" else "confirmed"
            self._log.warning(text)

    def confirmed(self) -> bool:
        """Wait a short time for the answers, and tell whether the stop has been confirmed."""
        deadline = time.monotonic() + PATIENCE
        self.poll()
        while any(way.attempts_left for way in self._ways) and time.monotonic() < deadline:
            time.sleep(_POLL_INTERVAL)
            self.poll()
        return self.status == "confirmed" and not any(way.attempts_left for way in self._ways)

    def _send(self, way: _Way) -> None:
        way.future = way.client.call_async(way.request) if way.client.service_is_ready() else None

    def _outcome(self, way: _Way) -> tuple[bool, str] | None:
        if way.future is not None and way.future.done():
            answer, way.attempts_left = way.future.result(), 0
            if answer.success if isinstance(answer, Trigger.Response) else answer.ok:
                return True, f"The arm's stop was asked for, and {way.name} has been confirmed."
            reason = getattr(answer, "message", "")
            return False, f"The arm's stop has failed: {way.name} was refused. {reason}".strip()
        if time.monotonic() - way.asked_at > PATIENCE:
            if way.future is not None:
                way.client.remove_pending_request(way.future)
            way.future, way.attempts_left = None, way.attempts_left - 1
            way.asked_at = time.monotonic()
            if way.attempts_left == _ATTEMPTS - 1:
                return False, f"The arm's stop is not confirmed: {way.name} does not answer."
        if way.future is None and way.attempts_left:
            self._send(way)
        return None
