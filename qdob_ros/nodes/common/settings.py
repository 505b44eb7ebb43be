"""Parameters of the small nodes, which read theirs once, at the start."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

from rclpy.node import Node

from qdob_ros.control.parameter_file import load_controller_config
from qdob_ros.errors import ParameterError
from qdob_ros.names import CONTROLLER
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.declaration import Parameter
from qdob_ros.parameters.shipped import resolve_path

NODE_OPTIONS = {
    "automatically_declare_parameters_from_overrides": True,
    # Nothing can be changed later, and each service would lengthen every wait.
    "start_parameter_services": False,
}
"""What a node must be made with for `read_settings`."""


def read_settings(node: Node, table: Sequence[Parameter]) -> dict[str, Any]:
    """Return the checked value of each row. One with no default that is not given is None."""
    rows = {row.name: row for row in table}
    values = {row.name: row.default for row in table}
    for name, given in node.get_parameters_by_prefix("").items():
        if name in rows:
            values[name] = rows[name].checked(name, given.value, 0)
        # A file's `/**` section may hold other nodes' parameters, so only near misses are errors.
        elif close := difflib.get_close_matches(name.lower(), rows, n=1, cutoff=0.75):
            raise ParameterError(f"{name} is not a parameter. Did you mean {close[0]}?")
    return values


def controller_config(
    node: Node, path: str, overrides: Mapping[str, Any] | None = None
) -> ControllerConfig:
    """Return what the file at `path` gives the controller in this node's namespace."""
    controller = f"{node.get_namespace().rstrip('/')}/{CONTROLLER}"
    return load_controller_config(resolve_path(path), overrides, controller)
