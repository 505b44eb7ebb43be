"""The reference's own time, which runs at the speed factor. Paths and deadlines count in it."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple


class Reading(NamedTuple):
    """What the clock shows at a time of the joint states."""

    time: float
    """In s."""

    speed: float
    """Its derivative by the states' time, from 0 to 1."""

    rate: float
    """The derivative of that, in 1/s."""


class Room(NamedTuple):
    """How the speed may change in the next step."""

    lowest: float
    highest: float
    """The range of the rate in 1/s. It has 0 in it."""

    jerk: float
    """How fast the rate may change, in 1/s²."""


class ReferenceClock:
    """A change of speed is a ramp, which is worked out step by step as it is asked for.

    A `state_time` is in s on the joint states' clock.
    """

    def __init__(
        self, step: float, state_time: float, speed: float, room: Callable[[Reading], Room]
    ) -> None:
        """It shows 0 at `state_time`. `room` is asked for each `step` of a ramp, which is in s."""
        self._step, self._room, self.target = step, room, speed
        self._steps = deque([(state_time, Reading(0.0, speed, 0.0))])
        self._known_until = math.inf
        self.steady = True
        """Whether the speed stays as it is from the last `advance` on."""

    def at(self, state_time: float) -> tuple[float, float, float]:
        """Return the `Reading` at a time that does not lie before the last `advance`."""
        if self.steady:
            began, (time, speed, _) = self._steps[0]
            return time + speed * (state_time - began), speed, 0.0  # A plain tuple is quicker.
        while state_time >= self._known_until:
            self._extend()
        steps = self._steps
        began, reading = next((x for x in reversed(steps) if x[0] <= state_time), steps[0])
        return _after(reading, state_time - began)

    def advance(self, state_time: float) -> None:
        """Forget the steps before `state_time`."""
        steps = self._steps
        while len(steps) > 1 and steps[1][0] <= state_time:
            steps.popleft()
        self.steady = len(steps) == 1 and self._known_until == math.inf

    def ramp(self, target: float, state_time: float) -> None:
        """Make for another speed. What it shows before `state_time` stays as it is."""
        if target != self.target:
            self.target, self.steady = target, False
            if self._known_until == math.inf:
                self._known_until = max(state_time, self._steps[-1][0])

    def jump(self, speed: float, state_time: float) -> None:
        """Take another speed at once, as a reference may that is at rest or is replaced."""
        self._steps = deque([(state_time, Reading(self.at(state_time)[0], speed, 0.0))])
        self.target, self.steady, self._known_until = speed, True, math.inf

    def _extend(self) -> None:
        began, last = self._steps[-1]
        start, step = self._known_until, self._step
        time, speed, rate = _after(last, start - began)
        if abs(gap := self.target - speed) < 1e-9:
            self._steps.append((start, Reading(time, self.target, 0.0)))
            self._known_until = math.inf
            return
        lowest, highest, jerk = self._room(Reading(time, speed, rate))
        # From this rate, the jerk just brings it to zero on the target.
        change = jerk * step
        wanted = math.copysign(math.sqrt(change**2 / 4 + 2 * jerk * abs(gap)) - change / 2, gap)
        rate = min(max(wanted, rate - change), rate + change)
        nearest, farthest = (self.target, 1.0) if gap < 0 else (0.0, self.target)
        lowest = max(lowest, (nearest - speed) / step)
        highest = min(highest, (farthest - speed) / step)
        self._steps.append((start, Reading(time, speed, min(max(rate, lowest), highest))))
        self._known_until = start + step


def _after(reading: Reading, duration: float) -> Reading:
    time, speed, rate = reading
    return Reading(time + (speed + rate * duration / 2) * duration, speed + rate * duration, rate)
