"""Subscriptions that are emptied in batches, and never wake the executor."""

import re
import time
from importlib import import_module
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

_DEPTH = 20_000
_PRIMITIVES = {"double": "float64", "float": "float32", "boolean": "bool", "octet": "byte"}


class _NeverRuns(CallbackGroup):
    def can_execute(self, entity: object) -> bool:
        return False

    def beginning_execution(self, entity: object) -> bool:
        return False

    def ending_execution(self, entity: object) -> None:
        """Nothing ever begins."""


class Inbox:
    """The serialised messages of one topic.

    Waking rclpy's executor costs many times more than taking a message. So they wait in the
    middleware's queue, which is deep and keeps the last: a slow reader never holds a writer up.
    """

    def __init__(self, node: Node, message_type: Any, topic: str) -> None:
        self.message_type = message_type
        self._node = node
        self._group = _NeverRuns()
        self._subscription = self._subscribe(topic, ReliabilityPolicy.RELIABLE)
        self.topic: str = self._subscription.topic_name

    def take(self) -> list[tuple[int, bytes]]:
        """Return what has come: the time of arrival in ns since 1970, and the message."""
        messages: list[tuple[int, bytes]] = []
        with self._subscription.handle:
            take = self._subscription.handle.take_message
            while len(messages) < _DEPTH and (taken := take(self.message_type, True)) is not None:
                messages.append((taken[1].get("received_timestamp") or time.time_ns(), taken[0]))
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
        return self._node.create_subscription(
            self.message_type, topic, lambda _: None, qos, callback_group=self._group, raw=True
        )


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
