"""Decides whether a linear law keeps rigid joints stable across a loop delay.

With the plant P (zero-order hold and delay), the loop's poles solve det(A + Φ·B) = 0, where

    A = 1 + P·K        B = −A + P·D

and K and D are the direct and the learning part of the law. The loop is stable if the zeros of
det A, the poles of the *direct loop*, lie inside the unit circle, and the spectral radius of
Φ·A⁻¹·B stays below 1 at every frequency. The test is sufficient. It is also close to necessary,
because the phase of Φ makes a whole turn from each harmonic to the next.

Everything takes a stack of mass matrices, (cases, joints, joints). A joint alone is a 1×1 case.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qdob_ros.arrays import Array
from qdob_ros.stability.transfer import ComplexArray, LinearLaw

_NEGLIGIBLE_GAIN = 1e-3
_RESONANT_POLES = 4
_AROUND_POLE = np.array([-1.5, -0.5, 0.0, 0.5, 1.5])
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Margins:
    """How far each case is from instability."""

    pole_radius: Array
    """Of the slowest or most unstable pole of the direct loop."""

    convergence_factor: Array
    """Bound on what a period leaves of the error still to be learned. Infinite if the direct loop
    is unstable, and 0 for a law that does not learn."""

    frequency: Array
    """Where the worse of the two is found, in rad/s."""

    @property
    def stable(self) -> NDArray[np.bool_]:
        """The verdict on each case."""
        return self.convergence_factor < 1


def inverse_plant(frequencies: Array, sample_time: float, delay: int) -> ComplexArray:
    """Return 1/P of a unit inertia behind a zero-order hold and `delay` cycles, in 1/s²."""
    angle = frequencies * sample_time
    magnitude = (2 * np.sin(angle / 2) / sample_time) ** 2 / np.cos(angle / 2)
    return -magnitude * np.exp(1j * angle * (delay + 0.5))


def loop_matrix(law: LinearLaw, masses: Array, delay: int) -> Array:
    """Return the state matrix of each case's direct loop.

    The states are physical ones. The loop's polynomial would lose the slow poles of a fast loop
    to rounding, as they all crowd near 1.
    """
    cases, joints, _ = masses.shape
    step = law.sample_time
    states = np.eye((6 + delay) * joints).reshape(6 + delay, joints, -1)
    position, travel, previous, slope_memory, model_memory, integral, *in_transit = states

    def each(values: Array) -> Array:
        return np.broadcast_to(values, (cases, joints))[..., None]

    # Efforts are in units of M/T², and speeds in rad per cycle, so that all entries are near 1.
    change = position - previous
    derivative, model = each(law.derivative_cutoff * step), each(law.inverse_model_cutoff * step)
    aperiodic, learning = each(law.aperiodic_cutoff * step), each(law.learning_gain)
    slope = (slope_memory + derivative * change) / (1 + derivative)
    inverse_model = (model_memory + model * change) / (1 + model)
    outer = each(law.kp / law.inertia * step**2) * position
    outer = outer + each(law.kd / law.inertia * step) * slope
    summed = (aperiodic > 0) * integral + aperiodic * outer
    effort = -(1 + learning) * (outer + summed + aperiodic * change) - learning * inverse_model

    *in_transit, acting = effort, *in_transit
    root = np.sqrt(each(law.inertia))
    acceleration = np.linalg.solve(masses / (root * root.swapaxes(1, 2)), np.eye(joints)[None])
    acceleration = acceleration @ acting
    rows = (
        position + travel + acceleration / 2,
        travel + acceleration,
        position,
        slope,
        inverse_model - model * change,
        summed,
        *in_transit,
    )
    return np.concatenate([np.broadcast_to(row, effort.shape) for row in rows], axis=1)


def loop_margins(law: LinearLaw, masses: Array, delay: int, verdict_only: bool = False) -> Margins:
    """Test each case at one delay. With `verdict_only`, factors below 1 are rough upper bounds."""
    matrices = loop_matrix(law, masses, delay)
    poles = np.array([np.linalg.eigvals(matrix) for matrix in matrices], dtype=complex)
    cases = np.arange(len(masses))
    worst = poles[cases, np.abs(poles).argmax(axis=1)]
    settles = np.abs(worst) < 1 - _ROUNDING
    factor, frequency = np.zeros(len(masses)), np.abs(np.angle(worst)) / law.sample_time
    if law.band is not None and settles.any():
        frequencies = _test_frequencies(law, poles)
        gains = law.band.ceiling(frequencies)
        radii = _learning_radii(law, masses, delay, frequencies, gains, verdict_only)
        factor = radii.max(axis=1)
        frequency = np.where(settles, frequencies[cases, radii.argmax(axis=1)], frequency)
    return Margins(np.abs(worst), np.where(settles, factor, np.inf), frequency)


def critical_joints(law: LinearLaw, mass: Array, delay: int, frequency: float) -> Array:
    """Return each joint's share of the kinetic energy in the mode that fails at `frequency`."""
    at = np.array([[max(frequency, 1e-6)]])
    direct, learning = _scaled_loop(law, mass[None], delay, at)
    if loop_margins(law, mass[None], delay, True).pole_radius[0] < 1 - _ROUNDING:
        values, shapes = np.linalg.eig(np.eye(len(mass)) - np.linalg.solve(direct, learning)[0, 0])
        energy = np.abs(shapes[:, np.abs(values).argmax()]) ** 2
    else:
        values, shapes = np.linalg.eig(loop_matrix(law, mass[None], delay)[0])
        energy = np.abs(shapes[: len(mass), np.abs(values).argmax()]) ** 2
    return energy / energy.sum()


