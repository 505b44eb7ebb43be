"""Joins waypoints by lines, cubics or quintics, as joint_trajectory_controller does."""

import copy
from bisect import bisect_right

import numpy as np

from qdob_ros.arrays import Array


class Spline:
    """A curve through points. Before the first and after the last it rests on that point."""

    def __init__(
        self,
        times: Array,
        positions: Array,
        velocities: Array | None = None,
        accelerations: Array | None = None,
        parabolic: bool = False,
    ) -> None:
        """Take times in s, and points by joints in rad, rad/s and rad/s².

        `parabolic` says that the points lie on lines with rounded corners.
        """
        self.times = times
        self.smooth = velocities is not None and not parabolic
        """False for lines, whose acceleration comes in pulses that are unfit to be fed forward."""

        polynomials = np.zeros((len(times) + 1, 6, 3, positions.shape[1]))
        polynomials[0, 0, 0], polynomials[1:, 0, 0] = positions[0], positions
        spans = np.diff(times)[:, None]
        if parabolic and velocities is not None:
            terms = [velocities[:-1], np.diff(velocities, axis=0) / (2 * spans)]
        else:
            terms = _terms(spans, positions, velocities, accelerations)
        for power, term in enumerate(terms, start=1):
            polynomials[1:-1, power, 0] = term
        self._differentiate(polynomials)

    @classmethod
    def of_terms(cls, times: Array, terms: Array, last: Array) -> "Spline":
        """Return the curve with each segment's `terms`, as from `terms_at`, that ends at `last`."""
        spline = cls.resting(last)
        polynomials = np.zeros((len(times) + 1, 6, 3, len(last)))
        polynomials[1:-1, :, 0] = terms
        polynomials[0, 0, 0], polynomials[-1, 0, 0] = terms[0, 0], last
        spline.times = times
        spline._differentiate(polynomials)
        return spline

    @classmethod
    def resting(cls, position: Array) -> "Spline":
        """Return the curve that stays at `position`."""
        return cls(np.zeros(1), position[None], np.zeros((1, len(position))))

    def slowed(self, speed: float) -> "Spline":
        """Return the same curve at `speed` times its pace."""
        slower, joints = copy.copy(self), self._polynomials.shape[2] // 3
        powers = np.add.outer(np.arange(6), np.arange(3).repeat(joints))
        slower._polynomials, slower.times = self._polynomials * speed**powers, self.times / speed
        slower._knots, slower.end = slower.times.tolist(), float(slower.times[-1])
        return slower

    def same_as(self, other: "Spline") -> bool:
        """Tell whether `other` has the same segments. Of very many, a thousand are compared."""
        some = slice(None, None, len(self._knots) // 1000 + 1)
        return np.array_equal(self.times, other.times) and np.array_equal(
            self._polynomials[some], other._polynomials[some]
        )

    def at(self, time: float) -> Array:
        """Return position, velocity and acceleration as three rows."""
        segment = bisect_right(self._knots, time)
        t = time - self._knots[segment - 1]
        square = t * t
        fourth = square * square
        powers = np.array((1.0, t, square, square * t, fourth, fourth * t))
        rows: Array = powers.dot(self._polynomials[segment])
        return rows.reshape(3, -1)

    def sample(self, times: Array) -> Array:
        """Return `at` for many times, as times by three by joints."""
        segments = np.searchsorted(self.times, times, side="right")
        powers = np.vander(times - self.times[segments - 1], 6, increasing=True)
        return np.reshape(powers[:, None] @ self._polynomials[segments], (len(times), 3, -1))

    def terms_at(self, times: Array) -> Array:
        """Return the coefficients of 1 to t⁵ from each of `times` on, as times by six by joints."""
        segments = np.searchsorted(self.times, times, side="right")
        terms = self._polynomials[segments, :, : self._polynomials.shape[2] // 3]
        shift = (times - self.times[segments - 1])[:, None]
        for lowest in range(5):
            for power in range(4, lowest - 1, -1):
                terms[:, power] += shift * terms[:, power + 1]
        return np.asarray(terms)

    def _differentiate(self, polynomials: Array) -> None:
        powers = np.arange(1, 6)[:, None]
        for order in (1, 2):
            polynomials[:, :-1, order] = polynomials[:, 1:, order - 1] * powers
        self._polynomials = polynomials.reshape(len(polynomials), 6, -1)
        self._knots: list[float] = self.times.tolist()
        self.end = self._knots[-1]
        """The time of the last point, in s."""


def _terms(
    span: Array, positions: Array, velocities: Array | None, accelerations: Array | None
) -> list[Array]:
    """Return each segment's coefficients of t, t², and so on."""
    slope = np.diff(positions, axis=0) / span
    if velocities is None:
        return [slope]
    early, late = velocities[:-1] - slope, velocities[1:] - slope
    if accelerations is None:
        return [velocities[:-1], -(2 * early + late) / span, (early + late) / span**2]
    first, last = accelerations[:-1] * span / 2, accelerations[1:] * span / 2
    return [
        velocities[:-1],
        first / span,
        (-6 * early - 4 * late - 3 * first + last) / span**2,
        (8 * early + 7 * late + 3 * first - 2 * last) / span**3,
        (-3 * early - 3 * late - first + last) / span**4,
    ]
