"""Checks waypoints, and turns them into a trajectory that the arm may follow."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import StaleTrajectoryError, TooFastError, TrajectoryError, WrongJointsError
from qdob_ros.trajectory.corners import SHARE, rounded
from qdob_ros.trajectory.effort import (
    MOST_STATES,
    EffortModel,
    Overload,
    fitting_speed,
    refusal,
    telling_states,
)
from qdob_ros.trajectory.fitting import slowed_to_fit
from qdob_ros.trajectory.limits import Limits
from qdob_ros.trajectory.overshoot import without_overshoot
from qdob_ros.trajectory.spline import Spline

MAX_POINTS = 50_000  # 100 s at 500 Hz; 43 MB for six joints, or twice that with rounded corners
MAX_DURATION = 86_400.0
"""In s."""

_LARGEST_VALUE = 1e6  # in SI units; keeps the spline's coefficients finite
_SHORTEST_SEGMENT = 1e-6  # s; the same, as they divide by its fourth power
_CLOSING_GAP = 1e-4  # rad; covers a period whose ends were rounded to four decimals
_RESTING_SPEED = 1e-2  # rad/s; a planner's last velocity is seldom exactly zero
_SHAPE_POINTS = 64  # tell motions apart; the warm-start format fixes this number
_SAME_PATH = 1e-3  # rad; covers the same motion given with other points
_CHECK_CHUNK = 500  # times that are sampled at once, which bounds the check's memory
_WIDEST_CUT = 0.02  # rad; a corner that is cut by more to save effort is another path
_CORNER_STATES = 100  # at which the acceleration for corners is found; each costs a mass matrix
# A planner keeps the limits on a grid, and passes them by some 0.1 % between its nodes.
_STRETCHES = (1.0, 1.003, 1.01)  # of the time
_LONGEST_PIECE = 0.5  # s; MoveIt Servo's rolling window spans 0.2 s by default
_PIECE_SPACING = 0.1  # s between the points of a stream; Servo's default is 0.034 s or less
_WRAP = 0.8  # rad; a step that is this near a whole turn has crossed ±π, even in a sparse plan
_FIELDS = ("positions", "velocities", "accelerations")
_TOO_FAST = "{}. Make the motion smaller or slower."


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A motion within the limits, in the controller's joint order."""

    curve: Spline

    first: Array
    """The first point: its position, and its velocity and acceleration where given."""

    arrival: float
    """The first point's time, in s."""

    period: float | None
    """In s, or None for a motion that runs once."""

    shape: Array
    """Poses in rad, evenly spaced in time. The same path at another speed has the same."""

    states: Array
    """Those that tell its effort, as times by (position, velocity, acceleration) by joints."""

    streamed: bool = False
    """Whether it is a *piece*: a short trajectory that another one is about to replace.

    A piece's `shape` is its points, which are within the joints' ranges. `StreamPath` finds a way
    along them that keeps all limits.
    """

    last_velocity: Array | None = None
    """That of a piece's last point in rad/s, if it was given."""

    pace: float = 1.0
    """The factor by which it has been slowed to fit the limits."""

    has_efforts: bool = False
    """As in `Waypoints`."""

    def slowed(self, speed: float) -> "Trajectory":
        """Return a move's path at `speed` times its pace."""
        if speed == 1:
            return self
        curve, first = self.curve.slowed(speed), slowed(self.first, speed)
        return replace(self, curve=curve, first=first, arrival=self.arrival / speed)

    @property
    def advance(self) -> Array | None:
        """The whole turns in rad that continuous joints make in each period, if any does."""
        turns = np.round((self.shape[-1] - self.shape[0]) / math.tau) * math.tau
        return turns if self.period and turns.any() else None

    def same_path(self, other: "Trajectory") -> bool:
        """Tell whether `other` differs from this in nothing but speed."""
        alike = self.shape.shape == other.shape.shape
        return alike and bool(np.abs(self.shape - other.shape).max() < _SAME_PATH)


