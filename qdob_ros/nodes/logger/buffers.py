"""Subscriptions whose messages are kept serialised, and handed on in batches."""

import os
import time
from typing import Any

from rclpy.node import Node
from rclpy.qos import ReliabilityPolicy

from qdob_ros.nodes.common.inbox import Queue
from qdob_ros.nodes.common.side_node import SideNode

_DEPTH = 20_000  # messages; 40 s at 500 Hz, for a logger that is starved of CPU
_YIELDING_TIME = 0.05  # s; half the interval between batches, so the other half can catch up


class TopicBuffers:
    """The logger's subscriptions, on a node of their own that is never spun.

    Waking for each message costs more than taking it. So messages wait in the middleware's queue,
    which is deep and keeps the last: a slow reader never holds a writer up.
    """

    def __init__(self, owner: Node) -> None:
        self._owner, self._node = owner, SideNode(owner, "buffer")
        self._buffers: list[TopicBuffer] = []
        self._behind = False

    def open(self, message_type: Any, topic: str) -> "TopicBuffer":
        """Subscribe to a topic, named as the owner would name it."""
        self._buffers.append(
            TopicBuffer(self._node, message_type, self._owner.resolve_topic_name(topic))
        )
        return self._buffers[-1]

    def collect(self, longest: float) -> None:
        """Take what waits in the middleware into the buffers, for at most `longest` s."""
        deadline = time.monotonic() + longest
        yielding_until = 0.0 if self._behind else time.monotonic() + _YIELDING_TIME
        busy = self._buffers
        while busy and time.monotonic() < deadline:
            busy = [buffer for buffer in busy if buffer.receive()]
            # Offer the core to the control loop, unless that would leave us behind for good.
            if time.monotonic() < yielding_until:
                os.sched_yield()
        self._behind = bool(busy)

    def match_publishers(self) -> None:
        """Let each buffer adapt to its publishers."""
        for buffer in self._buffers:
            buffer.match_publishers()

    def close(self) -> None:
        """Leave the graph."""
        self._node.destroy_node()


class TopicBuffer:
    """The serialised messages of one topic."""

    def __init__(self, node: SideNode, message_type: Any, topic: str) -> None:
        self.message_type, self.topic = message_type, topic
        self._node = node
        self._waiting: list[tuple[int, bytes]] = []
        self._reliable = True
        self._queue = Queue(node, message_type, topic, _DEPTH, reliable=True)

    def receive(self) -> bool:
        """Move one message out of the middleware's queue, and return whether there was one."""
        taken = self._queue.take_packed()
        if taken is None:
            return False
        data, info = taken
        self._waiting.append((info.get("received_timestamp") or time.time_ns(), data))
        return True

    def take(self) -> list[tuple[int, bytes]]:
        """Return what has come: the time of arrival in ns since 1970, and the message."""
        messages, self._waiting = self._waiting, []
        return messages

    def match_publishers(self) -> None:
        """Give up reliable delivery if a publisher does not offer it, or nothing would come."""
        if self._reliable and any(
            publisher.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
            for publisher in self._node.get_publishers_info_by_topic(self.topic)
        ):
            self._node.destroy_subscription(self._queue.subscription)
            self._queue = Queue(self._node, self.message_type, self.topic, _DEPTH)
            self._reliable = False
