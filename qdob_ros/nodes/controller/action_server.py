"""The FollowJointTrajectory server, which has a process of its own.

rclpy turns a goal into Python objects as it takes it, and holds the interpreter meanwhile: for
most of a second, if the trajectory is long. Here that stalls no control loop.
"""

import threading
from contextlib import suppress
from queue import SimpleQueue
from typing import NamedTuple

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter

from qdob_ros.nodes.common.goal_server import Answer, Feedback, GoalServer, Outcome
from qdob_ros.nodes.controller.child_process import Channel


class Settings(NamedTuple):
    """The first message to the server. It answers with None once it serves."""

    domain: int
    node: str
    namespace: str
    action: str

    remappings: list[str]
    """Those of the controller's that concern the action, as FROM:=TO."""

    joints: tuple[str, ...]


def serve(channel: Channel) -> None:
    """Serve the action until the channel ends, and every client has its result."""
    with suppress(EOFError):
        settings: Settings = channel.receive()
        rclpy.init(args=[], domain_id=settings.domain)
        node = Node(
            settings.node,
            namespace=settings.namespace,
            cli_args=["--ros-args", *(word for x in settings.remappings for word in ("-r", x))],
            enable_rosout=False,
            start_parameter_services=False,
            parameter_overrides=[Parameter("start_type_description_service", value=False)],
        )
        server = GoalServer(node, settings.action, settings.joints, lambda x, _: channel.send(x))
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        ended = threading.Event()

        def listen() -> None:
            with suppress(EOFError):
                while True:
                    heard.put(channel.receive())
                    bell.trigger()
            heard.put(None)
            ended.set()
            bell.trigger()

        def hear() -> None:
            while not heard.empty():
                server.hear(heard.get())

        heard: SimpleQueue[Answer | Feedback | Outcome | None] = SimpleQueue()
        bell = node.create_guard_condition(hear)
        threading.Thread(target=listen, daemon=True).start()
        channel.send(None)
        while not ended.is_set():
            executor.spin_once()
        while server.busy or not heard.empty():
            executor.spin_once(timeout_sec=0.01)
        server.destroy()
        node.destroy_node()
        rclpy.try_shutdown()