def checked_trajectory(
    waypoints: Waypoints,
    limits: Limits,
    periodic: bool,
    whole: bool = False,
    efforts: EffortModel | None = None,
    may_slow: bool = False,
) -> Trajectory:
    """Return the trajectory, or raise `TrajectoryError` with the reason.

    `whole` says that it is no piece of a stream, however short. One that needs too much by
    `efforts` raises `OverloadError`, which has the speed that fits. With `may_slow`, a move that
    is too fast for any limit is slowed instead.
    """
    columns = _columns(waypoints.joints, limits.joints)
    times = _times(waypoints.times)
    points = _points(waypoints, len(times))[:, :, columns]
    if periodic:
        _close(times, points, limits)
    elif not whole and is_piece(waypoints, limits):
        return replace(_piece(times, points, limits), has_efforts=waypoints.has_efforts)
    elif len(points) > 1:
        check_rest(points[1, -1], limits)

    def at_speed(speed: float) -> tuple[Trajectory, Overload | None]:
        return _built(times / speed, slowed(points, speed), limits, periodic, efforts)

    def at_pace(pace: float) -> Trajectory:
        try:
            trajectory, overload = at_speed(pace)
            if overload:
                speed = fitting_speed(overload, lambda speed: at_speed(pace * speed)[1])
                raise refusal("On the trajectory", overload, speed)
        except TooFastError:
            _check_wraps(times, points[0], limits)
            raise
        return trajectory

    trajectory, pace = slowed_to_fit(at_pace, may_slow and not periodic)
    return replace(trajectory, pace=pace, has_efforts=waypoints.has_efforts)


def curve_from(waypoints: Waypoints, joints: tuple[str, ...], start: Array | None) -> Spline:
    """Return the curve from time 0, as an arm's own controller makes it. Raises `TrajectoryError`.

    If the first point is later, the curve sets off from rest at `start` in rad.
    """
    columns, times = _columns(waypoints.joints, joints), _times(waypoints.times)
    points = _points(waypoints, len(times))[:, :, columns]
    if times[0] < _SHORTEST_SEGMENT:
        return Spline(times - times[0], *points)
    if start is None:
        raise TrajectoryError("It has no point at time 0, and the arm's position is not known.")
    rest = np.eye(len(points), 1)[:, None] * start
    return Spline(np.append(0.0, times), *np.concatenate([rest, points], axis=1))


def with_held_joints(waypoints: Waypoints, joints: tuple[str, ...], pose: Array) -> Waypoints:
    """Return `waypoints` with all `joints`. Those that it leaves out stay at `pose` in rad."""
    held = [index for index, name in enumerate(joints) if name not in waypoints.joints]
    if not 0 < len(held) < len(joints):
        return waypoints
    points = _points(waypoints, np.size(waypoints.times))
    resting = np.eye(len(points), 1)[:, None] * np.tile(pose[held], (points.shape[1], 1))
    names = (*waypoints.joints, *(joints[index] for index in held))
    fields = dict(zip(_FIELDS, np.concatenate([points, resting], axis=2)))
    return replace(waypoints, joints=names, **fields)


def slowed(points: Array, speed: float) -> Array:
    """Return stacked positions and their derivatives for `speed` times the pace."""
    return np.asarray((points.T * speed ** np.arange(len(points))).T)


def is_piece(waypoints: Waypoints, limits: Limits) -> bool:
    """Tell whether a trajectory that runs once is short, and either dense or ends in motion."""
    times, velocities = np.ravel(waypoints.times), waypoints.velocities
    if not (len(times) and times[-1] <= _LONGEST_PIECE):
        return False
    scales = dict(zip(limits.joints, limits.scale.tolist(), strict=True))
    last = zip(waypoints.joints, () if velocities is None else velocities[-1], strict=False)
    moves_on = any(abs(velocity) > _RESTING_SPEED * scales.get(name, 1) for name, velocity in last)
    return bool(moves_on or np.diff(times, prepend=0).max() <= _PIECE_SPACING + 1e-9)


def check_point_count(count: int) -> None:
    """Raise `TrajectoryError` unless a trajectory may have `count` points."""
    if not 0 < count <= MAX_POINTS:
        raise TrajectoryError(f"The trajectory has {count} points. Give 1 to {MAX_POINTS}.")


def check_clock(start_ns: int, state_ns: int) -> None:
    """Raise `TrajectoryError` if a trajectory's stamp cannot be on the joint states' clock."""
    ahead = (start_ns - state_ns) / 1e9
    if abs(ahead) > MAX_DURATION:
        raise (TrajectoryError if ahead > 0 else StaleTrajectoryError)(
            f"The trajectory is stamped {start_ns / 1e9:.1f} s on its sender's clock, but the "
            f"joint states' clock is at {state_ns / 1e9:.1f} s. Give the sender the same "
            "use_sim_time as the publisher of the states, or stamp the trajectory with 0."
        )


