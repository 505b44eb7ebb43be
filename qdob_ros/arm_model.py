"""What the control law asks of a robot model. `robot.model.RobotModel` provides it."""

from typing import Protocol

import numpy as np

from qdob_ros.arrays import Array, Mask


class ArmModel(Protocol):
    """Rigid-body dynamics and joint limits, in SI units and the controller's joint order.

    It may also have `prismatic`, a mask of the joints that slide, and `levers` as `RobotModel`
    has it, without which no force of a contact is known.
    """

    lower: Array
    upper: Array
    velocity_limit: Array
    effort_limit: Array
    continuous: Mask

    def gravity(self, position: Array, /) -> Array:
        """Return the effort that holds the arm still."""

    def inverse_dynamics(self, position: Array, velocity: Array, acceleration: Array, /) -> Array:
        """Return the effort that gives `acceleration`, gravity included."""

    def mass_matrix(self, position: Array, /) -> Array:
        """Return the joint-space inertia matrix."""


def prismatic_joints(model: ArmModel | None, joints: int) -> Mask:
    """Return the mask of the joints that slide. Unless the model says so, none does."""
    return np.array(getattr(model, "prismatic", [False] * joints), dtype=bool)
