"""The reference over time: holding, slowing down, or blending into a trajectory."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.errors import StaleTrajectoryError, TrajectoryError
from qdob_ros.trajectory.checks import Trajectory
from qdob_ros.trajectory.limits import Limits
from qdob_ros.trajectory.spline import Spline

_BLEND_SPEED = 1.0  # rad/s; a way in that nobody has planned should be slow enough to watch
_BLEND_ACCELERATION = 5.0  # rad/s²; reaches that speed in 0.2 s
_SHORTEST_BLEND = 0.5  # s; a quicker one would be a knock, however small the gap
_LONGEST_BLEND = 120.0  # s; bounds the work, which is done between two samples
_LONGEST_QUINTIC = 1.0  # s; a longer one swings far out when its ends are moving
_FADE_STRETCHES = (1, 2, 4, 8, 16)  # of a cross-fade's duration, until it keeps the limits
_KNOTS_PER_SECOND = 50  # resolves any motion that an arm can follow
_BRAKING = 10.0  # rad/s², where no acceleration limit is set; stops 3 rad/s within 0.45 rad
_SHORTEST_STOP = 0.1  # s; some tens of samples, so that the feedforward has no spike
_LARGEST_START_GAP = 0.1  # rad; a move that starts farther off was planned for another pose


class Reference(NamedTuple):
    """Where the arm should be, in rad, rad/s and rad/s²."""

    position: Array
    velocity: Array
    acceleration: Array


@dataclass(frozen=True)
class ReferencePath:
    """A curve placed in the controller's time, plus an offset that leads onto it."""

    curve: Spline

    origin: float = 0.0
    """When the curve's own time is 0, in s."""

    period: float | None = None

    start: float = -math.inf
    """When the path takes over from `before`, in s."""

    before: "ReferencePath | None" = None

    blend: Spline | None = None
    """The offset, in the controller's time. It ends at zero, or at `turns`."""

    turns: Array | None = None
    """Whole turns that continuous joints keep as an offset, as a row above two of zeros."""

    @property
    def blended(self) -> float:
        """When the reference is on the curve, in s."""
        return self.blend.end if self.blend else self.start

    @property
    def end(self) -> float:
        """When the reference comes to rest, in s."""
        return math.inf if self.period else max(self.origin + self.curve.end, self.blended)

    def phase(self, time: float) -> float:
        """Return the fraction of its period that a periodic path is at."""
        return (time - self.origin) / (self.period or math.inf) % 1

    def at(self, time: float) -> Reference:
        """Return the reference at `time` in s."""
        if time < self.start and self.before:
            return self.before.at(time)
        rows = self.curve.at(
            (time - self.origin) % self.period if self.period else time - self.origin
        )
        if self.blend and time < self.blend.end:
            rows += self.blend.at(time)
        elif self.turns is not None:
            rows += self.turns
        return Reference(rows[0], rows[1], rows[2])

    def sample_curve(self, times: Array) -> Array:
        """Return the curve alone, as times by (position, velocity, acceleration) by joints."""
        own = times - self.origin
        return self.curve.sample(own % self.period if self.period else own)


def holding(position: Array) -> ReferencePath:
    """Return the path that stays at `position`."""
    return ReferencePath(Spline.resting(position))


def stopping(present: ReferencePath, now: float, limits: Limits) -> ReferencePath:
    """Return the path that brakes evenly from `now`, within the range, and then holds."""
    position, velocity, _ = present.at(now)
    speed = np.abs(velocity)
    if speed.max() < 1e-9:
        return holding(position)
    braking = np.where(np.isfinite(limits.acceleration), limits.acceleration / 2, _BRAKING)
    room = np.where(velocity > 0, limits.upper - position, position - limits.lower)
    longest = np.maximum(2 * room / np.maximum(speed, 1e-12), 1e-3)
    durations = np.minimum(max((speed / braking).max(), _SHORTEST_STOP), longest).round(6)
    times = np.unique(np.append(durations, 0.0))
    done = np.minimum(times[:, None] / durations, 1)
    positions = position + velocity * durations * (done - done**2 / 2)
    return ReferencePath(Spline(times, positions, velocity * (1 - done)), origin=now)