def _columns(given: tuple[str, ...], joints: tuple[str, ...]) -> list[int]:
    if sorted(given) != sorted(joints):
        unknown = [name for name in given if name not in joints][:3]
        missing = [name for name in joints if name not in given]
        if unknown:
            fault = f"has unknown joints ({', '.join(unknown)[:200]})"
        else:
            fault = f"lacks {', '.join(missing)}" if missing else "names a joint twice"
        partial = ", or set allow_partial_joints_goal" * bool(missing and given and not unknown)
        raise WrongJointsError(
            f"The trajectory {fault}. Give each of {', '.join(joints)} once{partial}."
        )
    return [given.index(name) for name in joints]


def _times(given: Array) -> Array:
    times = np.array(given, dtype=float).ravel()
    check_point_count(len(times))
    if not np.all((times >= 0) & (times <= MAX_DURATION)):
        raise TrajectoryError(f"Each time_from_start must lie from 0 to {MAX_DURATION:g} s.")
    for index in np.flatnonzero(np.diff(times) < _SHORTEST_SEGMENT):
        raise TrajectoryError(
            f"Point {index + 1} is at {times[index + 1]:g} s and the one before at "
            f"{times[index]:g} s, but the times must increase."
        )
    return times


def _points(waypoints: Waypoints, count: int) -> Array:
    """Return the positions, and the derivatives that are given, stacked."""
    fields = {"positions": waypoints.positions}
    if waypoints.velocities is not None:
        fields["velocities"] = waypoints.velocities
        if waypoints.accelerations is not None:
            fields["accelerations"] = waypoints.accelerations
    for name, values in fields.items():
        if np.shape(values) != (count, len(waypoints.joints)):
            raise TrajectoryError(f"The {name} need one value for each joint at each point.")
        if not np.all(np.abs(values) <= _LARGEST_VALUE):
            raise TrajectoryError(f"The {name} must be finite, and within ±{_LARGEST_VALUE:g}.")
    return np.array(list(fields.values()), dtype=float)


def _close(times: Array, points: Array, limits: Limits) -> None:
    if len(times) < 2 or times[0] != 0:
        raise TrajectoryError(
            "A periodic trajectory starts at time_from_start 0 and repeats that point at the "
            "end of the period."
        )
    expected = points[:, 0].copy()
    expected[0] += limits.whole_turns(points[0, -1] - points[0, 0])
    for values, end, tolerance, rate in zip(
        points, expected, (_CLOSING_GAP, _RESTING_SPEED), ("", "/s"), strict=False
    ):
        for joint in np.flatnonzero(np.abs(values[-1] - end) > tolerance * limits.scale):
            unit = limits.units(joint).position + rate
            raise TrajectoryError(
                f"The periodic trajectory does not close: {limits.joints[joint]} starts at "
                f"{values[0, joint]:.5g} {unit} and ends at {values[-1, joint]:.5g} {unit}. "
                "End on the first point, or on a continuous joint whole turns from it."
            )
    points[:, -1] = expected


def check_rest(velocity: Array, limits: Limits) -> None:
    """Raise `TrajectoryError` unless a last point's `velocity` in rad/s is as good as zero."""
    for joint in np.flatnonzero(np.abs(velocity) > _RESTING_SPEED * limits.scale):
        raise TrajectoryError(
            f"The last point still moves at {abs(velocity[joint]):.3g} "
            f"{limits.units(joint).velocity}. End the trajectory at rest, or stream it in pieces "
            f"of up to {_LONGEST_PIECE} s."
        )


def _check_wraps(times: Array, positions: Array, limits: Limits) -> None:
    """Name a step of a whole turn. To take it slowly would be no cure."""
    steps = np.abs(np.diff(positions, axis=0))
    for index, joint in np.argwhere((np.abs(steps - math.tau) < _WRAP) & ~limits.prismatic):
        raise TrajectoryError(
            f"{limits.joints[joint]} wraps around at {times[index + 1]:g} s, from "
            f"{positions[index, joint]:.3f} to {positions[index + 1, joint]:.3f} rad. Unwrap the "
            "angles, as numpy.unwrap does, so that they go on past ±π."
        ) from None


