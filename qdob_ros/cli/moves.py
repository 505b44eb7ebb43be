"""`qdob moves`: lists, freezes or forgets what a running controller has learned."""

import argparse
from typing import Any

from qdob_ros.cli.outcome import Outcome
from qdob_ros.errors import InputError
from qdob_ros.standalone.messages import ensure_messages

_PATIENCE = 10.0  # s, for DDS to find the controller and for its answer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_mutually_exclusive_group().add_argument
    add("--freeze", action="store_true", help="keep what is learned, and learn nothing more")
    add("--unfreeze", action="store_true", help="learn again")
    add("--forget", metavar="NUMBER|model|all", help="forget one move, the model, or all")
    parser.add_argument("--node", help="default: /qdob_controller or /qdob_corrector")


def run(arguments: argparse.Namespace) -> Outcome:
    """Call the controller. With no option, list its model and its moves."""
    ensure_messages()
    from rcl_interfaces.srv import SetParametersAtomically
    from rclpy.parameter import Parameter
    from std_srvs.srv import SetBool, Trigger

    node = arguments.node
    if arguments.forget is not None:
        which = arguments.forget
        value = int(which) if which.isdecimal() and len(which) < 10 else which
        parameters = [Parameter("move", value=value).to_parameter_msg()]
        result = _call(SetParametersAtomically, node, "forget_moves", parameters=parameters).result
        if not result.successful:
            raise InputError(result.reason)
        text = result.reason
    elif arguments.freeze or arguments.unfreeze:
        text = _call(SetBool, node, "freeze_moves", data=arguments.freeze).message
    else:
        text = _call(Trigger, node, "list_moves").message
    return Outcome(text, {"message": text})


def _call(kind: Any, owner: str | None, name: str, **fields: Any) -> Any:
    import rclpy

    from qdob_ros.cli.ros_client import client_node, ros_name, running_learner

    with client_node("moves") as node:
        service = f"{owner or running_learner(node)}/{name}"
        client = node.create_client(kind, ros_name(service))
        if client.wait_for_service(_PATIENCE):
            answer = client.call_async(kind.Request(**fields))
            rclpy.spin_until_future_complete(node, answer, node.spinner, _PATIENCE)
            if answer.done():
                return answer.result()
    raise InputError(
        f"{service} does not answer. Start the controller, and check --node and ROS_DOMAIN_ID."
    )
