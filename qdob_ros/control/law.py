"""One sample of the control law, from the joint state to the effort."""

import math
from collections.abc import Callable

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array, lesser
from qdob_ros.control.encoders import too_coarse
from qdob_ros.control.feedforward import Feedforward
from qdob_ros.control.giving_way import GivingWay
from qdob_ros.control.history import History, Signal
from qdob_ros.control.learning.store import ProfileStore
from qdob_ros.control.learning.supervisor import LearningSupervisor
from qdob_ros.control.limiter import GENTLE, EffortLimiter
from qdob_ros.control.load import Load
from qdob_ros.control.moves.known import KnownMoves
from qdob_ros.control.moves.learner import MoveLearner
from qdob_ros.control.observers import Observers
from qdob_ros.control.pd import Pd
from qdob_ros.control.plan import Plan
from qdob_ros.control.reference_generator import ReferenceGenerator
from qdob_ros.control.state import State
from qdob_ros.control.state_gate import StateGate
from qdob_ros.control.unexplained import UnexplainedTorque
from qdob_ros.control.watch.finding import OSCILLATING, Finding
from qdob_ros.control.watch.response import ResponseWatch, review_samples
from qdob_ros.control.watch.watchdog import Watchdog
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.limits import Limits
from qdob_ros.trajectory.reference import ReferencePath

_STIRRED_UP = 0.2  # rad/s off the reference's speed; one late command can make that several times
_COUNTING_TIME = 1.0  # s without a smaller step, after which an encoder's count is known

_NO_NUMBER = Finding("The control law gave an effort that is not finite. Check the gains and URDF.")
_DROPPED = (
    "What was learned of this motion does harm now, so it is dropped and learned anew. A fixture "
    "or a load has probably changed."
)


