"""Subscriptions whose messages are kept serialised, and handed on in batches."""

import os
import re
import time
from importlib import import_module
from typing import Any

from rclpy.node import Node
from rclpy.qos import ReliabilityPolicy

from qdob_ros.nodes.common.inbox import Queue
from qdob_ros.nodes.common.side_node import SideNode

_DEPTH = 20_000
_PATIENCE = 0.05  # s into a batch
_PRIMITIVES = {"double": "float64", "float": "float32", "boolean": "bool", "octet": "byte"}


class TopicBuffers:
    """The logger's subscriptions, on a node of their own that is never spun.

    Waking for each message costs more than taking it. So messages wait in the middleware's queue,
    which is deep and keeps the last: a slow reader never holds a writer up.
    """

    def __init__(self, owner: Node) -> None:
        self._owner, self._node = owner, SideNode(owner, "buffer")
        self._buffers: list[TopicBuffer] = []
        self._behind, self._patient_until = False, 0.0

    def open(self, message_type: Any, topic: str) -> "TopicBuffer":
        """Subscribe to a topic, named as the owner would name it."""
        self._buffers.append(
            TopicBuffer(self._node, message_type, self._owner.resolve_topic_name(topic))
        )
        return self._buffers[-1]

    def collect(self, longest: float) -> None:
        """Take what waits in the middleware into the buffers, for at most `longest` s."""
        deadline = time.monotonic() + longest
        self._patient_until = 0.0 if self._behind else time.monotonic() + _PATIENCE
        busy = self._buffers
        while busy and time.monotonic() < deadline:
            busy = [buffer for buffer in busy if buffer.receive()]
            self._give_way()
        self._behind = bool(busy)

    def _give_way(self) -> None:
        """Offer the core to the control loop, unless that would leave us behind for good."""
        if time.monotonic() < self._patient_until:
            os.sched_yield()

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


def type_name_of(message_type: Any) -> str:
    """Return a name such as `std_msgs/msg/String`."""
    return f"{message_type.__module__.partition('.')[0]}/msg/{message_type.__name__}"


def definition_of(message_type: Any) -> str:
    """Return the definition of the message as it is installed, in the form that a bag stores."""
    sections: dict[str, str] = {}

    def describe(described: Any) -> str:
        lines = []
        for field, kind in described.get_fields_and_field_types().items():
            sequence = re.fullmatch(r"sequence<(.+?)(?:, (\d+))?>", kind)
            item = sequence[1] if sequence else kind
            suffix = "" if not sequence else f"[<={sequence[2]}]" if sequence[2] else "[]"
            lines.append(f"{_PRIMITIVES.get(item, item)}{suffix} {field}\n")
            if "/" in item and item not in sections:
                package, name = item.split("/")
                sections[item] = describe(getattr(import_module(f"{package}.msg"), name))
        return "".join(lines)

    text = describe(message_type)
    return text + "".join(f"{'=' * 80}\nMSG: {name}\n{body}" for name, body in sections.items())
