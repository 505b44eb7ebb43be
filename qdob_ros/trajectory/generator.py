"""Where the arm should be at each sample, from one motion to the next."""

import math
from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.observer.pseudo_derivative import PseudoDerivative
from qdob_ros.trajectory.checks import Trajectory
from qdob_ros.trajectory.clock import ReferenceClock
from qdob_ros.trajectory.limits import UNREST, Limits
from qdob_ros.trajectory.path import Path, Reference
from qdob_ros.trajectory.plan import Plan
from qdob_ros.trajectory.reference import holding, joining, stopping
from qdob_ros.trajectory.state import State
from qdob_ros.trajectory.stream import StreamPath

_ON_TIME = 1e-10  # s; below the stamps' resolution, so only rounding
_BLOCK = np.arange(48)[::-1]  # samples whose references are worked out at once, which is quicker
_ORDERS = np.arange(3)[:, None]  # of the derivatives in a reference


class WayIn(NamedTuple):
    """The path that leads into a plan."""

    plan: Plan
    path: Path

    goes_on: bool
    """Whether it only goes on with the motion that runs."""


class ReferenceGenerator:
    """Holds a pose until it is given a path.

    A `state_time` is in s on the joint states' clock. All other times are in s on `clock`.
    """

    def __init__(self, sample_time: float, joints: int) -> None:
        self._sample_time = sample_time
        self.queued: tuple[Plan, int | None] | None = None
        """A plan that came before `begin`, and its stamp in ns."""
        self.begin(np.zeros(joints), 0.0)

    def begin(self, position: Array, state_time: float) -> None:
        """Hold `position` in rad, on a new clock that shows 0 at `state_time`."""
        self.clock = ReferenceClock(state_time)
        self.time = self._expected_time = self._head_start = 0.0
        self.state = State.HOLDING
        self._halt = holding(position)
        self.path: Path = self._halt
        self.plan: Plan | None = None
        """The plan that runs or is waited for."""
        self.trajectory: Trajectory | None = None
        """That of the path. It stays after its end, until a stop or the next one."""
        self.reference = self._expected = self.path.at(0.0)
        self._coming: list[tuple[float, Reference, Reference]] = []
        """The time, the reference and the preview of the next samples, the latest first."""
        self._acceleration: _AccelerationFilter | None = None

    def end(self) -> None:
        """Drop the plan that runs or is queued, as nothing follows the reference any more."""
        self.plan = self.trajectory = self.queued = None

    def step(self, state_time: float, elapsed: float) -> Reference:
        """Return the reference for a new state, which comes `elapsed` s after the last."""
        self.time = time = self.clock.at(state_time)
        lateness, reference = time - self._expected_time, self._expected
        if abs(lateness) > self._sample_time / 4:
            reference = self._at(time)
        elif abs(lateness) >= _ON_TIME:
            position, velocity, acceleration = reference
            position = position + velocity * (lateness / self.clock.speed)
            reference = Reference(position, velocity, acceleration)
        if self._acceleration:
            filtered = self._acceleration.step(reference.position, elapsed)
            reference = Reference(reference.position, reference.velocity, filtered)
        self.reference = reference
        return reference

    def expect(self, ahead: float) -> Reference:
        """Work out the next state's reference now, so that `step` has less to do.

        Return the `preview` for `ahead` s after that state.
        """
        time, coming = self.later(self._sample_time), self._coming
        if not coming or abs(coming[-1][0] - time) > self._sample_time / 4:
            self._coming = coming = self._samples_from(time, self.clock.speed * ahead)
        self._expected_time, self._expected, preview = coming.pop()
        return self._filtered(preview) if self._acceleration else preview

    def later(self, duration: float) -> float:
        """Return the time that it will be once the joint states have gone on by `duration` s."""
        return self.time + self.clock.speed * duration

    def preview(self, time: float) -> Reference:
        """Return the reference at a `time` that lies a few samples ahead."""
        reference = self._at(time)
        return self._filtered(reference) if self._acceleration else reference

    def way_into(self, plan: Plan, state_time: float | None, limits: Limits) -> WayIn:
        """Return the way into `plan`, which starts at `state_time` or else now.

        A periodic motion that comes again, at any speed, is joined at the present phase. A piece
        of a stream is added to the stream that runs, if one does. Raises `TrajectoryError`.
        """
        new, path, now, efforts = plan.trajectory, self.path, self.time, plan.setup.efforts
        origin, goes_on = now if state_time is None else self.clock.at(state_time), False
        if new.streamed:
            if goes_on := path.extend(new, origin, now, efforts):
                return WayIn(plan, path, goes_on)
            stream = StreamPath(path.at(now), now, origin, limits, self._sample_time)
            stream.take(new, origin, now, efforts)
            return WayIn(plan, stream, goes_on)
        present = self.trajectory if self.state is State.CYCLING else None
        if present and new.period and origin <= now and present.same_path(new):
            origin = now - path.phase(now) * new.period
            goes_on = new.period == present.period and plan.setup is plan.basis
            if goes_on and now < path.blended and new.curve.same_as(present.curve):
                # A way in that began again with each copy would never arrive.
                return WayIn(plan, path, goes_on)
        leaving = path.leaving(now)
        if origin == now and not (new.period or leaving.velocity.any()):
            moves = np.abs(new.shape - leaving.position) > UNREST * limits.scale
            origin += _head_start(plan) * moves.any()
        return WayIn(plan, joining(new, origin, leaving, now, limits, efforts), goes_on)

    def follow(self, way: WayIn) -> None:
        """Take `way` from the next state on."""
        self._take(way.path, self.state if way.goes_on else State.WAITING, way.plan)
        self._head_start = 0.0 if way.path.period else _head_start(way.plan) + _ON_TIME
        if way.path.smooth:
            self._acceleration = None
        elif not self._acceleration:
            cutoff = way.plan.setup.config.gains.derivative_cutoff
            self._acceleration = _AccelerationFilter(cutoff, self.reference)

    def stop(self, limits: Limits) -> None:
        """Slow down and hold."""
        efforts = self.plan.setup.efforts if self.plan else None
        self._halt = stopping(self.path.at(self.time), self.time, limits, efforts)
        self._take(self._halt, State.STOPPING, None)

    def stop_at(self, joints: Mask, position: Array, limits: Limits) -> None:
        """Put the reference of `joints` onto `position` at once, and slow the others down."""
        present, velocity, acceleration = self.path.at(self.time)
        halted = Reference(np.where(joints, position, present), velocity * ~joints, acceleration)
        self._halt = stopping(halted, self.time, limits)
        self._take(self._halt, State.STOPPING, None)
        self.reference = self._at(self.time)

    def shift_stop(self, offset: Array) -> None:
        """Move the path of the last stop, which is being followed, by a small `offset` in rad."""
        self.path = self._halt = self._halt.shifted(offset)
        self._coming = []

    def advance(self) -> bool:
        """Tell whether a motion has just begun or ended."""
        state = self.state
        if state is State.CYCLING or state is State.HOLDING:
            return False
        if state is State.WAITING and self.time + self._head_start >= self.path.start:
            self.state = State.CYCLING if self.path.period else State.MOVING
        elif state is not State.WAITING and self.time >= self.path.end:
            self.state, self.plan = State.HOLDING, None
        return self.state is not state

    def _take(self, path: Path, state: State, plan: Plan | None) -> None:
        self.path, self.state, self.plan, self._expected_time = path, state, plan, math.inf
        self.trajectory, self._coming = plan.trajectory if plan else None, []
        self._acceleration = self._acceleration if plan else None

    def _samples_from(self, time: float, ahead: float) -> list[tuple[float, Reference, Reference]]:
        speed = self.clock.speed
        if not self.path.is_fixed_from(time):
            return [(time, self._at(time), self._at(time + ahead))]
        times = time + speed * self._sample_time * _BLOCK
        rows = self.path.sample(np.append(times, times + ahead)) * speed**_ORDERS
        references = list(map(Reference, *rows.swapaxes(0, 1)))
        return list(zip(times.tolist(), references, references[len(times) :]))

    def _filtered(self, reference: Reference) -> Reference:
        return Reference(reference.position, reference.velocity, self.reference.acceleration)

    def _at(self, time: float) -> Reference:
        reference, speed = self.path.at(time), self.clock.speed
        return reference if speed == 1 else Reference(*(np.array(reference) * speed**_ORDERS))


def _head_start(plan: Plan) -> float:
    """Return how long in s the effort for a move is sent before its reference sets off.

    Without it the effort comes late by the loop's delay, which no learning can make up for.
    """
    config = plan.setup.config
    return (config.loop_delay + 2) * config.sample_time * config.learns_moves


class _AccelerationFilter:
    """G²·s²/(s + G)²: the paper's acceleration, for a reference that has no exact one."""

    def __init__(self, cutoff: Array, previous: Reference) -> None:
        self._velocity = PseudoDerivative(cutoff, previous.position, previous.velocity)
        self._acceleration = PseudoDerivative(cutoff, previous.velocity, previous.acceleration)

    def step(self, position: Array, elapsed: float) -> Array:
        """Return the acceleration in rad/s², `elapsed` s after the last sample."""
        return self._acceleration.step(self._velocity.step(position, elapsed), elapsed)
