"""The whole controller, without ROS. The node, the guard and the simulation all run this class."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array
from qdob_ros.control.history import PostMortem, Recorder
from qdob_ros.control.learning.profile import Profile
from qdob_ros.control.learning.store import ProfileShelf
from qdob_ros.control.limiter import URGENT, EffortOutput
from qdob_ros.control.load import Load, initial_effort, low_passed
from qdob_ros.control.pd import model_effort
from qdob_ros.control.plan import (
    Plan,
    check_change,
    check_clock,
    check_model,
    hardware_problem,
    planned,
    verify,
    verify_fit,
)
from qdob_ros.control.sequencer import Sequencer
from qdob_ros.control.servo import Servo
from qdob_ros.control.state import State
from qdob_ros.control.state_gate import StateGate
from qdob_ros.errors import ParameterError, QdobError, TrajectoryError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.checks import Trajectory, checked_trajectory
from qdob_ros.trajectory.limits import Limits
from qdob_ros.trajectory.reference import Reference
from qdob_ros.trajectory.waypoints import Waypoints

_LONGEST_OBSERVATION_GAP = 0.25  # s; a load that was observed longer ago than this is replaced


@dataclass(frozen=True)
class _Spell:
    """What exists only while the arm is controlled."""

    servo: Servo
    sequencer: Sequencer


class JointController:
    """Joint states in, efforts out. Time is the states' stamps, in whole nanoseconds.

    One thread at a time may call it, except that any thread may call the slow `plan`,
    `check_start` and `check_tuning`. `checked=True` says that the check has just been made.
    """

    def __init__(self, config: ControllerConfig, model: ArmModel | None = None) -> None:
        """Raise `ParameterError` if the loop would be unstable. `model` is the config's `urdf`."""
        check_model(config, model)
        self.config, self.model = config, model
        self.limits = Limits.of(config, model)
        self.state = State.INACTIVE
        self.fault: str | None = None
        """The cause of the latched fault."""
        self.post_mortem: PostMortem | None = None
        self.notices: deque[str] = deque(maxlen=32)
        """Warnings for the user, which the caller takes out."""
        self.gate = StateGate(config.sample_time, self.limits, config.even_sampling)
        self._output = EffortOutput(self.limits, config.sample_time)
        self._recorder = Recorder(config.joints, config.sample_time)
        self._shelf = ProfileShelf(config, model, self.notices.append)
        self._zero = np.zeros(len(config.joints))
        self._load, self._last_command = Load(config, model), Load(config, model)
        self._observed_at = -math.inf
        self._spell: _Spell | None = None
        self._queued: tuple[Plan, int | None] | None = None
        self._load_is_due = self._offering = self._unfinished = self._pose_unchecked = False
        verify(config, model, None)

    def step(self, stamp_ns: int, position: ArrayLike) -> Array | None:
        """Do `command` and `finish`."""
        effort = self.command(stamp_ns, position)
        self.finish()
        return effort

    def command(self, stamp_ns: int, position: ArrayLike) -> Array | None:
        """Return the effort in N·m for positions in rad, or None if nothing is to be sent."""
        admitted = self.gate.admit(stamp_ns, position)
        if self.gate.jump and (self._spell or not admitted):
            self.trip(self.gate.jump)
        if not admitted:
            return None
        if self._pose_unchecked:
            self._check_first_pose()
        if self.state is State.INACTIVE:
            return None
        if self._offering:
            return self.offer()
        if self._spell is None or self.gate.fresh:
            self._spell = self._take_hold()
        self._unfinished = True
        return self._spell.servo.command()

    def finish(self) -> None:
        """Do all of the cycle that can wait until the command is sent."""
        self.gate.rate.measure()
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
        elif problem := gate.rate.problem():
            self.trip(problem)
        else:
            self.state = self.state.then(self._spell.sequencer.advance(*self._now(), self.config))

    def activation_problem(self) -> str | None:
        """Say why `activate` would refuse, if it would."""
        if self.fault:
            return f"A fault is latched: {self.fault} Reset it first."
        if self.config.initial_effort == "last" and not self._load.known:
            return (
                "initial_effort is last, but no command has been seen. Use model, zero or a list."
            )
        hardware = self.config.hardware
        return (hardware and hardware_problem(self.config)) or self.gate.problem(strict=hardware)

    def activate(self, checked: bool = False) -> None:
        """Hold the pose of the next state, carried by `initial_effort`."""
        if self.state is not State.INACTIVE:
            return
        if problem := self.activation_problem():
            raise QdobError(problem)
        if not checked:
            self.check_start()
        self._pose_unchecked = not self.gate.admitted
        self._load_is_due = True
        self._restart(State.HOLDING)

    def deactivate(self) -> None:
        """Send nothing more. A fault stays latched."""
        self._shelve()
        if self.state is not State.INACTIVE and self._output.effort is not None:
            self._last_command.set(self._output.effort, self._position)
        self._restart(State.INACTIVE)

    def observe_command(self, effort: ArrayLike) -> None:
        """While inactive, learn what someone else sends in N·m, so as to take over from it."""
        sent = self._assume(effort) if self.state is State.INACTIVE else None
        if sent is None:
            return
        elapsed, self._observed_at = self.gate.time - self._observed_at, self.gate.time
        position = self._position
        self._last_command.set(sent, position)
        if position is None or elapsed > _LONGEST_OBSERVATION_GAP:
            self._load.set(sent, position)
        elif elapsed > 0:
            self._load.set(low_passed(self._present_load(), sent, elapsed), position)

    def stand_by(self) -> None:
        """Note that our commands do not reach the arm. Until `resume`, they are only the load."""
        self._offering = True
        self._output.forget()
        self._restart(State.HOLDING if self.state.in_control else self.state)

    def offer(self) -> Array:
        """While standing by, return the effort in N·m that would carry the arm where it is."""
        self._settle_load()
        return self._output.ramp(self._present_load(), math.inf)

    def resume(self) -> None:
        """Note that our commands reach the arm again, and hold the pose of the next state."""
        self._offering = False

    def carry_on(self, effort: ArrayLike) -> None:
        """Between two spells of control, learn the effort in N·m that carries the arm now."""
        if self._spell is None and (carrying := self._assume(effort)) is not None:
            self._load.set(carrying, self._position)
            self._load_is_due = False

    def trip(self, cause: str) -> None:
        """If in control, latch a fault: hold the next pose with plain PD and the load."""
        if self.state.in_control:
            self.take_over(cause)

    def take_over(self, cause: str) -> None:
        """Enter the fault's hold from any state, as the guard does."""
        self._enter_fault(cause)

    def coast(self, elapsed: float) -> Array | None:
        """In a fault without states, return the next effort in N·m of a ramp to the load."""
        if not self.state.in_control:
            self.gate.interrupt()
        if self.state is State.FAULT and self._offering and self.gate.admitted:
            return self.offer()
        if self.state is not State.FAULT or self._output.effort is None:
            return None
        self._restart(State.FAULT)
        return self._output.ramp(self._present_load(), elapsed)

    def reset(self, checked: bool = False) -> None:
        """Clear a fault, and hold the next pose without a step in the effort."""
        if self.state is State.FAULT:
            if problem := self.gate.problem():
                raise QdobError(problem)
            if not checked:
                self.check_start()
            self._restart(State.HOLDING)
            if self._output.effort is not None:
                self.carry_on(self._output.effort)
        self.fault = None

    def plan(self, waypoints: Waypoints, periodic: bool) -> Plan:
        """Check a trajectory for `start`. Slow. Raises `TrajectoryError`."""
        trajectory = checked_trajectory(waypoints, self.reachable, periodic)
        return planned(trajectory, self.config, self.model)

    def start(self, plan: Plan, start_ns: int | None = None) -> None:
        """Leave the present motion for `plan`, now or at a stamp. Raises `TrajectoryError`."""
        if not self.state.in_control:
            way_out = "Reset" if self.fault else "Activate"
            raise TrajectoryError(
                f"The controller's state is {self.state.value}. {way_out} it first."
            )
        if start_ns and self.gate.admitted:
            check_clock(start_ns, self.gate.stamp_ns)
        if self._spell is None:
            self._queued = (plan, start_ns)
            return
        if plan.basis is not self.config:
            plan = planned(plan.trajectory, self.config, self.model)
        origin = self.gate.time_of(start_ns) if start_ns else self.gate.time
        self.state = self.state.then(
            self._spell.sequencer.start(*self._now(), plan, origin, self.reachable)
        )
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

    def check_start(self) -> None:
        """Raise `ParameterError` unless the tuning is fit for the present pose. Slow."""
        self.check_tuning(self.config)

    def check_tuning(self, config: ControllerConfig) -> None:
        """Raise `ParameterError` unless `config` may replace the present one. Slow."""
        check_change(self.config, config)
        verify_fit(config, self.model, self.poses)

    def retune(self, config: ControllerConfig, checked: bool = False) -> None:
        """Take new parameters without a step in the effort."""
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

    @property
    def reachable(self) -> Limits:
        """The limits for a trajectory, which may start where the arm has sagged to."""
        spell = self._spell
        limits = spell.servo.limits if spell else self.limits
        return limits.including(self.gate.position) if self.gate.admitted else limits

    @property
    def poses(self) -> Array | None:
        """The poses in rad that a tuning must be fit for: the present one, and those to come."""
        if not self.gate.admitted:
            return None
        trajectory, here = self.active_trajectory, self.gate.position
        return np.vstack([here, trajectory.shape]) if trajectory else here

    @property
    def _position(self) -> Array | None:
        return self.gate.position if self.gate.admitted else None

    def _now(self) -> tuple[State, float]:
        return self.state, self.gate.time

    def _check_first_pose(self) -> None:
        """Do the coupled test that an activation before any state had to leave out."""
        self._pose_unchecked = False
        try:
            if self.model:
                verify_fit(self.config, self.model, self.gate.position)
        except ParameterError as error:
            self.fault = str(error)
            self._restart(State.INACTIVE)

    def _assume(self, effort: ArrayLike) -> Array | None:
        """Go on from someone else's effort, unless ros2_control would have dropped it."""
        sent = np.array(effort, dtype=float)
        usable = sent.shape == self._zero.shape and math.isfinite(sum(sent.tolist()))
        return self._output.assume(sent) if usable else None

    def _present_load(self) -> Array:
        load = self._load.at(self._position)
        return self._zero if load is None else load

    def _settle_load(self) -> None:
        """At a start, take the load from `initial_effort` at the newest pose."""
        if self._load.known and not self._load_is_due:
            return
        self._load_is_due = False
        output, position = self._output, self.gate.position
        acting = None if output.effort is None else self._last_command.at(position)
        last = self._load.at(position) if acting is None else output.assume(acting)
        carrying = initial_effort(self.config, self.model, position, last)
        self._load.set(self._feedforward_at_rest() if carrying is None else carrying, position)
        if output.effort is None and carrying is not None:
            output.assume(carrying)

    def _feedforward_at_rest(self) -> Array:
        at_rest = Reference(self.gate.position, self._zero, self._zero)
        return model_effort(self.config, self.model, at_rest)

    def _shelve(self) -> None:
        if self._spell:
            self._spell.sequencer.shelve(*self._now(), self.config)

    def _restart(self, state: State, load: Array | None = None) -> None:
        """End the spell. Its own estimate of the load is kept, unless `load` is a better one."""
        if self._spell:
            beyond = self._spell.servo.learning.load if load is None else load
            self._load.set(self._feedforward_at_rest() + beyond, self.gate.position)
        self.state = self.state.then(state)
        self._spell = self._queued = None

    def _enter_fault(self, cause: str, load: Array | None = None) -> None:
        if self.state is State.FAULT:
            return
        self.fault, self.post_mortem = cause, self._recorder.post_mortem(cause)
        self._restart(State.FAULT, load)

    def _take_hold(self) -> _Spell:
        """Latch the newest pose, and begin the trajectory that was given meanwhile, if any."""
        config, output, faulted = self.config, self._output, self.state is State.FAULT
        if self._spell and not faulted:
            # The first state was stale: begin again, with the same trajectory.
            plan = self._spell.sequencer.plan
            self.state, self._queued = State.HOLDING, (plan, None) if plan else None
            self._load_is_due = True
        if output.effort is not None:
            output.bridge(URGENT)
        self._settle_load()
        load = self._present_load() - self._feedforward_at_rest()
        servo = Servo(
            config, self.model, self.limits, self.gate, output, self._recorder, load, faulted
        )
        self._spell = _Spell(servo, Sequencer(servo, self._shelf, self.notices.append))
        queued, self._queued = self._queued, None
        if queued:
            try:
                self.start(*queued)
            except TrajectoryError as error:
                self.notices.append(f"The trajectory was refused: {error}")
        return self._spell