def _built(
    times: Array, points: Array, limits: Limits, periodic: bool, efforts: EffortModel | None
) -> tuple[Trajectory, Overload | None]:
    """Return the trajectory through `points`, and where it needs too much effort."""
    curve = Spline(times, *points)
    shape = curve.sample(np.linspace(0, curve.end, _SHAPE_POINTS + 1))[:, 0]
    period = curve.end if periodic else None
    try:
        states = _states_within_limits(curve, limits)
    except TrajectoryError:
        if not (tamed := _tamed(times, points, limits, (1.0,) if periodic else _STRETCHES)):
            raise
        curve, points, states = tamed
    trajectory = Trajectory(curve, points[:, 0], float(curve.times[0]), period, shape, states)
    if curve.smooth:
        return trajectory, efforts.overload(states) if efforts else None

    def with_corners(acceleration: Array) -> tuple[Trajectory, Overload | None]:
        cornered = rounded(curve, replace(limits, acceleration=acceleration), periodic)
        passed = states if cornered is curve else _sampled(cornered, limits)[0]
        overload = efforts.overload(passed) if efforts else None
        return replace(trajectory, curve=cornered, states=passed), overload

    usual, overload = with_corners(limits.acceleration)
    if not (efforts and overload and overload.speed):
        return usual, overload
    # How hard a corner is taken is our choice, so try gentler ones before refusing.
    speeds, some = (
        np.abs(states[:, 1]).max(axis=0),
        telling_states(states, limits.scale, _CORNER_STATES),
    )
    gentle = efforts.gentle_acceleration(speeds, some, SHARE * limits.acceleration)
    with suppress(TrajectoryError):
        softer, left = with_corners(gentle / SHARE)
        cuts = np.abs(softer.curve.sample(curve.times)[:, 0] - points[0]) / limits.scale
        if cuts.max() <= _WIDEST_CUT:
            return softer, left
        # At the same acceleration, a corner is cut by the square of the speed.
        speed = min(math.sqrt(_WIDEST_CUT / cuts.max()), left.speed if left else 1.0)
        overload = replace(overload, speed=speed)
    return usual, overload


def _piece(times: Array, points: Array, limits: Limits) -> Trajectory:
    samples = np.zeros((len(times), 3, points.shape[2]))
    samples[:, 0] = points[0]
    limits.check(samples, _TOO_FAST)
    positions, last_velocity = points[0], points[1, -1] if len(points) > 1 else None
    lines, arrival = Spline(times, positions), float(times[0])
    resting = samples[-1:] * np.eye(3, 1)
    return Trajectory(lines, points[:, 0], arrival, None, positions, resting, True, last_velocity)


def _tamed(
    times: Array, points: Array, limits: Limits, stretches: tuple[float, ...]
) -> tuple[Spline, Array, Array] | None:
    """Return a curve within the limits through the same path, its points and its states."""
    if len(points) < 2 or len(times) < 3:
        return None
    for stretch in stretches:
        slower = slowed(points, 1 / stretch)
        curve = without_overshoot(Spline(times * stretch, *slower), slower[1], limits)
        with suppress(TrajectoryError):
            return curve, slower, _states_within_limits(curve, limits)
    return None


def _states_within_limits(curve: Spline, limits: Limits) -> Array:
    """Return the telling states of `curve`, or raise `TrajectoryError` if it passes a limit."""
    states, extremes = _sampled(curve, limits)
    limits.check(extremes, _TOO_FAST)
    return states


def _sampled(curve: Spline, limits: Limits) -> tuple[Array, Array]:
    """Return the telling states of `curve`, and rows that have the extremes of all its states."""
    spans = np.diff(curve.times)
    fractions = np.linspace(0, 1 - 1e-9, int(np.clip(20_000 // len(curve.times), 8, 256)))
    times = np.append(curve.times[:-1, None] + spans[:, None] * fractions, curve.end)
    chunks = np.array_split(times, -(-len(times) // _CHECK_CHUNK))
    extremes, states = [], []
    for samples in map(curve.sample, chunks):
        extremes += [samples.min(axis=0), samples.max(axis=0)]
        states.append(telling_states(samples, limits.scale, 2 * MOST_STATES // len(chunks)))
    return telling_states(np.vstack(states), limits.scale), np.array(extremes)
