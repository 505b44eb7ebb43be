"""The whole controller, without ROS. The node, the guard and the simulation all run this class."""

from collections import deque
from concurrent.futures import Executor

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array
from qdob_ros.control.checks import Checks
from qdob_ros.control.learning.model import ModelLearner
from qdob_ros.control.learning.updates import Updates
from qdob_ros.control.setup_checks import (
    check_model,
    completed_model,
    hardware_problem,
    model_warnings,
)
from qdob_ros.control.torque import TorqueControl
from qdob_ros.control.tracking import Lasting
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import ParameterError, QdobError, TrajectoryError
from qdob_ros.faults import Cause, FaultCode
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.sensing.state_gate import StateGate
from qdob_ros.store.controller_file import ControllerFile
from qdob_ros.store.file_format import Contents
from qdob_ros.store.store import Store
from qdob_ros.trajectory.checks import Trajectory, check_clock, with_held_joints
from qdob_ros.trajectory.generator import ReferenceGenerator
from qdob_ros.trajectory.limits import Limits
from qdob_ros.trajectory.path import Reference
from qdob_ros.trajectory.plan import Plan, Setup
from qdob_ros.trajectory.state import State

_NOTABLE_SKIPS = {10**power for power in range(2, 12)}  # brakes that close make a dozen
_EFFORTS = (
    "The trajectory's efforts are not used, as they would count twice beside the controller's own "
    "feedforward. Tell it of a load with ~/set_payload."
)


