"""The paper's frequency-response experiment: one motor shakes another, which has an observer.

The motors are one ideal inertia with a zero-order hold, so the stop bands are as deep as the theory
allows. With no outer controller the angle drifts, so the gain comes from fitting a sine and a line
to the last 20 s. The midpoints between the harmonics are added to the paper's frequencies.
"""

from dataclasses import dataclass

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.design.observer_response import decibels
from qdob_ros.observer.qdob import Qdob
from qdob_ros.paper.baselines import (
    FourthOrderObserver,
    NoControl,
    PeriodicDisturbanceObserver,
    RepetitiveControl,
)
from qdob_ros.paper.designs import (
    MOTOR_FUNDAMENTAL,
    MOTOR_INERTIA,
    predicted_sensitivity,
    two_motor_design,
)
from qdob_ros.paper.sweep import Progress, measure_sensitivity

PLANT = ((1.0,), (MOTOR_INERTIA, 0.0, 0.0))
HARMONICS = MOTOR_FUNDAMENTAL * np.arange(1.0, 11.0)
BETWEEN_HARMONICS = HARMONICS - MOTOR_FUNDAMENTAL / 2

FREE = "no control"
NARROW = "QDOB, ρ = 0.5"
WIDE = "QDOB, ρ = 2"
REPETITIVE = "repetitive control"
PERIODIC = "periodic-disturbance observer"
FOURTH_ORDER = "fourth-order DOB"
METHODS = (FREE, NARROW, WIDE, REPETITIVE, PERIODIC, FOURTH_ORDER)

_SEPARATIONS = {NARROW: 0.5, WIDE: 2.0}
_BASELINES = {
    FREE: NoControl,
    REPETITIVE: RepetitiveControl,
    PERIODIC: PeriodicDisturbanceObserver,
    FOURTH_ORDER: FourthOrderObserver,
}


@dataclass(frozen=True)
class TwoMotors:
    """The responses of every method."""

    frequencies: Array
    """In rad/s."""

    measured: dict[str, Array]
    """By method: the simulated gain from torque to angle over that of 1/(M·s²), in dB."""

    def at(self, method: str, frequencies: Array) -> Array:
        """Return a method's gains at some of the simulated frequencies."""
        return self.measured[method][np.abs(self.frequencies[:, None] - frequencies).argmin(axis=0)]


def excitation_frequencies() -> Array:
    """Return the paper's three grids in rad/s, and the midpoints between the harmonics."""
    sweep = 10 ** (0.025 * np.arange(81))
    near = 10 ** np.concatenate([0.005 * np.arange(-4, 5), 0.001 * np.arange(-2, 3)])
    everything = np.concatenate([sweep, np.outer(HARMONICS, near).ravel(), BETWEEN_HARMONICS])
    return np.unique(everything.round(9))


def predicted_gains(method: str, frequencies: Array) -> Array:
    """Return |S| of a method in dB, from its transfer function."""
    if method in _SEPARATIONS:
        return predicted_sensitivity(two_motor_design(_SEPARATIONS[method]), frequencies)
    return decibels(_BASELINES[method](two_motor_design(2.0)).sensitivity(frequencies))


def run_two_motors(progress: Progress, duration: float = 40.0) -> TwoMotors:
    """Simulate each method at each frequency for `duration` s, and measure the second half."""
    frequencies = excitation_frequencies()
    measured = {}
    for method in METHODS:
        design = two_motor_design(_SEPARATIONS.get(method, 2.0), len(frequencies))
        measured[method] = measure_sensitivity(
            _BASELINES.get(method, Qdob)(design),
            PLANT,
            frequencies,
            design.sample_time,
            duration,
            lambda fraction: progress(fraction / len(METHODS)),
        )
    return TwoMotors(frequencies, measured)
