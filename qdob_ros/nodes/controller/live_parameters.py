"""The controller's ROS parameters: declared from the table, and changed while the arm moves."""

from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from qdob_ros.errors import QdobError
from qdob_ros.nodes.common.startup import reported_warnings
from qdob_ros.nodes.controller.callbacks import ControlCallbacks
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.table import declarations


def given_config(node: Node) -> ControllerConfig:
    """Return the parameters of a node that has declared its overrides automatically."""
    given = node.get_parameters_by_prefix("")
    return ControllerConfig({name: _plain(parameter) for name, parameter in given.items()})


class LiveParameters:
    """Keeps the node's parameters and the controller's the same, in both directions."""

    def __init__(
        self,
        node: Node,
        control: ControlCallbacks,
        warn: Callable[[str], None],
        alert: Callable[[], None],
    ) -> None:
        self._node, self._control, self._warn, self._alert = node, control, warn, alert
        self._shown: ControllerConfig | None = control.controller.config
        self._mirroring = False
        for name, row in declarations(list(control.controller.config.joints)).items():
            if node.has_parameter(name):
                node.undeclare_parameter(name)
            # Fixed types would refuse 3 and "1e-5" for a double, and read-only would refuse the
            # unchanged values of a dump.
            descriptor = ParameterDescriptor(
                description=row.description,
                additional_constraints=row.rule + ("" if row.live else "; fixed while running"),
                dynamic_typing=True,
            )
            value = control.controller.config[name]
            node.declare_parameter(name, value, descriptor, ignore_override=True)
        node.add_on_set_parameters_callback(self._on_set)

    def mirror(self) -> None:
        """Show the values in force: in their own types, and with what a new period has changed."""
        config = self._control.controller.config
        if config is self._shown:
            return
        self._shown = config
        shown = self._node.get_parameters_by_prefix("")
        stale = [
            Parameter(name, value=value)
            for name, value in config.parameters.items()
            if repr(_plain(shown[name])) != repr(value)
        ]
        if stale:
            self._mirroring = True
            try:
                self._node.set_parameters_atomically(stale)
            finally:
                self._mirroring = False

    def _on_set(self, parameters: list[Parameter]) -> SetParametersResult:
        changes = {each.name: _plain(each) for each in parameters}
        if not self._mirroring:
            try:
                with reported_warnings(self._warn):
                    self._apply(changes)
            except QdobError as error:
                self._node.get_logger().warning(f"A parameter change was refused: {error}")
                return SetParametersResult(successful=False, reason=str(error))
            # Humble has no callback for after rclpy has stored the values.
            self._shown = None
            self._alert()
        return SetParametersResult(successful=True)

    def _apply(self, changes: dict[str, Any]) -> None:
        controller = self._control.controller
        with self._control.turn:
            changed = controller.config.replace(changes)
            if controller.config.differences(changed):
                setup = controller.check_tuning(changed)
                with self._control.loop.paused():
                    controller.take(setup)


def _plain(parameter: Parameter) -> Any:
    value = parameter.value
    return value.tolist() if hasattr(value, "tolist") else value
