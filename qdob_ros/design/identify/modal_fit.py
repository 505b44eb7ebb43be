"""Fits an inertia, a delay and resonances to a measured frequency response."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from qdob_ros.arrays import Array
from qdob_ros.design.identify.response import Points
from qdob_ros.design.identify.rigid_fit import UNKNOWN, Estimate
from qdob_ros.stability.linear_arm import flexibility
from qdob_ros.stability.transfer import ComplexArray

_MOST_RESONANCES = 2
_POINTS_PER_UNKNOWN = 2
_LOWEST = math.tau * 4  # rad/s; below it, the sweep's own ripple could pass for a resonance
_BEYOND = 1.5  # times the highest point; a resonance up to there shows as a gain that rises
_TRIALS = 60  # frequencies, and as many delays, from which the search starts
_LONGEST_DELAY = 0.03  # s
_DAMPING = (0.005, 0.5)
_STRONGEST = 50.0
_BETTER = 3.0  # times less misfit; any three more unknowns give a little less
_LEAST_MISFIT = 1.0  # mean square over the uncertainties'; within it, nothing is left to explain
_RIGID_BELOW = 0.3  # of the lowest resonance
_FEWEST_RIGID = 3  # points, from which the inertia is taken
_RIGID_POINTS = 8  # the same where there is no resonance; they reach to about 10 Hz
_TYPICAL_ERROR = 0.05  # of the rigid response; so a few exact points cannot outvote the rest


@dataclass(frozen=True)
class ModalFit:
    """A response of e^(−s·delay)·G/inertia, with G as in `stability/linear_arm.py`."""

    unknowns: Array
    """The inertia in kg·m², the delay in s, and ω in rad/s, ζ and a for each resonance."""

    uncertainty: Array
    """The half width of each unknown's 95 % interval."""

    misfit: float

    @property
    def resonances(self) -> Array:
        """A row for each."""
        return self.unknowns[2:].reshape(-1, 3)

    def estimate(self, index: int) -> Estimate:
        """Return one of the unknowns."""
        return Estimate(float(self.unknowns[index]), float(self.uncertainty[index]))

    def response(self, frequencies: Array) -> ComplexArray:
        """Return acceleration over effort at `frequencies` in rad/s."""
        return _response(self.unknowns, frequencies)


def fit_modes(points: Points, inertia: float) -> ModalFit | None:
    """Return the fit with the resonances that the points show, or None if they show none."""
    errors = np.hypot(
        points.uncertainty, _TYPICAL_ERROR * np.minimum(abs(points.values), 1 / inertia)
    )
    best = _refined(points, errors, _start(points, errors, np.zeros((0, 3)), add=False))
    for count in range(1, _MOST_RESONANCES + 1):
        too_few = len(errors) < _POINTS_PER_UNKNOWN * (2 + 3 * count)
        if too_few or best.misfit < _LEAST_MISFIT or points.frequencies[-1] < _LOWEST:
            break
        richer = _refined(points, errors, _start(points, errors, best.resonances, add=True))
        if richer.misfit > best.misfit / _BETTER:
            break
        best = richer
    return _anchored(points, errors, best) if len(best.resonances) else None


def rigid_inertia(points: Points) -> Estimate:
    """Return the inertia in kg·m² of a joint with no resonance.

    It comes from the lowest points, and from as many of them as tell it best.
    """
    counts = range(_RIGID_POINTS, len(points.values) + 1)
    found = (_mean_inertia(np.abs(points.values[:n]), points.uncertainty[:n]) for n in counts)
    return min(found, key=lambda each: each.uncertainty / each.value, default=UNKNOWN)


def _mean_inertia(gains: Array, errors: Array) -> Estimate:
    gain = np.average(gains, weights=errors**-2)
    scatter = np.average((gains - gain) ** 2, weights=errors**-2) * _RIGID_POINTS / len(gains)
    # The points share the error of the coupling that was taken out, so theirs do not average away.
    return Estimate(float(1 / gain), float(math.sqrt(errors.min() ** 2 + 4 * scatter) / gain**2))


