"""Judges one FollowJointTrajectory goal, sample by sample, as joint_trajectory_controller does."""

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.joint_controller import JointController
from qdob_ros.nodes.controller.goal import QUANTITIES, Result, Tolerances, Verdict
from qdob_ros.trajectory.checks import Trajectory
from qdob_ros.trajectory.state import State


class GoalJudge:
    """Follows a trajectory that the controller has been given."""

    def __init__(
        self, controller: JointController, trajectory: Trajectory, tolerances: Tolerances
    ) -> None:
        self._controller, self._trajectory = controller, trajectory
        self._tolerances = tolerances.with_default(controller.config.goal_tolerance)
        self.elapsed = 0.0
        """The reference's time in s from the trajectory's start, or 0 before that."""

    def verdict(self) -> Verdict | None:
        """Return how the goal has ended, if it has. A violated path tolerance stops the arm."""
        controller, generator = self._controller, self._controller.generator
        if not controller.state.in_control:
            cause = controller.fault or "The controller was deactivated."
            code = Result.PATH_TOLERANCE_VIOLATED if controller.fault else Result.INVALID_GOAL
            return Verdict(code, cause)
        running = controller.active_trajectory is self._trajectory
        if running and generator.queued:
            return None
        if generator.trajectory is not self._trajectory:
            return Verdict(Result.INVALID_GOAL, "The goal was stopped, or pre-empted by another.")
        self.elapsed = max(generator.time - generator.path.origin, 0.0)
        if controller.state is State.WAITING:
            return None
        if running:
            if excess := self._excess(self._tolerances.path):
                controller.stop()
                return Verdict(Result.PATH_TOLERANCE_VIOLATED, f"On the path, {excess}")
            return None
        excess = self._excess(self._tolerances.goal)
        if not excess:
            return Verdict(Result.SUCCESSFUL, "The goal was reached.")
        if generator.time > generator.path.end + self._tolerances.goal_time:
            return Verdict(Result.GOAL_TOLERANCE_VIOLATED, f"At the goal, {excess}")
        return None

    def _excess(self, tolerance: Array) -> str | None:
        controller = self._controller
        errors = np.abs(
            [controller.error, controller.reference.velocity - controller.gate.velocity]
        )
        for row, joint in zip(*(errors > tolerance).nonzero(), strict=True):
            quantity, rate = QUANTITIES[row]
            unit = controller.setup.limits.units(joint).position + rate
            return (
                f"{controller.config.joints[joint]} has a {quantity} error of "
                f"{errors[row, joint]:.3g} {unit}, past its tolerance of {tolerance[row, joint]:g}."
            )
        return None
