"""Least squares for a joint's inertia and friction, at every trial delay.

Uncertainties come from fitting again with each eighth of the joint's travel left out. Unlike the
textbook formula, that also shows errors that repeat in every period of the motion.
"""

import math
from dataclasses import dataclass

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.design.identify.regression import Equations

_GROUPS = 8  # parts of a joint's travel; each costs a fit, and fewer would widen Student's t
_STUDENT = 2.365  # 95 % of Student's t with _GROUPS − 1 degrees of freedom
_ROWS_PER_TERM = 8  # rows can be an eighth of a window apart, so this is a window for each unknown
_SIGNAL_OVER_NOISE = 5.0  # RMS acceleration; noise then biases the inertia down by at most 4 %
_SIGNAL_OVER_MISFIT = 2.0  # RMS effort; below it, what the model lacks could pass for inertia
_STEPS_PER_SAMPLE = 20  # of the delay, as a drive's lag is a fraction of one


@dataclass(frozen=True)
class Estimate:
    """A value with the half width of its 95 % interval."""

    value: float = math.nan
    uncertainty: float = math.nan

    def within(self, share: float) -> bool:
        """Tell whether it is above 0, and known to this share of itself."""
        return self.uncertainty < share * self.value

    def excludes(self, value: float) -> bool:
        """Tell whether `value` lies outside the interval."""
        return abs(value - self.value) > self.uncertainty


UNKNOWN = Estimate()


class RigidFit:
    """One joint's fits: with all rows, and then without each group."""

    def __init__(self, rows: Equations, delays: Array) -> None:
        """`delays` are the whole trial delays of `rows`, in samples."""
        self.delays = np.linspace(delays[0], delays[-1], (len(delays) - 1) * _STEPS_PER_SAMPLE + 1)
        groups = np.argsort(np.argsort(rows.position)) * _GROUPS // len(rows.position)
        # A fractional delay mixes the efforts of the two whole delays beside it.
        self._mix = np.maximum(0, 1 - np.abs(delays[:, None] - self.delays))
        self.rows, solutions, misfits = rows, [], []
        for left_out in range(-1, _GROUPS):
            kept = groups != left_out
            solution, residual = _solve(rows.terms[kept], rows.efforts[kept])
            solutions.append(solution)
            covariance = np.einsum("ri,rj", residual, residual) / len(residual)
            misfits.append(np.einsum("if,if->f", self._mix, covariance @ self._mix))
        self._solutions = np.array(solutions)
        self.misfit = np.maximum(misfits, np.finfo(float).tiny)
        """The mean square, as (fits, delays)."""

        self.own_delays = self.delays[self.misfit.argmin(axis=1)]
        """The delay that suits each fit best."""

        self.best = self.coefficients(self.own_delays[0])
        """Every term's coefficient, at the delay that suits this joint."""

        # The part of the acceleration that no other term can stand in for.
        own = float(np.std(_solve(rows.terms[:, 1:], rows.terms[:, :1])[1]))
        least = max(_SIGNAL_OVER_NOISE * rows.acceleration_noise, 1e-6 * np.std(rows.terms[:, 0]))
        self.excited = own > least
        self.doubt = math.sqrt(self.misfit[0].min()) / max(own, 1e-12)
        """The inertia in kg·m² that what the fit leaves over could pass for, at the worst."""

        self.explains = self.best[0] >= _SIGNAL_OVER_MISFIT * self.doubt
        """Whether inertia accounts for much more of the effort than the fit leaves over."""

    def coefficients(self, delay: float) -> Array:
        """Return every term's, at a `delay` in samples."""
        return self._solutions[0] @ self._mix[:, np.abs(self.delays - delay).argmin()]

    def estimates(self, delays: Array) -> list[Estimate]:
        """Return inertia, Coulomb and viscous friction, and then the coupling to each other joint.

        `delays` has one in samples for each fit.
        """
        others = self.rows.motion.shape[2] - 1
        mix = self._mix[:, np.abs(self.delays[:, None] - delays).argmin(axis=0)]
        mix = np.broadcast_to(mix, (len(mix), _GROUPS + 1))
        solutions = self._solutions[:, : 3 + others * self.rows.coupled]
        found = [jackknife(each) for each in np.einsum("fcd,df->cf", solutions, mix)]
        return found + [UNKNOWN] * (3 + others - len(found))

    def misfit_by_second(self, seconds: int) -> Array:
        """Return, seconds by `delays`, the squares that the best fit leaves, over their mean."""
        rows, squares = self.rows, np.zeros((seconds, len(self.delays)))
        left = rows.efforts @ self._mix - (rows.terms @ self.best)[:, None]
        np.add.at(squares, rows.time.astype(int), left**2)
        return np.asarray(squares / self.misfit[0].min())


def lack_of_motion(rows: Equations) -> str:
    """Say why the equations cannot be fitted at all, or return ""."""
    needed = _ROWS_PER_TERM * rows.terms.shape[1]
    if len(rows.terms) < needed:
        return "it hardly moved under command"
    if min(np.sum(rows.terms[:, 1] > 0), np.sum(rows.terms[:, 1] < 0)) < needed / 4:
        return "it moved only one way, so friction looks like a load"
    return ""


def jackknife(values: Array) -> Estimate:
    """Return the first value, with the uncertainty that the other, partial fits give."""
    return Estimate(float(values[0]), _STUDENT * math.sqrt((_GROUPS - 1) * np.var(values[1:])))


def _solve(terms: Array, targets: Array) -> tuple[Array, Array]:
    scale = np.linalg.norm(terms, axis=0)
    scale[scale == 0] = np.inf
    scaled = terms / scale
    # The normal equations, as a threaded BLAS on a busy machine takes minutes over tall matrices.
    inverse = np.linalg.pinv(np.einsum("ri,rj", scaled, scaled), 1e-12, hermitian=True)
    solution = inverse @ np.einsum("ri,rj", scaled, targets) / scale[:, None]
    return solution, targets - np.einsum("ri,ij->rj", terms, solution)
