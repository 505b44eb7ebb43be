"""A sprung surface that a point of the arm runs into, such as a person's hand or a fixture."""

import math

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.robot.model import RobotModel

_PHASE_PER_STEP = 0.2  # rad of the contact's swing, so that its peak is resolved within 1 %
_SHORTEST_STEP = 1e-5  # s


class Spring:
    """A plane without friction or damping. It pushes along its normal, and never pulls."""

    def __init__(
        self, model: RobotModel, link: str | None, pose: Array, heading: Array, stiffness: float
    ) -> None:
        """Put it where `link` is at `pose`, facing the way that joint velocities `heading` go.

        `link` is None for the tool, and `stiffness` is in N/m.
        """
        self._model, self._link, self._stiffness, self._pose = model, link, stiffness, pose
        velocity = model.jacobian(pose, link)[:3] @ heading
        self._normal = velocity / np.linalg.norm(velocity)
        self._surface = self._normal @ model.placement(pose, link)[0]
        self.force = 0.0
        """At the newest call of `torque`, in N."""

    def depth(self, position: Array) -> float:
        """Return how far the point is inside the surface in m, for joint positions in rad."""
        return float(self._normal @ self._model.placement(position, self._link)[0] - self._surface)

    def torque(self, position: Array) -> Array:
        """Return the torques in N·m that it puts on the joints."""
        self.force = self._stiffness * max(self.depth(position), 0.0)
        if not self.force:
            return np.zeros_like(position)
        torque: Array = -self.force * self._normal @ self._model.jacobian(position, self._link)[:3]
        return torque

    def longest_step(self, rotor_inertia: Array) -> float:
        """Return the longest integration step in s that resolves the contact."""
        lever = self._normal @ self._model.jacobian(self._pose, self._link)[:3]
        inertia = self._model.mass_matrix(self._pose) + np.diag(rotor_inertia)
        frequency = math.sqrt(self._stiffness * lever @ np.linalg.solve(inertia, lever))
        return max(_PHASE_PER_STEP / frequency, _SHORTEST_STEP)
