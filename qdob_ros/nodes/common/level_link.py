"""Tells the other node how the arm has misbehaved, so that it need not find that out again."""

from collections.abc import Callable
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from qdob_ros.control.hold_levels import HoldLevel
from qdob_ros.names import LEVEL_TOPICS
from qdob_ros.nodes.common.manager_link import ManagerLink

_UNFIT = "fallback unfit"


class LevelReport(NamedTuple):
    """What one node knows."""

    each: tuple[HoldLevel, ...]

    cause: str
    """The guard's fault while it holds an arm that has misbehaved. Otherwise empty."""

    fallback_unfit: bool
    """Whether the fallback has been seen to throw the arm."""


class LevelLink:
    """One latched topic in each direction. `on_report` is called on the manager link's thread."""

    def __init__(
        self,
        node: Node,
        role: str,
        joints: tuple[str, ...],
        manager: ManagerLink,
        on_report: Callable[[LevelReport], None],
    ) -> None:
        self._joints, self._on_report = joints, on_report
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        for party, name in LEVEL_TOPICS.items():
            topic = node.resolve_topic_name(name)
            if party == role:
                self._publisher = node.create_publisher(DiagnosticStatus, topic, latched)
            else:
                manager.node.create_subscription(DiagnosticStatus, topic, self._receive, latched)

    def send(self, report: LevelReport) -> None:
        """Publish it."""
        values = [
            KeyValue(key=joint, value=level.name.lower())
            for joint, level in zip(self._joints, report.each, strict=True)
        ]
        name = _UNFIT if report.fallback_unfit else ""
        self._publisher.publish(DiagnosticStatus(name=name, message=report.cause, values=values))

    def _receive(self, message: DiagnosticStatus) -> None:
        names = {entry.key: entry.value.upper() for entry in message.values}
        each = (
            HoldLevel.__members__.get(names.get(joint, ""), HoldLevel.STIFF)
            for joint in self._joints
        )
        self._on_report(LevelReport(tuple(each), message.message, message.name == _UNFIT))
