"""The arm's joint states, taken in batches, and its speed slider."""

import math
import struct
import time
from typing import NamedTuple

from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64

from qdob_ros.arrays import Array
from qdob_ros.names import JOINT_STATES
from qdob_ros.nodes.common.inbox import Inbox
from qdob_ros.nodes.common.state_reader import StateReader
from qdob_ros.parameters.corrector_config import CorrectorConfig

_DEPTH = 2000  # states; two seconds of the fastest arm
_SHORTEST_INTERVAL_NS = 9_000_000  # between two states that are unpacked; errors are far slower
_STAMP = struct.Struct("<4xiI")  # at the head of a serialised message
_SILENCE = 1.0  # s without a state, after which the arm's position counts as unknown


class ArmSample(NamedTuple):
    """One joint state."""

    stamp_ns: int

    position: Array
    """In rad, as the driver gives it."""


class Feed:
    """Waking for each state would cost more than all else, so they wait in the middleware."""

    def __init__(self, node: Node, config: CorrectorConfig) -> None:
        self._inbox, self._config = Inbox(node, "states"), config
        self._reader, self._topic = (
            StateReader(config.joints),
            node.resolve_topic_name(JOINT_STATES),
        )
        self._states = self._inbox.queue(JointState, JOINT_STATES, _DEPTH)
        slider = config.speed_scaling_topic
        self._slider = self._inbox.queue(Float64, slider) if slider else None
        self._newest: ArmSample | None = None
        self._heard_at = time.monotonic()
        self.speed = 1.0
        """The slider's position, from 0 to 1."""
        self.count = 0
        """Of all states so far."""

    @property
    def newest(self) -> ArmSample | None:
        """The last state that was taken, unless they have stopped."""
        return self._newest if time.monotonic() - self._heard_at < _SILENCE else None

    def take(self) -> list[ArmSample]:
        """Return the states that have come."""
        if self._slider and (taken := self._slider.take()):
            factor = taken[0].data / self._config.speed_scaling_full
            self.speed = min(factor, 1.0) if factor >= 0 else self.speed
        now, samples = time.monotonic(), []
        for _, (packed, info) in zip(
            range(_DEPTH), iter(self._states.take_packed, None), strict=False
        ):
            self.count += 1
            seconds, nanoseconds = _STAMP.unpack_from(packed)
            stamp_ns = (
                seconds * 10**9 + nanoseconds or info.get("source_timestamp") or time.time_ns()
            )
            if self._newest and 0 <= stamp_ns - self._newest.stamp_ns < _SHORTEST_INTERVAL_NS:
                continue
            state = self._reader.read(self._states.unpack(packed), info, now)
            if state and math.isfinite(sum(state.position.tolist())):
                self._newest, self._heard_at = ArmSample(stamp_ns, state.position), now
                samples.append(self._newest)
        return samples

    def problem(self) -> str | None:
        """Say so if no states come."""
        if time.monotonic() - self._heard_at < _SILENCE:
            return None
        cause = self._reader.flaw or "Start the arm's driver, or give joint_states_topic."
        return f"No joint states come on {self._topic}, so nothing is learned. {cause}"

    def close(self) -> None:
        """Leave the graph."""
        self._inbox.close()
