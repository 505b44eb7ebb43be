"""Subscriptions whose messages are kept serialised, and handed on in batches."""

import re
import time
from importlib import import_module
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

_DEPTH = 20_000
_PRIMITIVES = {"double": "float64", "float": "float32", "boolean": "bool", "octet": "byte"}


class Inbox:
    """The serialised messages of one topic.

    The middleware's queue is deep and keeps the last, so a slow reader never holds a writer up.
    """

    def __init__(self, node: Node, message_type: Any, topic: str) -> None:
        self.message_type = message_type
        self._node = node
        self._waiting: list[tuple[int, bytes]] = []
        self.received = 0
        self._subscription = self._subscribe(topic, ReliabilityPolicy.RELIABLE)
        self.topic: str = self._subscription.topic_name

    def take(self) -> list[tuple[int, bytes]]:
        """Return what has come: the time of arrival in ns since 1970, and the message."""
        messages, self._waiting = self._waiting, []
        return messages

    def match_publishers(self) -> None:
        """Give up reliable delivery if a publisher does not offer it, or nothing would come."""
        best_effort = ReliabilityPolicy.BEST_EFFORT
        if self._subscription.qos_profile.reliability != best_effort and any(
            publisher.qos_profile.reliability == best_effort
            for publisher in self._node.get_publishers_info_by_topic(self.topic)
        ):
            self._node.destroy_subscription(self._subscription)
            self._subscription = self._subscribe(self.topic, best_effort)

    def _subscribe(self, topic: str, reliability: ReliabilityPolicy) -> Any:
        qos = QoSProfile(
            depth=_DEPTH, reliability=reliability, durability=DurabilityPolicy.VOLATILE
        )
        # Humble passes no information on the message.
        informed = hasattr(Subscription, "CallbackType")
        callback = self._keep if informed else lambda data: self._keep(data, {})
        return self._node.create_subscription(self.message_type, topic, callback, qos, raw=True)

    def _keep(self, data: bytes, info: dict[str, Any]) -> None:
        self._waiting.append((info.get("received_timestamp") or time.time_ns(), data))
        self.received += 1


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
