"""The conventional observers of the paper's two-motor experiment, for the plant 1/(M·s²).

Each takes the QDOB's parameters for M, L and T, steps like `Qdob` on arrays, and knows its
nominal sensitivity function.

Repetitive control is that of Chen and Tomizuka (2014), whose sensitivity is (1 − z⁻ᴺ)/(1 − αᴺ·z⁻ᴺ),
with the QDOB's filter Φ for z⁻ᴺ. The paper's α = 0.9 is taken as a pole radius for each sample, as
in github.com/macs-lab/xRC. αᴺ is then zero, and the gain doubles between the harmonics, which fits
what the paper reports. The report also gives the figure for αᴺ = 0.9.

The periodic-disturbance observer has Q = g/(s + g)·(1 − γ·(1 − z⁻ᴺ)), with N = (2πgγ −
ω₀)/(T·g·ω₀·γ), and one first-order filter at 100 rad/s on its inverse model. The fourth-order DOB
is the paper's equation, by backward Euler.
"""

import math
from dataclasses import replace

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.observer.filter_design import round_half_up
from qdob_ros.observer.memory import PeriodicMemory
from qdob_ros.observer.parameters import QdobParameters


class NoControl:
    """Passes the outer effort on."""

    def __init__(self, parameters: QdobParameters) -> None:
        self.disturbance = np.zeros(parameters.shape)

    def step(self, outer_effort: Array, position: Array) -> Array:
        """Return r_k."""
        return outer_effort

    def sensitivity(self, frequencies: Array) -> np.ndarray:
        """Return 1."""
        return np.ones(len(frequencies))


class RepetitiveControl:
    """Chen and Tomizuka's repetitive control, an observer with S = (1 − Φ)/(1 − α^N·Φ).

    α is the radius of the poles beside the zeros of 1 − z^−N, so it acts once a sample, and
    α^N once a period. Φ is the QDOB's delay and zero-phase filter. It leads by one sample, for
    the sample that the inverse model lags.
    """

    def __init__(self, parameters: QdobParameters, alpha: float = 0.9) -> None:
        self.disturbance = self._effort = np.zeros(parameters.shape)
        self._inverse_model = _InertialEffort(parameters)
        leading = replace(parameters, lead=1)
        self._memory = PeriodicMemory(leading, len(self._effort))
        self._filter = leading.filter_design()
        self._retained = alpha**self._filter.period_samples

    def step(self, outer_effort: Array, position: Array) -> Array:
        """Return u_k in N·m for r_k in N·m and y_k in rad."""
        missed = self._inverse_model.step(position) - self._effort - self.disturbance
        self.disturbance = self._memory.advance(1).copy()
        self._memory.correct((1 - self._retained) / 2 * missed)  # The memory stores twice this.
        self._effort = outer_effort - self.disturbance
        return self._effort

    def sensitivity(self, frequencies: Array) -> np.ndarray:
        """Return S at `frequencies` in rad/s."""
        delay = self._filter.period_samples * self._filter.sample_time
        phi = self._filter.gain(frequencies) * np.exp(-1j * frequencies * delay)
        return (1 - phi) / (1 - self._retained * phi)


