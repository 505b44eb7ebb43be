"""One uninterrupted spell of control: from an activation, a fault or a reset to the next."""

import math

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array
from qdob_ros.control.history import Recorder
from qdob_ros.control.law import ControlLaw
from qdob_ros.control.learning.supervisor import LearningSupervisor
from qdob_ros.control.limiter import GENTLE, EffortOutput
from qdob_ros.control.load import load_before_upset
from qdob_ros.control.pd import AccelerationFilter, model_effort
from qdob_ros.control.state_gate import StateGate
from qdob_ros.control.watchdog import Watchdog
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.limits import Limits
from qdob_ros.trajectory.reference import Course, Reference, holding

_REVIEW_INTERVAL = 0.02
_ON_TIME = 1e-10


class Servo:
    """Keeps the arm on a course. It begins by holding the newest state's pose."""

    def __init__(
        self,
        config: ControllerConfig,
        model: ArmModel | None,
        limits: Limits,
        gate: StateGate,
        output: EffortOutput,
        recorder: Recorder,
        load: Array,
        plain: bool,
    ) -> None:
        """`load` is the effort in N·m beyond the feedforward. `plain` leaves out the observers."""
        self._config, self._model, self._plain = config, model, plain
        self._gate, self._output, self._recorder = gate, output, recorder
        self.limits = limits.including(gate.position)
        self.course = holding(gate.position)
        self.reference = self.course.at(gate.time)
        self._expected, self._expected_time = self.reference, gate.time
        self.error = np.zeros_like(load)
        self.law = ControlLaw(config, load, "none" if plain else config.observer)
        self.law.model_effort = model_effort(config, model, self.reference)
        self.learning = LearningSupervisor(config, self.law, output, load)
        self.saturated = np.zeros(len(load), dtype=bool)
        self._watchdog = Watchdog(self.limits)
        self._acceleration: AccelerationFilter | None = None
        self._began = gate.time
        self._review_samples = max(round(_REVIEW_INTERVAL / config.sample_time), 2)
        self._steps = 0
        self._broken = False

    def command(self) -> Array:
        """Return the effort in N·m for the newest state. Call `finish` once it is sent."""
        gate = self._gate
        reference = self._reference_at(gate.time)
        if self._acceleration:
            filtered = self._acceleration.step(reference.position, gate.elapsed)
            reference = Reference(reference.position, reference.velocity, filtered)
        if gate.clock_jump:
            self._output.bridge(GENTLE)
        if gate.clock_jump or not self._steps:
            self.law.resume(reference, gate.position, gate.velocity, gate.elapsed)
        self.reference, self.error = reference, reference.position - gate.position
        wanted = self.law.step(reference, gate.position, self.error, gate.elapsed)
        if not math.isfinite(sum(wanted.tolist())):
            self._broken = True
            return self._output.ramp(np.zeros_like(wanted), 0.0)
        return self._output.send(wanted, gate.elapsed)

    def finish(self) -> str | None:
        """Learn from the step and get ready for the next. Return the cause of a fault, if any."""
        gate, law, output = self._gate, self.law, self._output
        if self._broken or output.effort is None:
            return "The control law gave an effort that is not finite. Check the gains and URDF."
        cut = output.cut
        limited = bool(np.count_nonzero(cut))
        if limited or np.count_nonzero(self.saturated):
            law.cut(cut)
            self.saturated = np.abs(output.effort) >= self.limits.effort
        effort = output.effort - law.model_effort - law.inertial_effort
        self.learning.after_step(
            gate.time, gate.elapsed, effort, self.saturated if limited else None
        )
        self._record(output.effort, effort)
        self._look_ahead()
        output.prepare()
        self._steps += 1
        if self._plain:
            return None
        return self._watchdog.error_fault(self.error) or self._review()

    def take(self, course: Course) -> None:
        """Follow `course` from the next state on."""
        self.course, self._expected_time = course, math.inf
        self.learning.cycle_start = course.start if course.period else math.inf
        if course.curve.smooth:
            self._acceleration = None
        elif not self._acceleration:
            self._acceleration = AccelerationFilter(
                self._config.gains.derivative_cutoff, self.reference
            )

    def retune(self, config: ControllerConfig) -> None:
        """Take new parameters, without a step in the effort."""
        self._config = config
        self.law.retune(config, self.learning.load, "none" if self._plain else config.observer)
        self.learning.retune(config)
        self._output.bridge(GENTLE)

    def prepare(self) -> None:
        """Do now what the next command would have to, after a change between two cycles."""
        if not self._steps:
            return
        self._look_ahead()
        if self.law.qdob:
            self.law.qdob.memory.prepare()

    def load_before_upset(self) -> Array:
        """Return the load in N·m from before the arm left its course."""
        if not self._steps:
            return self.learning.load
        return load_before_upset(
            self._recorder, self.learning.load, self._config.sample_time, self._began
        )

    def _reference_at(self, time: float) -> Reference:
        """Use the reference that was worked out ahead, unless the state is far off its time."""
        lateness = time - self._expected_time
        if abs(lateness) < _ON_TIME:
            return self._expected
        if abs(lateness) > self._config.sample_time / 4:
            return self.course.at(time)
        position, velocity, acceleration = self._expected
        return Reference(position + velocity * lateness, velocity, acceleration)

    def _record(self, effort: Array, beyond_feedforward: Array) -> None:
        law = self.law
        self._recorder.record(
            self._gate.time,
            self.reference.position,
            self._gate.position,
            effort,
            law.disturbance,
            beyond_feedforward + law.learned,
            self.learning.load,
            law.aperiodic,
        )

    def _look_ahead(self) -> None:
        """Compute the next reference, and the feedforward for when the next command acts."""
        config = self._config
        self._expected_time = self._gate.time + config.sample_time
        self._expected = self.course.at(self._expected_time)
        if not (config.feedforward.gravity or config.feedforward.dynamics):
            return
        ahead = self.course.at(self._gate.time + (config.loop_delay + 1.5) * config.sample_time)
        if self._acceleration:
            ahead = Reference(ahead.position, ahead.velocity, self.reference.acceleration)
        self.law.model_effort = model_effort(config, self._model, ahead)

    def _review(self) -> str | None:
        if self._steps % self._review_samples:
            return None
        gate = self._gate
        self.learning.review(gate.time, self.reference.position, gate.position, self._recorder)
        times, signals = self._recorder.newest(self._review_samples)
        return self._watchdog.motion_fault(times, signals, self._config.oscillation_threshold)
