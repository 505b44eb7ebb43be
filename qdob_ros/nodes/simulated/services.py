"""The services of controller_manager and of the effort controller that our nodes call."""

from controller_manager_msgs.msg import ControllerState
from controller_manager_msgs.srv import ListControllers, SwitchController
from rcl_interfaces.srv import GetParameters
from rclpy.node import Node
from rclpy.parameter import Parameter

from qdob_ros.nodes.simulated.manager import CONTROLLER_TYPES, SimulatedManager
from qdob_ros.nodes.simulated.parameters import BROADCASTER, EFFORT


def serve_manager(node: Node, manager: SimulatedManager) -> None:
    """Offer them on `node`, under the names that they have in ros2_control."""
    joints = list(manager.rig.arm.joints)

    def list_controllers(
        _: ListControllers.Request, response: ListControllers.Response
    ) -> ListControllers.Response:
        for name, plugin in CONTROLLER_TYPES.items():
            active = name in manager.active
            interfaces = [] if name == BROADCASTER else [f"{joint}/effort" for joint in joints]
            response.controller.append(
                ControllerState(
                    name=name,
                    type=plugin,
                    state="active" if active else "inactive",
                    claimed_interfaces=interfaces if active else [],
                    required_command_interfaces=interfaces,
                )
            )
        return response

    def switch_controller(
        request: SwitchController.Request, response: SwitchController.Response
    ) -> SwitchController.Response:
        refusal = manager.switch(
            request.activate_controllers,
            request.deactivate_controllers,
            strict=request.strictness == SwitchController.Request.STRICT,
        )
        response.ok = refusal is None
        if hasattr(response, "message"):  # Humble has none.
            response.message = refusal or ""
        node.get_logger().info(refusal or f"Active: {', '.join(sorted(manager.active))}.")
        return response

    def get_parameters(
        request: GetParameters.Request, response: GetParameters.Response
    ) -> GetParameters.Response:
        values = {"joints": joints, "interface_name": "effort"}
        # As in rclcpp, one name that is not declared empties the whole answer.
        if set(request.names) <= set(values):
            response.values = [
                Parameter(name, value=values[name]).get_parameter_value() for name in request.names
            ]
        return response

    node.create_service(ListControllers, "controller_manager/list_controllers", list_controllers)
    node.create_service(SwitchController, "controller_manager/switch_controller", switch_controller)
    node.create_service(GetParameters, f"{EFFORT}/get_parameters", get_parameters)