class JointController:
    """Joint states in, efforts out. Time is the states' stamps, in whole nanoseconds.

    It joins what any arm needs (`gate`, `generator`, `store`) to `torque`. One thread at a time may
    call it, but another may call `plan` and `check_tuning` meanwhile.
    """

    def __init__(
        self,
        config: ControllerConfig,
        model: ArmModel | None = None,
        worker: Executor | None = None,
    ) -> None:
        """Raise `ParameterError` if the loop would be unstable. `model` is the config's `urdf`.

        The slow checks run on the `worker`, if there is one.
        """
        self.setup = setup = Setup(config, completed_model(config, model))
        check_model(config, setup.model)
        self._checks = Checks(worker)
        self._checks.start_up(setup)
        self.notices: deque[str] = deque(model_warnings(model), maxlen=32)
        """Warnings for the user, which the caller takes out."""
        self.gate = StateGate(config.sample_time, setup.limits, config.even_sampling)
        self.generator = ReferenceGenerator(setup)
        self.store = Store(setup.limits)
        self.file = ControllerFile(setup, self.store, self.notices.append)
        self._updates = Updates(self.store, self.notices.append)
        can_learn = config.feeds_whole_model and hasattr(setup.model, "regressor")
        self.learner = ModelLearner(setup, self.store) if can_learn else None
        lasting = Lasting(
            self.generator, self.store, self._updates, self.learner, self.notices.append
        )
        self.torque = TorqueControl(setup, self.gate, lasting)
        self._unfinished = self._pose_unchecked = False
        self._zero = np.zeros(len(config.joints))

    def step(self, stamp_ns: int, position: ArrayLike) -> Array | None:
        """Do `command` and `finish`."""
        effort = self.command(stamp_ns, position)
        self.finish()
        return effort

    def command(self, stamp_ns: int, position: ArrayLike) -> Array | None:
        """Return the effort in N·m for positions in rad, or None if nothing is to be sent."""
        gate, torque = self.gate, self.torque
        admitted = gate.admit(stamp_ns, position)
        if gate.cause or gate.lost_speed is not None:
            torque.answer_gate()
        if not admitted:
            return None if gate.skipped_at is None else self._skip(gate.skipped_at)
        if gate.fresh or not (torque.tracking or torque.hold):
            if self._pose_unchecked:
                self._check_first_pose()
            if torque.mode is State.INACTIVE:
                return None
            if torque.standing_by:
                return torque.offer()
            self._begin()
        self._unfinished = True
        return torque.command()

    def finish(self) -> None:
        """Do all of the sample that can wait until the command is sent."""
        self.gate.measure()
        if self._unfinished:
            self._unfinished = False
            if jump := self.gate.clock_jump:
                self.notices.append(f"The clock jumped by {jump:.3g} s. Time goes on evenly.")
            self.torque.finish()

    def activation_problem(self) -> str | None:
        """Say why `activate` would refuse, if it would."""
        if self.fault:
            return f"A fault is latched: {self.fault} Reset it first."
        if self.config.initial_effort == "last" and not self.torque.load.known:
            return (
                "initial_effort is last, but no command has been seen. Use model, zero or a list."
            )
        hardware = self.config.hardware
        return (hardware and hardware_problem(self.config)) or self.gate.problem(strict=hardware)

    def activate(self, checked: bool = False) -> None:
        """Hold the pose of the next state. `checked` says that `check_tuning` has just passed."""
        if self.torque.mode is not State.INACTIVE:
            return
        if problem := self.activation_problem():
            raise QdobError(problem)
        if not checked:
            self.check_tuning(self.config)
        self._pose_unchecked = not self.gate.admitted
        self.torque.activate()

    def trip(self, cause: str, code: FaultCode = FaultCode.REQUESTED) -> None:
        """If in control, latch a fault: slow the arm down, and hold it."""
        if self.torque.mode.in_control:
            self.torque.take_over(cause, Cause(code))

    def reset(self, checked: bool = False) -> None:
        """Clear a fault, and hold the next pose without a step. `checked` is as for `activate`."""
        if self.torque.mode is State.FAULT:
            if problem := self.gate.problem():
                raise QdobError(problem)
            if not checked:
                self.check_tuning(self.config)
        self.torque.reset()

    def plan(self, waypoints: Waypoints, periodic: bool, whole: bool = False) -> Plan:
        """Check a trajectory for `start`. Slow. Raises `TrajectoryError`.

        `whole` says that it is no piece of a stream, however short it is.
        """
        if self.config.allow_partial_joints_goal and self.gate.admitted:
            waypoints = with_held_joints(waypoints, self.config.joints, self.reference.position)
        return self._checks.trajectory(waypoints, periodic, whole, self.setup, self._reachable())

    def start(self, plan: Plan, start_ns: int | None = None) -> None:
        """Leave the present motion for `plan`, now or at a stamp. Raises `TrajectoryError`."""
        torque, gate = self.torque, self.gate
        if not torque.mode.in_control:
            way_out = "Reset" if self.fault else "Activate"
            raise TrajectoryError(
                f"The controller's state is {self.state.value}. {way_out} it first."
            )
        if start_ns and gate.admitted:
            check_clock(start_ns, gate.stamp_ns)
        if not torque.tracking:
            self.generator.queued = plan, start_ns
            return
        if plan.basis is not self.setup:
            plan = self._checks.again(plan.trajectory, self.setup)
        origin = gate.time_of(start_ns) if start_ns else None
        way = self.generator.way_into(plan, origin, self._reachable())
        if not way.goes_on:
            torque.tracking.leave()
        self.take(plan.setup)
        self.generator.follow(way)
        torque.tracking.enter()
        remarks = () if way.goes_on else self.remarks
        self.notices.extend(filter(None, [plan.period_mismatch, *remarks]))

    def follow(self, waypoints: Waypoints, start_ns: int | None = None) -> None:
        """Run a trajectory once. One without points stops the arm."""
        self._run(waypoints, False, start_ns)

    def repeat(self, waypoints: Waypoints, start_ns: int | None = None) -> None:
        """Repeat one period of a motion until it is replaced."""
        self._run(waypoints, True, start_ns)

    def set_speed(self, factor: float) -> None:
        """Run all motions along their paths at `factor` times their speed. 0 is a pause."""
        if not 0 <= factor <= 1:
            raise ParameterError(f"The speed factor is {factor:g}, but must be from 0 to 1.")
        self.generator.set_speed(float(factor))

    def stop(self) -> None:
        """Brake along the path, and hold."""
        self.generator.queued = None
        if self.torque.tracking:
            self.torque.tracking.stop()

    def check_tuning(self, config: ControllerConfig) -> Setup:
        """Check `config` for `take`. Slow. Raises `ParameterError`."""
        poses, trajectory = None, self.active_trajectory
        if self.gate.admitted:
            here = self.gate.position
            poses = np.vstack([here, trajectory.shape]) if trajectory else here
        motion = trajectory.states if trajectory else None
        return self._checks.tuning(self.setup, config, poses, motion)

    def take(self, setup: Setup) -> None:
        """Go on with a setup that has been checked, without a step in the effort."""
        if setup is not self.setup and self.config.differences(setup.config):
            self.torque.take(setup)
            self.setup = self.generator.setup = setup

    def retune(self, config: ControllerConfig) -> None:
        """Check new parameters, and take them. Slow. Raises `ParameterError`."""
        self.take(self.check_tuning(config))

    def set_payload(self, mass: float, center: ArrayLike | None = None) -> None:
        """Put a `mass` in kg into the model, at `center` in m in the tool link's frame. Slow."""
        place = {} if center is None else {"payload.center": np.asarray(center).tolist()}
        self.retune(self.config.replace({"payload.mass": mass, **place}))

    def learned(self, complete: bool = False) -> Contents:
        """Return all that is learned, for `file.save`. `complete` waits for the newest updates."""
        if tracking := self.torque.tracking:
            tracking.keep_period()
        if complete:
            self._updates.complete()
            if self.learner:
                self.learner.complete()
        return self.file.snapshot()

    @property
    def config(self) -> ControllerConfig:
        """The parameters in force."""
        return self.setup.config

    @property
    def state(self) -> State:
        """What the controller is doing."""
        return self.generator.state if self.torque.tracking else self.torque.mode

    @property
    def fault(self) -> str | None:
        """The cause of the latched fault, in words."""
        return self.torque.fault

    @property
    def stop_wanted(self) -> bool:
        """Whether the arm's own stop is needed: it has had to yield, or a joint is given up."""
        return self.torque.levels.stop_requests > 0

    @property
    def reference(self) -> Reference:
        """Where the arm should be at the newest state. Without control, where it is."""
        generator, skipped_at = self.generator, self.gate.skipped_at
        if self.torque.tracking and skipped_at is not None:
            return generator.preview(skipped_at)
        if self.torque.tracking:
            return generator.reference
        position = hold.latch.target if (hold := self.torque.hold) else self.gate.position
        return Reference(position, self._zero, self._zero)

    @property
    def error(self) -> Array:
        """Reference − position, in rad."""
        running = self.torque.tracking.law if self.torque.tracking else self.torque.hold
        return running.error if running else self._zero

    @property
    def disturbance(self) -> Array:
        """The observers' estimate, in N·m."""
        return self.torque.tracking.law.disturbance if self.torque.tracking else self._zero

    @property
    def active_trajectory(self) -> Trajectory | None:
        """The trajectory that runs or is waited for."""
        queued = self.generator.queued
        plan = self.generator.plan or (queued[0] if queued else None)
        return plan.trajectory if plan else None

    @property
    def speed(self) -> float:
        """The speed factor at the newest state. It follows `set_speed` on a ramp."""
        generator = self.generator
        return generator.speed if self.torque.tracking and generator.plan else generator.factor

    @property
    def remarks(self) -> list[str]:
        """What the sender of the newest trajectory must know of how it is run."""
        trajectory, pace = self.generator.trajectory, self.generator.pace
        slowed = [f"The trajectory was slowed to {pace:.2g} times its speed, to fit the limits."]
        return slowed * (pace < 1) + [_EFFORTS] * bool(trajectory and trajectory.has_efforts)

    @property
    def period(self) -> float:
        """The period in s that the QDOB works with, which tracking moves."""
        tracking = self.torque.tracking
        return tracking.periodic.period if tracking else self.config.qdob.period

    def _run(self, waypoints: Waypoints, periodic: bool, start_ns: int | None) -> None:
        if np.size(waypoints.times):
            self.start(self.plan(waypoints, periodic), start_ns)
        else:
            self.stop()

    def _reachable(self) -> Limits:
        """Return the limits for a trajectory, which may start where the arm has sagged to."""
        limits = tracking.limits if (tracking := self.torque.tracking) else self.setup.limits
        return limits.including(self.gate.position) if self.gate.admitted else limits

    def _skip(self, time: float) -> Array | None:
        if self.gate.skipped in _NOTABLE_SKIPS:
            self.notices.append(
                f"{self.gate.skipped} joint states have been skipped, as the arm cannot have "
                "reached them. Look for a driver that repeats positions, or an encoder fault."
            )
        return self.torque.command_without_state(time)

    def _check_first_pose(self) -> None:
        """Do the coupled test that an activation before any state had to leave out."""
        self._pose_unchecked = False
        try:
            if self.setup.model:
                Checks(None).tuning(self.setup, self.config, self.gate.position, None)
        except ParameterError as error:
            self.torque.fault, self.torque.cause = str(error), Cause(FaultCode.UNSTABLE)
            self.torque.deactivate()

    def _begin(self) -> None:
        """Take the newest pose, and start the trajectory that was given before it, if any."""
        plan = self.generator.plan
        queued = (plan, None) if plan else self.generator.queued
        self.torque.begin()
        if queued:
            try:
                self.start(*queued)
            except TrajectoryError as error:
                self.notices.append(f"The trajectory was refused: {error}")