class PeriodicDisturbanceObserver:
    """Muramatsu and Katsura's PDOB, with Q = g/(s + g)·(1 − γ·(1 − z^−N)).

    N = (2π·g·γ − ω₀)/(T·g·ω₀·γ) is short of a period, to offset the low-pass filter's lag at ω₀.
    """

    def __init__(
        self,
        parameters: QdobParameters,
        gamma: float = 0.5,
        cutoff: float = 50.0,
        derivative_cutoff: float = 100.0,
    ) -> None:
        step, fundamental = parameters.sample_time, 2 * math.pi / parameters.period
        self.delay_samples = round_half_up(
            (2 * math.pi * cutoff * gamma - fundamental) / (step * cutoff * fundamental * gamma)
        )
        self._gamma, self._step = gamma, step
        self._cutoff, self._derivative_cutoff = cutoff, derivative_cutoff
        self._inverse_model = _InertialEffort(parameters)
        self.disturbance = self._filtered = np.zeros(parameters.shape)
        self._residuals = np.zeros((self.delay_samples, *parameters.shape))
        self._oldest = 0

    def step(self, outer_effort: Array, position: Array) -> Array:
        """Return u_k in N·m for r_k in N·m and y_k in rad."""
        weight = self._derivative_cutoff * self._step
        self._filtered = (self._filtered + weight * self._inverse_model.step(position)) / (
            1 + weight
        )
        # The residual ξ − u holds the new estimate itself, so the filter is solved for that.
        known, gamma, weight = self._filtered - outer_effort, self._gamma, self._cutoff * self._step
        mixed = (1 - gamma) * known + gamma * self._residuals[self._oldest]
        self.disturbance = (self.disturbance + weight * mixed) / (1 + weight * gamma)
        self._residuals[self._oldest] = known + self.disturbance
        self._oldest = (self._oldest + 1) % self.delay_samples
        return outer_effort - self.disturbance

    def sensitivity(self, frequencies: Array) -> np.ndarray:
        """Return S at `frequencies` in rad/s."""
        s = 1j * frequencies
        comb = 1 - self._gamma * (1 - np.exp(-s * self.delay_samples * self._step))
        q = comb * self._cutoff / (s + self._cutoff)
        return (1 - q) / (1 - q + q * self._derivative_cutoff / (s + self._derivative_cutoff))


class FourthOrderObserver:
    """The DOB with Q = (6g²s² + 4g³s + g⁴)/(s + g)⁴, by backward Euler.

    Q is 6F² − 8F³ + 3F⁴ for F = g/(s + g). A chain of lags stays well conditioned at a short
    sample time, where one fourth-order recursion would not.
    """

    _OUTPUT = np.array([0.0, 6.0, -8.0, 3.0])

    def __init__(self, parameters: QdobParameters, cutoff: float = 50.0) -> None:
        self._cutoff = cutoff
        self._inverse_model = _InertialEffort(parameters)
        self.disturbance = np.zeros(parameters.shape)
        self._lags = np.zeros((4, *parameters.shape))
        weight = cutoff * parameters.sample_time
        self._transition = np.linalg.inv((1 + weight) * np.eye(4) - weight * np.eye(4, k=-1))
        self._input = weight * self._transition[:, :1]
        self._feedthrough = float(self._OUTPUT @ self._input[:, 0])

    def step(self, outer_effort: Array, position: Array) -> Array:
        """Return u_k in N·m for r_k in N·m and y_k in rad."""
        known = self._inverse_model.step(position) - outer_effort
        self._lags = self._transition @ self._lags + self._input * known
        # The residual ξ − u holds the new estimate itself, so the filter is solved for that.
        self.disturbance = self._OUTPUT @ self._lags / (1 - self._feedthrough)
        self._lags += self._input * self.disturbance
        return outer_effort - self.disturbance

    def sensitivity(self, frequencies: Array) -> np.ndarray:
        """Return S at `frequencies` in rad/s."""
        s, g = 1j * frequencies, self._cutoff
        return 1 - (6 * g**2 * s**2 + 4 * g**3 * s + g**4) / (s + g) ** 4


class _InertialEffort:
    """M·s²·y by backward differences, from rest at the first position."""

    def __init__(self, parameters: QdobParameters) -> None:
        self._gain = np.asarray(parameters.inertia) / parameters.sample_time**2
        self._position: Array | None = None
        self._travel = np.zeros(parameters.shape)

    def step(self, position: Array) -> Array:
        travel = position - (position if self._position is None else self._position)
        effort = self._gain * (travel - self._travel)
        self._position, self._travel = position.copy(), travel
        return effort
