"""A short stretch of measured motion, averaged into one equation for each joint.

Efforts and accelerations pass the same weights. That leaves the equation of motion true, and takes
the encoder's noise out of the acceleration.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array

SLIDING = 0.01
"""In rad/s. A slower joint may stick, and then its friction can be anything."""

_DURATION = 0.06  # s; long against the encoder's noise, and short against a move
_FEWEST_SAMPLES = 7
_SMOOTHING = 0.2  # of the window, over which single samples are averaged to show the ripple
_LONGEST_GAP = 4.5  # samples; the effort across a longer one is not known well enough


def window_samples(sample_time: float) -> int:
    """Return how many samples a window has."""
    return max(round(_DURATION / sample_time), _FEWEST_SAMPLES)


class Window(NamedTuple):
    """Angles are in rad, and efforts in N·m."""

    duration: float
    """In s."""

    motion: Array
    """The mean position, velocity and acceleration."""

    effort: Array

    ways: Array
    """±1 for each joint that slides one way throughout, and 0 for the others."""

    weights: Array
    """Of the samples, in those means."""

    positions: Array
    """Of the samples."""

    lacking: Array
    """By how much each sample's effort passed the model's, less the mean of that."""

    @classmethod
    def of(
        cls, times: Array, positions: Array, acted: Array, needed: Array, scale: Array
    ) -> "Window | None":
        """Return the window of some samples, or None if too many between them are lost.

        `times` in s and `positions` have one more at each end. `acted` is the mean effort about
        each sample, and `needed` is what the rigid bodies needed for it.
        """
        steps = times[1:] - times[:-1]
        if not 0 < steps.max() <= _LONGEST_GAP * steps.min():
            return None
        velocities = (positions[1:] - positions[:-1]) / steps[:, None]
        shape = _hann(len(acted))
        weights = shape * (steps[1:] + steps[:-1]) / 2
        duration = weights.sum()
        weights /= duration
        acceleration = shape @ (velocities[1:] - velocities[:-1]) / duration
        velocity = weights @ (velocities[1:] + velocities[:-1]) / 2
        span, inner, lacking = times[-1] - times[1], positions[1:-1], acted - needed
        slides = np.abs(velocity) - np.abs(acceleration) * (span / 2) > SLIDING * scale
        motion = np.array((weights @ inner, velocity, acceleration))
        ways = np.sign(velocity) * slides
        return cls(span, motion, weights @ acted, ways, weights, inner, lacking - weights @ lacking)

    def by_angle(self, level: Array) -> Array:
        """Return angles, travels and efforts for `RippleFinder.add`, as (3, samples, joints).

        `level` is what the model without its ripple leaves of the window's effort.
        """
        smoothing = _smoothing(len(self.weights))
        angles = smoothing @ self.positions
        step = self.motion[1] * (self.ways != 0) * (self.duration / len(angles))
        return np.array((angles, step + 0 * angles, smoothing @ self.lacking + level))


@cache
def _hann(count: int) -> Array:
    return np.hanning(count + 2)[1:-1]


@cache
def _smoothing(count: int) -> Array:
    """Return the matrix that takes a moving average wherever that fits into the window."""
    taps = _hann(round(_SMOOTHING * count) + 1)
    rows = [np.convolve(each, taps / taps.sum(), "valid") for each in np.eye(count)]
    return np.transpose(rows)
