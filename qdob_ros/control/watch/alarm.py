"""What a check has found."""

import math
from typing import NamedTuple

from qdob_ros.arrays import Array
from qdob_ros.faults import Cause, FaultCode


class Alarm(NamedTuple):
    """A reason for a fault, or for a joint's hold level to change."""

    text: str
    """For the user: what was seen, and the way out."""

    code: FaultCode

    joint: int = -1
    """The joint's index, or −1 if it concerns them all."""

    since: float = math.inf
    """When it began at the latest, in s on the joint states' clock."""

    torque: float = 0.0
    """The torque with which a reversed joint ran away, in N·m."""

    load: Array | None = None
    """The effort in N·m that would carry each joint without the upset, or NaN if it is unknown."""

    force: float = 0.0
    """That of a contact, in N."""

    momentum: Array | None = None
    """In N·m·s: what the blocked joints have, if only their encoders stand still."""

    frequency: float = 0.0
    """That of an oscillation, in Hz."""

    def cause(self, joints: tuple[str, ...]) -> Cause:
        """Return what is stored of it, given the joints' names."""
        return Cause(self.code, joints[self.joint] if self.joint >= 0 else "", self.frequency)
