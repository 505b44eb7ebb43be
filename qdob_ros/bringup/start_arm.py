"""Enables the drives and starts the controller that holds the arm, back to back.

Enabled drives give zero torque until a controller writes one. So the launch keeps the hardware
inactive until every controller is configured, and then runs this.
"""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

from controller_manager_msgs.srv import SetHardwareComponentState, SwitchController
from lifecycle_msgs.msg import State
from rclpy.executors import Executor
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState

from qdob_ros.errors import QdobError
from qdob_ros.names import BROADCASTER, JOINT_STATES
from qdob_ros.nodes.common.running import run_node
from qdob_ros.nodes.common.scheduling import claim_processor
from qdob_ros.nodes.common.settings import NODE_OPTIONS, controller_config, read_settings
from qdob_ros.parameters.declaration import Kind, Parameter

PARAMETERS = (
    Parameter("config", Kind.TEXT, "", "The controller's parameter file."),
    Parameter("components", Kind.NAMES, None, "The hardware components that drive our joints."),
)

_SERVICE_TIMEOUT = 60.0  # s; an EtherCAT master takes long to bring its drives up
_STATE_TIMEOUT = 5.0  # s until a finite joint state; short, as enabled drives hold nothing yet


class StartArm(Node):
    """If a step fails, it disables the drives again and raises `QdobError`."""

    def __init__(self, **options: Any) -> None:
        super().__init__("qdob_start_arm", **NODE_OPTIONS, **options)
        settings = read_settings(self, PARAMETERS)
        self._config = config = controller_config(self, settings["config"])
        self._components = settings["components"]
        manager = config.controller_manager
        self._switch = self.create_client(SwitchController, f"{manager}/switch_controller")
        self._set_state = self.create_client(
            SetHardwareComponentState, f"{manager}/set_hardware_component_state"
        )
        self._states = self.create_subscription(
            JointState, JOINT_STATES, self._on_state, qos_profile_sensor_data
        )
        self._measured = False

    def run(self, executor: Executor, interrupted: threading.Event) -> None:
        """Return once the arm is held."""
        config, self._spinner = self._config, executor
        holder = config.fallback_controller or config.effort_controller
        clients = (self._switch, self._set_state)
        if not self._wait(
            lambda: all(each.service_is_ready() for each in clients), _SERVICE_TIMEOUT
        ):
            raise QdobError(f"{config.controller_manager} does not answer. See its log.")
        # Only the links are tested here. A broadcaster that is configured has its publisher.
        if not self._wait(lambda: self.count_publishers(self._states.topic_name), _STATE_TIMEOUT):
            raise QdobError(f"Nothing publishes {self._states.topic_name}. Check that name.")
        if interrupted.is_set():
            return
        claim_processor(config.realtime_priority, -1, self.get_logger().debug)
        try:
            self._enable(holder)
        except QdobError as error:
            for name in self._components:
                self._set_hardware(name, State.PRIMARY_STATE_INACTIVE, "inactive")
            raise QdobError(f"{error} The drives have been told to disable again.") from None
        self.get_logger().info(f"The drives are enabled, and {holder} is active.")

    def _enable(self, holder: str) -> None:
        # Newer versions of ros2_control start no controller on inactive hardware.
        broadcasting = self._activate(BROADCASTER)
        for name in self._components:
            if not self._set_hardware(name, State.PRIMARY_STATE_ACTIVE, "active"):
                raise QdobError(f"The hardware {name} could not be activated. See its log.")
        if not (broadcasting or self._activate(BROADCASTER)):
            raise QdobError(f"{BROADCASTER} could not be activated. See its log.")
        # The fallback latches the first pose that it reads, even one of NaN.
        if not self._wait(lambda: self._measured, _STATE_TIMEOUT):
            raise QdobError(f"No finite positions come on {self._states.topic_name}.")
        if not self._activate(holder):
            raise QdobError(f"{holder} could not be activated. See its log.")

    def _activate(self, controller: str) -> bool:
        request = SwitchController.Request(
            activate_controllers=[controller],
            strictness=SwitchController.Request.STRICT,
            activate_asap=True,
        )
        return self._call(self._switch, request)

    def _set_hardware(self, component: str, state: int, label: str) -> bool:
        target = State(id=state, label=label)
        request = SetHardwareComponentState.Request(name=component, target_state=target)
        return self._call(self._set_state, request)

    def _call(self, client: Any, request: Any) -> bool:
        answer = client.call_async(request)
        return self._wait(answer.done, _SERVICE_TIMEOUT) and answer.result().ok

    def _wait(self, condition: Callable[[], object], timeout: float) -> bool:
        deadline = time.monotonic() + timeout
        while not condition():
            if time.monotonic() > deadline:
                return False
            self._spinner.spin_once(timeout_sec=0.05)
        return True

    def _on_state(self, state: JointState) -> None:
        positions = dict(zip(state.name, state.position, strict=False))
        ours = [positions.get(joint, math.nan) for joint in self._config.joints]
        self._measured |= all(map(math.isfinite, ours))


def main() -> int:
    """Run the node."""
    return run_node(StartArm, spin=StartArm.run)


if __name__ == "__main__":
    raise SystemExit(main())
