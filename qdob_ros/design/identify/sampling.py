"""How the joint states were sampled: the encoders' steps, and the jitter of the stamps."""

import math
from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.sensing.sample_clock import SampleClock

_CLEARLY = 0.7  # of the roughness by the stamps, below which the even clock is the true one
_ROUNDING = 10  # decimals of a rad; finer steps are arithmetic
_ORDER = 6  # of the difference that leaves the noise, and next to nothing of a chirp
_MEDIAN_DEVIATION = 0.6745  # of a normal distribution, in standard deviations
_NOISIER = 1.5  # times its rounding, from which an encoder counts as noisy


class Sampling(NamedTuple):
    """When the states were taken."""

    time: Array
    """In s."""

    jitter: float
    """Of the stamps about an even clock, RMS in s."""

    only_stamps_jitter: bool
    """Whether the positions show that they were taken on that even clock."""


def sampling_of(stamps: Array, position: Array, step: float) -> Sampling:
    """Take the stamps in s, the positions in rad, and the usual `step` between them in s."""
    clock, intervals, even = SampleClock(step, even_sampling=True), np.diff(stamps), []
    for interval in intervals.tolist():
        even.append(clock.elapsed(interval))
        clock.advance(interval)
    jitter = float(np.std(intervals - even)) / math.sqrt(2)
    travel = np.diff(position, axis=0)
    by_even, by_stamps = (
        np.abs(np.diff(travel / np.reshape(each, (-1, 1)), axis=0)).mean()
        for each in (even, intervals)
    )
    if by_even < _CLEARLY * by_stamps:
        return Sampling(np.cumsum([stamps[0], *even]), jitter, True)
    return Sampling(stamps, jitter, False)


def encoder_step(readings: Array, even: Array) -> float:
    """Return one count in rad or, if the encoder is noisier, the count that would be as noisy.

    `readings` are one joint's as they came, and `even` the same on an even clock. The result is
    NaN if the joint has not moved.
    """
    steps = np.diff(np.unique(readings.round(_ROUNDING)))
    if not len(steps):
        return math.nan
    spread = np.median(np.abs(np.diff(even, _ORDER))) / _MEDIAN_DEVIATION
    noisy = spread * math.sqrt(12 / math.comb(2 * _ORDER, _ORDER))
    return float(noisy if noisy > _NOISIER * steps.min() else steps.min())
