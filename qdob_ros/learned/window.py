"""A short stretch of measured motion, averaged into one equation for each joint.

Efforts and accelerations pass the same weights. That leaves the equation of motion true, and takes
the encoder's noise out of the acceleration.
"""

import math
from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.parameters.config import ControllerConfig

SLIDING = 0.01
"""In rad/s. A slower joint may stick, and then its friction can be anything."""

_DURATION = 0.06  # s; long against the encoder's noise, and short against a move
_FEWEST_SAMPLES = 7
_SMOOTHING = 0.012  # s over which single samples are averaged to show the ripple
_SWINGS = 2.0  # of a resonance, of which a Hann window leaves nothing
_LONGEST_SWING = 0.15  # s; a longer window would blur a move
_LONGEST_GAP = 4.5  # samples; the effort across a longer one is not known well enough


class Averaging(NamedTuple):
    """How the samples of a window are weighted."""

    shape: Array
    """With a weight for each of its samples."""

    smoothing: Array
    """The matrix that takes a shorter moving average, wherever that fits into the window."""

    @classmethod
    def of(cls, config: ControllerConfig, sample_time: float) -> "Averaging":
        """The model is rigid, so the ringing of the file's resonances must average away."""
        lowest = np.vstack(config.model.resonances)[:, 0].min(initial=math.inf)
        swing = min(math.tau / lowest, _LONGEST_SWING)
        count = max(round(max(_DURATION, 2 * _SWINGS * swing) / sample_time), _FEWEST_SAMPLES)
        taps = _hann(round(max(_SMOOTHING, _SWINGS * swing) / sample_time) + 1)
        rows = [np.convolve(each, taps / taps.sum(), "valid") for each in np.eye(count)]
        return cls(_hann(count), np.transpose(rows))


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

    smoothing: Array
    """As in `Averaging`."""

    @classmethod
    def of(
        cls,
        times: Array,
        positions: Array,
        acted: Array,
        needed: Array,
        scale: Array,
        averaging: Averaging,
    ) -> "Window | None":
        """Return the window of some samples, or None if too many between them are lost.

        `times` in s and `positions` have one more at each end. `acted` is the mean effort about
        each sample, and `needed` is what the rigid bodies needed for it.
        """
        steps = times[1:] - times[:-1]
        if not 0 < steps.max() <= _LONGEST_GAP * steps.min():
            return None
        velocities = (positions[1:] - positions[:-1]) / steps[:, None]
        shape = averaging.shape
        weights = shape * (steps[1:] + steps[:-1]) / 2
        duration = weights.sum()
        weights /= duration
        acceleration = shape @ (velocities[1:] - velocities[:-1]) / duration
        velocity = weights @ (velocities[1:] + velocities[:-1]) / 2
        span, inner, lacking = times[-1] - times[1], positions[1:-1], acted - needed
        slides = np.abs(velocity) - np.abs(acceleration) * (span / 2) > SLIDING * scale
        motion = np.array((weights @ inner, velocity, acceleration))
        ways = np.sign(velocity) * slides
        return cls(
            span,
            motion,
            weights @ acted,
            ways,
            weights,
            inner,
            lacking - weights @ lacking,
            averaging.smoothing,
        )

    def by_angle(self, level: Array) -> Array:
        """Return angles, travels and efforts for `RippleFinder.add`, as (3, samples, joints).

        `level` is what the model without its ripple leaves of the window's effort.
        """
        smoothing = self.smoothing
        angles = smoothing @ self.positions
        step = self.motion[1] * (self.ways != 0) * (self.duration / len(angles))
        return np.array((angles, step + 0 * angles, smoothing @ self.lacking + level))


def _hann(count: int) -> Array:
    return np.hanning(count + 2)[1:-1]