def joining(
    trajectory: Trajectory, origin: float, present: ReferencePath, now: float, limits: Limits
) -> ReferencePath:
    """Return the path that leads from `present` into `trajectory`, whose time 0 is `origin`.

    Until an `origin` in the future, the arm stops and waits. Raises `TrajectoryError` when no
    way in keeps the limits.
    """
    before = stopping(present, now, limits) if origin > now else None
    start = max(origin, now)
    path = ReferencePath(trajectory.curve, origin, trajectory.period, start, before)
    overdue = now - origin - trajectory.curve.end
    if overdue > 0 and not trajectory.period:
        raise StaleTrajectoryError(
            f"The trajectory ended {overdue:.3g} s ago. Stamp it with 0 to start now."
        )
    gap = np.array((before or present).at(start)) - np.array(path.at(start))
    turns = np.zeros_like(gap)
    turns[0] = np.where(limits.continuous, np.round(gap[0] / math.tau) * math.tau, 0.0)
    arrival = origin + float(trajectory.curve.times[0])
    blends: Iterable[Spline]
    if arrival > start + 1e-6:
        blends = [_lead_in(trajectory, gap, turns, start, arrival)]
    elif trajectory.period:
        halt = before or stopping(present, now, limits)
        blends = _periodic_blends(path, halt, gap, turns, limits)
    else:
        _check_start_gap(gap[0] - turns[0], limits)
        # Matching the acceleration too would bend a planned path that starts where the arm is.
        gap[2] = 0.0
        duration = _blend_duration(gap - turns, limits)
        blends = (_quintic(gap, turns, start, duration * factor) for factor in (1, 2, 4))
    violations = []
    for blend in blends:
        violations.append(_violation(path, blend, limits))
        if violations[-1] is None:
            return replace(path, blend=blend, turns=turns if turns.any() else None)
    raise TrajectoryError(
        f"On the way into the trajectory, {violations[-1]}. Start it nearer to the arm, or slower."
    )


def _lead_in(
    trajectory: Trajectory, gap: Array, turns: Array, start: float, arrival: float
) -> Spline:
    """Return the offset up to a first point that lies ahead, as a segment like the others."""
    given = len(trajectory.first)
    ends = np.vstack([turns[:1], trajectory.first[1:]])
    return Spline(np.array([start, arrival]), *np.stack([gap[:given], ends], axis=1))


def _quintic(gap: Array, turns: Array, start: float, duration: float) -> Spline:
    return Spline(np.array([start, start + duration]), *np.stack([gap, turns], axis=1))


def _periodic_blends(
    path: ReferencePath, halt: ReferencePath, gap: Array, turns: Array, limits: Limits
) -> Iterator[Spline]:
    """Yield ways into a periodic motion, the quickest first."""
    duration = _blend_duration(gap - turns, limits)
    if duration <= _LONGEST_QUINTIC:
        yield _quintic(gap, turns, path.start, duration)
    # A long quintic swings far out. A cross-fade stays between the halting arm and the motion.
    for factor in _FADE_STRETCHES:
        yield _cross_fade(path, halt, turns, min(duration * factor, _LONGEST_BLEND))


def _cross_fade(path: ReferencePath, halt: ReferencePath, turns: Array, duration: float) -> Spline:
    """Return the offset that fades from `halt` to the curve of `path`."""
    times = path.start + np.linspace(0, duration, math.ceil(duration * _KNOTS_PER_SECOND) + 1)
    fading = _quintic(np.eye(3, 1), np.zeros((3, 1)), path.start, duration)
    weight, rate, bend = fading.sample(times).swapaxes(0, 1)
    gaps = halt.sample_curve(times) - path.sample_curve(times) - turns
    position, velocity, acceleration = gaps.swapaxes(0, 1)
    return Spline(
        times,
        weight * position + turns[0],
        weight * velocity + rate * position,
        weight * acceleration + 2 * rate * velocity + bend * position,
    )


def _check_start_gap(gap: Array, limits: Limits) -> None:
    for joint in np.flatnonzero(np.abs(gap) > _LARGEST_START_GAP):
        raise TrajectoryError(
            f"The trajectory needs {limits.joints[joint]} {abs(gap[joint]):.3g} rad from where it "
            f"is, at once. Start within {_LARGEST_START_GAP} rad, or give the first point time."
        )


def _blend_duration(gap: Array, limits: Limits) -> float:
    """Return how long a quintic takes to close `gap` gently."""
    distance, speed = np.abs(gap[:2])
    gentle_speed = np.minimum(limits.velocity / 2, _BLEND_SPEED)
    gentle = np.minimum(limits.acceleration / 2, _BLEND_ACCELERATION)
    # The factors are a quintic's peak velocity and acceleration for unit gaps and unit time.
    needs = (1.875 * distance / gentle_speed, np.sqrt(5.8 * distance / gentle), 4 * speed / gentle)
    return float(np.clip(np.max(needs), _SHORTEST_BLEND, _LONGEST_BLEND))


def _violation(path: ReferencePath, blend: Spline, limits: Limits) -> str | None:
    duration = blend.end - path.start
    count = int(np.clip(duration * _KNOTS_PER_SECOND, 100, 6000))
    times = np.linspace(path.start, blend.end - 1e-7 * duration, count)
    samples = path.sample_curve(times) + blend.sample(times)
    if not blend.smooth:
        samples[0, 2] = 2 * samples[0, 1] / duration
    return limits.violation(samples)
