"""The model's torque: the effort that follows from the reference alone."""

from operator import add, sub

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
        self._stated = np.transpose([known.coulomb_friction, known.viscous_friction]).tolist()
        self._with_friction = switches.friction and bool(np.any(self._stated))
        self._question: tuple[object, ...] = ()
        self._answer = self._zero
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

    def effort(self, reference: Reference, heading: Reference | None = None) -> Array:
        """Return the mean effort over the sample whose middle is `reference`.

        Friction acts against the `heading` of a path that is slowed. So it stays on however slow
        that is, and a joint that pauses goes on without sticking.
        """
        position, velocity, acceleration = reference
        question = self.learned, position.tobytes(), velocity.tobytes(), acceleration.tobytes()
        if heading or question != self._question:  # It is the same for as long as the arm holds.
            self._answer = self._effort(reference, heading or reference)
            self._question = () if heading else question
        return self._answer

    def _effort(self, reference: Reference, heading: Reference) -> Array:
        model, switches, learned = self._model, self._config.feedforward, self.learned
        self.friction_surplus = None
        if learned:
            efforts, sizes = learned.efforts(*reference)
            if not switches.friction:
                return np.array(efforts)
            ways, stated = self._friction(reference, heading)
            rubbing = [size * way for size, way in zip(sizes, ways)]
            self.friction_surplus = np.array([*map(sub, rubbing, stated)])
            return np.array([*map(add, efforts, rubbing)])
        if model and switches.dynamics:
            effort = model.inverse_dynamics(*reference)
            effort = effort if switches.gravity else effort - model.gravity(reference.position)
        else:
            effort = self.at_rest(reference.position)
        return effort + self._friction(reference, heading)[1] if self._with_friction else effort

    def _friction(
        self, reference: Reference, heading: Reference
    ) -> tuple[list[float], list[float]]:
        """Return each joint's mean direction over the sample, and the file's friction."""
        ways, efforts, half = [], [], self._config.sample_time / 2
        motion = (
            reference.velocity.tolist(),
            heading.velocity.tolist(),
            heading.acceleration.tolist(),
        )
        for (coulomb, viscous), velocity, slope, bend in zip(self._stated, *motion):
            speed, turning = abs(slope), abs(bend) * half + _CREEP
            ways.append(way := slope / (speed if speed > turning else turning))
            efforts.append(coulomb * way + viscous * velocity)
        return ways, efforts
