"""The motion for `qdob identify`: a slow sweep of every joint, with a chirp on top.

The sweep keeps the joint sliding, so that its friction is constant. The chirp repeats every second.
Its acceleration shows the inertia, its phase the delay, and its high end the resonances.
"""

import math

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.robot.curves import Harmonics

PERIOD = 6.0
"""In s. Each stroke then lasts long enough to tell tones that are 1 Hz apart."""

_SWEEP = 0.3  # rad, by which a joint turns either way
_TONES = (2, 60)  # Hz; from above the sweep's own ripple to twice the highest usual resonance
_SAMPLES_PER_WAVE = 8  # of the highest tone, at the least
_FLATTENING = 0.05  # of the third harmonic; it evens out the speed, and hastens the turn
# A tone's speed over the sweep's, by its frequency in Hz. From 9 Hz on, a resonance can make it
# tenfold, and must not reverse the motor. Higher up, the torque must be enough to cross backlash.
_TONE_SPEED = ((5, 9, 14, 20), (0.045, 0.008, 0.008, 0.012))
_TONE_EFFORT = 0.016  # of the effort limit, for one tone; all together peak at about 0.15
_MOST_ACCELERATION = 1.2  # rad/s², for one tone; all together stay near half the limit
_SPEED_SHARE = 0.5  # of the velocity limit, for the sweep


def widest_sweep(speed_limit: Array, scale: Array) -> Array:
    """Return how far each joint may turn either way in rad, given its velocity limit in rad/s."""
    return np.minimum(_SWEEP * scale, _SPEED_SHARE * speed_limit * PERIOD / math.tau)


def excitation(
    sweep: Array, acceleration: Array, scale: Array, sample_time: float
) -> list[Harmonics]:
    """Return each joint's motion about zero. `acceleration` is what its effort limit gives it.

    `scale` is 1 for a joint that turns, and the metres that stand for a radian for one that slides.
    """
    rate = math.tau / PERIOD
    highest = min(_TONES[1], math.floor(1 / (_SAMPLES_PER_WAVE * sample_time)))
    curves = []
    for index, size in enumerate(sweep):
        # Joints that are neighbours get different tones, and are never at one pitch together.
        orders = round(PERIOD) * np.arange(_TONES[0], highest) + index % round(PERIOD)
        omega = rate * orders
        strongest = min(_TONE_EFFORT * acceleration[index], _MOST_ACCELERATION * scale[index])
        speeds = np.interp(omega / math.tau, *_TONE_SPEED) * size * rate
        tones = np.minimum(speeds * omega, strongest)
        # Each tone takes a part of the second in proportion to its power, which keeps peaks low.
        moments = np.cumsum(tones**2) / np.sum(tones**2) + index / len(sweep)
        phases = -math.tau * np.cumsum(moments)
        sines, cosines = np.zeros((2, orders.max(initial=3)))
        sines[orders - 1], cosines[orders - 1] = tones / omega**2 * [np.cos(phases), np.sin(phases)]
        cosines[[0, 2]] = size * np.array([1 - _FLATTENING, _FLATTENING])
        rounded = (tuple(float(f"{x:.3g}") for x in each) for each in (sines, cosines))
        curves.append(Harmonics(PERIOD, 0.0, *rounded))
    return curves
