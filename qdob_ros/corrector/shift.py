"""Fits the shift in time between a reference and the positions that followed it."""

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.trajectory.spline import Spline

_COARSE_STEP = 0.02  # s; well within the range in which Newton's method converges
_ITERATIONS = 12
_CONVERGED = 1e-7  # s
_LONGEST_STRIDE = 0.1  # s in one iteration


def rough_shift(curve: Spline, times: Array, positions: Array, weights: Array) -> float:
    """Return the time in s at which `curve` began, by the correlation of the velocities.

    `weights` are on each joint's error, and `times` may be on any clock.
    """
    wanted = curve.sample(np.arange(0, curve.end + _COARSE_STEP, _COARSE_STEP))[:, 1]
    grid = np.arange(times[0], times[-1] + _COARSE_STEP, _COARSE_STEP)
    made = np.diff(resampled(grid, times, positions), axis=0)
    size = 1 << (len(wanted) + len(made)).bit_length()
    spectra = np.fft.rfft(made, size, axis=0) * np.fft.rfft(wanted, size, axis=0).conj()
    best = int(np.fft.irfft(spectra @ weights**2).argmax())
    return float(times[0] + (best - size * (best >= len(made))) * _COARSE_STEP)


def best_shift(
    curve: Spline, times: Array, positions: Array, weights: Array, guess: float
) -> float:
    """Return the shift in s near `guess` for which `curve` at `times` − shift fits best."""
    shift = guess
    for _ in range(_ITERATIONS * bool(len(times))):
        states = curve.sample(times - shift)
        error, velocity = (states[:, 0] - positions) * weights, states[:, 1] * weights
        stride = np.sum(error * velocity) / max(np.sum(velocity**2), 1e-300)
        shift += float(np.clip(stride, -_LONGEST_STRIDE, _LONGEST_STRIDE))
        if abs(stride) < _CONVERGED:
            break
    return shift


def resampled(at: Array, times: Array, values: Array) -> Array:
    """Return samples by joints at other times, on lines. Beyond the ends they go on level."""
    return np.transpose([np.interp(at, times, column) for column in values.T])
