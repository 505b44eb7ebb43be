"""Waits for messages and takes them without an executor, whose turn costs more than the law.

It uses the handles below rclpy's classes, as `rclpy.wait_for_message` does.
"""

from collections.abc import Mapping
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from qdob_ros.nodes.common.side_node import SideNode

Taken = tuple[Any, Mapping[str, Any]]
"""A message, and the middleware's information on it."""


class Queue:
    """The newest messages of a topic. DDS fills it, and Python pays only for what it takes."""

    def __init__(
        self,
        node: SideNode,
        message_type: type,
        topic: str,
        depth: int,
        reliable: bool = False,
        latched: bool = False,
    ) -> None:
        """Best effort matches every publisher, and never waits for an old message.

        A `latched` queue also gets what was sent before, but matches only a latched publisher.
        """
        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        qos = QoSProfile(depth=depth, reliability=reliability, durability=durability)
        self._type = message_type
        self.subscription = node.subscribe(message_type, topic, lambda *_: None, qos)
        self.handle = self.subscription.handle

    def take(self) -> Taken | None:
        """Return the oldest message, if there is one."""
        taken: Taken | None = self.handle.take_message(self._type, False)
        return taken

    def take_packed(self) -> Taken | None:
        """Return the oldest message as bytes, if there is one."""
        taken: Taken | None = self.handle.take_message(self._type, True)
        return taken

    def unpack(self, packed: bytes) -> Any:
        """Return the message for bytes from `take_packed`."""
        return deserialize_message(packed, self._type)


class Inbox:
    """Queues on a hidden node that nothing spins. One thread may wait on them."""

    def __init__(self, owner: Node, job: str) -> None:
        self.node = SideNode(owner, job)
        self._owner = owner
        self._bell = self.node.create_guard_condition(lambda: None)
        self._wait_set: Any = None
        self._capacity = -1

    def queue(self, message_type: type, topic: str, depth: int = 1) -> Queue:
        """Subscribe to a topic, under the owner's remappings."""
        return Queue(self.node, message_type, self._owner.resolve_topic_name(topic), depth)

    def wait(self, queues: list[Queue], timeout: float) -> list[Queue]:
        """Return the `queues` that have a message, after `timeout` s or a `ring` at the latest."""
        if len(queues) != self._capacity:
            self._capacity = len(queues)
            context = self.node.context.handle
            self._wait_set = rclpy_implementation.WaitSet(len(queues), 1, 0, 0, 0, 0, context)
        waiting = self._wait_set
        waiting.clear_entities()
        waiting.add_guard_condition(self._bell.handle)
        for queue in queues:
            waiting.add_subscription(queue.handle)
        waiting.wait(max(round(timeout * 1e9), 0))
        return [each for at, each in enumerate(queues) if waiting.is_ready("subscription", at)]

    def ring(self) -> None:
        """End a wait. Any thread may call this."""
        self._bell.trigger()

    def close(self) -> None:
        """Leave the graph, once no thread waits or takes."""
        if self._wait_set is not None:
            self._wait_set.destroy_when_not_in_use()
        self.node.destroy_node()
