"""The controller's one state machine."""

from enum import Enum


class State(Enum):
    """What the controller is doing."""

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
    """Holds with plain PD and the load, until a reset."""

    @property
    def in_control(self) -> bool:
        """Whether trajectories are taken."""
        return self not in (State.INACTIVE, State.FAULT)

    def then(self, target: "State") -> "State":
        """Return `target`, which must be a state that may follow this one."""
        if not (self.in_control or target in (State.INACTIVE, State.HOLDING, State.FAULT)):
            raise RuntimeError(f"{target.value} cannot follow {self.value}")
        return target
