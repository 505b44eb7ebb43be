"""What the controller is doing. `control/ownership.py` says whether that reaches the arm."""

from enum import Enum


class State(Enum):
    """The values are those of `/diagnostics`."""

    INACTIVE = "inactive"
    """Sends nothing, learns nothing, and follows the measured pose."""

    HOLDING = "holding"
    STOPPING = "stopping"

    WAITING = "waiting"
    """Stops and holds until the start time of a trajectory."""

    MOVING = "moving"
    """Follows a trajectory once."""

    CYCLING = "cycling"
    """Repeats a periodic trajectory."""

    FAULT = "fault"
    """Holds each joint at its hold level, until a reset."""

    @property
    def in_control(self) -> bool:
        """Whether trajectories are taken."""
        return self not in (State.INACTIVE, State.FAULT)
