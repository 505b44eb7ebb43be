"""The whole controller, without ROS. The node, the guard and the simulation all run this class."""

import math
from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array
from qdob_ros.control.history import History, PostMortem
from qdob_ros.control.hold import Hold
from qdob_ros.control.ladder import Ladder, Rung
from qdob_ros.control.law import ControlLaw
from qdob_ros.control.learning.profile import Profile
from qdob_ros.control.learning.store import ProfileStore
from qdob_ros.control.limiter import URGENT, EffortLimiter
from qdob_ros.control.load import Load
from qdob_ros.control.moves.known import KnownMoves
from qdob_ros.control.plan import (
    Plan,
    check_change,
    check_clock,
    check_model,
    check_payload,
    completed_model,
    hardware_problem,
    model_warnings,
    period_mismatch,
    planned,
    verify,
    verify_fit,
)
from qdob_ros.control.state import State
from qdob_ros.control.state_gate import StateGate
from qdob_ros.control.unexplained import UnexplainedTorque
from qdob_ros.control.watch.finding import Finding, Symptom
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import ParameterError, QdobError, TrajectoryError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.checks import Trajectory, checked_trajectory
from qdob_ros.trajectory.effort import EffortModel
from qdob_ros.trajectory.limits import Limits
from qdob_ros.trajectory.reference import Reference

_NOTABLE_SKIPS = {10**power for power in range(2, 12)}  # brakes that close make a dozen


