"""The controller's slow checks, made in the worker process on a copy of what they need."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from qdob_ros.arrays import Array
from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.plan import (
    RETEST_DISTANCE,
    Plan,
    check_change,
    check_effort,
    check_payload,
    config_for,
    design_ahead,
    pose_distance,
    verify_fit,
)
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import ParameterError, TrajectoryError
from qdob_ros.nodes.common.messages import unpack_trajectory
from qdob_ros.nodes.common.startup import check_size
from qdob_ros.nodes.controller.goal import Tolerances, unpack_goal
from qdob_ros.nodes.controller.packed_trajectory import read_even_trajectory
from qdob_ros.nodes.controller.worker_process import WorkerLostError, WorkerProcess
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.carrying import overload_at
from qdob_ros.trajectory.checks import Trajectory, checked_trajectory, is_piece
from qdob_ros.trajectory.effort import EffortModel

Result = TypeVar("Result")

_SHORT_GOAL = 2000  # bytes, or about ten points, which rclpy unpacks within a sample
_LONGEST_PIECE = 200_000  # bytes; holds 0.5 s at 1 kHz, and is checked within a sample
_UNTESTED = 3 * RETEST_DISTANCE  # rad that a stream may go on while its test is under way


class Checks:
    """Any thread but the loop's may call these, outside the loop's lock. Each waits for its end."""

    def __init__(self, controller: JointController, worker: WorkerProcess) -> None:
        self._controller, self._worker = controller, worker
        self.turn = threading.Lock()
        """Held from a check until its change is made, so that tuning and motion always fit."""
        self._stable: tuple[ControllerConfig, Array] | None = None
        self._testing: threading.Thread | None = None

    def tuning(self, config: ControllerConfig) -> None:
        """As `JointController.check_tuning`."""
        controller = self._controller
        check_change(controller.config, config)
        check_size(config)
        model = controller.model_for(config)
        if model is not controller.model and (trajectory := controller.active_trajectory):
            self._worker.call(check_payload, trajectory.states, config, model)
        if config.verify_stability:
            poses = controller.poses
            self._worker.call(verify_fit, config, model, poses)
            self._stable = None if poses is None else (config, np.atleast_2d(poses)[0])
        elif problem := overload_at(config, model, controller.poses):
            raise ParameterError(problem)
        design_ahead(config)

    def trajectory(self, waypoints: Waypoints, periodic: bool) -> Plan:
        """As `JointController.plan`, for a trajectory that is no piece of a stream."""
        controller = self._controller
        limits, efforts = controller.reachable, EffortModel(controller.config, controller.model)
        return self.plan(self._call(checked_trajectory, waypoints, limits, periodic, True, efforts))

    def plan(self, trajectory: Trajectory) -> Plan:
        """As `planned`, with the parameters in force."""
        basis, model = self._controller.config, self._controller.model
        self._call(check_effort, trajectory.states, basis, model)
        following = self._call(config_for, trajectory.shape, trajectory.period, basis, model)
        try:
            check_size(following or basis)
        except ParameterError as error:
            raise TrajectoryError(
                f"The trajectory cannot be run with this tuning: {error}"
            ) from None
        design_ahead(following or basis)
        return Plan(trajectory, following or basis, basis, model)

    def packed_goal(self, serialized: NDArray[np.uint8]) -> tuple[Waypoints, int, Tolerances]:
        """As `unpack_goal`, in the worker unless the goal is short."""
        if len(serialized) <= _SHORT_GOAL:
            return unpack_goal(serialized, self._controller.config)
        return self._call(unpack_goal, serialized, self._controller.config)

    def packed_trajectory(self, serialized: bytes, periodic: bool) -> tuple[Plan, int]:
        """Return the plan for a serialised JointTrajectory, and its stamp in ns.

        A piece of a stream is checked here, as it cannot wait until the worker is free.
        """
        read = read_even_trajectory(serialized) if len(serialized) <= _LONGEST_PIECE else None
        waypoints, stamp_ns = read or self._call(unpack_trajectory, serialized)
        if periodic or not (
            is_piece(waypoints, self._controller.limits) and len(serialized) <= _LONGEST_PIECE
        ):
            return self.trajectory(waypoints, periodic), stamp_ns
        controller = self._controller
        piece = checked_trajectory(waypoints, controller.reachable, periodic)
        self._keep_tested(controller.config, piece.shape[-1])
        return Plan(piece, controller.config, controller.config, controller.model), stamp_ns

    def _keep_tested(self, config: ControllerConfig, pose: Array) -> None:
        """Have the loop tested as a stream moves on, and wait only if it is far from any test."""
        if not (config.verify_stability and self._controller.model):
            return
        stable = self._stable
        distance = np.inf
        if stable and stable[0] is config:
            distance = pose_distance(pose, stable[1], self._controller.model)
        if distance > _UNTESTED:
            self._test(config, pose)
        elif distance > RETEST_DISTANCE and not (self._testing and self._testing.is_alive()):
            self._testing = threading.Thread(target=self._try, args=(config, pose), daemon=True)
            self._testing.start()

    def _test(self, config: ControllerConfig, pose: Array) -> None:
        self._call(config_for, pose, None, config, self._controller.model)
        self._stable = config, pose

    def _try(self, config: ControllerConfig, pose: Array) -> None:
        """A failure is reported when the stream gets far enough to wait for the test."""
        with suppress(TrajectoryError):
            self._test(config, pose)

    def _call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        try:
            return self._worker.call(function, *arguments)
        except WorkerLostError as error:
            raise TrajectoryError(str(error)) from None
