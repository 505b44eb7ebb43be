"""The even grid in time on which errors and corrections are worked out, and filters on it."""

import math

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.observer.filter_design import design_filter
from qdob_ros.store.servo import STEP, correction_rows

_BELOW_RESONANCES = 20.0  # rad/s; half that of the softest arm that we allow for, which is 6 Hz
_RESONANCE_GAIN = 8.0  # of a lightly damped joint, over a move of a few seconds
_LOBES = 2.0  # of the filter's sinc on either side; more would ring beyond a move's ends


def grid(duration: float) -> Array:
    """Return the times in s of a move of this length, and of its settling."""
    return np.asarray(STEP * np.arange(correction_rows(duration)))


def later(values: Array, rows: int) -> Array:
    """Return `values` from so many rows on. Before and after them, their ends go on."""
    return values.take(np.arange(len(values)) + rows, axis=0, mode="clip")


def low_pass(values: Array, cutoff: float) -> Array:
    """Return rows by joints through the QDOB's filter Φ, with one stage and without its delay."""
    order = math.ceil(_LOBES * math.pi / (cutoff * STEP))
    taps = design_filter(2 * (order + 1) * STEP, STEP, cutoff, 1, order).taps
    padded = values.take(np.arange(-order, len(values) + order), axis=0, mode="clip")
    return np.transpose([np.convolve(column, taps, "valid") for column in padded.T])


def fast_part(values: Array) -> Array:
    """Return the part of `values` that may meet a resonance."""
    return values - low_pass(values, _BELOW_RESONANCES)


def cautious(change: Array, room: float, scale: Array) -> Array:
    """Return a `change` of the command with only so much of its fast part as is safe to try.

    A resonance may amplify that part, but then adds no more than `room` to the RMS error.
    """
    fast = fast_part(change)
    risk = _RESONANCE_GAIN * rms(fast / scale)
    return change - fast * (1 - max(room, 0.0) / max(risk, room, 1e-300))


def rms(values: Array) -> float:
    """Return the root of the mean square of all `values`."""
    return math.sqrt(np.mean(values**2))
