"""After a stop, a joint that pushes against something is held where it is.

A joint counts as pushing if it would be blocked with the default `blocking_effort`, or has stood
while its reference has gone on by 50 mrad. The effort that it had built up fades within 0.2 s. This
works even if the check for a blocked joint is off.
"""

import math

import numpy as np

from qdob_ros.arrays import Array, Mask

_SPRING_BACK = 0.25  # s that an obstacle gets to push a joint back; the effort fades in 0.2 s


class GivingWay:
    """Keeps track of the joints that give way. Times are in s, and errors in rad."""

    def __init__(self) -> None:
        self.allowed = False
        """Whether the arm has been stopped, and has got no motion since."""
        self.happened = False
        """Whether a joint has given way since then."""
        self.backing: Array | None = None
        """While an effort against an obstacle fades: its direction as ±1, or 0, by joints."""
        self._until = -math.inf

    def begin(self, time: float, pushing: Array) -> Mask | None:
        """Return the joints that are to give way now, of those that are `pushing` with ±1."""
        if self.backing is not None:
            pushing = pushing * (self.backing == 0)
        if not pushing.any():
            return None
        self.backing = pushing if self.backing is None else self.backing + pushing
        self.happened, self._until = True, time + _SPRING_BACK
        return np.asarray(pushing != 0)

    def offset(self, time: float, error: Array) -> Array:
        """Return by how much the reference is to follow the joints that are being pushed back.

        To hold them against the obstacle would wind them up again.
        """
        direction = np.zeros_like(error) if self.backing is None else self.backing
        self.backing = self.backing if time < self._until else None
        return -direction * np.maximum(error * direction, 0)
