"""Applies the rules on learning to a running control law."""

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.history import Recorder, Signal
from qdob_ros.control.law import ControlLaw
from qdob_ros.control.learning.profile import Profile
from qdob_ros.control.learning.rules import ConstraintWatch, Mask, RecurrenceFilter
from qdob_ros.control.limiter import GENTLE, EffortOutput
from qdob_ros.control.load import low_passed
from qdob_ros.observer.period_tracker import PeriodTracker
from qdob_ros.parameters.config import ControllerConfig

_SMALL_PERIOD_CHANGE = 2.0


class LearningSupervisor:
    """Pauses, takes back or replaces what the QDOB learns, and keeps track of the load."""

    def __init__(
        self, config: ControllerConfig, law: ControlLaw, output: EffortOutput, load: Array
    ) -> None:
        self._law, self._output = law, output
        self.load = load
        """The low-passed effort beyond the feedforward, in N·m."""
        self._constraints: ConstraintWatch | None = None
        self._paused: Mask | None = None
        self._blocked: Mask | None = None
        self._frozen: Mask | None = None
        self._kept_aperiodic = np.zeros_like(load)
        self._saturated: Mask = np.zeros(len(load), dtype=bool)
        self._paused_until = -np.inf
        self.cycle_start = np.inf
        """When the periodic motion begins, in s. Infinite without one."""
        self._config = config
        self._tracker: PeriodTracker | None = None
        self.retune(config)

    @property
    def blocked(self) -> Mask:
        """The joints that stand still against the controller's will."""
        return np.zeros(len(self.load), dtype=bool) if self._blocked is None else self._blocked

    def retune(self, config: ControllerConfig) -> None:
        """Follow the law to new parameters."""
        if config.qdob.period != self._config.qdob.period:
            self._tracker = None
        if config.qdob.track_period and self._law.qdob:
            self._tracker = self._tracker or PeriodTracker(config.qdob.period, config.sample_time)
            self._law.qdob.memory.set_length(self._tracker.period / config.sample_time)
        self._config = config
        # Friction's stick and slip at standstill would be learned, and replayed for ever. So where
        # only the motion can be periodic, and the first-order observer holds, learning waits.
        self._only_on_cycles = (
            config.qdob.follow_period
            and not config.qdob.track_period
            and config.qdob.aperiodic_cutoff.all()
        )
        self.expect_change()

    def expect_change(self) -> None:
        """Say that the coming period will differ from the last, so all of it is worth learning."""
        self._recurrence = RecurrenceFilter() if self._config.qdob.learn_only_recurring else None

    def flatten(self, load: Array) -> None:
        """Fade the estimate into a constant `load` in N·m."""
        if self._law.qdob:
            self._law.flatten(load)
            self._replaced(-np.inf)

    def recall(self, profile: Profile, phase: float, blended: float) -> None:
        """Put `profile` in at `phase`, and learn nothing until the time `blended`, in s."""
        if self._law.qdob:
            self._law.flatten(self.load)
            self._law.qdob.memory.rewrite(profile.disturbance, phase)
            self._replaced(blended)

    def after_step(
        self, time: float, elapsed: float, effort: Array, saturated: Mask | None
    ) -> None:
        """Take the effort in N·m that was just sent beyond the feedforward."""
        load = low_passed(self.load, effort, elapsed)
        self.load = load if self._blocked is None else np.where(self._blocked, self.load, load)
        paused = self._paused
        if saturated is not None:
            self._saturated = self._saturated | saturated
            paused = saturated if paused is None else paused | saturated
        qdob, dob = self._law.qdob, self._law.dob
        if not qdob:
            return
        idle = self._only_on_cycles and time < self.cycle_start
        if idle or time < self._paused_until or self._output.bridging:
            qdob.memory.correct(qdob.correction * 0)
        elif paused is not None:
            qdob.memory.correct(qdob.correction * ~paused)
        if dob and self._frozen is not None:
            dob.disturbance = np.where(self._frozen, self._kept_aperiodic, dob.disturbance)
        if self._tracker and self._tracker.add(
            qdob.recalled + qdob.correction / qdob.share, elapsed
        ):
            length = self._tracker.period / self._config.sample_time
            if abs(length - qdob.memory.length) > _SMALL_PERIOD_CHANGE:
                self._output.bridge(GENTLE)
                self.expect_change()
            qdob.memory.set_length(length)
        qdob.memory.prepare()

    def review(self, time: float, reference: Array, position: Array, recorder: Recorder) -> None:
        """Look back over the last few samples."""
        watch = self._constraints = self._constraints or ConstraintWatch(time, reference, position)
        watch.review(time, reference, position, self._saturated)
        self._saturated = np.zeros_like(self._saturated)
        self._paused = watch.paused if watch.paused.any() else None
        if watch.blocked.any():
            for joint in np.flatnonzero(watch.blocked & ~self.blocked).tolist():
                self._undo_since_standstill(joint, time - watch.still_since[joint], recorder)
            self._blocked = watch.blocked
        else:
            self._blocked = None
        # Winding up against static friction sets off a hunting that the QDOB would amplify.
        frozen = watch.blocked if self._only_on_cycles else watch.blocked | watch.stuck
        self._frozen = frozen if frozen.any() else None
        self._kept_aperiodic = np.where(watch.blocked, self._kept_aperiodic, self._law.aperiodic)
        if self._recurrence and self._law.qdob:
            self._recurrence.review(time, self._law.qdob.memory, self._config.sample_time)

    def _undo_since_standstill(self, joint: int, duration: float, recorder: Recorder) -> None:
        samples = round(duration / self._config.sample_time) + 1
        before = recorder.newest(samples)[1][0]
        self.load = self.load.copy()
        self.load[joint] = before[Signal.LOAD, joint]
        self._kept_aperiodic[joint] = before[Signal.APERIODIC, joint]
        qdob, dob = self._law.qdob, self._law.dob
        if qdob:
            qdob.memory.unlearn(np.ones(len(self.load), dtype=bool), samples)
        if qdob and dob:
            dob.disturbance = dob.disturbance.copy()
            dob.disturbance[joint] = self._kept_aperiodic[joint]
            self._output.bridge(GENTLE)

    def _replaced(self, paused_until: float) -> None:
        self._kept_aperiodic[:] = 0.0
        self._paused_until = paused_until
        self._output.bridge(GENTLE)
        self.expect_change()
