"""The conventional first-order disturbance observer, Q(s) = g/(s + g)."""

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arrays import Array


class Dob:
    """Estimates d = Q·(M·s²·y − u) and sends u = r − d, by backward Euler, over joints."""

    def __init__(self, inertia: ArrayLike, cutoff: ArrayLike, sample_time: float) -> None:
        """Take M in kg·m², g in rad/s and T in s."""
        self._cutoff = np.array(cutoff, dtype=float, ndmin=1)
        self._damping = self._cutoff * np.asarray(inertia, dtype=float)
        self._sample_time, self._elapsed = sample_time, 0.0
        self._position: Array | None = None
        self._momentum = self._effort = np.zeros_like(self._damping)
        self.disturbance = self._effort
        """The estimate, in N·m."""

    def start(self, position: Array, velocity: Array) -> None:
        """Take the sample before the next one to have been at `position` and `velocity`."""
        self._position, self._momentum = position, self._damping * velocity

    def step(self, outer_effort: Array, position: Array, elapsed: float | None = None) -> Array:
        """Return u_k in N·m for r_k in N·m and y_k in rad, `elapsed` s after the last sample.

        `position` is kept, and must not change afterwards.
        """
        if (elapsed := elapsed or self._sample_time) != self._elapsed:
            self._elapsed = elapsed
            self._gain, self._weight = self._damping / elapsed, self._cutoff * elapsed
        previous = position if self._position is None else self._position
        momentum = self._gain * (position - previous)  # g·M·velocity
        self.disturbance = (
            self.disturbance + (momentum - self._momentum) - self._weight * outer_effort
        )
        self._position, self._momentum = position, momentum
        self._effort = outer_effort - self.disturbance
        return self._effort

    def applied(self, effort: Array) -> None:
        """Take `effort` in N·m, and not the last step's result, as what the plant got."""
        weight = self._cutoff * self._elapsed
        self.disturbance = self.disturbance + weight / (1 + weight) * (self._effort - effort)
        self._effort = effort
