"""Logs whose harmonics are known exactly."""

import numpy as np

from qdob_ros.analysis.logs.log import Log

JOINTS = ("shoulder", "elbow")
AMPLITUDES = np.zeros((2, 30))
AMPLITUDES[0, [0, 1, 4, 8]] = 1e-2, 4e-3, 1e-3, 5e-4
AMPLITUDES[1, [0, 2, 29]] = 2e-3, 6e-3, 2e-4


def error_at(time, period, amplitudes=AMPLITUDES):
    orders = np.flatnonzero(amplitudes.any(axis=0)) + 1
    return np.sin(2 * np.pi * np.outer(time, orders) / period + orders) @ amplitudes.T[orders - 1]


def reference_at(time, period):
    angle = 2 * np.pi * np.asarray(time) / period
    return np.column_stack([0.5 * np.sin(angle), 0.3 * np.cos(2 * angle)])


def stamps(duration, sample_time, jitter=0.0, loss=0.0, seed=0):
    """`jitter` is the whole width of the spread, as a share of the sample time."""
    random = np.random.default_rng(seed)
    samples = np.arange(round(duration / sample_time))
    time = (samples + jitter * random.uniform(-0.5, 0.5, len(samples))) * sample_time
    time = time[random.random(len(time)) >= loss]
    return time - time[0]


def known_log(time, period, with_reference=True):
    error = error_at(time, period)
    if not with_reference:
        return Log(JOINTS, time, error=error, source="known")
    reference = reference_at(time, period)
    return Log(JOINTS, time, reference, reference - error, error, source="known")


def assert_known_harmonics(harmonics, tolerance=0.01):
    """Each known one within `tolerance` of itself, and the rest under that share of the least."""
    found = np.asarray(harmonics)[:, : AMPLITUDES.shape[1]]
    present = AMPLITUDES > 0
    np.testing.assert_allclose(found[present], AMPLITUDES[present], rtol=tolerance)
    assert found[~present].max() < tolerance * AMPLITUDES[present].min()
