"""What a check has found."""

import math
from enum import Enum, auto
from typing import NamedTuple

from qdob_ros.arrays import Array


class Symptom(Enum):
    """How a joint misbehaves."""

    BLOCKED = auto()
    """It stands still, although its effort says that it must move."""

    CONTACT = auto()
    """Something pushes the arm harder than `contact_force`."""

    REVERSED = auto()
    """It accelerates against its effort."""

    PUSHED = auto()
    """It seemed reversed, but goes on accelerating with no torque at all."""

    RINGING = auto()
    """It oscillates, and that does not die down."""

    DIVERGING = auto()
    """It oscillates more than any other joint, and that grows."""

    THROWN = auto()
    """Its effort acts so much stronger or later than assumed that its feedback throws it."""

    LATE = auto()
    """The states or the commands come too seldom for the tuned gains."""

    OTHER = auto()
    """Anything that does not tell how to hold it."""


OSCILLATING = {Symptom.RINGING, Symptom.DIVERGING}


class Finding(NamedTuple):
    """A reason for a fault, or for a joint's hold to change."""

    text: str
    """For the user: what was seen, and the way out."""

    symptom: Symptom = Symptom.OTHER
    joint: int = 0

    since: float = math.inf
    """When it began at the latest, in s of the controller's time."""

    torque: float = 0.0
    """The torque with which a reversed joint ran away, in N·m."""

    load: Array | None = None
    """The effort in N·m that would carry each joint without the upset, or NaN if it is unknown."""

    force: float = 0.0
    """That of a contact, in N."""

    momentum: Array | None = None
    """In N·m·s: what the blocked joints have, if only their encoders stand still."""
