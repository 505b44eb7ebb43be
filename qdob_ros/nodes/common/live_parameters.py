"""A node's ROS parameters: declared from the table, and changed while the arm moves."""

from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from qdob_ros.errors import QdobError
from qdob_ros.nodes.common.startup import reported_warnings
from qdob_ros.parameters.arm_config import AnyConfig, ArmConfig

DECLARED_FROM_OVERRIDES = {
    "automatically_declare_parameters_from_overrides": True,
    # So that a misspelt name reaches our check, which can suggest the right one.
    "allow_undeclared_parameters": True,
}
"""What a node must be made with for `given_config`."""


def given_config(node: Node, kind: type[AnyConfig]) -> AnyConfig:
    """Return the parameters of a node, checked."""
    given = node.get_parameters_by_prefix("")
    return kind({name: _plain(parameter) for name, parameter in given.items()})


class LiveParameters:
    """Keeps the node's parameters and those in force the same, in both directions."""

    def __init__(
        self,
        node: Node,
        in_force: Callable[[], ArmConfig],
        apply: Callable[[dict[str, Any]], None],
        warn: Callable[[str], None],
        alert: Callable[[], None],
    ) -> None:
        """`apply` puts changes into force, or raises `QdobError`. `alert` asks for a `mirror`."""
        self._node, self._in_force, self._apply = node, in_force, apply
        self._warn, self._alert = warn, alert
        self._shown: ArmConfig | None = (config := in_force())
        self._mirroring = False
        for name, row in config.rows.items():
            if node.has_parameter(name):
                node.undeclare_parameter(name)
            # Fixed types would refuse 3 and "1e-5" for a double, and read-only would refuse the
            # unchanged values of a dump.
            descriptor = ParameterDescriptor(
                description=row.description,
                additional_constraints=row.rule + ("" if row.live else "; fixed while running"),
                dynamic_typing=True,
            )
            node.declare_parameter(name, config[name], descriptor, ignore_override=True)
        node.add_on_set_parameters_callback(self._on_set)

    def mirror(self) -> None:
        """Show the values in force: in their own types, and with what a new period has changed."""
        config = self._in_force()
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


def _plain(parameter: Parameter) -> Any:
    value = parameter.value
    return value.tolist() if hasattr(value, "tolist") else value
