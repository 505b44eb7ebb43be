"""Unevenly stamped samples: their rate, their gaps, and their value between the stamps."""

from dataclasses import dataclass

import numpy as np

from qdob_ros.arrays import Array, Mask

LATE = 1.5  # sample times; an interval that is nearer to two than to one has lost a sample
BRIDGED = 4.5  # sample times; interpolation stands in for up to three lost samples

_STENCIL = 6  # samples; within 0.3 % up to 0.15 of the sample rate, where a straight line loses 7 %
_MOST_NOISE_GAIN = 8  # even stamps give 1.4, but stamps that come in bursts have no bound
_BLOCK = 1 << 15  # points at a time, so that the temporary arrays stay at a few MB


@dataclass(frozen=True)
class Gaps:
    """What is missing from a log."""

    missing: int
    """Number of samples, counting single losses too."""

    starts: Array
    """Time of the last sample before each gap that is too long to bridge, in s."""

    lengths: Array
    """Length of each of those, in s."""

    def opened(self, time: Array, values: Array) -> tuple[Array, Array]:
        """Return a curve, perhaps thinned, with a row of NaN in each gap that is wide in it."""
        middles = self.starts + self.lengths / 2
        rows = np.searchsorted(time, middles).clip(1, len(time) - 1)
        wide = 2 * self.lengths > time[rows] - time[rows - 1]
        rows, middles = rows[wide], middles[wide]
        return np.insert(time, rows, middles), np.insert(values, rows, np.nan, axis=0)


def sample_time_of(time: Array) -> float:
    """Return the nominal interval of increasing stamps, in s, whatever the jitter and loss."""
    steps = np.diff(time)
    middle = float(np.partition(steps, len(steps) // 2)[len(steps) // 2])
    return float(steps[(steps > 0.5 * middle) & (steps < LATE * middle)].mean())


def find_gaps(time: Array, sample_time: float) -> Gaps:
    """Return the samples that `time` lacks."""
    steps = np.diff(time) / sample_time
    late = steps[steps > LATE]
    # A late sample that is followed by a burst was not lost, so the total caps the count.
    missing = min(np.sum(np.round(late) - 1), np.ceil(steps.sum() - len(steps)) + 0.1 * len(late))
    long = np.flatnonzero(steps > BRIDGED)
    return Gaps(max(int(missing), 0), time[long], steps[long] * sample_time)


def interpolate(time: Array, values: Array, at: Array, longest_step: float) -> tuple[Array, Mask]:
    """Return `values` (samples by channels) at the times `at`, and where that can be trusted.

    It takes a polynomial through the nearest samples. An interval over `longest_step`, in s, is
    crossed by a straight line and is not trusted.
    """
    result = np.empty((len(at), values.shape[1]))
    trusted = np.empty(len(at), dtype=bool)
    for first in range(0, len(at), _BLOCK):
        block = slice(first, first + _BLOCK)
        result[block], trusted[block] = _interpolate_block(time, values, at[block], longest_step)
    return result, trusted


def _interpolate_block(
    time: Array, values: Array, at: Array, longest_step: float
) -> tuple[Array, Mask]:
    at = np.clip(at, time[0], time[-1])
    left = np.clip(np.searchsorted(time, at, side="right") - 1, 0, len(time) - 2)
    size = min(_STENCIL, len(time))
    nodes = np.clip(left - size // 2 + 1, 0, len(time) - size) + np.arange(size)[:, None]
    offsets = time[nodes] - at
    result = np.zeros((len(at), values.shape[1]))
    noise_gain = np.zeros(len(at))
    for node in range(size):
        weight = np.ones(len(at))
        for other in range(size):
            if other != node:
                weight *= offsets[other] / (offsets[other] - offsets[node])
        result += weight[:, None] * values[nodes[node]]
        noise_gain += np.abs(weight)

    step = time[left + 1] - time[left]
    share = (at - time[left]) / step
    trusted = (step <= longest_step) | (np.minimum(share, 1 - share) < 1e-6)
    straight = ~trusted | (noise_gain > _MOST_NOISE_GAIN)
    before, after = values[left[straight]], values[left[straight] + 1]
    result[straight] = before + share[straight, None] * (after - before)
    return result, trusted
