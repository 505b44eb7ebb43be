"""The model's torque: the effort that follows from the reference alone."""

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.learned.torque import LearnedTorque
from qdob_ros.trajectory.path import Reference
from qdob_ros.trajectory.plan import Setup

_CREEP = 1e-3  # rad/s; a slower reference gets less friction, so that its rounding is no chatter


class Feedforward:
    """Gravity, dynamics and friction, as far as the parameters ask for each. Efforts are in N·m."""

    def __init__(self, setup: Setup) -> None:
        self._config = config = setup.config
        self._model = setup.model
        switches, known = config.feedforward, config.model
        self._zero = np.zeros(len(config.joints))
        self._with_friction = switches.friction and bool(
            known.coulomb_friction.any() or known.viscous_friction.any()
        )
        self.learned: LearnedTorque | None = None
        """What acts in the place of the file's model, if anything. A hold never has it."""
        self.friction_surplus: Array | None = None
        """How much more friction than the file's the newest `effort` has, if it is `learned`."""

    def at_rest(self, position: Array) -> Array:
        """Return the effort for an arm that stands at `position` in rad."""
        if self.learned:
            return self.learned.at_rest(position)
        if self._model and self._config.feedforward.gravity:
            return self._model.gravity(position)
        return self._zero

    def effort(self, reference: Reference) -> Array:
        """Return the mean effort over the sample whose middle is `reference`."""
        model, switches, learned = self._model, self._config.feedforward, self.learned
        friction = self.friction_surplus = None
        if learned:
            effort, friction = learned.efforts(*reference)
        elif model and switches.dynamics:
            effort = model.inverse_dynamics(*reference)
            effort = effort if switches.gravity else effort - model.gravity(reference.position)
        else:
            effort = self.at_rest(reference.position)
        if not (switches.friction and (learned or self._with_friction)):
            return effort
        velocity, known = reference.velocity, self._config.model
        turning = np.abs(reference.acceleration) * (self._config.sample_time / 2) + _CREEP
        direction = velocity / np.maximum(np.abs(velocity), turning)
        stated = known.coulomb_friction * direction + known.viscous_friction * velocity
        if friction is None:
            return effort + stated
        friction *= direction
        self.friction_surplus = friction - stated
        return effort + friction
