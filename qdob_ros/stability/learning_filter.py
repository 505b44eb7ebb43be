"""Φ, the filter through which the QDOB recalls the last period: its response, and a bound on it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from qdob_ros.arrays import Array
from qdob_ros.observer.filter_design import FilterDesign
from qdob_ros.observer.parameters import QdobParameters

BELOW_NYQUIST = 0.999  # of π/T, where grids end; at π/T itself the hold passes nothing

_POINTS_PER_DECADE = 16  # the loop is smooth but for its resonances, which get points of their own
_POINTS_NEAR_CUTOFF = 48  # denser, as the loop's lag is greatest where Φ still passes


def delay_line_period(parameters: QdobParameters) -> float:
    """Return the period that the observer really uses, in s."""
    if parameters.period_range is not None:
        return parameters.period
    return parameters.filter_design().period_samples * parameters.sample_time


def filter_response(parameters: QdobParameters, frequencies: Array) -> NDArray[np.complex128]:
    """Return Φ at `frequencies` in rad/s, for the filter that really runs."""
    delay = np.exp(-1j * frequencies * delay_line_period(parameters))
    return np.asarray(parameters.filter_design().gain(frequencies) * delay)


@dataclass(frozen=True, eq=False)
class LearningBand:
    """A frequency grid, with the highest gain of Φ around each point."""

    frequencies: Array
    """In rad/s, up to just below the Nyquist frequency."""

    gains: Array

    edges: Array
    """Where one point's cell ends and the next begins, in rad/s."""

    def ceiling(self, frequencies: Array) -> Array:
        """Return an upper bound of |Φ| at `frequencies` in rad/s."""
        return self.gains[np.searchsorted(self.edges, frequencies)]


def band_on_grid(design: FilterDesign, frequencies: Array) -> LearningBand:
    """Return the filter's ceiling on an increasing grid, so that no narrow lobe slips through."""
    size = 1 << max(13, (4 * len(design.kernel)).bit_length())
    gains = np.abs(np.fft.rfft(design.kernel, size))
    edges = (frequencies[1:] + frequencies[:-1]) / 2
    bins = np.append(0, edges * design.sample_time * size / (2 * math.pi)).astype(int)
    highest = np.maximum.reduceat(gains, bins)
    highest[:-1] = np.maximum(highest[:-1], gains[bins[1:]])
    return LearningBand(frequencies, highest, edges)


@lru_cache(maxsize=8)
def learning_band(design: FilterDesign, cutoff: float) -> LearningBand:
    """Return the band of a filter whose cutoff is ω_a, on a grid that is dense around that."""
    lowest, highest = cutoff / 1000, BELOW_NYQUIST * math.pi / design.sample_time
    wide = np.geomspace(lowest, highest, round(_POINTS_PER_DECADE * math.log10(highest / lowest)))
    near = np.linspace(cutoff / 8, min(1.25 * cutoff, highest), _POINTS_NEAR_CUTOFF)
    # A filter of low order rolls off far above its cutoff.
    above = np.geomspace(near[-1], highest, 2 * _POINTS_NEAR_CUTOFF)
    return band_on_grid(design, np.unique(np.concatenate([wide, near, above])))
