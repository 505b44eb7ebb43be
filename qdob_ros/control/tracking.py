"""Runs the control law: decides what it learns and recalls, and has the arm watched."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array, Mask, lesser, within
from qdob_ros.control.giving_way import GivingWay
from qdob_ros.control.history import Signal
from qdob_ros.control.law import ControlLaw
from qdob_ros.control.learning.acting_model import ActingModel
from qdob_ros.control.learning.harm import HarmWatch
from qdob_ros.control.learning.model import ModelLearner
from qdob_ros.control.learning.moves import MoveLearner
from qdob_ros.control.learning.pauses import Pauses
from qdob_ros.control.learning.periodic import PeriodicLearner
from qdob_ros.control.learning.updates import Updates
from qdob_ros.control.limiter import EffortLimiter
from qdob_ros.control.load import URGENT, Load
from qdob_ros.control.telemetry import Telemetry
from qdob_ros.control.watch.alarm import Alarm
from qdob_ros.control.watch.response import ResponseWatch, review_samples
from qdob_ros.control.watch.watchdog import Watchdog
from qdob_ros.faults import OSCILLATING
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.store.store import Store
from qdob_ros.trajectory.generator import ReferenceGenerator
from qdob_ros.trajectory.state import State

_BRIEF = 0.05  # s; the load's estimate has not followed a motion that ends this soon after another
_CREEP = 1e-3  # rad/s; a joint in static friction is slower than this

_DROPPED = (
    "What was learned of this motion does harm now, so it is dropped and learned anew. A fixture "
    "or a load has probably changed."
)


class Lasting(NamedTuple):
    """What outlives a fault and a change of parameters."""

    generator: ReferenceGenerator
    store: Store
    updates: Updates

    model: ModelLearner | None
    """None if the parameters leave nothing to learn a model from."""

    report: Callable[[str], None]
    """Takes warnings for the user."""


class Tracking:
    """Keeps the arm on its reference, from an activation or a reset until a fault.

    Efforts are in N·m, and each load is the one beyond the feedforward.
    """

    def __init__(
        self, telemetry: Telemetry, load: Load, lasting: Lasting, earlier: "Tracking | None" = None
    ) -> None:
        """It goes on from an `earlier` one, with other parameters, after its `keep_learned`."""
        setup, gate = telemetry.setup, telemetry.gate
        self._config, self._gate, self._telemetry, self._load = setup.config, gate, telemetry, load
        self._generator, store, updates, model, self._report = lasting
        self._updates, self._review_samples = updates, review_samples(setup.config)
        self.watch: ResponseWatch = ResponseWatch(
            telemetry, False, earlier.watch if earlier else None
        )
        self._watchdog: Watchdog = Watchdog(
            telemetry, self._report, earlier._watchdog if earlier else None
        )
        self.limits = self._watchdog.limits
        self._pauses: Pauses = earlier._pauses if earlier else Pauses(len(setup.config.joints))
        self._giving_way: GivingWay = earlier._giving_way if earlier else GivingWay()
        self._samples: int = earlier._samples if earlier else 0
        self._blocked: Mask | None = earlier._blocked if earlier else None
        self._frozen: Mask | None = self._blocked
        self._reviewed = gate.time, self._generator.reference.position, gate.position
        self._harm, self._left_at = HarmWatch(), -math.inf
        self._slowed: bool = earlier._slowed if earlier else False

        saved, before, change = earlier.law.state if earlier else None, load.beyond, None
        if earlier and _integrator(earlier._config) != _integrator(setup.config):
            # What one observer has taken up is of no use to another.
            load.set_beyond(telemetry.load(with_friction=True), gate.position)
            saved, change = saved and saved._replace(aperiodic=0 * before), load.beyond - before
        self.periodic: PeriodicLearner = PeriodicLearner(
            setup, self._generator, store, earlier.periodic if earlier else None, change
        )
        self.moves = MoveLearner(setup, gate, self._generator, store, updates)
        self.law: ControlLaw = ControlLaw(
            setup,
            telemetry.feedforward,
            gate,
            self._generator,
            load,
            self.periodic,
            self.moves,
            saved,
        )
        learner = model if setup.config.learns_model else None
        self.model: ActingModel = ActingModel(learner, telemetry, load, self.law)
        # The delay line has learned what one model leaves, and any other would count twice.
        self.model.begin(earlier.model.knowledge if earlier and self.periodic.acts else None)
        if earlier and earlier.model.knowledge.any() and not learner:
            self.law.start_from(self.law.carried)
        if earlier and not earlier.periodic.memory:
            self._recall()
        if earlier and earlier._telemetry.setup.model is not setup.model:
            # Friction may hide a part from the feedback, so that much of it is taken on trust.
            told = earlier._load.beyond - before
            self.law.start_from(self.law.carried + within(told, telemetry.friction.typical))
        self.law.prepare()

    def finish(self, effort: Array, limiter: EffortLimiter) -> list[Alarm]:
        """Do what can wait until `effort` has been sent. Return the causes of a fault, if any."""
        law, generator, saturated = self.law, self._generator, limiter.saturated
        sent = effort - law.model_effort
        self._learn(sent, limiter)
        self._record(effort, sent, limiter.cut)
        if self.model.learner:
            self._learn_model(saturated is not None)
        if self._giving_way.backing is not None:
            error = generator.path.at(generator.time).position - self._gate.position
            generator.shift_stop(self._giving_way.offset(self._gate.time, error))
        self._samples += 1
        law.prepare()
        alarms = self.watch.step(law.error, generator.reference.velocity, saturated)
        alarms += self._watchdog.step(law.error, self.watch)
        if not (alarms or self._samples % self._review_samples):
            alarms = self._review()
        if not alarms and generator.advance():
            self._enter_motion()
        return alarms

    def keep_learned(self) -> None:
        """End a move's trial, and store what has been learned of a periodic motion."""
        self._end_trial()
        self.keep_period()

    def keep_period(self) -> None:
        """Store the newest period of a periodic motion."""
        self.periodic.keep(self._load.beyond, self.model.knowledge)

    def leave(self) -> None:
        """Note that another motion takes the place of this one, which must not be replayed."""
        self.keep_learned()
        self._left_at = self._gate.time
        if self._generator.state in (State.CYCLING, State.MOVING, State.STOPPING):
            self._flatten(self.law.carried)

    def enter(self) -> None:
        """Note that the generator has been given a new path."""
        self._giving_way.allowed, self._giving_way.backing = False, None
        if self._generator.advance():
            self._enter_motion()
        self.law.prepare()

    def stop(self) -> None:
        """Brake along the path, and hold. A joint that pushes against something gives way."""
        self._end_trial()
        if self._generator.plan:
            self.leave()
            self._generator.stop()
        self._giving_way.allowed = True
        self._give_way()

    def _learn(self, sent: Array, limiter: EffortLimiter) -> None:
        """Let the memories learn the sample. `sent` is its effort beyond the model's."""
        law, periodic, moves = self.law, self.periodic, self.moves
        feedback, cut, held_back = law.feedback, limiter.cut, self.watch.contact.held_back
        paused = self._pauses.step(self._gate.elapsed, limiter.saturated, held_back)
        self._updates.work()
        if self._config.observer == "qdob" and not self._config.compensates:
            feedback.applied(periodic.recalled if cut is None else periodic.recalled + cut)
        elif cut is not None:
            feedback.applied(cut)
        if self._config.observer != "qdob":
            return
        if self._frozen is not None:
            feedback.freeze(self._frozen)
        if trial := moves.trial:
            constrained = limiter.saturated is not None or held_back
            moves.record(feedback.needed - sent, law.error, constrained)
            if (stuck := moves.stuck(law.error)) is not None:
                feedback.freeze(stuck)
            if self._generator.time >= trial.end:
                self._end_trial()
        elif self._load.fading is None:
            periodic.learn(feedback.correction, paused)
        if self._config.qdob.track_period and not periodic.slowed:
            measured = periodic.recalled + feedback.unforeseen - self._load.beyond
            if (length := periodic.track(measured, self._gate.elapsed)) and periodic.memory:
                with law.bumpless():
                    periodic.memory.set_length(length)

    def _learn_model(self, saturated: bool) -> None:
        held_back, trajectory = self.watch.contact.held_back, self._generator.trajectory
        moving = self._generator.state is State.MOVING and trajectory and not trajectory.streamed
        self.model.step(
            saturated, held_back, bool(moving or self.moves.trial), not self.periodic.acts
        )

    def _record(self, effort: Array, sent: Array, cut: Array | None) -> None:
        law, telemetry, gate = self.law, self._telemetry, self._gate
        feedback, inertial = law.feedback.effort, law.feedback.inertial
        if (surplus := telemetry.feedforward.friction_surplus) is not None:
            sent = sent + surplus
        if inertial is not None:
            feedback, sent = feedback - inertial, sent - inertial
        if cut is not None:
            # What the limits cut from the feedforward is no reaction to the error.
            feedback = lesser(feedback + cut, feedback)
        telemetry.friction.follow(gate.time, gate.position, sent, self._config.feedforward.friction)
        for pushing in (self._blocked, self._giving_way.backing):
            if pushing is not None:
                sent = np.where(pushing, telemetry.history.newest(1)[1][0, Signal.LOAD], sent)
        own = law.disturbance, telemetry.friction.effort, law.feedback.aperiodic
        telemetry.record(self._generator.reference.position, effort, feedback, sent, own)

    def _review(self) -> list[Alarm]:
        """Look back over the last few samples."""
        law, periodic = self.law, self.periodic
        law.follow_pose()
        self._review_standstills()
        self._review_speed()
        if (diverged := periodic.review(law.error)) is not None:
            self._flatten(self._telemetry.load(with_friction=True))
            names = " and ".join(self._config.joints[joint] for joint in diverged.nonzero()[0])
            self._report(
                f"The error of {names} has grown from period to period, so learning there is "
                "stopped until the next motion. The true inertia is probably far above the nominal "
                "one, as with a payload. Run `qdob identify` and `qdob tune` with that payload."
            )
        self._give_way()
        times, signals = self._telemetry.history.newest(self._review_samples)
        alarms = self._watchdog.review(times, signals, self.watch)
        # Against a spring, learning can diverge in a loop that is stable without its memory.
        rings = bool(alarms) and alarms[0].code in OSCILLATING
        for_good = not (periodic.slowed or self.moves.slowed)
        if (rings or self._does_harm(signals)) and self._drop_memory():
            if for_good:
                self._report(_DROPPED)
            self.watch.forget_swings()
            return [] if rings else alarms
        return alarms

    def _review_speed(self) -> None:
        """A periodic motion's memory may do harm at another speed, and is then put aside."""
        if (slowed := self.periodic.slowed) != self._slowed:
            self._slowed = slowed
            if slowed:
                self.keep_period()
            elif self._generator.state is State.CYCLING and not self.periodic.acts:
                self._recall()

    def _review_standstills(self) -> None:
        """Keep the first-order observer from winding up on a joint that does not move."""
        gate, reference, blocked = self._gate, self._generator.reference, self.watch.contact.blocked
        if blocked is not None:
            fresh = blocked if self._blocked is None else blocked & ~self._blocked
            for joint in fresh.nonzero()[0].tolist():
                self._undo_since(self.watch.contact.still_since(joint), joint)
        (then, last_reference, last_position), self._blocked = self._reviewed, blocked
        self._reviewed, self._frozen = (gate.time, reference.position, gate.position), blocked
        # Winding up against static friction sets off a hunting that the QDOB would amplify.
        # A joint that has given way may still be held fast, and would wind up on the least error.
        if self._giving_way.happened or not self.periodic.waits_for_motion:
            creeps = np.abs(gate.position - last_position) <= _CREEP * (gate.time - then)
            frozen = creeps & (reference.position == last_reference)
        elif heading := self._generator.heading(0.0):
            # A joint that sticks ahead of a slowed path has only to wait for it.
            frozen = (gate.position == last_position) & (self.law.error * heading.velocity < 0)
        else:
            return
        frozen = frozen if blocked is None else frozen | blocked
        self._frozen = frozen if frozen.any() else None

    def _undo_since(self, time: float, joint: int) -> None:
        """Take back what has been learned since a blocked `joint` last moved, at `time` in s."""
        telemetry, feedback = self._telemetry, self.law.feedback
        samples = round((self._gate.time - time) / self._config.sample_time) + 1
        alone = np.arange(len(self._config.joints)) == joint
        telemetry.assume_load(telemetry.load(np.where(alone, time, np.inf)))
        if self.periodic.memory:
            before = telemetry.history.newest(samples)[1][0, Signal.APERIODIC]
            with self.law.bumpless():
                self.periodic.unlearn(samples)
                feedback.assume(np.where(alone, before, feedback.aperiodic))

    def _does_harm(self, signals: Array) -> bool:
        if not (self.moves.acting or self.periodic.acts):
            return False
        feedback = np.add.reduce(signals[:, Signal.FEEDBACK]) / len(signals)
        friction = self.watch.sticking.swing()
        return self._harm.review(self._gate.time, self.law.learned, feedback, friction)

    def _drop_memory(self) -> bool:
        """Learn the motion anew, and tell whether a memory of it has acted.

        The paper's plain law keeps whatever it has learned.
        """
        periodic = self.periodic.has_whole_period and self._config.qdob.learn_only_recurring
        if dropped := self.moves.drop_memory() or periodic:
            self._flatten(self.law.carried)
        return dropped

    def _give_way(self) -> None:
        contact, law, position = self.watch.contact, self.law, self._gate.position
        if not self._giving_way.allowed:
            return
        pushing = contact.pushing()
        if (joints := self._giving_way.begin(self._gate.time, pushing)) is None:
            return
        load = contact.load_before(pushing * joints) - self._telemetry.feedforward.at_rest(position)
        self._telemetry.assume_load(np.where(joints, load, self._telemetry.load()))
        with law.bumpless(URGENT):
            law.start_from(np.where(joints, load, law.carried))
            self._generator.stop_at(joints, position, self._gate.limits.including(position))
            law.restart_feedback(0.0)
            law.prepare()
        contact.release(joints)
        self._blocked, self._frozen, self._left_at = contact.blocked, None, self._gate.time

    def _enter_motion(self) -> None:
        """Note that a motion has begun, or has ended in a hold."""
        generator = self._generator
        if generator.state is State.HOLDING:
            self.model.confirm()
            # A move's memory goes on through the settling. The load's estimate is slower than the
            # observers, so to take it after each piece of a stream would make them as slow.
            if not self.moves.acting and self._gate.time - self._left_at > _BRIEF:
                self._flatten(self._telemetry.load(with_friction=True))
            return
        self._giving_way.happened, self._harm = False, HarmWatch()
        self.periodic.enter_motion()
        self._recall()
        trajectory = generator.trajectory
        if generator.state is State.MOVING and trajectory and not trajectory.streamed:
            self._begin_move()

    def _begin_move(self) -> None:
        """What is known of the move takes the place of what friction has held, with no transfer."""
        law, model, moves = self.law, self.model, self.moves
        memory = moves.begin(self.watch.sticking.usual())
        if self.periodic.acts and not moves.trial:
            return
        model.confirm()
        model.renew(memory)
        load = law.carried
        if moves.set_off(load, model.knowledge, model.learner):
            law.start_from(load)
            moves.play(memory, load)
        elif model.learner and not self._generator.reference.velocity.any():
            held = model.learner.held_by_friction(load, self._telemetry.friction.typical)
            law.start_from(load - held)

    def _recall(self) -> None:
        """Put back what was learned of the running periodic motion earlier, and its model."""
        stored = self.periodic.stored()
        if stored or (self._generator.state is State.CYCLING and not self.periodic.acts):
            self.model.renew(stored)
        if stored:
            load = self._load.beyond
            with self.law.bumpless():
                self.law.start_from(load)
                self.periodic.recall(stored, load)

    def _end_trial(self) -> None:
        self.moves.end()
        if self.moves.acting:
            self._flatten(self.law.carried)

    def _flatten(self, load: Array) -> None:
        """Put `load` in the place of all that the QDOB has learned."""
        self._harm = HarmWatch()
        if self._config.compensates:
            with self.law.bumpless():
                self.law.start_from(load)
        else:
            self.periodic.clear()


def _integrator(config: ControllerConfig) -> str:
    """Return the observer that takes up a lasting error, if there is one."""
    return config.observer if config.compensates or config.observer == "dob" else ""
