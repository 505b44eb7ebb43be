"""A sprung surface that a point of the arm runs into, such as a person's hand or a fixture."""

import math

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.robot.model import RobotModel
from qdob_ros.simulation.plant import Plant

_PHASE_PER_STEP = 0.2  # rad of the contact's swing, so that its peak is resolved within 1 %
_SHORTEST_STEP = 1e-5  # s
_FASTEST = 5.0  # m/s


class Spring:
    """A plane without friction or damping. It pushes along its normal, and never pulls."""

    def __init__(self, model: RobotModel, link: str | None, arm: Plant, stiffness: float) -> None:
        """Put it where `link` is, facing the way that it goes.

        `link` is None for the tool, and `stiffness` is in N/m.
        """
        self._model, self._link, self._stiffness = model, link, stiffness
        levers = model.jacobian(arm.position, link)[:3]
        self._normal = levers @ arm.velocity / np.linalg.norm(levers @ arm.velocity)
        self._surface = self._normal @ model.placement(arm.position, link)[0]
        lever, inertia = self._normal @ levers, model.mass_matrix(arm.position)
        mobility = lever @ np.linalg.solve(inertia + np.diag(arm.rotor_inertia), lever)
        self.longest_step = max(_PHASE_PER_STEP / math.sqrt(stiffness * mobility), _SHORTEST_STEP)
        """The longest integration step that resolves the contact, in s."""
        self.coasting_force = np.linalg.norm(levers @ arm.velocity) * math.sqrt(
            stiffness / mobility
        )
        """The peak in N that the arm's momentum alone would give, by the URDF and the rotors."""
        self.force = 0.0
        """At the newest call of `torque`, in N."""

    def is_near(self, position: Array, duration: float) -> bool:
        """Tell whether the point could touch the surface within `duration` s."""
        return self.depth(position) > -_FASTEST * duration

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
