"""The torque that one set of coefficients gives."""

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.learned.ripple import Ripple
from qdob_ros.learned.terms import (
    FRICTION,
    LINEAR,
    LINK,
    OFFSET,
    ROTOR,
    UNCARRIED,
    Model,
    Terms,
    friction_terms,
)


class LearnedTorque:
    """Efforts are in N·m, and angles in rad."""

    def __init__(self, terms: Terms, model: Model) -> None:
        self.model = model
        rows = terms.stated + model.knowledge[:, :LINEAR]
        payload = terms.payload_in_link @ model.payload
        links = rows[:, LINK] + payload
        self._bodies = self._carried = terms.arm.with_links(links, rows[:, ROTOR])
        self._ours = not terms.config.carries_own_weight
        if not self._ours:
            links[:, :4] -= rows[:, UNCARRIED] + payload[:, :4]
            self._carried = terms.arm.with_links(links, rows[:, ROTOR])
        self._offset = rows[:, OFFSET]
        self._friction = rows[:, FRICTION].T * (1 + model.warmth)
        ripple = model.knowledge[:, LINEAR:]
        self._ripple = Ripple(ripple) if ripple[:, 1].any() else None

    def at_rest(self, position: Array) -> Array:
        """Return the effort for an arm that stands, apart from its ripple."""
        effort: Array = self._bodies.gravity(position) + self._offset
        return effort if self._ours else effort - self._carried.gravity(position)

    def efforts(self, position: Array, velocity: Array, acceleration: Array) -> tuple[Array, Array]:
        """Return the effort without friction, and the size of the friction if the joints slide."""
        weight = self._carried.gravity(position)
        effort = self._bodies.inverse_dynamics(position, velocity, acceleration) + self._offset
        if not self._ours:
            effort -= weight
        if self._ripple:
            effort += self._ripple.effort(position)
        return effort, self.friction(velocity, weight)

    def friction(self, velocity: Array, weight: Array) -> Array:
        """Return its size on joints that slide at `velocity` in rad/s, and carry `weight`."""
        size: Array = np.add.reduce(self._friction * friction_terms(velocity, weight))
        return np.maximum(size, 0.0)
