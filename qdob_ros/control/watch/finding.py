"""What a check has found."""

import math
from enum import Enum, auto
from typing import NamedTuple


class Symptom(Enum):
    """How a joint misbehaves."""

    BLOCKED = auto()
    """It stands still, although its effort says that it must move."""

    REVERSED = auto()
    """It accelerates against its effort."""

    PUSHED = auto()
    """It seemed reversed, but goes on accelerating with no torque at all."""

    RINGING = auto()
    """It oscillates, and that does not die down."""

    DIVERGING = auto()
    """It oscillates more than any other joint, and that grows."""

    THROWN = auto()
    """It swings through its reference so fast that there is no time to count its waves."""

    REPEATING = auto()
    """Its position is repeated over several samples."""

    OTHER = auto()
    """Anything that does not tell how to hold it."""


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
