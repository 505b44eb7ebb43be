"""The pose that the hold keeps: where each joint has come to rest."""

import numpy as np

from qdob_ros.arrays import Array, Mask

AT_REST = 0.02
"""In rad/s. A slower joint has been slowed down."""

_LONGEST_SLOWING = 0.3  # s

# Damping alone would let a joint with a wrong load drift on. So its speed has to fall.
_RISE_TIME = 0.05  # s until it must begin to: the delay, and an obstacle that springs back
_SLOWEST_FALL = 0.2  # s, as a time constant; the softest hold's is 0.125 s


class Latch:
    """While a joint slows down, its target goes with it. Units are rad, rad/s and s."""

    def __init__(self, position: Array) -> None:
        self.target = position
        self._heading = self._since = self._top_speed = np.zeros_like(position)

    def release(self, joints: Mask, time: float, position: Array, heading: Array) -> None:
        """Let `joints` slow down from here. One whose `heading` is 0 is latched at once."""
        self._heading = np.where(joints, np.sign(heading), self._heading)
        self._since = np.where(joints, time, self._since)
        self._top_speed = np.where(joints, 0.0, self._top_speed)
        self.target = np.where(joints, position, self.target)

    def step(self, time: float, position: Array, velocity: Array) -> Array:
        """Return the target for a new state."""
        if (heading := self._heading).any():
            self.target = np.where(heading != 0, position, self.target)
            speed, lasted = heading * velocity, time - self._since
            self._top_speed = np.maximum(self._top_speed, speed)
            falling = speed <= self._top_speed * np.exp((_RISE_TIME - lasted) / _SLOWEST_FALL)
            self._heading = heading * ((speed > AT_REST) & falling & (lasted < _LONGEST_SLOWING))
        return self.target
