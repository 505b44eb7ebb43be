"""The parameter sets that the paper prints, and the sensitivity that a set gives."""

import math

from qdob_ros.arrays import Array
from qdob_ros.design.observer_response import decibels, observer_response
from qdob_ros.observer.parameters import QdobParameters

MOTOR_INERTIA = 56.13e-4
"""M of the two coupled motors, in kg·m²."""

MOTOR_FUNDAMENTAL = 5.0
"""ω₀ of the two-motor experiment, in rad/s."""

MOTOR_SEPARATIONS = (0.5, 2.0)
"""Its two values of ρ, in rad/s."""


def two_motor_design(separation: float, copies: int = 1) -> QdobParameters:
    """Return the QDOB of the frequency-response experiment, for `copies` loops side by side."""
    return QdobParameters(
        period=2 * math.pi / MOTOR_FUNDAMENTAL,
        sample_time=2e-4,
        inertia=(MOTOR_INERTIA,) * copies,
        separation_frequency=separation,
        harmonic_cutoff=50.0,
        inverse_model_cutoff=100.0,
    )


def illustrated_design(separation: float = 0.25) -> QdobParameters:
    """Return the QDOB of the analysis figures, with ω₀ = 1 rad/s. The default has ω_c = 2/L."""
    return QdobParameters(
        period=2 * math.pi,
        sample_time=1e-4,
        inertia=1.0,
        separation_frequency=separation,
        harmonic_cutoff=10.0,
        inverse_model_cutoff=100.0,
    )


def predicted_sensitivity(design: QdobParameters, frequencies: Array) -> Array:
    """Return |S| in dB at `frequencies` in rad/s, from the transfer function."""
    return decibels(observer_response(design, frequencies).sensitivity)
