"""The reference over time: holding, slowing down, or blending into a trajectory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.errors import StaleTrajectoryError, TooFastError, TrajectoryError
from qdob_ros.trajectory.checks import Trajectory, slowed
from qdob_ros.trajectory.corners import SHARE, rounded_lead_in
from qdob_ros.trajectory.effort import (
    RESERVE,
    EffortModel,
    Overload,
    fitting_speed,
    refusal,
    telling_states,
)
from qdob_ros.trajectory.limits import UNREST, Limits
from qdob_ros.trajectory.pacing import STOP_TIME
from qdob_ros.trajectory.path import Path, Reference
from qdob_ros.trajectory.spline import Spline

LARGEST_START_GAP = 0.1
"""In rad. A move that starts farther off was planned for another pose."""

_BLEND_SPEED = 1.0  # rad/s; a way in that nobody has planned should be slow enough to watch
_BLEND_ACCELERATION = 5.0  # rad/s²; reaches that speed in 0.2 s
_SHORTEST_BLEND = 0.5  # s; a quicker one would be a knock, however small the gap
_LONGEST_BLEND = 120.0  # s; bounds the work, which is done between two samples
_LONGEST_QUINTIC = 1.0  # s; a longer one swings far out when its ends are moving
_START_ALLOWANCE = 1.01  # times the limits; a plan that uses them up has to shed UNREST as well
_BRIEFEST_BLEND = 0.004  # s; two samples, for a goal that leaves no time at all
_FADE_STRETCHES = (1, 2, 4, 8, 16)  # of a cross-fade's duration, until it keeps the limits
_KNOTS_PER_SECOND = 50  # resolves any motion that an arm can follow
_DELAYS = (0.0, 0.05, 0.2, 0.8)  # s by which lines may start late, to get round their first corners
_HARDER_CORNERS = (1.0, 1.4, math.inf)  # times the gentle acceleration, up to the limit
_WAY_IN_STATES = 20  # each costs the model's inverse dynamics, between two samples
_WAY_IN_RESERVE = RESERVE / 2  # a plan that just leaves the reserve has to shed UNREST as well
_MOST_CORNERS = 2000  # that a cross-fade follows one by one; more are too slight to matter
_MOST_WAITING = 100  # trajectories; each sample looks through them
_NEARER_OR_SLOWER = "Start it nearer to the arm, or slower."
_NO_WAY_IN = f"On the way into the trajectory, {{}}. {_NEARER_OR_SLOWER}"


@dataclass(frozen=True)
class ReferencePath(Path):
    """A curve placed in the reference's time, plus an offset that leads onto it."""

    curve: Spline

    origin: float = 0.0
    period: float | None = None
    start: float = -math.inf

    before: Path | None = None
    """The path until `start`."""

    blend: Spline | None = None
    """The offset, in the reference's time. It ends at zero, or at `turns`."""

    turns: Array | None = None
    """An offset that stays, such as whole turns of continuous joints, above two rows of zeros."""

    advance: Array | None = None
    """What each period adds to the position, in rad."""

    @property
    def blended(self) -> float:
        return self.blend.end if self.blend else self.start

    @property
    def end(self) -> float:
        return math.inf if self.period else max(self.origin + self.curve.end, self.blended)

    @property
    def smooth(self) -> bool:
        return self.curve.smooth

    def is_fixed_from(self, time: float) -> bool:
        return time >= self.start

    def leaving(self, time: float) -> Reference:
        return self.at(time) if self.smooth else super().leaving(time)

    def until(self, now: float, end: float) -> Path:
        if not self.before:
            return self
        if end < self.start:
            return self.before.until(now, end)
        return replace(
            self, before=self.before.until(now, self.start) if now < self.start else None
        )

    @property
    def waiting(self) -> int:
        return self.before.waiting + 1 if self.before else 0

    def shifted(self, offset: Array) -> "ReferencePath":
        """Return the path moved by `offset` in rad."""
        rows = np.eye(3, 1) * offset
        return replace(self, turns=rows if self.turns is None else self.turns + rows)

    def at(self, time: float) -> Reference:
        if time < self.start and self.before:
            return self.before.at(time)
        own = time - self.origin
        rows = self.curve.at(own % self.period if self.period else own)
        if self.advance is not None and self.period:
            rows[0] += own // self.period * self.advance
        if self.blend and time < self.blend.end:
            rows += self.blend.at(time)
        elif self.turns is not None:
            rows += self.turns
        return Reference(rows[0], rows[1], rows[2])

    def sample_curve(self, times: Array) -> Array:
        """Return the curve alone, as times by (position, velocity, acceleration) by joints."""
        own = times - self.origin
        if not self.period:
            return self.curve.sample(own)
        laps, own = np.divmod(own, self.period)
        rows = self.curve.sample(own)
        if self.advance is not None:
            rows[:, 0] += np.outer(laps, self.advance)
        return rows

    def sample(self, times: Array) -> Array:
        rows = self.sample_curve(times)
        if self.blend:
            return rows + self.blend.sample(times)
        return rows if self.turns is None else rows + self.turns

    def sample_way_in(self) -> Array:
        """Return `sample` from `start` until the reference is on the curve."""
        if not self.blend:
            return np.array([self.at(self.start)])
        duration = self.blend.end - self.start
        count = int(np.clip(duration * _KNOTS_PER_SECOND, 100, 6000))
        times = np.linspace(self.start, self.blend.end - 1e-7 * duration, count)
        if not self.curve.smooth:
            # The acceleration of lines steps at their knots, and a pulse of it may be brief.
            knots = np.union1d(self.corners(self.blend.end), self.blend.times)
            times = np.union1d(times, np.add.outer(knots, [-2e-6, 2e-6]).clip(*times[[0, -1]]))
        return self.sample(times)

    def corners(self, end: float) -> Array:
        """Return the times of the curve's knots from `start` to `end` in s, unless they abound."""
        laps = np.zeros(1)
        if self.period:
            first, last = ((time - self.origin) // self.period for time in (self.start, end))
            laps = np.arange(first, min(last + 1, first + _MOST_CORNERS)) * self.period
        begins, ends = np.searchsorted(
            self.curve.times, np.subtract.outer([self.start, end], self.origin + laps)
        )
        if (ends - begins).sum() > _MOST_CORNERS:
            return np.zeros(0)
        runs = zip(self.origin + laps, begins, ends, strict=True)
        return np.concatenate([lap + self.curve.times[begin:stop] for lap, begin, stop in runs])


def holding(position: Array) -> ReferencePath:
    """Return the path that stays at `position`."""
    return ReferencePath(Spline.resting(position))


def stopping(
    present: Reference, now: float, limits: Limits, efforts: EffortModel | None = None
) -> ReferencePath:
    """Return the path that brakes evenly from `now`, within the range, and then holds.

    It brakes no harder than `efforts` allow, unless the range ends first.
    """
    position, velocity, _ = present
    speed = np.abs(velocity)
    if speed.max() < 1e-9:
        return holding(position)
    room = np.where(velocity > 0, limits.upper - position, position - limits.lower)
    longest = np.maximum(2 * room / np.maximum(speed, 1e-12), 1e-3)
    duration = max((speed / limits.braking).max(), STOP_TIME)
    if efforts:
        duration /= efforts.headroom(position, velocity).share(-velocity / duration)
    durations = np.minimum(duration, longest).round(6)
    times = np.unique(np.append(durations, 0.0))
    done = np.minimum(times[:, None] / durations, 1)
    positions = position + velocity * durations * (done - done**2 / 2)
    return ReferencePath(Spline(times, positions, velocity * (1 - done)), origin=now)


def joining(
    trajectory: Trajectory,
    origin: float,
    present: Reference,
    now: float,
    limits: Limits,
    efforts: EffortModel,
    running: Path | None = None,
) -> ReferencePath:
    """Return the path from `present` into `trajectory`.

    The trajectory's time 0 is `origin`. Until an `origin` in the future, the `running` path goes
    on, or else the arm stops and waits. Raises `TrajectoryError` when no way in keeps the limits.
    """
    overdue = now - origin - trajectory.curve.end
    if overdue > 0 and not trajectory.period:
        raise StaleTrajectoryError(
            f"The trajectory ended {overdue:.3g} s ago. Stamp it with 0 to start now."
        )
    before = (running or stopping(present, now, limits, efforts)) if origin > now else None
    if before and before.waiting >= _MOST_WAITING:
        raise TrajectoryError(
            f"{_MOST_WAITING} trajectories already wait for their stamps. Send it later."
        )
    path = ReferencePath(
        trajectory.curve,
        origin,
        trajectory.period,
        max(origin, now),
        before,
        advance=trajectory.advance,
    )
    leaving = before.leaving(origin) if before else present
    found = _way_in(trajectory, path, leaving, limits, efforts)
    if isinstance(found, ReferencePath):
        return found

    def overload_at(speed: float) -> Overload | None:
        # Only the first point shapes the way there, and the whole curve would take too long.
        first, arrival = slowed(trajectory.first, speed), trajectory.arrival / speed
        curve = Spline(np.array([arrival]), *first[:, None])
        slower = replace(trajectory, curve=curve, first=first, arrival=arrival)
        tried = _way_in(slower, replace(path, curve=curve), leaving, limits, efforts)
        return tried if isinstance(tried, Overload) else None

    timed = origin + trajectory.arrival > path.start + 1e-6
    speed = fitting_speed(found, overload_at) if timed else 0.0
    raise refusal("On the way into the trajectory", found, speed, _NEARER_OR_SLOWER)


def _way_in(
    trajectory: Trajectory,
    path: ReferencePath,
    leaving: Reference,
    limits: Limits,
    efforts: EffortModel,
) -> ReferencePath | Overload:
    """Return the best way in that fits, or the least overload of those within the other limits."""
    bounds = limits.eased(_START_ALLOWANCE) if _starts_here(path, leaving, limits) else limits
    too_sharp = _NO_WAY_IN.format("its first corner is too sharp for the acceleration limit")
    violation, overloads = TooFastError(too_sharp, 0.5), []
    for way_in in _ways_in(trajectory, path, leaving, limits, efforts):
        samples = way_in.sample_way_in()
        try:
            bounds.check(samples, _NO_WAY_IN)
        except TooFastError as error:
            violation = error
            continue
        if not path.curve.smooth:
            # Without an acceleration limit the velocity of lines steps, as their sender has chosen.
            samples[:, 2] *= np.isfinite(limits.acceleration)
        states = telling_states(samples, limits.scale, _WAY_IN_STATES)
        if (overload := efforts.overload(states, _WAY_IN_RESERVE)) is None:
            return way_in
        overloads.append(overload)
        if not overload.speed:
            break
    if overloads:
        return max(overloads, key=lambda each: each.speed)
    raise violation


def _starts_here(path: ReferencePath, leaving: Reference, limits: Limits) -> bool:
    """Tell whether `path` is a move that was planned from where the arm rests."""
    if path.period or leaving.velocity.any():
        return False
    gap = leaving.position - path.at(path.start).position
    return bool(np.all(np.abs(gap - limits.whole_turns(gap)) <= UNREST * limits.scale))


def _ways_in(
    trajectory: Trajectory,
    path: ReferencePath,
    leaving: Reference,
    limits: Limits,
    efforts: EffortModel,
) -> Iterator[ReferencePath]:
    """Yield `path` with blends from `leaving`, the reference at its start, the best first."""
    gap = np.array(leaving) - np.array(path.at(path.start))
    turns = np.zeros_like(gap)
    turns[0] = limits.whole_turns(gap[0])
    path = replace(path, turns=turns if turns.any() else None)
    lead = path.origin + trajectory.arrival - path.start
    if trajectory.period:
        if not path.curve.smooth:
            # To match one pulse of acceleration would swing the whole blend out.
            gap[2] = leaving.acceleration
        halt = stopping(leaving, path.start, limits, efforts)
        yield from _periodic_ways_in(path, halt, gap, turns, limits)
        return
    has_corners = not path.curve.smooth and np.isfinite(limits.acceleration).any()
    if lead <= 1e-6:
        _check_start_gap(gap[0] - turns[0], limits)
        # Matching the acceleration too would bend a planned path that starts where the arm is.
        gap[2] = 0.0
        # A short goal is not made to last longer than its gap needs.
        own_time = np.clip(path.end - path.start, _BRIEFEST_BLEND, _SHORTEST_BLEND)
        brief, usual = (
            _blend_duration(gap - turns, limits, t) for t in (own_time, _SHORTEST_BLEND)
        )
        for duration in dict.fromkeys((brief, usual, 2 * usual, 4 * usual)):
            yield replace(path, blend=_quintic(gap, turns, path.start, duration))
    elif has_corners:
        _check_line(leaving, trajectory.first[0] + turns[0], lead, limits)
    else:
        yield replace(path, blend=_lead_in(trajectory, gap, turns, path.start, path.start + lead))
    if has_corners and lead >= -1e-6:
        ends = np.array([leaving[:2], [trajectory.first[0], leaving.velocity]])
        line = (ends[1, 0] + turns[0] - leaving.position) / max(lead, _SHORTEST_BLEND)
        speeds = np.abs(line) + np.abs(leaving.velocity) + np.abs(gap[1])
        gentle = efforts.gentle_acceleration(speeds, ends, SHARE * limits.acceleration)
        accelerations = np.minimum(np.outer(_HARDER_CORNERS, gentle), limits.acceleration)
        yield from _rounded_lead_ins(trajectory, path, leaving, turns[0], accelerations)


def _check_line(leaving: Reference, goal: Array, duration: float, limits: Limits) -> None:
    """Raise `TrajectoryError` if a line to `goal` is too fast, however its ends are rounded."""
    velocity = (goal - leaving.position) / duration
    change = np.minimum(np.abs(velocity), np.abs(velocity - leaving.velocity))
    limits.check(np.array([[leaving.position, velocity, 2 * change / duration]]), _NO_WAY_IN)


def _rounded_lead_ins(
    trajectory: Trajectory,
    path: ReferencePath,
    leaving: Reference,
    turns: Array,
    accelerations: Array,
) -> Iterator[ReferencePath]:
    """Yield `path` with a line to its first point: on time if that can be, or else late.

    Its corners take each row of `accelerations` in turn, in rad/s².
    """
    # With the width of the curve's own first corner, the two add up to one corner.
    width = 2 * (trajectory.arrival - float(path.curve.times[0]))
    for delay in _DELAYS:
        late = replace(path, origin=path.origin + delay)
        gap = np.array(leaving) - late.sample_curve(np.array([path.start]))[0]
        arrival = late.origin + trajectory.arrival
        for most in accelerations if arrival > path.start + 1e-6 else ():
            if blend := rounded_lead_in(gap, turns, path.start, arrival, most, width):
                yield replace(late, blend=blend)


def _lead_in(
    trajectory: Trajectory, gap: Array, turns: Array, start: float, arrival: float
) -> Spline:
    """Return the offset up to a first point that lies ahead, as a segment like the others."""
    given = len(trajectory.first)
    ends = np.vstack([turns[:1], trajectory.first[1:]])
    return Spline(np.array([start, arrival]), *np.stack([gap[:given], ends], axis=1))


def _quintic(gap: Array, turns: Array, start: float, duration: float) -> Spline:
    return Spline(np.array([start, start + duration]), *np.stack([gap, turns], axis=1))


def _periodic_ways_in(
    path: ReferencePath, halt: ReferencePath, gap: Array, turns: Array, limits: Limits
) -> Iterator[ReferencePath]:
    """Yield ways into a periodic motion, the quickest first."""
    duration = _blend_duration(gap - turns, limits, _SHORTEST_BLEND)
    if duration <= _LONGEST_QUINTIC:
        yield replace(path, blend=_quintic(gap, turns, path.start, duration))
    # A long quintic swings far out. A cross-fade stays between the halting arm and the motion.
    for factor in _FADE_STRETCHES:
        fade = min(duration * factor, _LONGEST_BLEND)
        if path.advance is not None and path.period:
            # A joint that runs up evenly falls behind by half of the time, so that is whole turns.
            rates = path.advance / path.period
            fastest = np.abs(rates).argmax()
            lead, turn = gap[0, fastest] / rates[fastest], math.tau / abs(rates[fastest])
            fade = min(fade + (2 * lead - fade) % (2 * turn), _LONGEST_BLEND)
            turns = np.eye(3, 1) * limits.whole_turns(gap[0] - rates * fade / 2)
            path = replace(path, turns=turns)
        yield replace(path, blend=_cross_fade(path, halt, turns, fade))


def _cross_fade(path: ReferencePath, halt: ReferencePath, turns: Array, duration: float) -> Spline:
    """Return the offset that fades from `halt` to the curve of `path`."""
    times = path.start + np.linspace(0, duration, math.ceil(duration * _KNOTS_PER_SECOND) + 1)
    if not (smooth := path.curve.smooth):
        # The acceleration steps at the corners, so they need knots, and cubics between them.
        corners = np.append(path.corners(times[-1]), halt.origin + halt.curve.times)
        times = np.union1d(times, corners[(corners > path.start) & (corners < times[-1])])
        times = times[np.diff(times, prepend=-math.inf) > 1e-5]
    fading = _quintic(np.eye(3, 1), np.zeros((3, 1)), path.start, duration)
    weight, rate, bend = fading.sample(times).swapaxes(0, 1)
    gaps = halt.sample_curve(times) - path.sample_curve(times) - turns
    if path.advance is not None and path.period:
        rates, ends = path.advance / path.period, np.array([[0.0], [1.0]])
        run_up = Spline(times[[0, -1]], ends * rates * duration / 2, ends * rates, 0 * ends * rates)
        gaps += run_up.sample(times.clip(max=times[-1] - 1e-9))
    position, velocity, acceleration = gaps.swapaxes(0, 1)
    return Spline(
        times,
        weight * position + turns[0],
        weight * velocity + rate * position,
        weight * acceleration + 2 * rate * velocity + bend * position if smooth else None,
    )


def _check_start_gap(gap: Array, limits: Limits) -> None:
    largest = LARGEST_START_GAP * limits.scale
    for joint in np.flatnonzero(np.abs(gap) > largest):
        unit = limits.units(joint).position
        raise TrajectoryError(
            f"The trajectory needs {limits.joints[joint]} {abs(gap[joint]):.3g} {unit} from where "
            f"it is, at once. Start within {largest[joint]:g} {unit}, or give the first point time."
        )


def _blend_duration(gap: Array, limits: Limits, shortest: float) -> float:
    """Return how long in s a quintic takes to close `gap` gently, but `shortest` at least."""
    distance, speed = np.abs(gap[:2])
    gentle_speed = np.minimum(limits.velocity / 2, _BLEND_SPEED * limits.scale)
    gentle = np.minimum(limits.acceleration / 2, _BLEND_ACCELERATION * limits.scale)
    # The factors are a quintic's peak velocity and acceleration for unit gaps and unit time.
    needs = (1.875 * distance / gentle_speed, np.sqrt(5.8 * distance / gentle), 4 * speed / gentle)
    return float(np.clip(np.max(needs), shortest, _LONGEST_BLEND))
