"""Enables and disables the drives through controller_manager, and waits for each answer."""

import math
import time
from collections.abc import Callable, Sequence

from controller_manager_msgs.srv import SetHardwareComponentState, SwitchController
from lifecycle_msgs.msg import State
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.task import Future
from sensor_msgs.msg import JointState

from qdob_ros.errors import QdobError
from qdob_ros.names import BROADCASTER, JOINT_STATES
from qdob_ros.parameters.config import ControllerConfig

_SERVICE_TIMEOUT = 60.0  # s; an EtherCAT master takes long to bring its drives up
_STATE_TIMEOUT = 5.0  # s until a finite joint state; short, as enabled drives hold nothing yet


class Drives:
    """The hardware `components` that drive our joints. It spins `node` while it waits."""

    def __init__(self, node: Node, config: ControllerConfig, components: Sequence[str]) -> None:
        self._node, self._config, self._components = node, config, components
        manager = config.controller_manager
        self._switch = node.create_client(SwitchController, f"{manager}/switch_controller")
        self._set_state = node.create_client(
            SetHardwareComponentState, f"{manager}/set_hardware_component_state"
        )
        self._states = node.create_subscription(
            JointState, JOINT_STATES, self._on_state, qos_profile_sensor_data
        )
        self._measured = False

    def connect(self, interrupted: Callable[[], bool]) -> None:
        """Return once the links are there, or on an interruption. Else raise `QdobError`."""
        clients, topic = (self._switch, self._set_state), self._states.topic_name
        if not self.wait(
            lambda: interrupted() or all(each.service_is_ready() for each in clients),
            _SERVICE_TIMEOUT,
        ):
            raise QdobError(f"{self._config.controller_manager} does not answer. See its log.")
        # A broadcaster that is configured has its publisher.
        if not self.wait(
            lambda: interrupted() or self._node.count_publishers(topic), _STATE_TIMEOUT
        ):
            raise QdobError(f"Nothing publishes {topic}. Check that name.")

    def enable(self, controller: str) -> None:
        """Enable the drives, and activate `controller` at once, unless that is empty.

        If a step fails, disable them again and raise `QdobError`.
        """
        try:
            self._enable(controller)
        except QdobError as error:
            self.disable()
            raise QdobError(
                f"{error} The drives have been told to disable again. Check that they are off."
            ) from None

    def disable(self) -> bool:
        """Deactivate the hardware, and tell whether all of it confirmed that."""
        confirmed = [self._confirmed(answer) for answer in self.ask_to_disable()]
        return all(confirmed)

    def ask_to_disable(self) -> list[Future]:
        """Send the requests of `disable`, and do not wait. Any thread may call this."""
        inactive = State.PRIMARY_STATE_INACTIVE
        return [self._set_hardware(name, inactive, "inactive") for name in self._components]

    def switch(self, activate: Sequence[str] = (), deactivate: Sequence[str] = ()) -> bool:
        """Switch controllers, and tell whether that was done."""
        request = SwitchController.Request(
            activate_controllers=list(activate),
            deactivate_controllers=list(deactivate),
            strictness=SwitchController.Request.STRICT,
            activate_asap=True,
        )
        return self._confirmed(self._switch.call_async(request))

    def wait_for_states(self) -> None:
        """Return once each of our joints has a finite position. Else raise `QdobError`."""
        if not self.wait(lambda: self._measured, _STATE_TIMEOUT):
            raise QdobError(
                f"No finite positions come on {self._states.topic_name}. Check the joints' names "
                "and the driver's log."
            )

    def wait(self, condition: Callable[[], object], timeout: float) -> bool:
        """Spin until `condition` holds, and tell whether it did within `timeout` s."""
        deadline = time.monotonic() + timeout
        while not condition():
            if time.monotonic() > deadline:
                return False
            self._node.executor.spin_once(timeout_sec=0.05)
        return True

    def _enable(self, controller: str) -> None:
        # Newer versions of ros2_control start no controller on inactive hardware.
        broadcasting = self.switch([BROADCASTER])
        for name in self._components:
            if not self._confirmed(self._set_hardware(name, State.PRIMARY_STATE_ACTIVE, "active")):
                raise QdobError(f"The hardware {name} could not be activated. See its log.")
        if not (broadcasting or self.switch([BROADCASTER])):
            raise QdobError(f"{BROADCASTER} could not be activated. See its log.")
        # The fallback latches the first pose that it reads, even one of NaN.
        self.wait_for_states()
        if controller and not self.switch([controller]):
            raise QdobError(f"{controller} could not be activated. See its log.")

    def _set_hardware(self, component: str, state: int, label: str) -> Future:
        target = State(id=state, label=label)
        request = SetHardwareComponentState.Request(name=component, target_state=target)
        return self._set_state.call_async(request)

    def _confirmed(self, answer: Future) -> bool:
        return self.wait(answer.done, _SERVICE_TIMEOUT) and answer.result().ok

    def _on_state(self, state: JointState) -> None:
        positions = dict(zip(state.name, state.position, strict=False))
        ours = [positions.get(joint, math.nan) for joint in self._config.joints]
        self._measured |= all(map(math.isfinite, ours))
