"""Applies the rules on learning to the running observers."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.control.history import History, Signal
from qdob_ros.control.learning.divergence import DivergenceWatch
from qdob_ros.control.learning.harm import HarmWatch
from qdob_ros.control.learning.rules import RecurrenceFilter
from qdob_ros.control.learning.store import ProfileStore
from qdob_ros.control.limiter import GENTLE, EffortLimiter
from qdob_ros.control.load import Load
from qdob_ros.control.observers import Observers
from qdob_ros.control.reference_generator import ReferenceGenerator
from qdob_ros.control.state import State
from qdob_ros.control.watch.contact import ContactWatch
from qdob_ros.observer.memory import PeriodicMemory
from qdob_ros.observer.period_tracker import PeriodTracker
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.reference import ReferencePath

_SMALL_PERIOD_CHANGE = 2.0  # samples; the filter smooths a smaller shift of the memory away
_PERIOD_MATCH = 0.005  # relative; a memory of another length has not learned this motion
_BRIEF = 0.05  # s; a motion that ends this soon after another has taught the QDOB nothing
_LONGEST_RECOVERY = 1.5  # s; the arm is back on its path this long after an obstacle has gone
_CREEP = 1e-3  # rad/s; a joint in static friction is slower than this


class LearningSupervisor:
    """Pauses, takes back, stores or replaces what the QDOB learns. Times are in s."""

    def __init__(
        self,
        config: ControllerConfig,
        generator: ReferenceGenerator,
        observers: Observers,
        limiter: EffortLimiter,
        load: Load,
        contact: ContactWatch,
        store: ProfileStore,
        report: Callable[[str], None],
    ) -> None:
        self._report = report
        self._config, self._generator, self._observers = config, generator, observers
        self._limiter, self._load, self._store = limiter, load, store
        self._contact, self._blocked = contact, np.zeros(len(config.joints), dtype=bool)
        self._recovery: Array | None = None
        """For how long each joint must not learn, after it was saturated or held back."""
        self._reviewed = -math.inf, self._blocked * 0.0, self._blocked * 0.0
        self._gave_way, self._left_at = False, -math.inf
        self._diverged: Mask | None = None
        """The joints that do not learn until the next motion or tuning."""
        self._tracker: PeriodTracker | None = None
        self._frozen: Mask | None = None
        self._frozen_aperiodic = np.zeros(len(config.joints))
        self._paused_until, self._worth_keeping_from = -math.inf, 0.0
        self.retune(config)

    @property
    def held_back(self) -> bool:
        """Whether a joint is blocked, or the arm presses on something."""
        return self._contact.blocked is not None or self._contact.pressing

    def after_sample(self, time: float, elapsed: float, in_move: bool) -> None:
        """Decide whether the sample whose command has just gone out is learned.

        `in_move` says that it belongs to a move, which has a memory of its own.
        """
        observers, path = self._observers, self._generator.path
        paused = self._recovering(elapsed)
        if self._diverged is not None:
            paused = self._diverged if paused is None else paused | self._diverged
        if not (memory := observers.memory):
            return
        idle = self._waits_for_periodic_motion and not (path.period and time >= path.start)
        if idle or in_move or time < self._paused_until or self._limiter.bridging:
            observers.skip_learning(True)
        elif paused is not None:
            observers.skip_learning(paused)
        if self._frozen is not None:
            observers.set_aperiodic(self._frozen, self._frozen_aperiodic)
        if self._tracker and self._tracker.add(observers.measured, elapsed):
            length = self._tracker.period / self._config.sample_time
            if abs(length - memory.length) > _SMALL_PERIOD_CHANGE:
                self._limiter.bridge(GENTLE)
                self._expect_change()
            memory.set_length(length)
        memory.prepare()

    def review(self, time: float, position: Array, history: History) -> None:
        """Look back over the last few samples."""
        reference, blocked = self._generator.reference.position, self._contact.blocked
        blocked = self._blocked & False if blocked is None else blocked
        for joint in (blocked & ~self._blocked).nonzero()[0].tolist():
            self._undo_since_standstill(joint, time - self._contact.still_since(joint), history)
        (then, last_reference, last_position), self._blocked = self._reviewed, blocked
        self._reviewed = time, reference, position
        creeps = np.abs(position - last_position) <= _CREEP * (time - then)
        # Winding up against static friction sets off a hunting that the QDOB would amplify.
        # A joint that has given way may still be held fast, and would wind up on the least error.
        integrates = self._waits_for_periodic_motion and not self._gave_way
        frozen = blocked if integrates else blocked | (creeps & (reference == last_reference))
        self._frozen = frozen if frozen.any() else None
        aperiodic = self._observers.aperiodic
        self._frozen_aperiodic = np.where(blocked, self._frozen_aperiodic, aperiodic)
        if self._recurrence and (memory := self._observers.memory):
            self._recurrence.review(time, memory, self._config.sample_time)
        self._stop_diverging(time, reference - position)

    def does_harm(self, time: float, feedback: Array, friction: Array) -> bool:
        """Tell whether what is recalled does harm, given the mean `feedback` since last time."""
        return self._harm.review(time, -self._observers.learned, feedback, friction)

    def drop_periodic_memory(self, now: float) -> bool:
        """Begin to learn a periodic motion anew, and tell whether a memory of it was acting.

        The paper's plain law keeps whatever it has learned.
        """
        acting = self._generator.state is State.CYCLING and now >= self._worth_keeping_from
        if dropped := acting and self._config.qdob.learn_only_recurring:
            self._flatten(self._observers.carried)
            self._worth_keeping_from = now + (self._generator.path.period or 0.0)
        return dropped

    def give_way(self, now: float, joints: Mask, load: Array, position: Array) -> None:
        """Put blocked `joints` onto this `load` in N·m, as their reference is put onto them."""
        residual = load - self._load.feedforward(position)
        self._load.take_back(joints, residual)
        self._observers.carry(joints, residual)
        self._blocked = self._blocked & ~joints
        self._frozen, self._frozen_aperiodic = None, self._observers.aperiodic
        self._gave_way, self._left_at = True, now

    def note_new_estimates(self) -> None:
        """Note that the load has been moved between the QDOB and the DOB beside it."""
        self._frozen_aperiodic, self._harm = self._observers.aperiodic, HarmWatch()

    def note_new_load(self, now: float) -> None:
        """Note that the observers have been put onto another load, and have forgotten the rest."""
        self.note_new_estimates()
        self._worth_keeping_from = now + (self._generator.path.period or 0.0)
        self._expect_change()

    def enter_motion(self, now: float) -> None:
        """Note that a motion has begun, or has ended in a hold."""
        path, qdob = self._generator.path, self._config.qdob
        if self._generator.state is State.HOLDING:
            # The load lags. Taken on every sample, it would take the place of the observers.
            if now - self._left_at > _BRIEF:
                self._flatten(self._load.residual)
            return
        self._gave_way, self._diverged = False, None
        self._expect_change()
        if isinstance(path, ReferencePath) and path.period:
            self._worth_keeping_from = path.blended + path.period
            if qdob.follow_period or qdob.warm_start:
                self.recall_profile(now)

    def leave_motion(self, now: float) -> None:
        """Keep the QDOB from replaying a motion that is cut short."""
        self._left_at = now
        self.keep_profile(now)
        if self._generator.state in (State.CYCLING, State.MOVING, State.STOPPING):
            self._flatten(self._observers.carried)

    def keep_profile(self, now: float) -> None:
        """Store what was learned of the running periodic motion, once a period is whole."""
        generator, memory = self._generator, self._fitting_memory()
        ripe = generator.state is State.CYCLING and now >= self._worth_keeping_from
        if ripe and memory and generator.plan and isinstance(generator.path, ReferencePath):
            self._store.keep(generator.plan.trajectory.shape, memory, generator.path.phase(now))

    def recall_profile(self, now: float) -> None:
        """Put back what was learned of the running periodic motion earlier, if anything."""
        plan, path, memory = self._generator.plan, self._generator.path, self._fitting_memory()
        if not (plan and memory and isinstance(path, ReferencePath)):
            return
        if profile := self._store.find(plan.trajectory.shape):
            self._flatten(self._load.residual)
            with self._without_step(self._limiter.absorb):
                self._observers.recall(profile.disturbance, path.phase(now))
            self._paused_until = self._worth_keeping_from = path.blended

    def retune(self, config: ControllerConfig) -> None:
        """Follow the observers to new parameters."""
        qdob = config.qdob
        if qdob.period != self._config.qdob.period:
            self._tracker = None
        if qdob.track_period and (memory := self._observers.memory):
            self._tracker = self._tracker or PeriodTracker(qdob.period, config.sample_time)
            memory.set_length(self._tracker.period / config.sample_time)
        self._config = config
        self._diverged = None
        # Friction's stick and slip at standstill would be learned, and replayed for ever. So where
        # only the motion can be periodic, and the first-order observer holds, learning waits.
        self._waits_for_periodic_motion = (
            qdob.follow_period and not qdob.track_period and qdob.aperiodic_cutoff.all()
        )
        self._expect_change()

    def _recovering(self, elapsed: float) -> Mask | None:
        """Return the joints that are saturated or held back, or have just been."""
        saturated, recovery = self._limiter.saturated, self._recovery
        if self.held_back:
            # With one joint out of place, gravity and coupling are unusual on all the others too.
            recovery = np.full(len(self._blocked), _LONGEST_RECOVERY)
        elif saturated is not None or recovery is not None:
            change = -elapsed if saturated is None else np.where(saturated, elapsed, -elapsed)
            recovery = np.clip(
                change if recovery is None else recovery + change, 0, _LONGEST_RECOVERY
            )
        self._recovery = recovery if recovery is not None and recovery.any() else None
        return None if self._recovery is None else self._recovery > 0

    def _expect_change(self) -> None:
        """Note that the coming period will differ from the last, so all of it is worth learning."""
        self._recurrence = RecurrenceFilter() if self._config.qdob.learn_only_recurring else None
        self._harm = HarmWatch()
        self._divergence = DivergenceWatch(self._limiter.limits.scale)

    def _stop_diverging(self, time: float, error: Array) -> None:
        config, memory = self._config, self._observers.memory
        if not (memory and config.qdob.compensate and self._generator.state is State.CYCLING):
            return
        joints = self._divergence.review(time, error, memory.length * config.sample_time)
        if joints is not None and self._diverged is not None:
            joints = joints & ~self._diverged
        if joints is None or not joints.any():
            return
        self._diverged = joints if self._diverged is None else joints | self._diverged
        self._flatten(self._load.residual)
        names = " and ".join(config.joints[joint] for joint in joints.nonzero()[0])
        self._report(
            f"The error of {names} has grown from period to period, so learning there is stopped "
            "until the next motion. The true inertia is probably far above the nominal one, as "
            "with a payload. Run `qdob identify` and `qdob tune` with that payload."
        )

    def _fitting_memory(self) -> PeriodicMemory | None:
        memory, period = self._observers.memory, self._generator.path.period
        if not (memory and period):
            return None
        mismatch = memory.length * self._config.sample_time / period - 1
        return memory if abs(mismatch) < _PERIOD_MATCH else None

    def _flatten(self, load: Array) -> None:
        """Fade the estimate into a constant `load` in N·m."""
        if self._observers.memory:
            with self._without_step(self._limiter.hide):
                self._observers.flatten(load)
            self._frozen_aperiodic, self._paused_until = np.zeros_like(load), -math.inf
            self._expect_change()

    @contextmanager
    def _without_step(self, smooth: Callable[[Array], None]) -> Iterator[None]:
        """Keep a change of the observers' estimates from making a step in the effort."""
        zero = np.zeros(len(self._config.joints))
        before = self._observers.effort_for(zero)
        yield
        smooth(self._observers.effort_for(zero) - before)

    def _undo_since_standstill(self, joint: int, duration: float, history: History) -> None:
        samples = round(duration / self._config.sample_time) + 1
        before = history.newest(samples)[1][0]
        alone = np.arange(len(self._config.joints)) == joint
        self._load.take_back(alone, before[Signal.RESIDUAL])
        self._frozen_aperiodic = np.where(alone, before[Signal.APERIODIC], self._frozen_aperiodic)
        if memory := self._observers.memory:
            memory.unlearn(np.ones_like(alone), samples)
            if self._observers.aperiodic.any():
                with self._without_step(self._limiter.absorb):
                    self._observers.set_aperiodic(alone, self._frozen_aperiodic)
