"""Estimates each joint's inertia and friction, and the loop's delay, from commands and angles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.design.regression import Equations, joint_equations
from qdob_ros.errors import InputError

_DELAYS = np.arange(-2.0, 31.0)  # samples; it starts below 0, so that 0 is not at the edge
_FINE_DELAYS = np.linspace(_DELAYS[0], _DELAYS[-1], 32 * 20 + 1)  # a drive's lag is a fraction
_GROUPS = 8  # parts of a joint's travel; each costs a fit, and fewer would widen Student's t
_STUDENT = 2.365  # 95 % of Student's t with _GROUPS − 1 degrees of freedom
_FEWEST_SAMPLES = 200  # the window and the trial delays alone use up about half of these
_ROWS_PER_TERM = 8  # rows can be an eighth of a window apart, so this is a window for each unknown
_SIGNAL_OVER_NOISE = 5.0  # RMS acceleration; noise then biases the inertia down by at most 4 %
_SIGNAL_OVER_MISFIT = 2.0  # RMS effort; below it, what the model lacks could pass for inertia
_WIDEST_INERTIA = 0.1  # of the value; half the error that `qdob tune` allows for by default
_WIDEST_DELAY = 1.0  # samples; the margin that `qdob tune` leaves


@dataclass(frozen=True)
class Estimate:
    """A value with the half width of its 95 % interval."""

    value: float = math.nan
    uncertainty: float = math.nan


@dataclass(frozen=True)
class JointEstimate:
    """What a run says of one joint. Values that it cannot tell are NaN."""

    inertia: Estimate = Estimate()
    """The mass matrix's diagonal entry, averaged over the run, in kg·m²."""

    coulomb_friction: Estimate = Estimate()
    """In N·m."""

    viscous_friction: Estimate = Estimate()
    """In N·m·s/rad."""

    problem: str = ""
    """Why the run was too poor to tell the inertia; empty if it was good enough."""


@dataclass(frozen=True)
class Identification:
    """What a run says of the arm."""

    sample_time: float
    joints: dict[str, JointEstimate]

    delay: Estimate
    """From a state to its command's effect, in samples, the drive's lag included."""

    delay_problem: str
    """Why the run was too poor to tell the delay; empty if it was good enough."""

    @property
    def reliable(self) -> bool:
        """Whether the run told every inertia and the delay."""
        return not (self.delay_problem or any(joint.problem for joint in self.joints.values()))

    @property
    def loop_delay(self) -> int | None:
        """The nearest whole delay, for the parameter file."""
        return None if self.delay_problem else max(0, round(self.delay.value))


def identify(
    joints: Sequence[str],
    time: Array,
    position: Array,
    effort: Array,
    sample_time: float | None = None,
) -> Identification:
    """Fit the run. `position` and the commanded `effort` are samples by joints.

    Uncertainties come from fitting again with each eighth of a joint's travel left out. Unlike
    the textbook formula, that also shows errors that repeat in every period of the motion.
    """
    if len(time) < _FEWEST_SAMPLES:
        raise InputError(
            f"The run has {len(time)} samples, but needs at least {_FEWEST_SAMPLES}. "
            "Record a few periods of motion."
        )
    step = sample_time or _usual_step(time)
    equations = dict(
        zip(joints, joint_equations(time, position, effort, step, _DELAYS), strict=True)
    )
    problems = {name: _lack_of_excitation(rows) for name, rows in equations.items()}
    fits = {name: _Fit(rows) for name, rows in equations.items() if not problems[name]}
    for name, fit in fits.items():
        if fit.signal_over_misfit < _SIGNAL_OVER_MISFIT:
            problems[name] = "its inertia explains too little of the effort"
    fits = {name: fit for name, fit in fits.items() if not problems[name]}
    estimates = {name: JointEstimate(problem=problem) for name, problem in problems.items()}
    if not fits:
        return Identification(step, estimates, Estimate(), "no joint gave a usable fit")

    best = np.sum([np.log(fit.misfit) for fit in fits.values()], axis=0).argmin(axis=1)
    delays = _FINE_DELAYS[best]
    for name, fit in fits.items():
        inertia, coulomb, viscous = map(_jackknife, fit.coefficients(best).T)
        if inertia.uncertainty < _WIDEST_INERTIA * inertia.value:
            estimates[name] = JointEstimate(inertia, coulomb, viscous)
        else:
            found = f"{inertia.value:.3g} ± {inertia.uncertainty:.2g} kg·m²"
            estimates[name] = JointEstimate(problem=f"its inertia came out as {found}")
    # The joints share one delay, so their disagreement is an error that no resampling shows.
    alone = [_FINE_DELAYS[fit.misfit[0].argmin()] for fit in fits.values()]
    scatter = 2 * float(np.std(alone)) / math.sqrt(len(alone))
    resolution = _FINE_DELAYS[1] - _FINE_DELAYS[0]
    delay = Estimate(
        float(delays[0]), math.hypot(_jackknife(delays).uncertainty, scatter, resolution)
    )
    if delay.uncertainty < _WIDEST_DELAY and -_WIDEST_DELAY < delay.value < _DELAYS[-1]:
        return Identification(step, estimates, delay, "")
    found = f"it came out as {delay.value:.1f} ± {delay.uncertainty:.1f} samples"
    return Identification(step, estimates, Estimate(), found)


