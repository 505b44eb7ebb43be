"""Trajectory messages: checked beside the loop, and started between two samples."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.task import Future
from trajectory_msgs.msg import JointTrajectory

from qdob_ros.control.holder import Holder
from qdob_ros.control.plan import Plan
from qdob_ros.errors import TrajectoryError
from qdob_ros.nodes.common.messages import to_nanoseconds, to_waypoints
from qdob_ros.nodes.controller.callbacks import ControlCallbacks
from qdob_ros.nodes.controller.checks import Checks
from qdob_ros.nodes.controller.worker_thread import WorkerThread

_EARLY_LIFE = 5.0  # s; an activation comes sooner than this, unless something is in its way


class Checked(NamedTuple):
    """A trajectory that may start."""

    plan: Plan
    start_ns: int

    stops: int
    """How often the arm had been stopped when it came."""


class _Received(NamedTuple):
    periodic: bool
    serialized: bytes
    stops: int
    at: float


class Trajectories:
    """Serves `~/joint_trajectory` and `~/periodic_trajectory`, and checks the action's goals."""

    def __init__(
        self,
        node: Node,
        control: ControlCallbacks,
        checks: Checks,
        warn: Callable[[str], None],
        alert: Callable[[], None],
    ) -> None:
        self._control, self._checks, self._warn, self._alert = control, checks, warn, alert
        self.accepted = self.refused = 0
        self.keep_early = False
        """Whether to keep a trajectory for the activation that is about to come by itself."""
        self._worker = WorkerThread("Checking a trajectory", warn)
        self._early: _Received | None = None
        self._newest: _Received | None = None
        self._stops = 0
        for topic, periodic in (("~/joint_trajectory", False), ("~/periodic_trajectory", True)):
            node.create_subscription(
                JointTrajectory, topic, partial(self._receive, periodic), 1, raw=True
            )

    async def check(self, message: JointTrajectory) -> Checked:
        """Check a goal's trajectory, while the node's thread goes on. Raises `TrajectoryError`."""
        outcome, stops = Future(), self._stops

        def work() -> None:
            result: Checked | TrajectoryError = TrajectoryError("Its check has failed.")
            try:
                result = self._check_goal(message, stops)
            except TrajectoryError as error:
                result = error
            finally:
                outcome.set_result(result)
                self._alert()

        self._worker.submit(work)
        result: Checked | TrajectoryError = await outcome
        if isinstance(result, TrajectoryError):
            raise result
        return result

    def start(self, checked: Checked) -> None:
        """Start a trajectory at its stamp, in a paused loop. Raises `TrajectoryError`."""
        if checked.stops != self._stops:
            raise TrajectoryError("The arm was stopped or reset while it was being checked.")
        self._control.controller.start(checked.plan, checked.start_ns or None)
        self.accepted += 1

    def refuse(self, error: TrajectoryError) -> None:
        """Count and report a refusal."""
        self.refused += 1
        self._warn(f"A trajectory was refused: {error}")

    def drop_pending(self) -> None:
        """Let no trajectory start that has come by now. Any thread may call this."""
        self._stops += 1
        self.release_early()

    def release_early(self) -> None:
        """Start or refuse the trajectory that was kept, and keep no more."""
        early, self._early, self.keep_early = self._early, None, False
        if early:
            self._submit(early)

    def expire_early(self) -> None:
        """Refuse a kept trajectory once its sender can no longer expect the arm to move."""
        early = self._early
        if early and time.monotonic() - early.at > _EARLY_LIFE:
            self._early = None
            self.refuse(
                TrajectoryError(
                    f"The controller did not become active within {_EARLY_LIFE:g} s. "
                    "Send it again when it is."
                )
            )

    def close(self) -> None:
        """Wait for the check that is under way."""
        self._worker.close()

    def _receive(self, periodic: bool, serialized: Any) -> None:
        received = _Received(periodic, serialized, self._stops, time.monotonic())
        if self.keep_early:
            self._early = received
        else:
            self._submit(received)

    def _submit(self, received: _Received) -> None:
        self._newest = received
        self._worker.submit(self._follow, received)

    def _follow(self, received: _Received) -> None:
        if received is not self._newest:
            return
        try:
            self._check_admissible()
            with self._checks.turn:
                plan, stamp = self._checks.packed_trajectory(received.serialized, received.periodic)
                with self._control.loop.paused():
                    self.start(Checked(plan, stamp, received.stops))
        except TrajectoryError as error:
            self.refuse(error)
        self._alert()

    def _check_goal(self, message: JointTrajectory, stops: int) -> Checked:
        """Check a message, and use its points up."""
        try:
            self._check_admissible()
            waypoints = to_waypoints(message)
        finally:
            # Freed in one go, or by the garbage collector, a long list would stall the loop.
            while message.points:
                message.points.pop()
        with self._checks.turn:
            plan = self._checks.trajectory(waypoints, periodic=False)
        return Checked(plan, to_nanoseconds(message.header.stamp), stops)

    def _check_admissible(self) -> None:
        controller = self._control.controller
        if controller.fault:
            raise TrajectoryError(f"A fault is latched: {controller.fault} Call ~/reset first.")
        if not controller.state.in_control:
            raise TrajectoryError("The controller is inactive. Activate it first.")
        if self._control.handover.holder is not Holder.CONTROLLER:
            raise TrajectoryError("The effort controller is not active. Call ~/reset first.")
