"""The effort that follows from the reference alone."""

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.reference import Reference

_CREEP = 1e-3  # rad/s; a slower reference gets less friction, so that its rounding is no chatter


class Feedforward:
    """The model's torque and friction and, without its dynamics, the paper's M·acceleration.

    The observers see only the last. Efforts are in N·m.
    """

    def __init__(self, config: ControllerConfig, model: ArmModel | None, first: Reference) -> None:
        self._config, self._model = config, model
        switches, known = config.feedforward, config.model
        self._with_friction = switches.friction and bool(
            known.coulomb_friction.any() or known.viscous_friction.any()
        )
        self.uses_model = switches.gravity or switches.dynamics or self._with_friction
        self._inertial_effort: Array | None = None
        self.prepare(first)

    def add_inertial(self, effort: Array, reference: Reference) -> Array:
        """Return `effort` with M·acceleration, where that is in use."""
        if self._config.feedforward.dynamics:
            return effort
        self._inertial_effort = self._config.gains.inertia * reference.acceleration
        return effort + self._inertial_effort

    def remove_from(self, effort: Array) -> Array:
        """Return what the newest command, `effort`, has beyond the feedforward."""
        rest = effort - self.model_effort
        return rest if self._inertial_effort is None else rest - self._inertial_effort

    def prepare(self, reference: Reference) -> None:
        """Work out the next command's `model_effort`."""
        self.model_effort = model_effort(self._config, self._model, reference)
        if self._with_friction:
            self.model_effort = self.model_effort + friction_effort(self._config, reference)

    def take_model(self, model: ArmModel | None, reference: Reference) -> Array:
        """Take another model, and return what that adds to the effort at `reference`."""
        before, self._model = model_effort(self._config, self._model, reference), model
        return model_effort(self._config, model, reference) - before

    def retune(self, config: ControllerConfig) -> None:
        """Take new inertias."""
        self._config = config


def model_effort(config: ControllerConfig, model: ArmModel | None, reference: Reference) -> Array:
    """Return the feedforward that the robot model gives, in N·m."""
    gravity = config.feedforward.gravity
    if model and config.feedforward.dynamics:
        effort = model.inverse_dynamics(*reference)
        return effort if gravity else effort - model.gravity(reference.position)
    if model and gravity:
        return model.gravity(reference.position)
    return np.zeros_like(reference.position)


def friction_effort(config: ControllerConfig, reference: Reference) -> Array:
    """Return the mean friction in N·m over the sample whose middle is `reference`."""
    velocity, known = reference.velocity, config.model
    turning = np.abs(reference.acceleration) * (config.sample_time / 2) + _CREEP
    direction = velocity / np.maximum(np.abs(velocity), turning)
    return known.coulomb_friction * direction + known.viscous_friction * velocity
