"""A test's view of its own ROS 2 domain."""

import os
from contextlib import contextmanager
from unittest.mock import patch

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from support.waiting import PATIENCE, wait_until

from qdob_ros.standalone.domain import private_domain
from qdob_ros.standalone.processes import Processes


class RosGraph:
    """`node` is the probe. Callbacks run only while the test waits in one of these methods."""

    def __init__(self, processes):
        self.processes = processes
        self.start_node = processes.start_node
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        self.executor = SingleThreadedExecutor()
        self.node = self.add(rclpy.create_node("probe", start_parameter_services=False))
        self._clients = {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            for node in self.executor.get_nodes():
                node.destroy_node()
            self.executor.shutdown()
        finally:
            rclpy.try_shutdown()

    def add(self, node):
        """Spin a node inside the test's process, which saves starting one."""
        self.executor.add_node(node)
        return node

    def spin_until(self, condition, what="the condition", timeout=PATIENCE):
        """Return the first true value of `condition()`. A process that crashes fails the wait."""
        return wait_until(condition, what, self._spin, timeout)

    def collect(self, message_type, topic, qos=1000):
        """Return a list that grows with the messages of a topic."""
        messages = []
        self.node.create_subscription(message_type, topic, messages.append, qos)
        return messages

    def publisher(self, message_type, topic, qos=1000, subscribers=1):
        """Return a publisher, once that many subscribers have matched it."""
        publisher = self.node.create_publisher(message_type, topic, qos)
        self.spin_until(
            lambda: publisher.get_subscription_count() >= subscribers, f"a subscriber to {topic}"
        )
        return publisher

    def call(self, service_type, name, **fields):
        """Call a service, once it is there, and return its response."""
        if name not in self._clients:
            self._clients[name] = self.node.create_client(service_type, name)
        client = self._clients[name]
        self.spin_until(client.service_is_ready, f"the service {name}")
        future = client.call_async(service_type.Request(**fields))
        self.spin_until(future.done, f"an answer from {name}")
        return future.result()

    def _spin(self):
        self.executor.spin_once(timeout_sec=0.02)
        for process in self.processes.started:
            # A negative status is a signal that the test sent, and 2 a refusal that it may expect.
            if process.status == 1 and "Traceback" in process.output():
                raise process.failure()


@contextmanager
def private_graph(folder):
    """What the `ros` fixture gives, for a benchmark."""
    with (
        private_domain() as variables,
        patch.dict(os.environ, variables),
        Processes(folder / "processes", variables) as processes,
        RosGraph(processes) as graph,
    ):
        yield graph
