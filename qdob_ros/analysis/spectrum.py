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
DRAWN_BINS = 8000  # about 0.1 % apart, so a peak is drawn where it is even when zoomed in

_FEWEST_POINTS = 16  # in a stretch, however slow the samples
_MOST_STRETCHES = 64  # spread over the signal; more would cost time, and smooth it no further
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
        advance = np.array([np.median(x - self.values[0], axis=0)[None] for x in self.values])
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

    def harmonic_bins(self, period: float) -> slice:
        """Return the bins of the reported harmonics, in a spectrum of whole periods in s."""
        step = round(2 * np.pi / period / self.frequencies[1])
        return slice(step, step * HARMONICS + 1, step)

    def thinned(self, channel: int, bins: int = DRAWN_BINS) -> tuple[Array, Array]:
        """Return frequencies and amplitudes for a logarithmic axis, with every peak's height."""
        last = len(self.frequencies) - 1
        edges = np.unique(np.geomspace(1, last, bins).round().astype(int))
        return self.frequencies[edges], np.maximum.reduceat(self.amplitudes[channel], edges)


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


def mean_spectrum(time: Array, values: Array, sample_time: float, longest: float) -> Spectrum:
    """Return the spectrum of a signal that need not repeat, by Welch's method.

    It is the RMS over stretches of at most `longest` s that overlap by half, each under a Hann
    window and less its mean.
    """
    grid = np.arange(time[0], time[-1] + sample_time / 2, sample_time)
    size = min(len(grid), max(round(longest / sample_time), _FEWEST_POINTS))
    count = min(2 * len(grid) // size - 1, _MOST_STRETCHES)
    window = np.hanning(size + 2)[1:-1, None]
    power = np.zeros(((size + 1) // 2, values.shape[1]))
    # The first stretch is the newest, as a short log ends with what went wrong.
    for first in np.linspace(len(grid) - size, 0, count).astype(int):
        part, _ = interpolate(time, values, grid[first : first + size], BRIDGED * sample_time)
        bins = np.fft.rfft(window * (part - part.mean(axis=0)), axis=0)[: len(power)]
        power += np.abs(2 * bins / window.sum()) ** 2 / count
    spacing = 2 * np.pi / (size * sample_time)
    return Spectrum(spacing * np.arange(len(power), dtype=np.float64), np.sqrt(power).T)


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
