"""The logger's own bag. Whatever goes wrong with it is reported, and stops nothing else."""

import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import ParameterEvent
from rclpy.node import Node
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String

from qdob_ros.analysis.logs.bag_writer import BagWriter, RecordingError
from qdob_ros.names import DISTURBANCE, JOINT_STATES, PARAMETER_EVENTS
from qdob_ros.nodes.logger.buffers import TopicBuffer, TopicBuffers
from qdob_ros.nodes.logger.message_types import definition_of, type_name_of

_FLUSH_INTERVAL = 0.4  # s; with the 0.1 s between batches, a kill loses at most half a second
_FLUSH_MESSAGES = 2000  # a second of four topics at 500 Hz, for a run that is faster than real time


class Recording:
    """Records the same topics as `record:=true` does with rosbag2."""

    def __init__(
        self,
        node: Node,
        folder: Path,
        buffers: TopicBuffers,
        shared: Sequence[TopicBuffer],
        source: str,
        command_topic: str | None,
        parameter_topic: str,
    ) -> None:
        """`shared` are the buffers that the logger empties itself, and hands to `add`.

        `source` is the name of the controller or the corrector.
        """
        self.failure: str | None = None
        """Why recording has stopped."""
        self._others = [
            buffers.open(JointState, JOINT_STATES),
            buffers.open(DiagnosticArray, f"{source}/move"),
            buffers.open(ParameterEvent, PARAMETER_EVENTS),
        ]
        if command_topic:
            self._others.append(buffers.open(Float64MultiArray, command_topic))
            self._others.append(buffers.open(JointState, DISTURBANCE))
        self._report = node.get_logger().error
        self._parameter_topic = parameter_topic
        self._bag = BagWriter(folder)
        for buffer in (*shared, *self._others):
            kind = buffer.message_type
            self._bag.add_topic(buffer.topic, type_name_of(kind), definition_of(kind))
        self._bag.add_topic(
            parameter_topic, type_name_of(String), definition_of(String), latched=True
        )
        self._flushed_at = time.monotonic()
        self._unflushed = 0

    def add(self, shared: Mapping[str, list[tuple[int, bytes]]]) -> None:
        """Write these messages, which go by topic, and what has come on the other topics."""
        taken = {**shared, **{buffer.topic: buffer.take() for buffer in self._others}}
        messages = [(at, topic, data) for topic, each in taken.items() for at, data in each]
        self._attempt(lambda: self._bag.write(messages))
        self._unflushed += len(messages)
        overdue = time.monotonic() - self._flushed_at >= _FLUSH_INTERVAL
        if overdue or self._unflushed >= _FLUSH_MESSAGES:
            self._flushed_at, self._unflushed = time.monotonic(), 0
            self._attempt(self._bag.flush)

    def add_parameters(self, message: String) -> None:
        """Write the parameters in force."""
        entry = (time.time_ns(), self._parameter_topic, serialize_message(message))
        self._attempt(lambda: self._bag.write([entry]))

    def close(self) -> None:
        """Finish the bag."""
        self._attempt(self._bag.close)

    def _attempt(self, action: Callable[[], None]) -> None:
        if self.failure is None:
            try:
                action()
            except RecordingError as error:
                self.failure = str(error)
                self._report(self.failure)
