"""The services and topics of ros2_control that our nodes use."""

from typing import Any

from control_msgs.msg import JointTrajectoryControllerState
from controller_manager_msgs import msg as manager_messages
from controller_manager_msgs.srv import ListControllers, SetHardwareComponentState, SwitchController
from lifecycle_msgs.msg import State
from rcl_interfaces.srv import GetParameters
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile

from qdob_ros.arrays import Array
from qdob_ros.names import BROADCASTER, ENFORCE_LIMITS
from qdob_ros.nodes.common.messages import to_time
from qdob_ros.nodes.simulator.manager import SimulatedManager
from qdob_ros.nodes.simulator.parameters import EFFORT, FALLBACK
from qdob_ros.simulation.rig import Sample


def serve_manager(node: Node, manager: SimulatedManager, announce: bool = True) -> None:
    """Offer them on `node`, under the names that they have in ros2_control.

    Without `announce` there is no `~/activity`, as on Humble.
    """
    _Services(node, manager, announce and hasattr(manager_messages, "ControllerManagerActivity"))


class _Services:
    def __init__(self, node: Node, manager: SimulatedManager, announce: bool) -> None:
        self._log, self._manager = node.get_logger(), manager
        self._joints = list(manager.rig.arm.joints)
        self._component = "arm"  # It answers to any name, and reports the last that it was given.
        for kind, name, respond in (
            (ListControllers, "controller_manager/list_controllers", self._list),
            (SwitchController, "controller_manager/switch_controller", self._switch),
            (
                SetHardwareComponentState,
                "controller_manager/set_hardware_component_state",
                self._set_hardware,
            ),
            (GetParameters, "controller_manager/get_parameters", self._get_own_parameters),
            (GetParameters, f"{EFFORT}/get_parameters", self._get_parameters),
        ):
            node.create_service(kind, name, respond)
        self._fallback_state = node.create_publisher(
            JointTrajectoryControllerState, f"{FALLBACK}/controller_state", 1
        )
        manager.on_fallback_update = self._report_fallback
        if announce:
            self._activity = node.create_publisher(
                manager_messages.ControllerManagerActivity,
                "controller_manager/activity",
                QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL),
            )
            manager.on_switch = self._announce
            self._announce()

    def _list(self, _: Any, response: Any) -> Any:
        for name, plugin in self._manager.types.items():
            active = name in self._manager.active
            efforts = [f"{joint}/effort" for joint in self._joints if name != BROADCASTER]
            state = manager_messages.ControllerState(
                name=name,
                type=plugin,
                state="active" if active else "inactive",
                claimed_interfaces=efforts if active else [],
                required_command_interfaces=efforts,
            )
            if hasattr(state, "update_rate"):  # Humble has none.
                state.update_rate = min(round(1e9 / self._manager.rig.sample_time_ns), 65535)
            response.controller.append(state)
        return response

    def _switch(self, request: Any, response: Any) -> Any:
        refusal = self._manager.switch(
            request.activate_controllers,
            request.deactivate_controllers,
            strict=request.strictness == SwitchController.Request.STRICT,
            asap=request.activate_asap,
        )
        response.ok = refusal is None
        if hasattr(response, "message"):  # Humble has none.
            response.message = refusal or ""
        self._log.info(refusal or f"Active: {', '.join(sorted(self._manager.active))}.")
        return response

    def _set_hardware(self, request: Any, response: Any) -> Any:
        self._component = request.name
        self._manager.enable(request.target_state.id == State.PRIMARY_STATE_ACTIVE)
        response.ok, response.state = True, _state(self._manager.enabled)
        return response

    def _get_own_parameters(self, request: Any, response: Any) -> Any:
        values = {ENFORCE_LIMITS: self._manager.enforces_limits}
        # controller_manager allows names that are not declared, and gives them no value.
        response.values = [
            Parameter(name, value=values.get(name)).get_parameter_value() for name in request.names
        ]
        return response

    def _get_parameters(self, request: Any, response: Any) -> Any:
        values = {"joints": self._joints, "interface_name": "effort"}
        # As in rclcpp, one name that is not declared empties the whole answer.
        if set(request.names) <= set(values):
            response.values = [
                Parameter(name, value=values[name]).get_parameter_value() for name in request.names
            ]
        return response

    def _announce(self) -> None:
        active = self._manager.active
        controllers = [
            manager_messages.NamedLifecycleState(name=name, state=_state(name in active))
            for name in self._manager.types
        ]
        hardware = manager_messages.NamedLifecycleState(
            name=self._component, state=_state(self._manager.enabled)
        )
        self._activity.publish(
            manager_messages.ControllerManagerActivity(
                controllers=controllers, hardware_components=[hardware]
            )
        )

    def _report_fallback(self, sample: Sample, target: Array, effort: Array) -> None:
        state = JointTrajectoryControllerState(joint_names=self._joints)
        state.header.stamp = to_time(sample.stamp_ns)
        state.reference.positions = target.tolist()
        state.reference.velocities = [0.0] * len(target)
        state.feedback.positions = sample.position.tolist()
        state.feedback.velocities = sample.velocity.tolist()
        state.error.positions = (target - sample.position).tolist()
        state.error.velocities = (-sample.velocity).tolist()
        state.output.effort = effort.tolist()
        self._fallback_state.publish(state)


def _state(active: bool) -> State:
    if active:
        return State(id=State.PRIMARY_STATE_ACTIVE, label="active")
    return State(id=State.PRIMARY_STATE_INACTIVE, label="inactive")
