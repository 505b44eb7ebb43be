"""The kinds of fault, as /diagnostics, a bag and a post-mortem name them."""

import math
from collections.abc import Mapping
from contextlib import suppress
from enum import Enum
from typing import NamedTuple


class FaultCode(Enum):
    """What has gone wrong. The values are stored in users' files, so none may change."""

    BLOCKED = "blocked"
    """A joint stands still, although its effort says that it must move."""

    CONTACT = "contact"
    """Something pushes the arm harder than `contact_force`."""

    REVERSED = "reversed"
    """A joint accelerates against its effort."""

    PUSHED = "pushed"
    """A joint seemed reversed, but goes on accelerating with no torque. This begins no fault."""

    RINGING = "ringing"
    """A joint oscillates, and that does not die down."""

    DIVERGING = "diverging"
    """A joint oscillates more than any other, and that grows."""

    THROWN = "thrown"
    """A joint's effort acts so much stronger or later than assumed that its feedback throws it."""

    LATE = "late"
    """The states or the commands come too seldom for the tuned gains."""

    POSITION_ERROR = "position_error"
    POSITION_LIMIT = "position_limit"
    VELOCITY_LIMIT = "velocity_limit"

    NOT_FINITE = "not_finite"
    """The control law gave an effort that is not a number."""

    UNSTABLE = "unstable"
    """The stability test fails at the pose of the first joint state."""

    BAD_STATES = "bad_states"
    """The positions or the stamps jump, or the positions are repeated."""

    STATES_LOST = "states_lost"

    COMMANDS_STOPPED = "commands_stopped"
    """The guard has had to take the arm."""

    SWITCHED = "switched"
    """Someone else has switched ros2_control's controllers."""

    GRAPH = "graph"
    """The ROS graph has become unsafe, as with a second publisher or without the guard."""

    REQUESTED = "requested"
    """The user has asked for the fault."""


OSCILLATING = frozenset({FaultCode.RINGING, FaultCode.DIVERGING})


class Cause(NamedTuple):
    """What began a fault, in the form that a program reads."""

    code: FaultCode

    joint: str = ""
    """The joint's name, if the fault is one joint's."""

    frequency: float = 0.0
    """That of an oscillation, in Hz."""


def cause_fields(cause: Cause | None) -> dict[str, str]:
    """Return the keys and values under which a cause is stored. Without one they are empty."""
    return {
        "fault_code": cause.code.value if cause else "",
        "fault_joint": cause.joint if cause else "",
        "fault_frequency": f"{cause.frequency:.3g}" if cause and cause.frequency else "",
    }


def stored_cause(fields: Mapping[str, str]) -> Cause | None:
    """Return the cause among `fields`, or None if they have none that this release knows."""
    with suppress(KeyError, TypeError, ValueError):
        code, frequency = FaultCode(fields["fault_code"]), float(fields["fault_frequency"] or 0)
        if 0 <= frequency < math.inf:
            return Cause(code, str(fields["fault_joint"]), frequency)
    return None
