"""A short-lived node, for the commands that talk to a running controller."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import rclpy
from rclpy.exceptions import NameValidationException
from rclpy.signals import SignalHandlerOptions
from rclpy.validate_full_topic_name import validate_full_topic_name

from qdob_ros.errors import InputError
from qdob_ros.names import LEARNERS
from qdob_ros.nodes.common.side_node import SideNode

_DISCOVERY_TIME = 4.0  # s; Fast DDS repeats a lost announcement after 3 s


@contextmanager
def client_node(command: str) -> Iterator[SideNode]:
    """Yield a hidden node in a context of its own. Ctrl-C stays Python's."""
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        owner = rclpy.create_node("_qdob", context=context, start_parameter_services=False)
        yield SideNode(owner, command)
    finally:
        context.try_shutdown()


def running_learner(node: SideNode) -> str:
    """Return the controller's full name, or the corrector's if only that is found running."""
    deadline, names = time.monotonic() + _DISCOVERY_TIME, [f"/{name}" for name in LEARNERS]
    while time.monotonic() < deadline:
        for name in names:
            if node.count_publishers(f"{name}/controller_state"):
                return name
        time.sleep(_DISCOVERY_TIME / 200)
    return names[0]


def ros_name(name: str) -> str:
    """Return a name that comes from --node as a full one, or raise `InputError`."""
    full = "/" + name.lstrip("/")
    try:
        validate_full_topic_name(full)
    except (NameValidationException, ValueError, TypeError):
        raise InputError(f"{name} is no ROS name. Check --node.") from None
    return full