class _Fit:
    """Least squares of one joint at every delay: with all rows, then without each group."""

    def __init__(self, rows: Equations) -> None:
        groups = np.argsort(np.argsort(rows.position)) * _GROUPS // len(rows.position)
        # A fractional delay mixes the efforts of the two whole delays beside it.
        self._mix = np.maximum(0, 1 - np.abs(_DELAYS[:, None] - _FINE_DELAYS))
        solutions, misfits = [], []
        for left_out in range(-1, _GROUPS):
            kept = groups != left_out
            solution, residual = _solve(rows.terms[kept], rows.efforts[kept])
            solutions.append(solution[:3])
            covariance = np.einsum("ri,rj", residual, residual) / len(residual)
            misfits.append(np.einsum("if,ij,jf->f", self._mix, covariance, self._mix))
        self._solutions = np.array(solutions)
        self.misfit = np.maximum(misfits, np.finfo(float).tiny)
        best = self.misfit[0].argmin()
        signal = self._solutions[0, 0] @ self._mix[:, best] * _own_acceleration(rows)
        self.signal_over_misfit = float(signal / np.sqrt(self.misfit[0, best]))

    def coefficients(self, delay_indices: Array) -> Array:
        """Return inertia, Coulomb and viscous friction of each fit, at that fit's delay."""
        return np.einsum("fcd,df->fc", self._solutions, self._mix[:, delay_indices])


def _solve(terms: Array, targets: Array) -> tuple[Array, Array]:
    scale = np.linalg.norm(terms, axis=0) + np.finfo(float).tiny
    scaled = terms / scale
    # The normal equations, as a threaded BLAS on a busy machine takes minutes over tall matrices.
    inverse = np.linalg.pinv(np.einsum("ri,rj", scaled, scaled), 1e-12, hermitian=True)
    solution = inverse @ np.einsum("ri,rj", scaled, targets) / scale[:, None]
    return solution, targets - np.einsum("ri,ij->rj", terms, solution)


def _own_acceleration(rows: Equations) -> float:
    """Return the RMS of the part of the acceleration that no other term can stand in for."""
    return float(np.std(_solve(rows.terms[:, 1:], rows.terms[:, :1])[1]))


def _lack_of_excitation(rows: Equations) -> str:
    needed = _ROWS_PER_TERM * rows.terms.shape[1]
    if len(rows.terms) < needed:
        return "it hardly moved under command"
    if min(np.sum(rows.terms[:, 1] > 0), np.sum(rows.terms[:, 1] < 0)) < needed / 4:
        return "it moved only one way, so friction looks like a load"
    if _own_acceleration(rows) < _SIGNAL_OVER_NOISE * rows.acceleration_noise:
        return "it had too little acceleration of its own, apart from its angle and other joints"
    return ""


def _jackknife(values: Array) -> Estimate:
    """Return the first value, with the uncertainty that the other, partial fits give."""
    return Estimate(float(values[0]), _STUDENT * math.sqrt((_GROUPS - 1) * np.var(values[1:])))


def _usual_step(time: Array) -> float:
    steps = np.diff(time)
    usual = np.abs(steps / np.median(steps) - 1) < 0.5
    return float(steps[usual].mean() if usual.any() else steps.min())
