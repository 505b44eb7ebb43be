"""Takes the servo from one motion to the next, and with it what the observer has learned."""

from collections.abc import Callable

from qdob_ros.control.learning.profile import same_path
from qdob_ros.control.learning.store import ProfileShelf
from qdob_ros.control.plan import Plan, period_mismatch
from qdob_ros.control.servo import Servo
from qdob_ros.control.state import State
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.limits import Limits
from qdob_ros.trajectory.reference import joining, stopping

_PERIOD_MATCH = 0.005


class Sequencer:
    """Each method takes the state and the time in s, and returns the state that follows."""

    def __init__(self, servo: Servo, shelf: ProfileShelf, report: Callable[[str], None]) -> None:
        self._servo, self._shelf, self._report = servo, shelf, report
        self.plan: Plan | None = None
        """The trajectory that runs or is waited for."""
        self._worth_keeping_from = 0.0

    def start(self, state: State, now: float, plan: Plan, origin: float, limits: Limits) -> State:
        """Leave the present motion for `plan`. A `TrajectoryError` leaves all as it was."""
        servo, trajectory = self._servo, plan.trajectory
        present = self.plan.trajectory if self.plan and state is State.CYCLING else None
        goes_on = False
        at_once = origin <= now
        if present and trajectory.period and at_once and same_path(present.shape, trajectory.shape):
            origin = now - servo.course.phase(now) * trajectory.period
            goes_on = trajectory.period == present.period and plan.config is plan.basis
        course = joining(trajectory, origin, servo.course, now, limits)
        if not goes_on:
            self._leave(state, now, plan.basis)
        if plan.config is not plan.basis:
            servo.retune(plan.config)
        mismatch = trajectory.period and period_mismatch(trajectory.period, plan.config)
        if mismatch:
            self._report(mismatch)
        self.plan = plan
        servo.take(course)
        return state if goes_on else self.advance(State.WAITING, now, plan.config)

    def stop(self, state: State, now: float, config: ControllerConfig) -> State:
        """Slow down and hold."""
        if state in (State.HOLDING, State.STOPPING):
            return state
        self._leave(state, now, config)
        self.plan = None
        self._servo.take(stopping(self._servo.course, now, self._servo.limits))
        return State.STOPPING

    def advance(self, state: State, now: float, config: ControllerConfig) -> State:
        """Begin a trajectory whose time has come, or end one that is over."""
        servo = self._servo
        if state is State.WAITING and now >= servo.course.start:
            servo.learning.expect_change()
            if not servo.course.period:
                return State.MOVING
            self._worth_keeping_from = servo.course.blended + servo.course.period
            if config.qdob.follow_period or config.qdob.warm_start:
                self.recall(now, config)
            return State.CYCLING
        if state in (State.MOVING, State.STOPPING) and now >= servo.course.end:
            self.plan = None
            servo.learning.flatten(servo.learning.load)
            return State.HOLDING
        return state

    def shelve(self, state: State, now: float, config: ControllerConfig) -> bool:
        """Keep what was learned of the running cycle. False if there is nothing to keep yet."""
        qdob = self._servo.law.qdob
        ripe = state is State.CYCLING and now >= self._worth_keeping_from
        if not (ripe and qdob and self.plan and self._memory_fits(config)):
            return False
        self._shelf.keep(self.plan.trajectory.shape, qdob.memory, self._servo.course.phase(now))
        return True

    def recall(self, now: float, config: ControllerConfig) -> None:
        """Put back what was learned of the running cycle earlier, if anything."""
        course = self._servo.course
        if self.plan and self._memory_fits(config):
            profile = self._shelf.find(self.plan.trajectory.shape)
            if profile:
                self._servo.learning.recall(profile, course.phase(now), course.blended)
                self._worth_keeping_from = course.blended

    def _memory_fits(self, config: ControllerConfig) -> bool:
        qdob, period = self._servo.law.qdob, self._servo.course.period
        if not (qdob and period):
            return False
        return abs(qdob.memory.length * config.sample_time / period - 1) < _PERIOD_MATCH

    def _leave(self, state: State, now: float, config: ControllerConfig) -> None:
        """Keep the observer from replaying a motion that is over."""
        self.shelve(state, now, config)
        if state in (State.CYCLING, State.MOVING, State.STOPPING):
            law = self._servo.law
            self._servo.learning.flatten(-law.learned - law.aperiodic)
