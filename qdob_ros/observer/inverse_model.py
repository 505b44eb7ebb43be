"""The filtered inverse plant model B(s)/P_n(s), which turns positions into effort (ξ).

Both forms use backward Euler over the time that really passed, so that a late or a missed
sample does not look like an acceleration.
"""

from collections.abc import Sequence

import numpy as np

from qdob_ros.arrays import Array


class InverseInertia:
    """ξ for P_n(s) = 1/(M·s²)."""

    def __init__(self, inertia: Array, cutoff: Array) -> None:
        """Take M in kg·m² and ω_b in rad/s."""
        self._cutoff, self._damping = cutoff, inertia * cutoff
        self._position = self._momentum = self.effort = np.zeros_like(cutoff)
        self._elapsed = 0.0

    def start(self, position: Array, velocity: Array) -> None:
        """Take the sample before the next one to have been at `position` and `velocity`."""
        self._position, self._momentum = position, self._damping * velocity

    def step(self, position: Array, elapsed: float) -> Array:
        """Return ξ_k in N·m for y_k in rad, taken `elapsed` s after the last sample."""
        if elapsed != self._elapsed:
            self._elapsed = elapsed
            self._gain, self._lag = self._damping / elapsed, self._cutoff * elapsed + 1.0
        momentum = self._gain * (position - self._position)  # ω_b·M·velocity
        self.effort = (self.effort + (momentum - self._momentum)) / self._lag
        self._position, self._momentum = position, momentum
        return self.effort


class InverseTransferFunction:
    """ξ for any P_n(s) = numerator(s)/denominator(s), the same for every joint.

    It solves numerator(s)·x = denominator(s)·y, and low-passes x. A model without an integrator
    acts as a spring: it takes an effort to hold it away from y = 0.
    """

    def __init__(
        self, numerator: Sequence[float], denominator: Sequence[float], cutoff: Array
    ) -> None:
        self._numerator, self._denominator = (
            np.trim_zeros(np.array(part, dtype=float, ndmin=1), "f")[::-1]
            for part in (numerator, denominator)
        )
        self._cutoff = cutoff
        self._outputs = np.zeros((len(self._denominator), len(cutoff)))
        self._inputs = np.zeros((len(self._numerator), len(cutoff)))
        self.effort = self._preload = np.zeros_like(cutoff)
        self._age, self._period = 0.0, 1.0

    def start(self, position: Array, velocity: Array) -> None:
        """Take the sample before the next one to have been at `position` and `velocity`."""
        self._outputs[:2] = position, velocity

    def settle(self, acting: Array | None, period: float) -> None:
        """After `start`, take the plant to have been held there, so that ξ begins without a step.

        What the `acting` effort leaves of the spring's would be cancelled at once. So the spring's
        rest position is moved by that much for one `period` in s, and returns during the next.
        None for `acting` leaves the rest position alone.
        """
        spring = self._denominator[0] * self._outputs[0]
        # With a zero at the origin, no constant effort holds the plant.
        holding = spring / self._numerator[0] if self._numerator[0] else np.zeros_like(spring)
        if acting is not None:
            holding = np.clip(acting, np.minimum(holding, 0), np.maximum(holding, 0))
            self._preload = spring - self._numerator[0] * holding
        self._inputs[0] = self.effort = holding
        self._age, self._period = 0.0, period

    def step(self, position: Array, elapsed: float) -> Array:
        """Return ξ_k for the output y_k, taken `elapsed` s after the last sample."""
        self._outputs = _derivatives(position, self._outputs, elapsed)
        # The input's derivatives are affine in the input itself, which is the unknown.
        at_zero = _derivatives(np.zeros_like(position), self._inputs, elapsed)
        slopes = elapsed ** -np.arange(len(self._numerator), dtype=float)
        needed = self._denominator @ self._outputs - self._numerator @ at_zero
        if self._age < 2 * self._period:
            needed -= self._preload * min(2 - self._age / self._period, 1)
            self._age += elapsed
        plant_input = needed / (self._numerator @ slopes)
        self._inputs = at_zero + np.outer(slopes, plant_input)
        weight = self._cutoff * elapsed
        self.effort = (self.effort + weight * plant_input) / (1 + weight)
        return self.effort


def _derivatives(value: Array, previous: Array, elapsed: float) -> Array:
    """Return `value` and its backward differences, given those of the sample before."""
    rows = [value]
    for row in previous[:-1]:
        rows.append((rows[-1] - row) / elapsed)
    return np.array(rows)