class JointController:
    """Joint states in, efforts out. Time is the states' stamps, in whole nanoseconds.

    This class decides whether and from where a `ControlLaw` or a `Hold` runs. One thread at a time
    may call it. `checked=True` says that `check_tuning` has just been made.
    """

    def __init__(self, config: ControllerConfig, model: ArmModel | None = None) -> None:
        """Raise `ParameterError` if the loop would be unstable. `model` is the config's `urdf`."""
        model = completed_model(config, model)
        self._next_model = config, model
        check_model(config, model)
        self.config, self.model = config, model
        self.limits = Limits.of(config, model)
        self.fault: str | None = None
        """The cause of the latched fault."""
        self.post_mortem: PostMortem | None = None
        self.ladder = Ladder(config.joints)
        self.notices: deque[str] = deque(maxlen=32)
        """Warnings for the user, which the caller takes out."""
        self.notices.extend(model_warnings(model))
        self.gate = StateGate(config.sample_time, self.limits, config.even_sampling)
        self.load = Load(config, model)
        self.limiter = EffortLimiter(self.limits, config.sample_time)
        self.law: ControlLaw | None = None
        """None in a fault, while inactive or standing by, and from a restart to the next state."""
        self.hold: Hold | None = None
        """Takes the law's place in a fault."""
        self._history = History(config.joints, config.sample_time)
        self._unexplained = UnexplainedTorque(config, model, self.gate)
        self._store = ProfileStore(config, model, self.notices.append)
        self.moves = KnownMoves(config, model, self.notices.append)
        self._mode = State.INACTIVE
        self._queued: tuple[Plan, int | None] | None = None
        self._standing_by = self._unfinished = self._pose_unchecked = False
        self._last_effort_is_harmful = False
        self._zero = np.zeros(len(config.joints))
        verify(config, model, None)

    def step(self, stamp_ns: int, position: ArrayLike) -> Array | None:
        """Do `command` and `finish`."""
        effort = self.command(stamp_ns, position)
        self.finish()
        return effort

    def command(self, stamp_ns: int, position: ArrayLike) -> Array | None:
        """Return the effort in N·m for positions in rad, or None if nothing is to be sent."""
        gate = self.gate
        admitted = gate.admit(stamp_ns, position)
        if gate.cause or gate.lost_speed is not None:
            self._answer_gate()
        if gate.skipped_at is not None:
            return self._bridge(gate.skipped_at)
        if admitted and self._pose_unchecked:
            self._check_first_pose()
        if not admitted or self._mode is State.INACTIVE:
            return None
        if self._standing_by:
            return self.offer()
        running = self.law or self.hold
        if running is None or self.gate.fresh:
            running = self._begin_hold() if self._mode is State.FAULT else self._begin_law()
        self._unfinished = True
        return running.command()

    def finish(self) -> None:
        """Do all of the sample that can wait until the command is sent."""
        gate, running = self.gate, self.law or self.hold
        gate.measure()
        unfinished, self._unfinished = self._unfinished, False
        if not (unfinished and running):
            return
        if jump := gate.clock_jump:
            self.notices.append(f"The clock jumped by {jump:.3g} s. Time goes on evenly.")
        findings = running.finish()
        if not findings and self.law and (cause := gate.rate.problem() or self.law.stirred_up()):
            findings = [Finding(cause, Symptom.LATE)]
        if findings:
            self.answer(findings)

    def answer(self, findings: list[Finding]) -> None:
        """Hold the arm as `findings` about its motion demand, in a fault that names them."""
        yielding = self.ladder.yielding.any()
        credible = list(filter(self.ladder.believes, findings))
        news = self.ladder.take(credible)
        if self.law:
            self.load.take_back_upset(self._history, findings, self.gate.position)
        elif self.hold:
            self.load.take_known(credible, self.gate.position)
            if self.ladder.yielding.any() and not yielding:
                self.hold.begin_to_yield()
        if self._mode is not State.FAULT:
            self.take_over(news or findings[0].text)
            self._last_effort_is_harmful = True
        elif news and news != self.fault:
            self.fault = f"{self.fault} {news}"
        if self.hold:
            self.hold.follow_ladder()

    def activation_problem(self) -> str | None:
        """Say why `activate` would refuse, if it would."""
        if self.fault:
            return f"A fault is latched: {self.fault} Reset it first."
        if self.config.initial_effort == "last" and not self.load.known:
            return (
                "initial_effort is last, but no command has been seen. Use model, zero or a list."
            )
        hardware = self.config.hardware
        return (hardware and hardware_problem(self.config)) or self.gate.problem(strict=hardware)

    def activate(self, checked: bool = False) -> None:
        """Hold the pose of the next state, carried by `initial_effort`."""
        if self._mode is not State.INACTIVE:
            return
        if problem := self.activation_problem():
            raise QdobError(problem)
        if not checked:
            self.check_tuning(self.config)
        self._pose_unchecked = not self.gate.admitted
        self.load.renew()
        self._restart(State.HOLDING)

    def deactivate(self) -> None:
        """Send nothing more. A fault stays latched."""
        self._keep_profile()
        if self._mode is not State.INACTIVE and self.limiter.effort is not None:
            self.load.note_command(self.limiter.effort, self._position)
        self._restart(State.INACTIVE)

    def observe_command(self, effort: ArrayLike) -> None:
        """While inactive, learn what someone else sends in N·m, so as to take over from it."""
        if self._mode is State.INACTIVE and (sent := self._assume(effort)) is not None:
            self.load.observe(sent, self._position, self.gate.time)

    def stand_by(self) -> None:
        """Note that our commands do not reach the arm. Until `resume`, they are only the load."""
        self._standing_by = True
        self.limiter.forget()
        self._restart(self._mode)

    def offer(self) -> Array:
        """While standing by, return the effort in N·m that would carry the arm where it is."""
        self._settle_load()
        return self.limiter.ramp(self._resting_effort(), math.inf)

    def resume(self) -> None:
        """Note that our commands reach the arm again, and hold the pose of the next state."""
        self._standing_by = False

    def carry_on(self, effort: ArrayLike) -> None:
        """While no law runs, learn the effort in N·m that carries the arm now."""
        if not (self.law or self.hold) and (carrying := self._assume(effort)) is not None:
            self.load.set(carrying, self._position)

    def trip(self, cause: str) -> None:
        """If in control, latch a fault: slow the arm down, and hold it."""
        if self._mode.in_control:
            self.take_over(cause)

    def take_over(self, cause: str) -> None:
        """Enter the fault's hold from any state, as the guard does."""
        if self._mode is not State.FAULT:
            self.fault, self.post_mortem = cause, self._history.post_mortem(cause)
            self._restart(State.FAULT)

    def coast(self, elapsed: float) -> Array | None:
        """In a fault without states, return the next effort in N·m of a ramp to the load."""
        if not self._mode.in_control:
            self.gate.interrupt()
        if self._mode is State.FAULT and self._standing_by and self.gate.admitted:
            return self.offer()
        if self._mode is not State.FAULT or self.limiter.effort is None:
            return None
        self._restart(State.FAULT)
        return self.limiter.ramp(self._resting_effort(), elapsed)

    def reset(self, checked: bool = False) -> None:
        """Clear a fault, and hold the next pose without a step in the effort."""
        if self._mode is State.FAULT:
            if problem := self.gate.problem():
                raise QdobError(problem)
            if not checked:
                self.check_tuning(self.config)
            self._restart(State.HOLDING)
            if self.limiter.effort is not None:
                self.carry_on(self.limiter.effort)
        self.fault, self.ladder = None, Ladder(self.config.joints)

    def plan(self, waypoints: Waypoints, periodic: bool) -> Plan:
        """Check a trajectory for `start`. Slow. Raises `TrajectoryError`."""
        efforts = EffortModel(self.config, self.model)
        trajectory = checked_trajectory(waypoints, self.reachable, periodic, efforts=efforts)
        return planned(
            trajectory, self.config, self.model, self.law.generator.plan if self.law else None
        )

    def start(self, plan: Plan, start_ns: int | None = None) -> None:
        """Leave the present motion for `plan`, now or at a stamp. Raises `TrajectoryError`."""
        if not self._mode.in_control:
            way_out = "Reset" if self.fault else "Activate"
            raise TrajectoryError(
                f"The controller's state is {self.state.value}. {way_out} it first."
            )
        if start_ns and self.gate.admitted:
            check_clock(start_ns, self.gate.stamp_ns)
        if self.law is None:
            self._queued = (plan, start_ns)
            return
        if plan.basis is not self.config:
            plan = planned(plan.trajectory, self.config, self.model)
        origin = self.gate.time_of(start_ns) if start_ns else self.gate.time
        self.law.start(plan, origin, self.reachable)
        self.config = plan.config
        if mismatch := period_mismatch(plan):
            self.notices.append(mismatch)

    def follow(self, waypoints: Waypoints, start_ns: int | None = None) -> None:
        """Run a trajectory once."""
        self.start(self.plan(waypoints, periodic=False), start_ns)

    def repeat(self, waypoints: Waypoints, start_ns: int | None = None) -> None:
        """Repeat one period of a motion until it is replaced."""
        self.start(self.plan(waypoints, periodic=True), start_ns)

    def stop(self) -> None:
        """Slow down and hold."""
        self._queued = None
        if self.law:
            self.law.stop()

    def check_tuning(self, config: ControllerConfig) -> None:
        """Raise `ParameterError` unless `config` may replace the present one. Slow."""
        check_change(self.config, config)
        model = self.model_for(config)
        if model is not self.model and (trajectory := self.active_trajectory):
            check_payload(trajectory.states, config, model)
        verify_fit(config, model, self.poses)

    def retune(self, config: ControllerConfig, checked: bool = False) -> None:
        """Take new parameters without a step in the effort."""
        if not checked:
            self.check_tuning(config)
        model = self.model_for(config)
        self._unexplained.configure(config, model, self.gate.position)
        if model is not self.model:
            self._take_model(config, model)
        if self.law and self.config.differences(config):
            self.law.retune(config)
        if self.hold:
            self.hold.watch.contact.retune(config)
        self.config = config

    def set_payload(self, mass: float, center: ArrayLike | None = None) -> None:
        """Put a `mass` in kg into the model, at `center` in m in the tool link's frame. Slow."""
        place = {} if center is None else {"payload.center": np.asarray(center).tolist()}
        self.retune(self.config.replace({"payload.mass": mass, **place}))

    def model_for(self, config: ControllerConfig) -> ArmModel | None:
        """Return the model with the payload of `config`. It is slow the first time."""
        if config.payload.same_as(self.config.payload):
            return self.model
        known, model = self._next_model
        if not config.payload.same_as(known.payload):
            model = completed_model(config, self.model, anew=True)
            self._next_model = config, model
        return model

    def learned_profile(self) -> Profile | None:
        """Return what the warm-start file should hold now, if anything."""
        self._keep_profile()
        return self._store.newest

    @property
    def state(self) -> State:
        """What the controller is doing."""
        law = self.law
        return law.generator.state if law and self._mode is State.HOLDING else self._mode

    @property
    def stop_wanted(self) -> bool:
        """Whether the arm's own stop is needed: it has had to yield, or a joint is given up."""
        return self.ladder.stop_requests > 0

    @property
    def reference(self) -> Reference:
        """Where the arm should be at the newest state. Without control, where it is."""
        if self.law and self.gate.skipped_at is not None:
            return self.law.generator.preview(self.gate.skipped_at)
        if self.law:
            return self.law.generator.reference
        position = self.hold.latch.target if self.hold else self.gate.position
        return Reference(position, self._zero, self._zero)

    @property
    def error(self) -> Array:
        """Reference − position, in rad."""
        running = self.law or self.hold
        return running.error if running else self._zero

    @property
    def disturbance(self) -> Array:
        """The observers' estimate, in N·m."""
        return self.law.observers.disturbance if self.law else self._zero

    @property
    def active_trajectory(self) -> Trajectory | None:
        """The trajectory that runs or is waited for."""
        law, queued = self.law, self._queued
        plan = law.generator.plan if law else queued and queued[0]
        return plan.trajectory if plan else None

    @property
    def period(self) -> float:
        """The period in s that the QDOB works with, which tracking moves."""
        memory = (law := self.law) and law.observers.memory
        return memory.length * self.config.sample_time if memory else self.config.qdob.period

    @property
    def reachable(self) -> Limits:
        """The limits for a trajectory, which may start where the arm has sagged to."""
        limits = law.limits if (law := self.law) else self.limits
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

    def _answer_gate(self) -> None:
        """End the motion if the states have been wrong for too long."""
        gate, running = self.gate, self.law or self.hold
        if running and gate.lost_speed is not None:
            if findings := running.watch.contact.stopped_dead(gate.lost_speed):
                self.answer(findings)
        elif gate.cause:
            self.trip(gate.cause)
            if self._mode is State.FAULT and gate.skipped_at is not None:
                self.answer([Finding(gate.cause, Symptom.LATE)])

    def _bridge(self, time: float) -> Array | None:
        """Return the effort in N·m for a state of `time` in s that is not believed."""
        if self.gate.skipped in _NOTABLE_SKIPS:
            self.notices.append(
                f"{self.gate.skipped} joint states have been skipped, as the arm cannot have "
                "reached them. Look for a driver that repeats positions, or an encoder fault."
            )
        if self.law:
            self._unexplained.note_command(time, effort := self.law.bridge(time))
            return effort
        if self._standing_by and self._mode is not State.INACTIVE:
            return self.offer()
        return self.limiter.effort if self._mode is State.FAULT else None

    def _resting_effort(self) -> Array:
        return np.where(self.ladder.rungs == Rung.ZERO, 0.0, self.load.at(self._position))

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
        return self.limiter.assume(sent) if usable else None

    def _settle_load(self) -> None:
        """At a start, take the load from `initial_effort`, and go on from the effort that acts."""
        if not self.load.due:
            return
        limiter, position = self.limiter, self.gate.position
        acting = None if limiter.effort is None else self.load.last_command(position)
        carrying = self.load.settle(position, None if acting is None else limiter.assume(acting))
        if limiter.effort is None and carrying is not None:
            limiter.assume(carrying)

    def _take_model(self, config: ControllerConfig, model: ArmModel | None) -> None:
        """Change the payload. The effort stays, as the arm carries the part or does not yet."""
        self._keep_profile()
        if self.hold:
            self._restart(State.FAULT)
        former, self.model = self.model, model
        self._store.take_model(config, model)
        self.load.take_model(model, self.gate.position)
        if self.law:
            self.law.take_model(model)
            self.law.watch.contact.expect_payload(former)

    def _keep_profile(self) -> None:
        if self.law:
            self.law.learning.keep_profile(self.gate.time)

    def _restart(self, mode: State) -> None:
        """End the law or the hold. Unless `mode` is INACTIVE, the next state begins a new one."""
        if self.law:
            self.law.moves.end(learn=mode is not State.FAULT)
        if self.law or self.hold:
            self.load.end(self.gate.position)
        self._mode, self.law, self.hold, self._queued = mode, None, None, None

    def _take_up_load(self) -> None:
        """Go on from the last effort without a step, unless that is what has upset the arm."""
        harmful, self._last_effort_is_harmful = self._last_effort_is_harmful, False
        if self.limiter.effort is not None and harmful:
            self.limiter.assume(self.limiter.effort)
        elif self.limiter.effort is not None:
            self.limiter.bridge(URGENT)
        self._settle_load()
        self.load.begin(self.gate.position, self.gate.time)

    def _begin_hold(self) -> Hold:
        self._restart(State.FAULT)
        self._take_up_load()
        parts = self.gate, self.limiter, self.load, self._history, self._unexplained, self.ladder
        self.hold = Hold(self.config, self.model, *parts)
        return self.hold

    def _begin_law(self) -> ControlLaw:
        """Latch the newest pose, and start the trajectory that was given meanwhile, if any."""
        queued, self._queued = self._queued, None
        if self.law:
            # The first state was stale: begin again, with the same trajectory.
            plan = self.law.generator.plan
            queued = (plan, None) if plan else None
            self.load.renew()
        self._take_up_load()
        parts = self.gate, self.limiter, self.load, self._history, self._unexplained
        self.law = ControlLaw(
            self.config, self.model, *parts, self._store, self.moves, self.notices.append
        )
        if queued:
            try:
                self.start(*queued)
            except TrajectoryError as error:
                self.notices.append(f"The trajectory was refused: {error}")
        return self.law
