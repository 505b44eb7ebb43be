"""Measures a frequency response in time simulation, with one copy of the loop for each sine."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from scipy import signal

from qdob_ros.arrays import Array
from qdob_ros.design.observer_response import decibels

Plant = tuple[Sequence[float], Sequence[float]]
"""A strictly proper P(s) as (numerator, denominator), highest power first."""

Progress = Callable[[float], object]
"""Is told each further fraction of a job that is done."""

_CHUNK = 1000  # samples whose sines are computed at once; a whole run's would take hundreds of MB
_RECORD_INTERVAL = 0.002  # s; still 31 points to a wave at 100 rad/s, the highest frequency


class Observer(Protocol):
    """The interface of `Qdob`, on arrays."""

    def step(self, outer_effort: Array, position: Array) -> Array:
        """Return u_k for r_k and y_k."""


def plant_gains(plant: Plant, frequencies: Array) -> Array:
    """Return |P| at `frequencies` in rad/s."""
    return np.abs(np.polyval(plant[0], 1j * frequencies) / np.polyval(plant[1], 1j * frequencies))


def measure_sensitivity(
    observer: Observer,
    plant: Plant,
    frequencies: Array,
    sample_time: float,
    duration: float,
    progress: Progress = lambda fraction: None,
) -> Array:
    """Return |S| in dB: the gain from a disturbance to the output, over that of the plant alone.

    `observer` has one joint for each of `frequencies` in rad/s, and no outer controller. The
    first half of `duration` in s is left for the transient.
    """
    transition, drive, output, _, _ = signal.cont2discrete(signal.tf2ss(*plant), sample_time)
    state = np.zeros((len(transition), len(frequencies)))
    no_effort = np.zeros(len(frequencies))
    samples = round(duration / sample_time)
    stride = max(1, round(_RECORD_INTERVAL / sample_time))
    times, record = [], []
    for first in range(0, samples, _CHUNK):
        indices = np.arange(first, min(first + _CHUNK, samples))
        # The value in the middle of a sample stands for the continuous sine over it.
        disturbances = np.sin(np.outer((indices + 0.5) * sample_time, frequencies))
        for index, disturbance in zip(indices.tolist(), disturbances, strict=True):
            position = output[0] @ state
            state = transition @ state + drive * (observer.step(no_effort, position) + disturbance)
            if 2 * index >= samples and index % stride == 0:
                times.append(index * sample_time)
                record.append(position)
        progress(len(indices) / samples)
    amplitudes = _amplitudes(np.array(times), np.array(record), frequencies)
    return decibels(amplitudes / plant_gains(plant, frequencies))


def _amplitudes(times: Array, record: Array, frequencies: Array) -> Array:
    """Fit a sine and a line to each column. A plain DFT would leak, as a free inertia drifts."""
    weights = np.sqrt(np.hanning(len(times)))
    amplitudes = []
    for frequency, column in zip(frequencies, record.T, strict=True):
        angles = frequency * times
        basis = np.array([np.sin(angles), np.cos(angles), np.ones(len(times)), times]) * weights
        amplitudes.append(np.hypot(*np.linalg.lstsq(basis.T, column * weights, rcond=None)[0][:2]))
    return np.array(amplitudes)
