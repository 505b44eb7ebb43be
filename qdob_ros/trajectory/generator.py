"""Where the arm should be at each sample, from one motion to the next."""

import math

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.errors import TrajectoryError
from qdob_ros.observer.pseudo_derivative import PseudoDerivative
from qdob_ros.trajectory.checks import Trajectory
from qdob_ros.trajectory.clock import Reading, ReferenceClock, Room
from qdob_ros.trajectory.limits import Limits
from qdob_ros.trajectory.pacing import SLIDER_TIME, STOP_TIME, Pacing
from qdob_ros.trajectory.path import Path, Reference
from qdob_ros.trajectory.plan import Plan, Setup
from qdob_ros.trajectory.reference import holding, stopping
from qdob_ros.trajectory.state import State
from qdob_ros.trajectory.way_in import Present, WayIn, head_start, way_into

_ON_TIME = 1e-10  # s; below the stamps' resolution, so only rounding
_BLOCK = np.arange(48)[::-1]  # samples whose references are worked out at once, which is quicker
_ORDERS = np.arange(3)[:, None]  # of the derivatives in a reference


class ReferenceGenerator:
    """Holds a pose until it is given a path, and runs along that at the speed factor.

    A `state_time` is in s on the joint states' clock. All other times are in s on the reference's
    own, and so are the derivatives of a path. Those of a returned `Reference` are real.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        """The one in force, whose limits hold for each change of speed."""
        self._sample_time = setup.config.sample_time
        self.factor = 1.0
        """The speed factor that is asked for. It outlasts a fault."""
        self.queued: tuple[Plan, int | None] | None = None
        """A plan that came before `begin`, and its stamp in ns."""
        self.begin(np.zeros(len(setup.config.joints)), 0.0)

    def begin(self, position: Array, state_time: float) -> None:
        """Hold `position` in rad, on a new clock that shows 0 at `state_time`."""
        self._clock = ReferenceClock(self._sample_time, state_time, self.factor, self._room)
        self._state_time = self._expected_at = state_time
        self.time = self._taken_at = self._head_start = 0.0
        self.speed = self.factor
        """The factor at the newest state."""
        self.steady_speed: float | None = self.factor
        """The same, unless it is changing."""
        self.state = State.HOLDING
        self._halt = holding(position)
        self.path: Path = self._halt
        self.plan: Plan | None = None
        """The plan that runs or is waited for."""
        self.trajectory: Trajectory | None = None
        """That of the path. It stays after its end, until a stop or the next one."""
        self.pace = 1.0
        """The factor by which it has been slowed to fit the limits."""
        self.reference = self._expected = self.path.at(0.0)
        self._coming: list[tuple[float, Reference, Reference]] = []
        """The state time, the reference and the preview of the next samples, the latest first."""
        self._acceleration: _AccelerationFilter | None = None
        self._pacing: Pacing | None = None

    def end(self) -> None:
        """Drop the plan that runs or is queued, as nothing follows the reference any more."""
        self.plan = self.trajectory = self.queued = None

    def set_speed(self, factor: float) -> None:
        """Have the reference go on along its path at `factor` times the path's own pace."""
        self.factor = factor
        if self.state is State.HOLDING:
            self._jump(factor)
        elif self.state is not State.STOPPING:
            self._ramp(factor)

    def step(self, state_time: float, elapsed: float) -> Reference:
        """Return the reference for a new state, which comes `elapsed` s after the last."""
        self._state_time = state_time
        self.time, self.speed, _ = self._clock.at(state_time)
        lateness, reference = state_time - self._expected_at, self._expected
        if abs(lateness) > self._sample_time / 4:
            reference = self._at(state_time)
        elif abs(lateness) >= _ON_TIME:
            position, velocity, acceleration = reference
            reference = Reference(position + velocity * lateness, velocity, acceleration)
        if self._acceleration:
            filtered = self._acceleration.step(reference.position, elapsed)
            reference = Reference(reference.position, reference.velocity, filtered)
        self.reference = reference
        return reference

    def expect(self, ahead: float) -> Reference:
        """Work out the next state's reference now, so that `step` has less to do.

        Return the `preview` for `ahead` s after that state.
        """
        state_time, coming = self._state_time + self._sample_time, self._coming
        if coming and coming[-1][0] < state_time - self._sample_time / 2:
            coming.pop()
        if not coming or abs(coming[-1][0] - state_time) > self._sample_time / 4:
            self._coming = coming = self._samples_from(state_time, ahead)
        self._expected_at, self._expected, preview = coming[-1]
        return self._filtered(preview) if self._acceleration else preview

    def later(self, duration: float) -> float:
        """Return the time that it will be once the joint states have gone on by `duration` s."""
        return self._clock.at(self._state_time + duration)[0]

    def preview(self, state_time: float) -> Reference:
        """Return the reference at a time that lies a few samples ahead."""
        reference = self._at(state_time)
        return self._filtered(reference) if self._acceleration else reference

    def heading(self, ahead: float) -> Reference | None:
        """Return the path's own state `ahead` s after the newest state, unless at full speed.

        Its acceleration is the change of that velocity in real time.
        """
        if self.steady_speed == 1:
            return None
        time, speed, _ = self._clock.at(self._state_time + ahead)
        position, slope, bend = self.path.at(time)
        return Reference(position, slope, bend * speed)

    def foresee(self, state_time: float) -> Reference:
        """Return the path's own state for a trajectory's stamp. Raises `TrajectoryError`."""
        time = self._stamped(state_time)
        if self.state is State.STOPPING or not self.path.is_fixed_from(math.inf):
            raise TrajectoryError("A stop or a stream cannot be foreseen. Ask once the arm holds.")
        if time < self._taken_at:
            raise TrajectoryError("That time lies before the present trajectory. Ask for a later.")
        return self.path.at(time)

    def way_into(self, plan: Plan, state_time: float | None, limits: Limits) -> WayIn:
        """Return the way into `plan`, which starts at `state_time` or else now."""
        origin = self.time if state_time is None else self._stamped(state_time)
        now = Present(self.time, self.path, self.state, self.trajectory, self.speed, self.factor)
        return way_into(plan, origin, now, limits)

    def follow(self, way: WayIn) -> None:
        """Take `way` from the next state on."""
        self._take(way.path, self.state if way.goes_on else State.WAITING, way.plan)
        self._head_start = 0.0 if way.path.period else head_start(way.plan) + _ON_TIME
        self.pace = way.pace
        if way.at_factor:
            self._jump(self.factor)
        else:
            self._ramp(self.factor)

    def stop(self) -> None:
        """Brake along the path, and hold."""
        self._take(self.path.until(self.time, self.time), State.STOPPING, None)
        self._ramp(0.0, 1)

    def stop_at(self, joints: Mask, position: Array, limits: Limits) -> None:
        """Put the reference of `joints` onto `position` at once, and slow the others down."""
        present, velocity, acceleration = self._at(self._state_time)
        halted = Reference(np.where(joints, position, present), velocity * ~joints, acceleration)
        self._halt = stopping(halted, self.time, limits)
        self._jump(1.0)
        self._take(self._halt, State.STOPPING, None)
        self.reference = self._at(self._state_time)

    def shift_stop(self, offset: Array) -> None:
        """Move the path of the last `stop_at` by a small `offset` in rad."""
        self.path = self._halt = self._halt.shifted(offset)
        self._coming = []

    def advance(self) -> bool:
        """Tell whether a motion has just begun or ended."""
        state = self.state
        if state is State.CYCLING or state is State.HOLDING:
            return False
        if state is State.WAITING:
            if self.speed and self.time + self._head_start >= self.path.start:
                self.state = State.CYCLING if self.path.period else State.MOVING
                self._acceleration = None if self.path.smooth else self._acceleration
        elif state is State.STOPPING and (self.time >= self.path.end or self.speed == 0):
            self._halt = holding(self.path.at(self.time).position)
            self._take(self._halt, State.HOLDING, None)
            self._jump(self.factor)
        elif self.time >= self.path.end:
            self.state, self.plan = State.HOLDING, None
            if not self._clock.steady:
                self._jump(self.factor)
        return self.state is not state

    def _take(self, path: Path, state: State, plan: Plan | None) -> None:
        self.path, self.state, self.plan, self._expected_at = path, state, plan, math.inf
        self.trajectory, self._coming = plan.trajectory if plan else None, []
        self._taken_at, self._pacing = self.time, None
        if path.smooth and (self.time >= path.start or path.until(self.time, self.time).smooth):
            self._acceleration = None
        elif not self._acceleration:
            cutoff = self.setup.config.gains.derivative_cutoff
            self._acceleration = _AccelerationFilter(cutoff, self.reference)

    def _ramp(self, speed: float, samples: int = 0) -> None:
        """Begin after so many `samples`, or else after those that the feedforward has seen."""
        if self._clock.steady:
            self._pacing = None  # The pose and the payload may have changed since the last ramp.
        samples = samples or self.setup.config.loop_delay + 2
        self._clock.ramp(speed, self._state_time + samples * self._sample_time)
        self._coming, self.steady_speed = [], self.steady_speed if self._clock.steady else None

    def _jump(self, speed: float) -> None:
        if self.steady_speed != speed:
            self._clock.jump(speed, self._state_time)
            self.speed = self.steady_speed = speed
            self._coming, self._expected_at = [], math.inf

    def _room(self, reading: Reading) -> Room:
        if not self._pacing:
            ramp_time = STOP_TIME if self.state is State.STOPPING else SLIDER_TIME
            self._pacing = Pacing(self.path, self.setup, ramp_time)
        return self._pacing.room(reading)

    def _stamped(self, state_time: float) -> float:
        """The time until a stamp is slowed too, as in joint_trajectory_controller."""
        return self.time + (state_time - self._state_time)

    def _samples_from(
        self, state_time: float, ahead: float
    ) -> list[tuple[float, Reference, Reference]]:
        clock = self._clock
        clock.advance(self._state_time)
        time, speed, _ = clock.at(state_time)
        self.steady_speed = speed if clock.steady else None
        if not (clock.steady and self.path.is_fixed_from(time)):
            return [(state_time, self._at(state_time), self._at(state_time + ahead))]
        later = self._sample_time * _BLOCK
        rows = self.path.sample(time + speed * np.append(later, later + ahead)) * speed**_ORDERS
        references = list(map(Reference, *rows.swapaxes(0, 1)))
        return list(zip((state_time + later).tolist(), references, references[len(later) :]))

    def _filtered(self, reference: Reference) -> Reference:
        return Reference(reference.position, reference.velocity, self.reference.acceleration)

    def _at(self, state_time: float) -> Reference:
        time, speed, rate = self._clock.at(state_time)
        position, slope, bend = reference = self.path.at(time)
        if speed == 1 and not rate:
            return reference
        return Reference(position, slope * speed, bend * speed**2 + slope * rate)


class _AccelerationFilter:
    """G²·s²/(s + G)²: the paper's acceleration, for a reference that has no exact one."""

    def __init__(self, cutoff: Array, previous: Reference) -> None:
        self._velocity = PseudoDerivative(cutoff, previous.position, previous.velocity)
        self._acceleration = PseudoDerivative(cutoff, previous.velocity, previous.acceleration)

    def step(self, position: Array, elapsed: float) -> Array:
        """Return the acceleration in rad/s², `elapsed` s after the last sample."""
        return self._acceleration.step(self._velocity.step(position, elapsed), elapsed)
