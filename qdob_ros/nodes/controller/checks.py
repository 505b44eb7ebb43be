"""The controller's slow checks, made in the worker process on a copy of what they need."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.plan import Plan, check_change, config_for, design_ahead, verify_fit
from qdob_ros.errors import TrajectoryError
from qdob_ros.nodes.common.messages import unpack_trajectory
from qdob_ros.nodes.controller.worker_process import WorkerLostError, WorkerProcess
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.checks import checked_trajectory
from qdob_ros.trajectory.waypoints import Waypoints

Result = TypeVar("Result")


class Checks:
    """Any thread but the loop's may call these, outside the loop's lock. Each waits for its end."""

    def __init__(self, controller: JointController, worker: WorkerProcess) -> None:
        self._controller, self._worker = controller, worker
        self.turn = threading.Lock()
        """Held from a check until its change is made, so that tuning and motion always fit."""

    def tuning(self, config: ControllerConfig) -> None:
        """As `JointController.check_tuning`."""
        controller = self._controller
        check_change(controller.config, config)
        if config.verify_stability:
            self._worker.call(verify_fit, config, controller.model, controller.poses)
        design_ahead(config)

    def trajectory(self, waypoints: Waypoints, periodic: bool) -> Plan:
        """As `JointController.plan`."""
        controller = self._controller
        trajectory = self._call(checked_trajectory, waypoints, controller.reachable, periodic)
        basis = controller.config
        following = self._call(
            config_for, trajectory.shape, trajectory.period, basis, controller.model
        )
        design_ahead(following or basis)
        return Plan(trajectory, following or basis, basis, controller.model)

    def packed_trajectory(self, serialized: bytes, periodic: bool) -> tuple[Plan, int]:
        """Return the plan for a serialised JointTrajectory, and its stamp in ns."""
        waypoints, stamp_ns = self._call(unpack_trajectory, serialized)
        return self.trajectory(waypoints, periodic), stamp_ns

    def _call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        try:
            return self._worker.call(function, *arguments)
        except WorkerLostError as error:
            raise TrajectoryError(str(error)) from None
