"""The arm that a parameter file describes, with its resonances."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.simulation.arm import SimulatedArm


class ResonantArm(SimulatedArm):
    """A rigid arm whose encoders also see modes, which each joint's acceleration excites.

    That gives the frequency response of `model.{joint}.resonances`. There is no backlash, and
    friction acts on the rigid motion.
    """

    def __init__(self, resonances: Sequence[Array], *arguments: Any, **options: Any) -> None:
        """`resonances` has each joint's rows of ω in rad/s, ζ and a. The rest is the base's."""
        super().__init__(*arguments, **options)
        self._joint_of_mode = np.repeat(np.arange(len(resonances)), list(map(len, resonances)))
        frequency, damping, strength = np.vstack(resonances).T
        self._poles = frequency * (1j * np.sqrt(1 - damping**2) - damping)
        self._weights = (
            np.eye(len(resonances))[:, self._joint_of_mode] * strength / self._poles.imag
        )
        self._modes = np.zeros_like(self._poles)

    @property
    def encoder_position(self) -> Array:
        """The angles that the encoders report, in rad."""
        angles = self.position + self._weights @ self._modes.imag
        return np.rint(angles / self.encoder_step) * self.encoder_step

    @property
    def encoder_velocity(self) -> Array:
        """The true velocities where the encoders sit, in rad/s."""
        return self.velocity + self._weights @ (self._poles * self._modes).imag

    def advance(self, duration: float) -> None:
        """Let `duration` seconds pass."""
        if duration > 0:
            before = self.velocity
            super().advance(duration)
            acceleration = (self.velocity - before)[self._joint_of_mode] / duration
            change = np.expm1(self._poles * duration)
            self._modes = self._modes + change * (self._modes + acceleration / self._poles)
