"""Design of the multistage linear-phase low-pass filter (Φ in the paper)."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.errors import ParameterError


@dataclass(frozen=True, eq=False)
class FilterDesign:
    """Φ is a delay of one period times a cascade of zero-phase low-pass stages."""

    sample_time: float
    """T, in s."""

    period_samples: int
    """The period in whole samples (L̄)."""

    strides: tuple[int, ...]
    """Samples between the taps of each stage (Ū_i)."""

    taps: Array
    """The 2N + 1 windowed coefficients. Every stage has the same, as U_i·ω_i is constant."""

    @property
    def order(self) -> int:
        """N."""
        return len(self.taps) // 2

    @property
    def reach(self) -> int:
        """Samples that the cascade looks to either side of the period."""
        return self.order * sum(self.strides)

    @property
    def newest_age(self) -> int:
        """Age in samples of the newest input that the output needs (η)."""
        return self.period_samples - self.reach

    @cached_property
    def kernel(self) -> Array:
        """Impulse response of the whole cascade, 2·reach + 1 samples long."""
        length = 2 * self.reach + 1
        size = 1 << length.bit_length()
        spectrum = np.ones(size // 2 + 1, dtype=complex)
        for stride in self.strides:
            stage = np.zeros(size)
            stage[: len(self.taps) * stride : stride] = self.taps
            spectrum *= np.fft.rfft(stage)
        return np.fft.irfft(spectrum)[:length]

    def stage_gains(self, frequencies: Array) -> Array:
        """Return the real gain of each stage (H_i), stages by `frequencies` in rad/s."""
        cosine_series = self.taps[self.order :].copy()
        cosine_series[1:] *= 2
        angles = np.multiply.outer(self.strides, frequencies) * self.sample_time
        return np.asarray(np.polynomial.chebyshev.chebval(np.cos(angles), cosine_series))

    def gain(self, frequencies: Array) -> Array:
        """Return the real gain of the cascade at `frequencies` in rad/s: Φ without its delay."""
        return np.asarray(self.stage_gains(frequencies).prod(axis=0))


def round_half_up(value: float) -> int:
    """Round a positive number as the paper does. Python's `round` takes halves to even."""
    return math.floor(value + 0.5)


@lru_cache(maxsize=32)
def design_filter(
    period: float, sample_time: float, cutoff: float, stages: int, max_order: int, reserve: int = 0
) -> FilterDesign:
    """Do Algorithm 1's preliminary computations for L, T, ω_a, l and N_max.

    `reserve` lowers the order until η exceeds it, for a delay line that leads or changes length.
    """
    nyquist = math.pi / sample_time
    if cutoff >= nyquist:
        raise ParameterError(
            f"harmonic_cutoff is {cutoff:g} rad/s, but must be below the Nyquist frequency "
            f"π/sample_time = {nyquist:.4g} rad/s. Lower it."
        )
    ratio = (cutoff / nyquist) ** (1 / stages)
    strides = tuple(round_half_up(ratio**-stage) for stage in range(stages))
    period_samples = round_half_up(period / sample_time)
    order = min((period_samples - 1 - reserve) // sum(strides), max_order)
    if order < 1:
        shortest = (sum(strides) + 1 + reserve) * sample_time
        raise ParameterError(
            f"period is {period:g} s, which leaves the filter an order of 0: it needs at least "
            f"{shortest:.4g} s. Use a multiple of the period, fewer stages or a higher "
            "harmonic_cutoff."
        )
    taps = np.blackman(2 * order + 1) * np.sinc(ratio * np.arange(-order, order + 1))
    return FilterDesign(sample_time, period_samples, strides, taps / taps.sum())