def _anchored(points: Points, errors: Array, fit: ModalFit) -> ModalFit:
    """Take the inertia from well below the resonances, and fit the rest again.

    Backlash softens a joint the more, the less it swings. No linear fit follows that, and this one
    would trade the inertia for it.
    """
    omega = points.frequencies
    low = omega < max(_RIGID_BELOW * fit.resonances[:, 0].min(), 1.01 * omega[_FEWEST_RIGID - 1])
    modelled = fit.response(omega[low])
    ratios, weights = (
        (points.values[low] / modelled).real,
        abs(modelled / points.uncertainty[low]) ** 2,
    )
    ratio = np.average(ratios, weights=weights)
    scatter = np.average((ratios - ratio) ** 2, weights=weights) / (len(ratios) - 1)
    inertia = fit.unknowns[0] / max(ratio, 0.1)
    refit = _refined(points, errors, np.append(inertia, fit.unknowns[1:]), inertia_range=1.001)
    refit.uncertainty[0] = inertia * math.sqrt(1 / weights.sum() + 4 * scatter)
    return refit


def _response(unknowns: Array, frequencies: Array) -> ComplexArray:
    shape = flexibility(unknowns[2:].reshape(-1, 3), frequencies)
    return shape * np.exp(-1j * frequencies * unknowns[1]) / unknowns[0]


def _start(points: Points, errors: Array, known: Array, add: bool) -> Array:
    """Try delays and frequencies for one more resonance. The strengths are then linear unknowns."""
    omega, best, start = points.frequencies, math.inf, np.zeros(0)
    delays = np.linspace(-_LONGEST_DELAY / 10, _LONGEST_DELAY, _TRIALS)
    targets = (points.values / errors)[:, None] * np.exp(1j * np.outer(omega, delays))
    targets = np.vstack([targets.real, targets.imag])
    for frequency in np.geomspace(_LOWEST, _BEYOND * omega[-1], _TRIALS) if add else [0.0]:
        modes = [*known[:, :2], *[(frequency, 0.06)] * add]
        shapes = [flexibility(np.array([[*mode, 1.0]]), omega) - 1 for mode in modes]
        terms = np.column_stack([np.ones_like(omega), *shapes]) / errors[:, None]
        terms = np.vstack([terms.real, terms.imag])
        weights = np.linalg.lstsq(terms, targets, rcond=None)[0]
        misfits = ((targets - terms @ weights) ** 2).sum(axis=0) + 1e12 * (weights[0] <= 0)
        if misfits.min() < best:
            best, (rigid, *strengths) = misfits.min(), weights[:, misfits.argmin()]
            rows = [(*mode, each / rigid) for mode, each in zip(modes, strengths, strict=True)]
            start = np.array([1 / abs(rigid), delays[misfits.argmin()], *np.ravel(rows)])
    return start


def _refined(points: Points, errors: Array, start: Array, inertia_range: float = 10.0) -> ModalFit:
    def residuals(unknowns: Array) -> Array:
        misfit = (_response(unknowns, points.frequencies) - points.values) / errors
        return np.append(misfit.real, misfit.imag)

    count, highest = len(start) // 3, max(_BEYOND * points.frequencies[-1], 2 * _LOWEST)
    lower = np.array(
        [start[0] / inertia_range, -_LONGEST_DELAY, *(_LOWEST, _DAMPING[0], -_STRONGEST) * count]
    )
    upper = np.array(
        [start[0] * inertia_range, 2 * _LONGEST_DELAY, *(highest, _DAMPING[1], _STRONGEST) * count]
    )
    scale = np.array([start[0], 1e-3, *(100, 0.05, 1) * count])
    inside = np.clip(start, lower + 1e-6 * scale, upper - 1e-6 * scale)
    found = least_squares(residuals, inside, bounds=(lower, upper), x_scale=scale, loss="soft_l1")
    misfit = float(2 * found.cost / len(errors))
    # The errors are 95 % radii already, so they are only widened, by what the fit leaves over.
    variances = np.diag(np.linalg.pinv((found.jac * scale).T @ (found.jac * scale))) * scale**2
    return ModalFit(found.x, np.sqrt(variances * max(4 * misfit, 1)), misfit)
