"""Picks our joints out of a topic that may carry anybody's, in any order."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sensor_msgs.msg import JointState

from qdob_ros.arrays import Array
from qdob_ros.nodes.common.messages import to_nanoseconds

_SUCCESSION = 0.02  # s of a publisher's silence, after which another may take its place
_MEMORY = 2.0  # s for which a clash of publishers counts

UNSTAMPED = (
    "The joint states have a stamp of zero, and the controller takes its time from the stamps. "
    "Make their publisher set header.stamp or, if it has use_sim_time, publish /clock."
)


class ArmState(NamedTuple):
    """One sample of our joints."""

    stamp_ns: int

    position: Array
    """In rad, in the controller's order."""

    sent_ns: int
    """When the middleware sent it, by the wall clock. 0 where rclpy does not tell."""


class StateReader:
    """Matches joints by name, and notices when two publishers report them."""

    def __init__(self, joints: Sequence[str]) -> None:
        self._joints = list(joints)
        self._names = self._joints
        self._columns: list[int] | None = None
        self._sequence = self._zero_stamps = 0
        self._heard_at = self._replaced_at = self._clash_at = -math.inf
        self._interrupted = False
        self.incomplete = 0
        """How many messages had some of our joints, but not one position for each."""
        self.flaw: str | None = None
        """What was wrong with the newest message that was of no use."""

    def read(self, message: JointState, info: Mapping[str, Any], now: float) -> ArmState | None:
        """Return the state in a message taken at `now` s, or None if it has none for us."""
        names, position = message.name, np.frombuffer(message.position)
        if names != self._names and not self._match(names):
            return None
        if len(position) != len(names):
            self.incomplete += 1
            self.flaw = (
                f"The joint states have {len(position)} positions for {len(names)} names. "
                "Make their publisher give one for each."
            )
            return None
        if not self._in_sequence(info.get("publication_sequence_number"), now):
            return None
        if self._columns:
            position = position[self._columns]
        sent_ns = info.get("source_timestamp", 0)
        stamp_ns = to_nanoseconds(message.header.stamp)
        self._zero_stamps = 0 if stamp_ns else self._zero_stamps + 1
        return ArmState(stamp_ns, position, sent_ns)

    @property
    def unstamped(self) -> bool:
        """Whether the states come with a stamp of zero. A simulator's first one may."""
        return self._zero_stamps > 1

    def clashing(self, now: float) -> bool:
        """Tell whether two publishers have lately taken turns to report our joints."""
        return now - self._clash_at < _MEMORY

    def _match(self, names: list[str]) -> bool:
        unfit = [joint for joint in self._joints if names.count(joint) != 1]
        if not unfit:
            self._names = names
            self._columns = None if names == self._joints else list(map(names.index, self._joints))
            return True
        # A message of other joints alone, such as a gripper's, is no fault of the arm's.
        ours = any(joint in names for joint in self._joints)
        self.incomplete += ours
        if ours or not self.flaw:
            self.flaw = (
                f"The joint states must name each of {', '.join(unfit)} once. Make `joints` "
                "agree with the driver's names, which must all come in one message."
            )
        return False

    def _in_sequence(self, sequence: int | None, now: float) -> bool:
        """Each publisher numbers its messages upwards, so a step back is another's message."""
        if sequence is None:
            return True
        if sequence > self._sequence:
            if self._interrupted:
                self._clash_at = now
        elif now - self._heard_at < _SUCCESSION:
            self._interrupted = True
            return False
        else:
            if now - self._replaced_at < _MEMORY:
                self._clash_at = now
            self._replaced_at = now
        self._sequence, self._heard_at, self._interrupted = sequence, now, False
        return True
