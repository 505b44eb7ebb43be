"""The slow checks of a trajectory or a tuning. They change nothing, so they can run elsewhere."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array
from qdob_ros.control.setup_checks import completed_model
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import ParameterError, QdobError, TrajectoryError
from qdob_ros.observer.workload import check_workload
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.carrying import carrying_problem, overload_at
from qdob_ros.stability.verdict import verify_stability
from qdob_ros.trajectory.checks import Trajectory, checked_trajectory, is_piece
from qdob_ros.trajectory.effort import EffortModel, refusal
from qdob_ros.trajectory.limits import Limits
from qdob_ros.trajectory.plan import Plan, Setup

Result = TypeVar("Result")

_RETEST_DISTANCE = (
    0.1  # rad that a stream moves until it is tested again; inertias differ by some %
)
_UNTESTED = 3 * _RETEST_DISTANCE  # rad that a stream may go on while its test is under way
_MOST_PIECE_POINTS = 1250  # in a piece of a stream; so many are checked within a sample


class Checks:
    """Each method waits for its result, and raises a `QdobError` with the reason for a refusal.

    A controller that runs in real time gives a `worker`, to which the slow work then goes.
    """

    def __init__(self, worker: Executor | None) -> None:
        self._worker = worker
        self._stable: tuple[ControllerConfig, Array] | None = None
        """The parameters and the pose in rad of the newest stability test that passed."""
        self._testing: tuple[Future[None], ControllerConfig, Array] | None = None

    def start_up(self, setup: Setup) -> None:
        """Check each joint alone, as no pose is known yet."""
        self._prepare(setup.config)
        _verify(setup.config, None, None)

    def tuning(
        self, present: Setup, config: ControllerConfig, poses: Array | None, motion: Array | None
    ) -> Setup:
        """Return the setup with `config`, if that may replace the `present` one.

        The arm is at the first of `poses` in rad. `motion` has the states of a running trajectory.
        """
        present.config.check_change(config)
        self._prepare(config)
        model = present.model
        if not config.payload.same_as(present.config.payload):
            model = completed_model(config, model, anew=True)
            if motion is not None:
                self._call(_check_payload, motion, config, model)
        self._call(_verify_fit, config, model, poses)
        self._stable = None if poses is None else (config, np.atleast_2d(poses)[0])
        return Setup(config, model)

    def trajectory(
        self, waypoints: Waypoints, periodic: bool, whole: bool, setup: Setup, limits: Limits
    ) -> Plan:
        """Return the plan for `waypoints`. `whole` says that they are no piece of a stream."""
        short = np.size(waypoints.times) <= _MOST_PIECE_POINTS
        try:
            if short and not (periodic or whole) and is_piece(waypoints, limits):
                # A piece cannot wait until the worker is free.
                piece = checked_trajectory(waypoints, limits, periodic)
                self._keep_tested(setup, piece.shape[-1])
                return Plan(piece, setup, setup)
            arguments = waypoints, limits, periodic, setup.config, setup.model
            return self._plan(self._call(_checked, *arguments), setup)
        except QdobError as error:
            raise _as_refusal(error) from None

    def again(self, trajectory: Trajectory, setup: Setup) -> Plan:
        """Return the plan for a trajectory that was checked with another setup."""
        try:
            if overload := setup.efforts.overload(trajectory.states):
                raise refusal("On the trajectory", overload, 0.0)
            return self._plan(trajectory, setup)
        except QdobError as error:
            raise _as_refusal(error) from None

    def _plan(self, trajectory: Trajectory, basis: Setup) -> Plan:
        setup, config, period = basis, basis.config, trajectory.period
        if period and config.qdob.follow_period and period != config.qdob.period:
            setup = Setup(config.replace({"qdob.period": period}), basis.model)
            self._prepare(setup.config)
        if setup.model or setup is not basis:
            self._call(_verify, setup.config, setup.model, trajectory.shape)
        return Plan(trajectory, setup, basis)

    def _keep_tested(self, setup: Setup, pose: Array) -> None:
        """Have the loop tested as a stream moves on, and wait only if it is far from any test."""
        config, scale = setup.config, setup.limits.scale

        def distance() -> float:
            tested, where = self._stable or (None, pose)
            return float((np.abs(pose - where) / scale).max()) if tested is config else np.inf

        while config.verify_stability and setup.model and distance() > _RETEST_DISTANCE:
            if not self._testing:
                self._testing = self._submit(_verify, config, setup.model, pose), config, pose
            test, tested, where = self._testing
            if not test.done() and distance() <= _UNTESTED:
                return
            self._testing = None
            if tested is config:
                test.result()
                self._stable = config, where

    def _prepare(self, config: ControllerConfig) -> None:
        """Refuse an observer that is too large for real time, and put its filter into the cache."""
        if self._worker and config.observer == "qdob":
            check_workload(config.qdob, config.guard_timeout)
        _ = config.qdob.filter_design().kernel

    def _call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        return self._submit(function, *arguments).result()

    def _submit(self, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
        if self._worker:
            return self._worker.submit(function, *arguments)
        done: Future[Result] = Future()
        done.set_result(function(*arguments))
        return done


def _as_refusal(error: QdobError) -> QdobError:
    if isinstance(error, ParameterError):
        return TrajectoryError(f"The trajectory cannot be run with this tuning: {error}")
    return error if isinstance(error, TrajectoryError) else TrajectoryError(str(error))


def _checked(
    waypoints: Waypoints,
    limits: Limits,
    periodic: bool,
    config: ControllerConfig,
    model: ArmModel | None,
) -> Trajectory:
    efforts = EffortModel(config, model)
    return checked_trajectory(waypoints, limits, periodic, True, efforts, config.slow_to_fit)


def _check_payload(states: Array, config: ControllerConfig, model: ArmModel | None) -> None:
    """A new payload may take the reserve, as the arm is worse off with a part that is not told."""
    if overload := EffortModel(config, model).overload(states, reserve=0.0):
        raise ParameterError(
            f"On the trajectory that runs, with that payload, {overload.text}. Stop the arm, set "
            "the payload, and send the trajectory again."
        )


def _verify(config: ControllerConfig, model: ArmModel | None, poses: Array | None) -> None:
    if config.verify_stability:
        verify_stability(config, model, poses)


def _verify_fit(config: ControllerConfig, model: ArmModel | None, poses: Array | None) -> None:
    """As `_verify`, and raise too if the arm is not carried. It is at the first of `poses`."""
    _verify(config, model, poses)
    problem = overload_at(config, model, poses)
    if not problem and poses is not None and config.verify_stability:
        problem = carrying_problem(config, model, poses)
    if problem:
        raise ParameterError(problem)