class ControlLaw:
    """Keeps the arm on its reference, from an activation or a reset until a fault.

    It begins by holding the pose of the gate's newest state. The gate, the limiter, the load, the
    history, the unexplained torque, the store and the known moves outlive it.
    """

    def __init__(
        self,
        config: ControllerConfig,
        model: ArmModel | None,
        gate: StateGate,
        limiter: EffortLimiter,
        load: Load,
        history: History,
        unexplained: UnexplainedTorque,
        store: ProfileStore,
        moves: KnownMoves,
        report: Callable[[str], None],
    ) -> None:
        """`report` takes warnings for the user."""
        self._config, self._report = config, report
        self._gate, self._limiter, self._load, self._history = gate, limiter, load, history
        self.limits = limiter.limits.including(gate.position)
        self.generator = ReferenceGenerator(config, gate.position, gate.time)
        self.error = np.zeros_like(gate.position)
        """Reference − position at the newest state, in rad."""
        self._pd = Pd(config)
        self._feedforward = Feedforward(config, model, self.generator.reference)
        self.observers = Observers(config, load.residual)
        self._unexplained = unexplained
        self.watch = ResponseWatch(config, model, gate, load, history, unexplained, holding=False)
        self._watchdog, contact = Watchdog(self.limits, self.watch), self.watch.contact
        self.learning = LearningSupervisor(
            config, self.generator, self.observers, limiter, load, contact, store, report
        )
        self._giving_way = GivingWay(self.generator, self.learning, limiter, contact)
        self.moves = MoveLearner(
            config, gate, self.observers, self.learning, self.watch.sticking, moves
        )
        self._review_samples = review_samples(config)
        self._samples = 0
        self._count: Array | None = None
        self._count_known_at = math.inf
        self._beyond_model, self._bridged = load.residual, False

    def command(self) -> Array:
        """Return the effort in N·m for the newest state. All that is done here is loop delay."""
        position, elapsed = self._gate.position, self._gate.elapsed
        if self._bridged:
            self._bridged = False
            self._prepare_feedforward(self._gate.time)
        reference = self.generator.step(self._gate.time, elapsed)
        error = self.error = reference.position - position
        if self._gate.clock_jump or self.generator.jumped or not self._samples:
            self._restart_differentiators()
        effort = self._pd.step(error, elapsed)
        effort = self._feedforward.add_inertial(effort, reference)
        effort = self._beyond_model = self.observers.step(effort, position, error, elapsed)
        return self._limiter.apply(effort + self._feedforward.model_effort, elapsed)

    def bridge(self, time: float) -> Array:
        """Return the effort in N·m at `time` in s, for a state that is not believed.

        The feedback stays as it is, and the feedforward goes on.
        """
        self._bridged = True
        self._prepare_feedforward(time)
        effort = self._beyond_model + self._feedforward.model_effort
        return self._limiter.apply(effort, self._config.sample_time)

    def finish(self) -> list[Finding]:
        """Do what can wait until the command is out. Return the causes of a fault, if any."""
        gate, limiter, observers = self._gate, self._limiter, self.observers
        if limiter.got_no_number or limiter.effort is None:
            return [_NO_NUMBER]
        if (cut := limiter.finish()) is not None:
            observers.cut(cut)
        feedback = self._feedforward.remove_from(limiter.effort)
        self._unexplained.step(limiter.effort)
        contact = self.watch.contact
        self._load.follow_friction(gate.time, gate.position, feedback)
        self._load.update(feedback, gate.elapsed, self._giving_way.joined_with(contact.blocked))
        self._giving_way.after_sample(gate.time, gate.position)
        self.learning.after_sample(gate.time, gate.elapsed, self.moves.running)
        constrained = limiter.saturated is not None or self.learning.held_back
        sent = limiter.effort - self._feedforward.model_effort
        self.moves.after_sample(sent, self.error, constrained)
        reaction = feedback + observers.learned
        self._history.record(
            gate.time,
            self.generator.reference.position,
            gate.position,
            limiter.effort,
            observers.disturbance,
            # What the limits cut from the feedforward is no reaction to the error.
            reaction if cut is None else lesser(reaction, reaction - cut),
            self._load.resting_residual,
            observers.aperiodic,
            *self._unexplained.signals,
        )
        self._samples += 1
        self._look_ahead()
        velocity = self.generator.reference.velocity
        findings = self._watchdog.step(self.error, velocity, limiter.saturated) or self._review()
        if not findings:
            self._advance()
        return findings

    def stirred_up(self) -> str | None:
        """Say so if the joint states come too seldom, and the arm has begun to swing."""
        gate = self._gate
        if gate.rate.strain:
            straying = np.abs(gate.velocity - self.generator.reference.velocity) / self.limits.scale
            return gate.rate.strain if straying.max() > _STIRRED_UP else None
        return None

    def start(self, plan: Plan, origin: float, limits: Limits) -> None:
        """Leave the present motion for `plan`, whose time 0 is `origin` in s.

        A `TrajectoryError` leaves all as it was.
        """
        path, goes_on = self.generator.way_into(plan, origin, self._gate.time, limits)
        self._giving_way.resume()
        self.moves.end()
        if not goes_on:
            self.learning.leave_motion(self._gate.time)
        if plan.config is not plan.basis:
            self.retune(plan.config)
        self.generator.follow(path, self.generator.state if goes_on else State.WAITING, plan)
        self._advance()
        self._prepare()

    def stop(self) -> None:
        """Slow down and hold."""
        self.moves.end()
        if self.generator.plan:
            self.learning.leave_motion(self._gate.time)
            self.generator.stop(self._gate.time, self.limits)
        if self._giving_way.stop(self._gate.time, self._gate.position):
            self._look_ahead()

    def retune(self, config: ControllerConfig) -> None:
        """Take new parameters, without a step in the effort."""
        self.moves.retune(config)
        before = self._last_effort()
        self._count = None
        self._config, had_qdob = config, self.observers.memory is not None
        if config.observer != "qdob":
            self.learning.keep_profile(self._gate.time)
        self.observers.retune(config, self._load.residual)
        for part in (self.generator, self._pd, self._feedforward, self.learning):
            part.retune(config)
        self.watch.contact.retune(config)
        self._limiter.absorb(self._last_effort() - before)
        if self.generator.state is State.CYCLING and not had_qdob:
            self.learning.recall_profile(self._gate.time)
        self._prepare()

    def take_model(self, model: ArmModel | None) -> None:
        """Take a model with another payload, after the load has. The observers make up for it."""
        now, feedforward = self._gate.time, self._feedforward
        self.moves.end()
        change = feedforward.take_model(model, self.generator.reference)
        # Friction may hide a part from the observers, and makes that much of a change harmless.
        hidden = self._load.friction.typical
        self.observers.shift(np.clip(change, -hidden, hidden) - change)
        self._history.shift_load(-change)
        self._limiter.bridge(GENTLE)
        self.learning.note_new_load(now)
        self._prepare()

    def _last_effort(self) -> Array:
        """Return what the present tuning makes of the newest sample, without the model's effort."""
        effort = self._feedforward.add_inertial(
            self._pd.effort(self.error), self.generator.reference
        )
        return self.observers.effort_for(effort)

    def _restart_differentiators(self) -> None:
        """Give them a past that leads smoothly to the newest state."""
        gate, reference = self._gate, self.generator.reference
        if gate.clock_jump:
            self._limiter.bridge(GENTLE)
        error_rate = (
            reference.velocity - reference.acceleration * (gate.elapsed / 2) - gate.velocity
        )
        self._pd.restart(self.error, error_rate, gate.elapsed)
        self.observers.restart(gate.position, gate.velocity, self.error, error_rate, gate.elapsed)

    def _look_ahead(self) -> None:
        """Work out the next reference, and the feedforward for when the next command acts."""
        config, now = self._config, self._gate.time
        self.generator.expect(now + config.sample_time)
        self.moves.prepare(now + config.sample_time)
        self._prepare_feedforward(now + config.sample_time)

    def _prepare_feedforward(self, time: float) -> None:
        """Work it out for the state of `time` in s."""
        if self._feedforward.uses_model:
            # The delay, and half of the sample for which the command is held.
            ahead = (self._config.loop_delay + 0.5) * self._config.sample_time
            self._feedforward.prepare(self.generator.preview(time + ahead))

    def _prepare(self) -> None:
        """After a change between two samples, do now what the next command would have to."""
        if self._samples:
            self._look_ahead()
            self.observers.prepare()

    def _review(self) -> list[Finding]:
        if self._samples % self._review_samples:
            return []
        gate = self._gate
        self._check_encoders()
        self.learning.review(gate.time, gate.position, self._history)
        if self._giving_way.review(gate.time, gate.position):
            self._look_ahead()
        times, signals = self._history.newest(self._review_samples)
        feedback, friction = signals[:, Signal.FEEDBACK].mean(axis=0), self.watch.sticking.swing()
        findings = self._watchdog.review(times, signals, self._config.oscillation_threshold)
        # Against a spring, learning can diverge in a loop that is stable without its memory.
        rings = bool(findings) and findings[0].symptom in OSCILLATING
        if self.learning.does_harm(gate.time, feedback, friction) or rings:
            dropped = self.moves.drop_memory() or self.learning.drop_periodic_memory(gate.time)
            if dropped:
                self._report(_DROPPED)
                self.watch.forget_swings()
            return [] if dropped and rings else findings
        return findings

    def _check_encoders(self) -> None:
        """Warn of a count that is too coarse, once it is known. The first steps may be several."""
        gate, count = self._gate, self._gate.encoders.count
        if count is not self._count:
            self._count, self._count_known_at = count, gate.time + _COUNTING_TIME
        elif gate.time > self._count_known_at:
            self._count_known_at = math.inf
            if warning := too_coarse(self._config, self.limits, count):
                self._report(warning)

    def _advance(self) -> None:
        """Begin a trajectory whose time has come, or end one that is over."""
        generator, now = self.generator, self._gate.time
        # A memory that acts goes on through the settling, and ends in the load by itself.
        if generator.advance(now) and not self.moves.acting:
            self.learning.enter_motion(now)
            if generator.state is State.MOVING and isinstance(generator.path, ReferencePath):
                self.moves.begin(generator.path)
