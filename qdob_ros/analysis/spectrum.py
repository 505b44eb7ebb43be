"""Harmonics and spectra of whole periods.

The samples are put on a grid with a whole number of points in each period. So every harmonic
falls on a bin of the DFT, whatever the stamps and the period, and no window is needed.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qdob_ros.analysis.sampling import BRIDGED, LATE, interpolate
from qdob_ros.arrays import Array, Mask

HARMONICS = 50  # reported at most; at the paper's 4 s they reach 79 rad/s, past its cutoff of 50
SPECTRUM_PERIODS = 32  # the newest, for the spectrum; as many bins lie between two harmonics

_LONGEST_BRIDGE = 1 / 200  # of a period: a quarter wave of the highest harmonic


@dataclass(frozen=True)
class Periods:
    """A signal cut into whole periods."""

    start: float
    """Time of the first point, in s."""

    period: float
    """L, in s."""

    values: Array
    """Periods by points by channels."""

    measured: Mask
    """Periods by points: false inside a gap."""

    def __len__(self) -> int:
        return len(self.values)

    def part(self, first: int, stop: int | None = None) -> "Periods":
        """Return the periods from `first` up to, but without, `stop`."""
        chosen = slice(first, stop)
        start = self.start + first * self.period
        return Periods(start, self.period, self.values[chosen], self.measured[chosen])

    def unwound(self) -> "Periods":
        """Return angles in rad without the whole turns that they make from period to period."""
        advance = np.median(self.values - self.values[:1], axis=1, keepdims=True)
        turns = np.round(advance / math.tau) * math.tau
        return replace(self, values=self.values - turns) if turns.any() else self

    @cached_property
    def mean(self) -> Array:
        """The part that repeats, points by channels. Gaps count only where nothing else is."""
        weights = (self.measured | ~self.measured.any(axis=0)).astype(float)
        return np.einsum("cp,cpj->pj", weights, self.values) / weights.sum(axis=0)[:, None]

    def newest(self) -> Array:
        """Return the periods for the spectrum, with the repeating part standing in for gaps."""
        recent = self.part(max(len(self) - SPECTRUM_PERIODS, 0))
        return np.where(recent.measured[:, :, None], recent.values, self.mean)

    def scatter(self, pattern: Array) -> Array:
        """Return the mean square distance from `pattern`, periods by channels. NaN for a gap."""
        result = np.full((len(self), self.values.shape[2]), np.nan)
        for index, (values, measured) in enumerate(zip(self.values, self.measured, strict=True)):
            if measured.any():
                result[index] = np.mean((values - pattern)[measured] ** 2, axis=0)
        return result


@dataclass(frozen=True)
class Spectrum:
    """A one-sided amplitude spectrum."""

    frequencies: Array
    """In rad/s, from 0."""

    amplitudes: Array
    """Channels by frequencies: the peak amplitude, and the size of the mean at frequency 0."""


def whole_periods(span: float, period: float, sample_time: float) -> int:
    """Return how many periods are covered by samples whose stamps span `span` seconds."""
    return max(int((span + LATE * sample_time) / period), 0)


def fold(
    time: Array, values: Array, start: float, period: float, count: int, sample_time: float
) -> Periods:
    """Cut `values` (samples by channels) into `count` periods from `start`. Times are in s."""
    points = max(round(period / sample_time), 2)
    grid = start + np.arange(count * points) * (period / points)
    # With few points in a period, one lost sample is too much of the wave to make up.
    longest_step = float(
        np.clip(_LONGEST_BRIDGE * period, LATE * sample_time, BRIDGED * sample_time)
    )
    resampled, measured = interpolate(time, values, grid, longest_step)
    measured &= (grid >= time[0] - 0.01 * sample_time) & (grid <= time[-1] + 0.01 * sample_time)
    shape = (count, points)
    return Periods(start, period, resampled.reshape(*shape, -1), measured.reshape(shape))


def harmonics_of(values: Array) -> Array:
    """Return the peak amplitudes of one period (points by channels), channels by harmonics.

    The first column is the fundamental.
    """
    count = min(HARMONICS, (len(values) - 1) // 2)
    return 2 / len(values) * np.abs(np.fft.rfft(values, axis=0)[1 : count + 1]).T


def spectrum_of(values: Array, period: float) -> Spectrum:
    """Return the spectrum of whole periods (periods by points by channels), below Nyquist."""
    signal = values.reshape(-1, values.shape[2])
    amplitudes = np.abs(np.fft.rfft(signal, axis=0)[: (len(signal) + 1) // 2]).T / len(signal)
    amplitudes[:, 1:] *= 2
    spacing = 2 * np.pi / (period * len(values))
    return Spectrum(spacing * np.arange(amplitudes.shape[1], dtype=np.float64), amplitudes)
