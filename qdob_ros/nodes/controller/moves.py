"""The controller's side of the learned moves, and the service that sets the payload."""

from collections.abc import Callable
from typing import Any

from rcl_interfaces.srv import SetParametersAtomically
from rclpy.node import Node
from rclpy.parameter import Parameter

from qdob_ros.errors import InputError
from qdob_ros.nodes.common.moves import Moves, with_values
from qdob_ros.nodes.controller.callbacks import ControlCallbacks
from qdob_ros.store.listing import listing


def serve_moves(node: Node, control: ControlCallbacks, save: Callable[[], None]) -> Moves:
    """Create the services. `save` has the moves written to their file."""
    controller = control.controller

    def describe() -> str:
        with control.loop.paused():
            moves, learner = controller.store.entries, controller.learner
            model = [learner.description()] if learner and controller.config.learn_model else []
        known = listing(moves, controller.config, controller.setup.limits, controller.store.frozen)
        return "\n\n".join([*model, known])

    def set_payload(values: dict[str, Any]) -> str:
        if "mass" not in values or not set(values) <= {"mass", "center"}:
            raise InputError("Give `mass` in kg and, if it changes, `center` as x, y and z in m.")
        changes = [Parameter(f"payload.{name}", value=value) for name, value in values.items()]
        result = node.set_parameters_atomically(changes)
        if not result.successful:
            raise InputError(result.reason)
        return f"The payload is {controller.config.payload.mass:g} kg."

    node.create_service(SetParametersAtomically, "~/set_payload", with_values(set_payload))
    return Moves(node, controller.store, describe, save, control.loop.paused)
