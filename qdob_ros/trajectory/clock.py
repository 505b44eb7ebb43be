"""The reference's own time. Paths, deadlines and memories count in it."""


class ReferenceClock:
    """It runs at the speed factor times the joint states' time. Both are in s."""

    def __init__(self, state_time: float, time: float = 0.0, speed: float = 1.0) -> None:
        """The clock shows `time` at `state_time`."""
        self._state_time, self._time, self.speed = state_time, time, speed

    def at(self, state_time: float) -> float:
        """Return the reference's time at a time of the joint states."""
        return self._time + self.speed * (state_time - self._state_time)
