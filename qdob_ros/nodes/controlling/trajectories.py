"""Trajectory messages: checked on the node's thread, and started between two cycles."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.serialization import deserialize_message
from trajectory_msgs.msg import JointTrajectory

from qdob_ros.control.errors import TrajectoryError
from qdob_ros.control.plan import Plan
from qdob_ros.control.trajectory import MAX_POINTS
from qdob_ros.nodes.controlling.pilot import GUARD_HOLDS, Pilot
from qdob_ros.nodes.messages import to_nanoseconds, to_waypoints


class Trajectories:
    """Serves `~/joint_trajectory` and `~/periodic_trajectory`."""

    def __init__(self, node: Node, pilot: Pilot, warn: Callable[[str], None]) -> None:
        self._pilot, self._warn = pilot, warn
        self.accepted = self.refused = 0
        self.keep_early = False
        """Whether to keep a trajectory for the activation that is about to come by itself."""
        self._early: tuple[bool, bytes] | None = None
        for topic, periodic in (("~/joint_trajectory", False), ("~/periodic_trajectory", True)):
            node.create_subscription(
                JointTrajectory, topic, partial(self._take, periodic), 1, raw=True
            )

    def plan(self, message: JointTrajectory, periodic: bool) -> Plan:
        """Check a message, and use its points up. Slow. Raises `TrajectoryError`."""
        with self._pilot.loop.slack.only():
            try:
                self._check_admissible(message)
                return self._pilot.controller.plan(to_waypoints(message), periodic)
            finally:
                # Freed in one go, or by the garbage collector, a long list would stall the cycle.
                while message.points:
                    message.points.pop()

    def start(self, plan: Plan, message: JointTrajectory) -> None:
        """Start a plan at its message's stamp, in a paused loop. Raises `TrajectoryError`."""
        self._pilot.controller.start(plan, to_nanoseconds(message.header.stamp) or None)
        self.accepted += 1

    def refuse(self, error: TrajectoryError) -> None:
        """Count and report a refusal."""
        self.refused += 1
        self._warn(f"A trajectory was refused: {error}")

    def release_early(self) -> None:
        """Start or refuse the trajectory that was kept, and keep no more."""
        early, self._early, self.keep_early = self._early, None, False
        if early:
            self._take(*early)

    def _check_admissible(self, message: JointTrajectory) -> None:
        controller = self._pilot.controller
        if not self._pilot.has_arm.is_set():
            raise TrajectoryError(f"{GUARD_HOLDS} Call ~/reset first.")
        if controller.fault:
            raise TrajectoryError(f"A fault is latched: {controller.fault} Call ~/reset first.")
        if not controller.state.in_control:
            raise TrajectoryError("The controller is inactive. Activate it first.")
        if len(message.points) > MAX_POINTS:
            raise TrajectoryError(
                f"The trajectory has {len(message.points)} points. Give 1 to {MAX_POINTS}."
            )

    def _take(self, periodic: bool, serialized: Any) -> None:
        if self.keep_early:
            self._early = (periodic, serialized)
            return
        with self._pilot.loop.slack.only():
            message = deserialize_message(serialized, JointTrajectory)
        try:
            plan = self.plan(message, periodic)
            with self._pilot.loop.paused():
                self.start(plan, message)
        except TrajectoryError as error:
            self.refuse(error)
