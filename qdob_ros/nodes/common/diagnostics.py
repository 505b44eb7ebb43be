"""A node's one status on /diagnostics."""

import math
import time
from collections.abc import Callable, Mapping, Sequence

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from qdob_ros.control.watch.alarm import Alarm
from qdob_ros.names import DIAGNOSTICS

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR

_INTERVAL = 0.5  # s; twice the usual rate, so that no aggregator finds us stale


class Diagnostics:
    """Publishes twice a second, and at once when the level or the summary changes."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._name = node.get_fully_qualified_name()
        self._publisher = node.create_publisher(DiagnosticArray, DIAGNOSTICS, 10)
        self._said: tuple[bytes, str] | None = None
        self._said_at = -math.inf

    def update(
        self, level: bytes, summary: str, values: Callable[[], Mapping[str, object]]
    ) -> None:
        """Report if that is due. Only then is `values` called."""
        now = time.monotonic()
        if (level, summary) == self._said and now - self._said_at < _INTERVAL:
            return
        self._said, self._said_at = (level, summary), now
        status = DiagnosticStatus(level=level, name=self._name, message=summary)
        status.hardware_id = self._node.get_namespace()
        status.values = [KeyValue(key=key, value=str(value)) for key, value in values().items()]
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)


def contact_values(contact: Alarm | None, joints: Sequence[str]) -> dict[str, str]:
    """Return the force in N and the joint of a contact, which are empty while there is none."""
    return {
        "contact_force": f"{contact.force:.0f}" if contact and contact.force else "",
        "contact_joint": joints[contact.joint] if contact else "",
    }
