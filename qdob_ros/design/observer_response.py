"""The paper's transfer functions of the observer alone: no outer loop, and an exact model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arrays import Array
from qdob_ros.observer.parameters import QdobParameters
from qdob_ros.stability.learning_filter import BELOW_NYQUIST, delay_line_period
from qdob_ros.stability.loop import ideal_inertia, observer_loop
from qdob_ros.stability.transfer import AtFrequencies, ComplexArray

_HALF_POWER = 0.5**0.5  # −3 dB, where the paper puts the edges of a band
_BAND_POINTS = 200  # to either side of a harmonic: steps of 0.25 % of the fundamental
_SWEEP_POINTS = 3000  # steps of 0.4 % over five decades, so that a peak's height is not missed


@dataclass(frozen=True)
class ObserverResponse:
    """Each function at the same frequencies."""

    frequencies: Array
    """In rad/s."""

    stages: Array
    """Real gain of each stage of the filter (H_i), stages by frequencies."""

    filter: ComplexArray
    """Φ, the linear-phase low-pass filter."""

    q_filter: ComplexArray
    """Q."""

    open_loop: ComplexArray
    """Γ."""

    sensitivity: ComplexArray
    """S. A disturbance moves the plant by P_n·S."""

    complementary: ComplexArray
    """T = 1 − S."""


def observer_response(
    parameters: QdobParameters, frequencies: ArrayLike, joint: int = 0
) -> ObserverResponse:
    """Return the functions of one joint's observer at `frequencies` in rad/s.

    As in the paper, B(s) is continuous and the plant has no hold or delay. Φ is the filter that
    really runs, with its strides and, unless `period_range` is set, its period in whole samples.
    """
    omega = np.array(frequencies, dtype=float, ndmin=1)
    plant = ideal_inertia(omega)
    loop = observer_loop(parameters, plant, omega)
    sensitivity = loop.sensitivity[:, joint]
    with np.errstate(divide="ignore", invalid="ignore"):
        open_loop = 1 / sensitivity - 1
    # Q is the T of a plant that has the inverse model's own lag.
    cutoff = np.asarray(parameters.inverse_model_cutoff)
    lagging = AtFrequencies(1j * omega[:, None]).low_pass(cutoff, plant)
    q_filter = 1 - observer_loop(parameters, lagging, omega).sensitivity[:, joint]
    stages, phi = parameters.filter_design().stage_gains(omega), loop.filter[:, 0]
    return ObserverResponse(omega, stages, phi, q_filter, open_loop, sensitivity, 1 - sensitivity)


def sweep(parameters: QdobParameters) -> Array:
    """Return frequencies in rad/s, from far below the first harmonic to the Nyquist frequency."""
    highest = BELOW_NYQUIST * np.pi / parameters.sample_time
    return np.geomspace(0.1 / parameters.period, highest, _SWEEP_POINTS)


def harmonic_frequencies(parameters: QdobParameters, most: int = 1000) -> Array:
    """Return n·ω₀ in rad/s for the first `most` harmonics up to ω_a, and always the first."""
    fundamental = 2 * np.pi / delay_line_period(parameters)
    count = int(np.clip(parameters.harmonic_cutoff / fundamental * (1 + 1e-3), 1, most))
    return fundamental * np.arange(1.0, count + 1)


def suppression_bands(parameters: QdobParameters, harmonics: Array, joint: int = 0) -> Array:
    """Return where |S| crosses −3 dB below and above each of `harmonics`, in rad/s.

    A band is NaN if its harmonic is not suppressed, and ends halfway to the next at the latest.
    """
    reach = np.linspace(0, np.pi / delay_line_period(parameters), _BAND_POINTS)
    omega = harmonics[:, None, None] + np.outer([-1, 1], reach)
    loop = observer_loop(parameters, ideal_inertia(omega.ravel()), omega.ravel())
    gains = np.abs(loop.sensitivity[:, joint]).reshape(omega.shape)
    edges = np.full((len(harmonics), 2), np.nan)
    for index in np.ndindex(edges.shape):
        if gains[index][0] < _HALF_POWER:
            edges[index] = np.interp(_HALF_POWER, np.maximum.accumulate(gains[index]), omega[index])
    return edges


def decibels(values: ArrayLike) -> Array:
    """Return 20·log₁₀|values|, no lower than −300 dB."""
    return 20 * np.log10(np.maximum(np.abs(values), 1e-15))
