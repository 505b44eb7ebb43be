"""Joins a time-optimal plan's points within the limits, where a polynomial would overshoot them.

Such a plan accelerates at the limit, and switches between two of its points. The polynomial through
those swings past the limit, although the plan does not. So a joint gets another piece there: a
constant acceleration, a stretch at the velocity limit if need be, and the opposite acceleration.
Of all motions through the two positions and velocities, that one accelerates least.
"""

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.observer.lazy_rows import Indices
from qdob_ros.trajectory.limits import TOLERANCE, Limits
from qdob_ros.trajectory.spline import Spline

_FARTHEST = 0.01  # rad from the polynomial; more is another path, and not the planner's
_FRACTIONS = np.linspace(0, 1 - 1e-9, 17)
_HEADROOM = (1 + TOLERANCE) / 2  # of the velocity limit, as a plan cruises right at it
_CHUNK = 500  # segments that are sampled at once, which bounds the memory


def without_overshoot(curve: Spline, velocities: Array, limits: Limits) -> Spline:
    """Return `curve`, whose points have these `velocities`, with such pieces where they help."""
    times, spans = curve.times, np.diff(curve.times)[:, None]
    positions = curve.sample(times)[:, 0]
    pieces = _Pieces(spans, positions, velocities, limits.velocity * _HEADROOM)
    replaced = np.zeros(pieces.rate.shape, dtype=bool)
    for start in range(0, len(spans), _CHUNK):
        segments = np.arange(start, min(start + _CHUNK, len(spans)))
        replaced[segments] = _overshooting(curve, pieces, segments, limits)
    if not replaced.any():
        return curve
    switches = [(times[:-1, None] + each)[replaced] for each in (pieces.rising, pieces.falling)]
    knots = np.union1d(times, np.concatenate(switches).clip(times[0], times[-1]))
    # Two switches may differ by rounding alone, so the middle between knots tells the phase.
    middles = (knots[:-1] + knots[1:]) / 2
    segments = np.searchsorted(times, knots[:-1], side="right") - 1
    terms = curve.terms_at(knots[:-1])
    position, velocity, acceleration = pieces.at(segments, middles - times[segments])
    back = (knots[:-1] - middles)[:, None]
    own = np.zeros_like(terms)
    own[:, 0] = position + velocity * back + acceleration * back**2 / 2
    own[:, 1], own[:, 2] = velocity + acceleration * back, acceleration / 2
    return Spline.of_terms(knots, np.where(replaced[segments, None], own, terms), positions[-1])


class _Pieces:
    """The piece for each segment and joint. Times count from the segment's start, in s."""

    def __init__(self, spans: Array, positions: Array, velocities: Array, fastest: Array) -> None:
        self._position, self._velocity = positions[:-1], velocities[:-1]
        first, last, mean = velocities[:-1], velocities[1:], np.diff(positions, axis=0) / spans
        surplus = mean - (first + last) / 2
        sign = np.where(surplus < 0, -1.0, 1.0)
        first, last, mean = sign * first, sign * last, sign * mean
        rate = (2 * np.abs(surplus) + np.hypot(2 * surplus, last - first)) / spans
        peak = (first + last + rate * spans) / 2
        self.possible: Mask = (np.maximum(first, last) <= fastest) & (mean < fastest)
        cruises = self.possible & (peak > fastest)
        peak = np.where(cruises, fastest, peak)
        lost = np.where(cruises, 2 * spans * (fastest - mean), 1.0)
        rate = np.where(cruises, ((peak - first) ** 2 + (peak - last) ** 2) / lost, rate)
        rate = np.maximum(rate, 1e-12)
        self.rate = sign * rate
        """The first acceleration, in rad/s²."""
        self.rising = np.clip((peak - first) / rate, 0, spans)
        """When it ends."""
        self.falling = np.clip(spans - (peak - last) / rate, self.rising, spans)
        """When the opposite one begins."""

    def at(self, segments: Indices, times: Array) -> tuple[Array, Array, Array]:
        """Return the position, the velocity and the acceleration."""
        time, rate, rising = times[:, None], self.rate[segments], self.rising[segments]
        up, down = np.minimum(time, rising), np.maximum(time - self.falling[segments], 0)
        position = self._position[segments] + self._velocity[segments] * time
        return (
            position + rate * (up * (time - up / 2) - down**2 / 2),
            self._velocity[segments] + rate * (up - down),
            rate * ((time < rising) * 1.0 - (down > 0)),
        )


def _overshooting(curve: Spline, pieces: _Pieces, segments: Indices, limits: Limits) -> Mask:
    """Return, segments by joints, where the polynomial nears a limit and the piece may stand in."""
    own = np.outer(curve.times[segments + 1] - curve.times[segments], _FRACTIONS)
    samples = curve.sample((curve.times[segments, None] + own).ravel())
    detours = samples[:, 0] - pieces.at(segments.repeat(len(_FRACTIONS)), own.ravel())[0]
    distance, speed, acceleration = (
        np.abs(each).reshape(*own.shape, -1).max(axis=1)
        for each in (detours, samples[:, 1], samples[:, 2])
    )
    # A peak between these samples is a little higher.
    near = (speed > 0.98 * limits.velocity) | (acceleration > 0.98 * limits.acceleration)
    helps: Mask = near & pieces.possible[segments] & (distance <= _FARTHEST * limits.scale)
    return helps
