"""What does not repeat on the restless plant: friction that wanders and falls, and torque noise."""

import math

import numpy as np

from qdob_ros.arrays import Array

# These are the plant that plants.py describes.
_WANDER = 0.05  # RMS, as a share of the friction
_WANDER_CUTOFF = 2.0  # rad/s of its first-order low-pass
_WARMING = 0.2  # share of the friction that a warm gear has lost
_WARMING_TIME = 600.0  # s
_NOISE = 0.02  # RMS, as a share of the Coulomb friction
_DRAW_TIME = 0.002  # s for which one draw acts

_BLOCK = 500  # draws that are made at once, which is far faster than one by one


class Unrest:
    """A seed gives the same history, whatever the integration steps are."""

    def __init__(self, coulomb_friction: Array, seed: int) -> None:
        self._noise_size = _NOISE * coulomb_friction
        # The rig draws its jitter and loss from the bare seed.
        self._random = np.random.default_rng([seed, 2])
        self._wander = _WANDER * self._random.standard_normal(len(coulomb_friction))
        self._time, self._first = 0.0, 0
        self._draw()

    def step(self, duration: float) -> tuple[Array, Array]:
        """Let `duration` s pass. Return the factor on friction, and the noise in N·m, meanwhile."""
        index = int((self._time + duration / 2) / _DRAW_TIME)
        self._time += duration
        while index >= self._first + _BLOCK:
            self._first += _BLOCK
            self._draw()
        return self._factor[index - self._first], self._noise[index - self._first]

    def _draw(self) -> None:
        kicks, noise = self._random.standard_normal((2, _BLOCK, len(self._wander)))
        kept = math.exp(-_WANDER_CUTOFF * _DRAW_TIME)
        count = np.arange(1, _BLOCK + 1)[:, None]
        # This solves wander[k] = kept·wander[k − 1] + kick[k] for the whole block.
        kicks *= _WANDER * math.sqrt(1 - kept**2)
        wander = kept**count * (self._wander + np.cumsum(kicks / kept**count, axis=0))
        warmth = np.minimum((self._first + count) * _DRAW_TIME / _WARMING_TIME, 1)
        self._factor = (1 + wander) * (1 - _WARMING * warmth)
        self._wander, self._noise = wander[-1], self._noise_size * noise
