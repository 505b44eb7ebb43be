"""A goal as the arm would run it, and the corrected goal that is sent in its place."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qdob_ros.arrays import Array, within
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.corrector.grid import grid, low_pass
from qdob_ros.corrector.shift import resampled
from qdob_ros.errors import TrajectoryError
from qdob_ros.parameters.corrector_config import CorrectorConfig
from qdob_ros.store.servo import STEP
from qdob_ros.trajectory.checks import check_rest, curve_from
from qdob_ros.trajectory.limits import Limits
from qdob_ros.trajectory.spline import Spline

_LONGEST = 300.0  # s; a longer goal would take too long to correct, and too much of the store
_SHORTEST = 0.1  # s; a shorter one is all start and end
_FINEST = 2  # steps of the grid between two points; their cubics carry 100 rad/s
_COARSEST = 4  # steps, for a long goal, as each point takes time to send; they carry 78 rad/s
_USUAL_POINTS = 199
_QUICKEST_BLEND = 0.08  # s in which the correction sets off from its start, or comes to its end
_MOST_LOOKS = 8  # stretches of each cubic, at whose ends the limits are checked
_MARGIN = 0.98  # of a limit's headroom, for the extremes between two samples
_USED = 0.9  # of a bound, to which a correction is trimmed where it is larger
_USED_BRAKING = 0.7  # of the acceleration that it may add; the cubics have more than the grid
_TRIMS = 5  # times; each is smooth, and so leaves a little
_SMOOTHER = 0.75  # factor on the cutoff, each time
_TAIL = 0.1  # s by which a corrected goal may be longer; the arm then lags by about as much
_WORTH_A_TAIL = 1e-3  # rad that the correction would still change by after the goal's end
_MILLISECOND = 1e-3  # s; MotoROS2 drops what is finer


def reference_of(
    waypoints: Waypoints, config: CorrectorConfig, limits: Limits, position: Array | None
) -> Spline:
    """Return the curve that an arm at `position` makes of a goal. Raises `TrajectoryError`."""
    if waypoints.has_efforts:
        raise TrajectoryError("It has efforts, which would not suit another path.")
    if config.interpolation == "cubics":
        if waypoints.velocities is None:
            raise TrajectoryError("It has no velocities, without which the arm cannot run it.")
        times = np.subtract(waypoints.times, np.ravel(waypoints.times)[:1])
        waypoints = replace(waypoints, times=times, accelerations=None)
    curve = curve_from(waypoints, config.joints, position)
    if not _SHORTEST <= curve.end <= _LONGEST:
        raise TrajectoryError(f"It takes {curve.end:g} s, and not {_SHORTEST} to {_LONGEST:g} s.")
    if waypoints.velocities is not None:
        check_rest(curve.at(curve.end - 1e-9)[1], limits)
    return curve


@dataclass(frozen=True)
class Shaper:
    """Turns a wanted correction into a goal that the arm accepts, and that keeps all limits."""

    config: CorrectorConfig
    limits: Limits

    def spacing(self, duration: float) -> float:
        """Return the time in s between the points of a corrected goal."""
        steps = (duration + _TAIL) / STEP
        usual = min(max(math.ceil(steps / _USUAL_POINTS), _FINEST), _COARSEST)
        return STEP * max(math.ceil(steps / (self.config.max_points - 1)), usual)

    def cutoff(self, duration: float) -> float:
        """Return the frequency in rad/s up to which those points are corrected."""
        return min(self.config.harmonic_cutoff, math.pi / self.spacing(duration))

    def corrected(self, curve: Spline, states: Array, wanted: Array, start: Array) -> Waypoints:
        """Return `curve` with as much of `wanted` as fits, from the command `start` on.

        `states` and `wanted` are on the grid. Raises `TrajectoryError` if not even `curve` fits.
        """
        end = math.ceil(self._end(curve.end, wanted) / _MILLISECOND - 1e-6) * _MILLISECOND
        spacing = self.spacing(curve.end)
        knots: Array = np.append(np.arange(0, end - spacing / 2, spacing), end).round(3)
        times = grid(curve.end)
        wanted = self._trimmed(wanted, curve.end)
        # The start must be made up in any case, and that is gentlest over the whole move.
        offset = (start - states[0, 0]) * (1 - _blend(times[:, None] / end))
        extra = self._between_rests(wanted - offset, end)
        plain = curve.sample(knots)[:, :2] + _at_knots(offset, times, knots)
        added = _at_knots(extra, times, knots)
        plain[-1, 1] = 0
        if not curve.smooth:  # Lines have no velocity at their corners, or at their start.
            plain[1:-1, 1] = np.gradient(plain[:, 0], knots, axis=0)[1:-1]
            plain[0, 1] = 0
        shares = np.linspace(0, 1, min(round(spacing / STEP), _MOST_LOOKS) + 1)
        base, more = (_on_cubics(each, knots, shares) for each in (plain, added))
        path = curve.sample((knots[:-1] + np.outer(shares, np.diff(knots))).ravel())[:, 0]
        points = plain + added * self._share(base, more, base[0] - path)
        return Waypoints(self.config.joints, knots, *points.swapaxes(0, 1))

    def _end(self, duration: float, wanted: Array) -> float:
        """Return the time in s of the last point. A slow servo needs help until it has arrived."""
        left = np.abs(wanted[math.ceil(duration / STEP)] - wanted[-1]) / self.limits.scale
        return duration + _TAIL * bool(left.max() > _WORTH_A_TAIL)

    def _trimmed(self, wanted: Array, end: float) -> Array:
        """Return `wanted` about within its bound. To scale all of it down would lose far more."""
        cutoff, most = self.cutoff(end), _USED * self.config.max_correction * self.limits.scale
        if cutoff < self.config.harmonic_cutoff:
            wanted = low_pass(wanted, cutoff)
        for _ in range(_TRIMS * bool(np.any(np.abs(wanted) > most))):
            wanted = wanted - low_pass(wanted - within(wanted, most), cutoff / 2)
        return wanted

    def _between_rests(self, extra: Array, end: float) -> Array:
        """Return `extra`, but from 0 at the start, and at the end with what the arm needs at rest.

        Where that is too harsh for a joint, it is made smoother.
        """
        times, cutoff = STEP * np.arange(len(extra))[:, None], self.cutoff(end)
        blend = np.full(extra.shape[1], _QUICKEST_BLEND)
        for _ in range(_TRIMS):
            arrived = extra[-1] + (extra - extra[-1]) * _blend((end - times) / blend)
            result: Array = arrived * _blend(times / blend)
            bends = np.abs(np.diff(result, 2, axis=0, prepend=0)).max(axis=0) / STEP**2
            if not (harsh := bends > _USED_BRAKING * self.limits.braking).any():
                break
            blend[harsh], cutoff = blend[harsh] / _SMOOTHER, cutoff * _SMOOTHER
            extra = np.where(harsh, low_pass(extra, cutoff), extra)
        return result

    def _share(self, base: Array, more: Array, aside: Array) -> Array:
        """Return how much of `more` each joint may add to `base`, which is `aside` of the path."""
        limits, bound = self.limits, self.config.max_correction * self.limits.scale
        if violation := limits.violation(base.swapaxes(0, 1)):
            raise TrajectoryError(f"Even without a correction, {violation}.")
        for joint in np.flatnonzero(np.abs(aside).max(axis=0) > bound):
            raise TrajectoryError(
                f"Even without a correction, {limits.joints[joint]} would leave its path by more "
                "than max_correction. Split a long goal, and round its corners."
            )
        ranges = (
            (more[0], aside, -bound, bound),
            (more[0], base[0], limits.lower, limits.upper),
            (more[1], base[1], -limits.velocity, limits.velocity),
            (more[2], base[2], -limits.acceleration, limits.acceleration),
            (more[2], 0.0, -limits.braking, limits.braking),
        )
        share = np.ones(len(bound))
        for added, given, lowest, highest in ranges:
            whole = given + added / _MARGIN
            if np.any(beyond := (whole < lowest) & (added < 0) | (whole > highest) & (added > 0)):
                room = np.where(added > 0, highest - given, given - lowest).clip(0)
                fitting = _MARGIN * room / np.where(beyond, np.abs(added), 1.0)
                share = np.minimum(share, np.where(beyond, fitting, 1.0).min(axis=0))
        return share


def _blend(share: Array) -> Array:
    """Rise from 0 to 1 as `share` does, with no slope at either end."""
    share = share.clip(0, 1)
    return np.asarray(share**2 * (3 - 2 * share))


def _at_knots(values: Array, times: Array, knots: Array) -> Array:
    """Return `values` and their slopes at `knots`, as knots by two by joints. Both ends rest."""
    slopes = resampled(knots, times, np.gradient(values, STEP, axis=0))
    points = np.stack([resampled(knots, times, values), slopes], axis=1)
    points[-1, 0], points[[0, -1], 1] = values[-1], 0
    return points


def _on_cubics(points: Array, knots: Array, shares: Array) -> Array:
    """Return positions, velocities and accelerations at `shares` of the time between all knots."""
    spans = np.diff(knots)[:, None]
    ends = np.array([points[:-1, 0], points[:-1, 1] * spans, points[1:, 0], points[1:, 1] * spans])
    hermite = Spline(np.arange(2.0), np.eye(4)[[0, 2]], np.eye(4)[[1, 3]])
    states = np.tensordot(hermite.sample(shares * (1 - 1e-12)).swapaxes(0, 1), ends, 1)
    states[1] /= spans
    states[2] /= spans**2
    return np.asarray(states.reshape(3, -1, points.shape[2]))
