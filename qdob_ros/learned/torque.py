"""The torque that one set of coefficients gives."""

import math

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.learned.ripple import wave_effort
from qdob_ros.learned.terms import (
    FRICTION,
    LINEAR,
    LINK,
    OFFSET,
    ROTOR,
    UNCARRIED,
    Model,
    Terms,
    friction_size,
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
        self._offset, self._friction = rows[:, OFFSET], rows[:, FRICTION].T * (1 + model.warmth)
        own = self._offset, self._friction.T, model.knowledge[:, LINEAR:]
        self._rows = list(zip(*(each.tolist() for each in own), strict=True))

    def at_rest(self, position: Array) -> Array:
        """Return the effort for an arm that stands, apart from its ripple."""
        effort: Array = self._bodies.gravity(position) + self._offset
        return effort if self._ours else effort - self._carried.gravity(position)

    def efforts(
        self, position: Array, velocity: Array, acceleration: Array
    ) -> tuple[list[float], list[float]]:
        """Return the effort without friction, and the size of the friction if the joints slide.

        This runs on every sample, and on so few joints floats are quicker than arrays.
        """
        weight = self._carried.gravity(position)
        rigid = self._bodies.inverse_dynamics(position, velocity, acceleration)
        rigid = rigid if self._ours else rigid - weight
        efforts, frictions = [], []
        state = rigid.tolist(), position.tolist(), velocity.tolist(), weight.tolist()
        for (offset, curve, ripple), effort, angle, rate, load in zip(self._rows, *state):
            efforts.append(effort + offset + wave_effort(ripple, angle, math))
            size = friction_size(curve, abs(rate), load)
            frictions.append(size if size > 0 else 0.0)
        return efforts, frictions

    def friction(self, speed: Array, weight: Array) -> Array:
        """Return its size on joints that slide at `speed` in rad/s, and carry `weight`."""
        return np.asarray(friction_size(self._friction, speed, weight).clip(0))
