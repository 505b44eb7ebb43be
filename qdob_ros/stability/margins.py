"""Decides whether a linear law keeps an arm stable across a loop delay.

The loop is stable if the poles of the *direct loop* (`poles.py`) lie inside the unit circle, and
the contraction E (`loop.py`) stays below 1 at every frequency. For coupled joints E is a matrix,
and its spectral radius counts. The test is sufficient. It is also close to necessary, because the
phase of Φ makes a whole turn from each harmonic to the next.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qdob_ros.arrays import Array
from qdob_ros.stability.linear_arm import LinearArm
from qdob_ros.stability.loop import Loop, sampled_inertia
from qdob_ros.stability.poles import loop_matrix, relative_masses
from qdob_ros.stability.transfer import ComplexArray, LinearLaw

_NEGLIGIBLE_GAIN = 1e-3  # of Φ; below it only a resonance lifts the contraction to 1
_RESONANT_POLES = 4  # the sharpest ones; each adds points, and the grid resolves the blunter rest
_AROUND_POLE = np.array([-1.5, -0.5, 0.0, 0.5, 1.5])  # half-widths of its peak, which may lean
_ROUNDING = 1e-12  # of a pole's radius; a pole at 1 must not pass by an eigenvalue's rounding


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


def loop_margins(law: LinearLaw, arm: LinearArm, delay: int, verdict_only: bool = False) -> Margins:
    """Test each case at one delay. With `verdict_only`, factors below 1 are rough upper bounds."""
    matrices = loop_matrix(law, arm, delay)
    poles = np.array([np.linalg.eigvals(matrix) for matrix in matrices], dtype=complex)
    cases = np.arange(len(poles))
    worst = poles[cases, np.abs(poles).argmax(axis=1)]
    settles = np.abs(worst) < 1 - _ROUNDING
    factor, frequency = np.zeros(len(poles)), np.abs(np.angle(worst)) / law.sample_time
    if law.band is not None and settles.any():
        frequencies = _test_frequencies(law, poles)
        gains = law.band.ceiling(frequencies)
        plant = _inverse_plant(law, arm, delay, frequencies)
        radii = _contraction_radii(
            *_relative_response(law, frequencies), gains, plant, verdict_only
        )
        factor = radii.max(axis=1)
        frequency = np.where(settles, frequencies[cases, radii.argmax(axis=1)], frequency)
    return Margins(np.abs(worst), np.where(settles, factor, np.inf), frequency)


def critical_joints(law: LinearLaw, arm: LinearArm, delay: int, frequency: float) -> Array:
    """Return each joint's share of the kinetic energy in the mode of one case that fails."""
    if loop_margins(law, arm, delay, True).pole_radius[0] < 1 - _ROUNDING:
        at = np.array([[max(frequency, 1e-6)]])
        plant = _inverse_plant(law, arm, delay, at)
        values, shapes = np.linalg.eig(
            _coupled_contraction(*_relative_response(law, at), plant)[0, 0]
        )
        energy = np.abs(shapes[:, np.abs(values).argmax()]) ** 2
    else:
        values, shapes = np.linalg.eig(loop_matrix(law, arm, delay)[0])
        energy = np.abs(shapes[: arm.masses.shape[1], np.abs(values).argmax()]) ** 2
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


def _inverse_plant(law: LinearLaw, arm: LinearArm, delay: int, frequencies: Array) -> ComplexArray:
    """Return P⁻¹ as (cases, frequencies, joints, joints), in units of the nominal inertia."""
    unit = sampled_inertia(frequencies, law.sample_time, delay)
    plant = relative_masses(arm.masses, law.inertia)[:, None] * unit[..., None, None]
    if arm.stiffness is not None:
        spring = unit / -(frequencies**2)
        plant += relative_masses(arm.stiffness, law.inertia)[:, None] * spring[..., None, None]
    return plant if arm.resonances is None else plant / arm.flexibility(frequencies)[..., None]


def _relative_response(law: LinearLaw, frequencies: Array) -> tuple[ComplexArray, ComplexArray]:
    """Return K and D in units of the nominal inertia."""
    direct, learning = law.response(frequencies)
    return direct / law.inertia[:, None], learning / law.inertia[:, None]


def _coupled_contraction(
    direct: ComplexArray, learning: ComplexArray, plant: ComplexArray
) -> ComplexArray:
    """Return `Loop.contraction` over Φ, for a matrix P⁻¹."""
    one = np.eye(direct.shape[-1])
    return one - np.linalg.solve(plant + direct[..., None] * one, learning[..., None] * one)


def _contraction_radii(
    direct: ComplexArray,
    learning: ComplexArray,
    gains: Array,
    plant: ComplexArray,
    verdict_only: bool,
) -> Array:
    """Return the contraction's spectral radius, cases by frequencies, for any P⁻¹."""
    if direct.shape[-1] == 1:
        return np.abs(
            Loop.closed(direct[..., 0], learning[..., 0], gains, plant[..., 0, 0]).contraction
        )
    radii = np.empty(gains.shape)
    for case, gain in enumerate(gains):
        contraction = _coupled_contraction(direct[case], learning[case], plant[case])
        # The norm of a power bounds the spectral radius at a tenth of the cost of eigenvalues.
        bound = gain * np.linalg.norm(np.linalg.matrix_power(contraction, 8), axis=(1, 2)) ** (
            1 / 8
        )
        top = bound.argmax()
        floor = (
            1.0 if verdict_only else gain[top] * np.abs(np.linalg.eigvals(contraction[top])).max()
        )
        doubtful = ~(bound < floor)
        bound[doubtful] = gain[doubtful] * np.abs(np.linalg.eigvals(contraction[doubtful])).max(
            axis=1
        )
        radii[case] = bound
    return radii