def _test_frequencies(law: LinearLaw, poles: ComplexArray) -> Array:
    """Return the band's grid and, as no grid resolves a sharp peak, points on each resonance."""
    assert law.band is not None
    grid = law.band.frequencies[law.band.gains > _NEGLIGIBLE_GAIN]
    angle, width = np.angle(poles), np.abs(1 - np.abs(poles))
    sharpness = np.where(angle > 0, angle / (width + _ROUNDING), 0)
    sharpest = np.argsort(-sharpness, axis=1)[:, :_RESONANT_POLES]
    angle, width = (np.take_along_axis(part, sharpest, 1)[..., None] for part in (angle, width))
    around = (np.abs(angle) + width * _AROUND_POLE).reshape(len(poles), -1) / law.sample_time
    around = np.clip(around, law.band.frequencies[0], law.band.frequencies[-1])
    return np.concatenate([np.broadcast_to(grid, (len(poles), len(grid))), around], axis=1)


def _scaled_loop(
    law: LinearLaw, masses: Array, delay: int, frequencies: Array
) -> tuple[ComplexArray, ComplexArray]:
    """Return P⁻¹·A and D as (cases, frequencies, joints, joints), in units of nominal inertia."""
    cases, joints, _ = masses.shape
    inertia = np.broadcast_to(law.inertia, (cases, joints))
    ratios = masses / np.sqrt(inertia[:, :, None] * inertia[:, None, :])
    direct, learning = (
        (part / inertia[:, None])[..., None] * np.eye(joints) for part in law.response(frequencies)
    )
    plant = inverse_plant(frequencies, law.sample_time, delay)
    return ratios[:, None] * plant[..., None, None] + direct, learning


def _learning_radii(
    law: LinearLaw, masses: Array, delay: int, frequencies: Array, gains: Array, verdict_only: bool
) -> Array:
    direct, learning = _scaled_loop(law, masses, delay, frequencies)
    if masses.shape[1] == 1:
        return gains * np.abs(1 - learning / direct)[..., 0, 0]
    radii = np.empty(frequencies.shape)
    for case, gain in enumerate(gains):  # One at a time, so that no call holds the GIL for long.
        echo = np.eye(masses.shape[1]) - np.linalg.solve(direct[case], learning[case])
        # The norm of a power bounds the spectral radius at a tenth of the cost of eigenvalues.
        bound = gain * np.linalg.norm(np.linalg.matrix_power(echo, 8), axis=(1, 2)) ** (1 / 8)
        top = bound.argmax()
        floor = 1.0 if verdict_only else gain[top] * np.abs(np.linalg.eigvals(echo[top])).max()
        doubtful = ~(bound < floor)
        bound[doubtful] = gain[doubtful] * np.abs(np.linalg.eigvals(echo[doubtful])).max(axis=1)
        radii[case] = bound
    return radii
