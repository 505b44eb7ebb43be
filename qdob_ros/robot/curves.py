"""Periodic functions of time, one for each coordinate of a motion."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.polynomial import Polynomial

from qdob_ros.arrays import Array

_MINIMUM_JERK = Polynomial([0, 0, 0, 10, -15, 6])  # from 0 to 1, at rest on both ends


class Curve(Protocol):
    """A function that is continuous up to its second derivative, and periodic but for turns."""

    def __call__(self, times: Array, derivative: int = 0) -> Array:
        """Return the value, or a derivative of it, at any times in s."""


@dataclass(frozen=True)
class Harmonics:
    """offset + Σ sines[n−1]·sin(2πnt/period) + cosines[n−1]·cos(2πnt/period)."""

    period: float
    offset: float
    sines: tuple[float, ...] = ()
    cosines: tuple[float, ...] = ()

    def __call__(self, times: Array, derivative: int = 0) -> Array:
        total = np.full(len(times), 0.0 if derivative else self.offset)
        for wave, amplitudes in ((np.sin, self.sines), (np.cos, self.cosines)):
            rates = 2 * np.pi / self.period * np.arange(1, len(amplitudes) + 1)
            phases = np.outer(times, rates) + derivative * np.pi / 2
            total += wave(phases) @ (np.array(amplitudes) * rates**derivative)
        return total


@dataclass(frozen=True)
class Stops:
    """Minimum-jerk moves that come to rest on each value. Each period begins at the last."""

    knots: Array
    values: Array

    def __call__(self, times: Array, derivative: int = 0) -> Array:
        laps, times = np.divmod(times, self.knots[-1])
        leg = np.minimum(np.searchsorted(self.knots, times, "right"), len(self.knots) - 1) - 1
        duration = np.diff(self.knots)[leg]
        shape = _MINIMUM_JERK.deriv(derivative)((times - self.knots[leg]) / duration)
        travel = np.diff(self.values)[leg] * shape / duration**derivative
        advance = laps * (self.values[-1] - self.values[0])
        return travel if derivative else self.values[leg] + travel + advance


@dataclass(frozen=True)
class Turning:
    """A periodic curve on top of a steady rotation, at `rate` in rad/s."""

    curve: Curve
    rate: float

    def __call__(self, times: Array, derivative: int = 0) -> Array:
        rotation = (self.rate * times, self.rate, 0.0)[derivative]
        return self.curve(times, derivative) + rotation


def spline_through(knots: Array, values: Array) -> Curve:
    """Return the periodic cubic spline through the values. The last one repeats the first."""
    from scipy.interpolate import CubicSpline  # Slow to load, and most motions do without it.

    return CubicSpline(knots, values, bc_type="periodic")
