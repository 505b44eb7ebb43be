"""The whole controller, without ROS. The node, the guard and the simulation all run this class."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.control.arm_model import ArmModel
from qdob_ros.control.arrays import Array
from qdob_ros.control.config import ControllerConfig
from qdob_ros.control.course import Reference
from qdob_ros.control.effort_output import URGENT, EffortOutput
from qdob_ros.control.errors import ParameterError, QdobError, TrajectoryError
from qdob_ros.control.limits import Limits
from qdob_ros.control.load import initial_effort, low_passed
from qdob_ros.control.pd import model_effort
from qdob_ros.control.plan import Plan, check_change, check_model, hardware_problem, planned, verify
from qdob_ros.control.profile import Profile
from qdob_ros.control.profile_shelf import ProfileShelf
from qdob_ros.control.recorder import PostMortem, Recorder
from qdob_ros.control.sequencer import Sequencer
from qdob_ros.control.servo import Servo
from qdob_ros.control.state import State
from qdob_ros.control.state_gate import StateGate
from qdob_ros.control.trajectory import Trajectory, checked_trajectory
from qdob_ros.control.waypoints import Waypoints


@dataclass(frozen=True)
class _Spell:
    """What exists only while the arm is controlled."""

    servo: Servo
    sequencer: Sequencer


class JointController:
    """Joint states in, efforts out. Time is the states' stamps, in whole nanoseconds.

    One thread at a time may call it, except that any thread may call `plan` and `check_tuning`.
    """

    def __init__(self, config: ControllerConfig, model: ArmModel | None = None) -> None:
        """Raise `ParameterError` if the loop would be unstable. `model` is the config's `urdf`."""
        check_model(config, model)
        self.config, self._model = config, model
        self.limits = Limits.of(config, model)
        self.state = State.INACTIVE
        self.fault: str | None = None
        """The cause of the latched fault."""
        self.post_mortem: PostMortem | None = None
        self.notices: deque[str] = deque(maxlen=32)
        """Warnings for the user, which the caller takes out."""
        self.gate = StateGate(config.sample_time, self.limits, config["even_sampling"])
        self._output = EffortOutput(self.limits, config.sample_time)
        self._recorder = Recorder(config.joints, config.sample_time)
        self._shelf = ProfileShelf(config, model, self.notices.append)
        self._zero = self._load = np.zeros(len(config.joints))
        self._spell: _Spell | None = None
        self._queued: tuple[Plan, int | None] | None = None
        self._from_last_effort = self._unfinished = False
        self._pose_unchecked = False
        verify(config, model, None)

    def step(self, stamp_ns: int, position: ArrayLike) -> Array | None:
        """Do `command` and `finish`."""
        effort = self.command(stamp_ns, position)
        self.finish()
        return effort

    def command(self, stamp_ns: int, position: ArrayLike) -> Array | None:
        """Return the effort in N·m for positions in rad, or None if nothing is to be sent."""
        if not self.gate.admit(stamp_ns, position):
            if self.gate.jump:
                self.trip(self.gate.jump)
            return None
        if self._pose_unchecked:
            self._check_first_pose()
        if self.state is State.INACTIVE:
            return None
        if self._spell is None or self.gate.fresh:
            self._spell = self._take_hold()
        self._unfinished = True
        return self._spell.servo.command()

    def finish(self) -> None:
        """Do all of the cycle that can wait until the command is sent."""
        self.gate.measure_rate()
        unfinished, self._unfinished = self._unfinished, False
        if not (unfinished and self._spell):
            return
        servo, gate = self._spell.servo, self.gate
        if gate.clock_jump:
            self.notices.append(
                f"The clock jumped by {gate.clock_jump:.3g} s. Time goes on evenly."
            )
        upset = servo.finish()
        if upset:
            self._enter_fault(upset, servo.load_before_upset())
        elif problem := gate.rate_problem():
            self.trip(problem)
        else:
            self.state = self.state.then(self._spell.sequencer.advance(*self._now(), self.config))

    def activation_problem(self) -> str | None:
        """Say why `activate` would refuse, if it would."""
        if self.fault:
            return f"A fault is latched: {self.fault} Reset it first."
        if self.config["initial_effort"] == "last" and self._output.effort is None:
            return (
                "initial_effort is last, but no command has been seen. Use model, zero or a list."
            )
        hardware = self.config["hardware"]
        return (hardware and hardware_problem(self.config)) or self.gate.problem(strict=hardware)

    def activate(self) -> None:
        """Hold the pose of the next state, carried by `initial_effort`."""
        if self.state is not State.INACTIVE:
            return
        if problem := self.activation_problem():
            raise QdobError(problem)
        verify(self.config, self._model, self._poses())
        self._pose_unchecked = not self.gate.admitted
        self._from_last_effort = False
        self._restart(State.HOLDING)

    def deactivate(self) -> None:
        """Send nothing more. A fault stays latched."""
        self._shelve()
        self._load = self._present_load()
        self._restart(State.INACTIVE)

    def observe_command(self, effort: ArrayLike) -> None:
        """While inactive, learn what someone else sends in N·m, so as to take over from it."""
        sent = np.array(effort, dtype=float)
        if (
            self.state is State.INACTIVE
            and sent.shape == self._zero.shape
            and np.isfinite(sent).all()
        ):
            known = self._output.effort is not None
            sent = self._output.assume(sent)
            self._load = low_passed(self._load, sent, self.config.sample_time) if known else sent

    def trip(self, cause: str) -> None:
        """If in control, latch a fault: hold the next pose with plain PD and the load."""
        if self.state.in_control:
            self.take_over(cause)

    def take_over(self, cause: str) -> None:
        """Enter the fault's hold from any state, as the guard does."""
        self._enter_fault(cause, self._present_load())

    def coast(self, elapsed: float) -> Array | None:
        """In a fault without states, return the next effort in N·m of a ramp to the load."""
        if self.state is not State.FAULT or self._output.effort is None:
            return None
        self._restart(State.FAULT)
        carried = self._feedforward_at_rest() if self.gate.admitted else self._zero
        return self._output.ramp(carried + self._load, elapsed)

    def reset(self) -> None:
        """Clear a fault, and hold the next pose without a step in the effort."""
        if self.state is State.FAULT:
            if problem := self.gate.problem():
                raise QdobError(problem)
            self._from_last_effort = self._output.effort is not None
            self._restart(State.HOLDING)
        self.fault = None

    def plan(self, waypoints: Waypoints, periodic: bool) -> Plan:
        """Check a trajectory for `start`. Slow. Raises `TrajectoryError`."""
        spell = self._spell
        trajectory = checked_trajectory(
            waypoints, spell.servo.limits if spell else self.limits, periodic
        )
        return planned(trajectory, self.config, self._model)

    def start(self, plan: Plan, start_ns: int | None = None) -> None:
        """Leave the present motion for `plan`, now or at a stamp. Raises `TrajectoryError`."""
        if not self.state.in_control:
            way_out = "Reset" if self.fault else "Activate"
            raise TrajectoryError(
                f"The controller's state is {self.state.value}. {way_out} it first."
            )
        if self._spell is None:
            self._queued = (plan, start_ns)
            return
        if plan.basis is not self.config:
            plan = planned(plan.trajectory, self.config, self._model)
        origin = self.gate.time_of(start_ns) if start_ns else self.gate.time
        self.state = self.state.then(self._spell.sequencer.start(*self._now(), plan, origin))
        self.config = plan.config
        self._spell.servo.prepare()

    def follow(self, waypoints: Waypoints, start_ns: int | None = None) -> None:
        """Run a trajectory once."""
        self.start(self.plan(waypoints, periodic=False), start_ns)

    def repeat(self, waypoints: Waypoints, start_ns: int | None = None) -> None:
        """Repeat a closed cycle until it is replaced."""
        self.start(self.plan(waypoints, periodic=True), start_ns)

    def stop(self) -> None:
        """Slow down and hold."""
        self._queued = None
        if self._spell and self.state.in_control:
            self.state = self.state.then(self._spell.sequencer.stop(*self._now(), self.config))

    def check_tuning(self, config: ControllerConfig) -> None:
        """Raise `ParameterError` unless `config` may replace the present one. Slow."""
        check_change(self.config, config)
        verify(config, self._model, self._poses())

    def retune(self, config: ControllerConfig, checked: bool = False) -> None:
        """Take new parameters without a step in the effort. `checked` skips `check_tuning`."""
        if not checked:
            self.check_tuning(config)
        if self._spell and self.config.differences(config):
            had_qdob = self._spell.servo.law.qdob is not None
            if config.observer != "qdob":
                self._shelve()
            self._spell.servo.retune(config)
            if self.state is State.CYCLING and not had_qdob:
                self._spell.sequencer.recall(self.gate.time, config)
            self._spell.servo.prepare()
        self.config = config

    def learned_profile(self) -> Profile | None:
        """Return what the warm-start file should hold now, if anything."""
        self._shelve()
        return self._shelf.newest

    @property
    def reference(self) -> Reference:
        """Where the arm should be at the newest state. Without control, where it is."""
        if self._spell:
            return self._spell.servo.reference
        return Reference(self.gate.position, self._zero, self._zero)

    @property
    def error(self) -> Array:
        """Reference − position, in rad."""
        return self._spell.servo.error if self._spell else self._zero

    @property
    def disturbance(self) -> Array:
        """The observers' estimate, in N·m."""
        return self._spell.servo.law.disturbance if self._spell else self._zero

    @property
    def servo(self) -> Servo | None:
        """The running servo, for reading its course, saturation and learning."""
        return self._spell.servo if self._spell else None

    @property
    def active_trajectory(self) -> Trajectory | None:
        """The trajectory that runs or is waited for."""
        plan = self._spell.sequencer.plan if self._spell else self._queued and self._queued[0]
        return plan.trajectory if plan else None

    @property
    def period(self) -> float:
        """The period in s that the QDOB works with, which tracking moves."""
        qdob = self._spell and self._spell.servo.law.qdob
        return qdob.memory.length * self.config.sample_time if qdob else self.config.qdob.period

    def _now(self) -> tuple[State, float]:
        return self.state, self.gate.time

    def _poses(self) -> Array | None:
        if not self.gate.admitted:
            return None
        trajectory, here = self.active_trajectory, self.gate.position
        return np.vstack([here, trajectory.shape]) if trajectory else here

    def _check_first_pose(self) -> None:
        """Do the coupled test that an activation before any state had to leave out."""
        self._pose_unchecked = False
        try:
            if self._model:
                verify(self.config, self._model, self.gate.position)
        except ParameterError as error:
            self.fault = str(error)
            self._restart(State.INACTIVE)

    def _present_load(self) -> Array:
        return self._spell.servo.learning.load if self._spell else self._load

    def _feedforward_at_rest(self) -> Array:
        at_rest = Reference(self.gate.position, self._zero, self._zero)
        return model_effort(self.config, self._model, at_rest)

    def _shelve(self) -> None:
        if self._spell:
            self._spell.sequencer.shelve(*self._now(), self.config)

    def _restart(self, state: State) -> None:
        self.state = self.state.then(state)
        self._spell = self._queued = None

    def _enter_fault(self, cause: str, load: Array) -> None:
        if self.state is State.FAULT:
            return
        self.fault, self.post_mortem = cause, self._recorder.post_mortem(cause)
        self._load = self._zero if self.config["feedforward.gravity"] else load
        self._restart(State.FAULT)

    def _take_hold(self) -> _Spell:
        """Latch the newest pose, and begin the trajectory that was given meanwhile, if any."""
        config, output, faulted = self.config, self._output, self.state is State.FAULT
        if self._spell and not faulted:
            # The first state was stale: begin again, with the same trajectory.
            plan = self._spell.sequencer.plan
            self.state, self._queued = State.HOLDING, (plan, None) if plan else None
        if output.effort is not None:
            output.bridge(URGENT)
        if not faulted or output.effort is None:
            carrying = output.effort
            if not self._from_last_effort:
                carrying = initial_effort(config, self._model, self.gate.position, carrying)
            self._load = self._zero if carrying is None else carrying - self._feedforward_at_rest()
            if output.effort is None and carrying is not None:
                output.assume(carrying)
        servo = Servo(
            config, self._model, self.limits, self.gate, output, self._recorder, self._load, faulted
        )
        self._spell = _Spell(servo, Sequencer(servo, self._shelf, self.notices.append))
        queued, self._queued = self._queued, None
        if queued:
            try:
                self.start(*queued)
            except TrajectoryError as error:
                self.notices.append(f"The trajectory was refused: {error}")
        return self._spell
