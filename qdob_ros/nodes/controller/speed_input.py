"""Where the speed factor comes from: `~/speed_scaling_input`, and a slider's topic."""

from dataclasses import dataclass

import control_msgs.msg
from rclpy.node import Node
from std_msgs.msg import Float64

from qdob_ros.control.joint_controller import JointController
from qdob_ros.nodes.common.inbox import Queue
from qdob_ros.nodes.common.state_loop import StateLoop

_INTERVAL = 0.01  # s between looks; a slider may send with every joint state
_ROUNDING = 1.0001  # times full speed, which a driver's arithmetic may leave


@dataclass
class _Source:
    topic: str
    queues: list[Queue]

    field: str
    """That of the message."""

    full: float
    """The value for full speed."""

    factor: float | None
    """None until it has been heard."""

    flaw: str | None = None


class SpeedInput:
    """The lowest of the sources counts. `poll` runs on the loop's thread."""

    def __init__(self, node: Node, controller: JointController, loop: StateLoop) -> None:
        self._controller, self._loop, self._due = controller, loop, 0.0
        self._sources: list[_Source] = []
        config = controller.config

        def add(kind: type, name: str, field: str, full: float, factor: float | None) -> None:
            # A pause must be heard whether it is sent once, or was latched before we started.
            topic = node.resolve_topic_name(name)
            queues = [Queue(loop.inbox.node, kind, topic, 1, True, each) for each in (True, False)]
            self._sources.append(_Source(topic, queues, field, full, factor))

        if kind := getattr(control_msgs.msg, "SpeedScalingFactor", None):  # Humble may lack it.
            add(kind, "~/speed_scaling_input", "factor", 1.0, 1.0)
        if config.speed_scaling_topic:
            add(Float64, config.speed_scaling_topic, "data", config.speed_scaling_full, None)
        self._apply()

    def poll(self) -> None:
        """Take the newest messages, if a look is due."""
        if self._loop.time < self._due:
            return
        self._due = self._loop.time + _INTERVAL
        for source in self._sources:
            for queue in source.queues:
                if taken := queue.take():
                    self._hear(source, getattr(taken[0], source.field))

    def problem(self) -> str | None:
        """Say so if a source is silent, or its last value was no factor."""
        for source in self._sources:
            if source.flaw or source.factor is None:
                return source.flaw or (
                    f"Motions are paused until the speed slider is heard on {source.topic}. Start "
                    "its publisher, which must be reliable, or empty speed_scaling_topic."
                )
        return None

    def _hear(self, source: _Source, value: float) -> None:
        if 0 <= value <= _ROUNDING * source.full:
            source.factor, source.flaw = min(value / source.full, 1.0), None
            self._apply()
        else:
            cure = ", or set speed_scaling_full" * (source.field == "data")
            source.flaw = (
                f"{value:g} on {source.topic} is ignored, and the speed stays as it was. Send 0 "
                f"to {source.full:g}{cure}."
            )

    def _apply(self) -> None:
        factor = min((source.factor or 0.0 for source in self._sources), default=1.0)
        if factor != self._controller.generator.factor:
            self._controller.set_speed(factor)
