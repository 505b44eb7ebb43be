"""Judges one FollowJointTrajectory goal, sample by sample, as joint_trajectory_controller does."""

from collections import deque

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.joint_controller import JointController
from qdob_ros.nodes.common.goal import Result, Tolerances, Verdict, excess_text
from qdob_ros.trajectory.checks import Trajectory
from qdob_ros.trajectory.state import State

_REST_TIME = 0.05  # s over which the speed at the goal is taken; a swing is still where it turns
_DITHER = 2  # counts over which a stiff loop moves a joint that rests
_REPLACED = Verdict(Result.INVALID_GOAL, "The goal was stopped, or pre-empted by another.")


class GoalJudge:
    """Follows a trajectory that the controller has been given or, without one, a stop."""

    def __init__(
        self,
        controller: JointController,
        trajectory: Trajectory | None = None,
        tolerances: Tolerances | None = None,
    ) -> None:
        config, scale = controller.config, controller.setup.limits.scale
        self._controller, self._trajectory = controller, trajectory
        self._tolerances = tolerances and tolerances.with_default(config.goal_tolerance, scale)
        self._errors: deque[Array] = deque(maxlen=max(round(_REST_TIME / config.sample_time), 2))
        self._judged = -1
        self.elapsed = 0.0
        """The trajectory's own time in s, or 0 before its start."""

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
            return _REPLACED
        if not (tolerances := self._tolerances):
            holds = controller.state is State.HOLDING
            return Verdict(Result.SUCCESSFUL, "The arm has stopped.") if holds else None
        self.elapsed = max(generator.time - generator.path.origin, 0.0) * generator.pace
        if controller.gate.admitted != self._judged:
            self._judged = controller.gate.admitted
            self._errors.append(controller.error)
        if controller.state is State.WAITING:
            return None
        if running:
            speeds = controller.reference.velocity - controller.gate.velocity
            if excess := self._excess(speeds, tolerances.path):
                controller.stop()
                return Verdict(Result.PATH_TOLERANCE_VIOLATED, f"On the path, {excess}")
            return None
        if not (excess := self._excess(self._recent_speeds(), tolerances.goal)):
            text = " ".join(["The goal was reached.", *controller.remarks])
            return Verdict(Result.SUCCESSFUL, text)
        if generator.time > generator.path.end + tolerances.goal_time:
            return Verdict(Result.GOAL_TOLERANCE_VIOLATED, f"At the goal, {excess}")
        return None

    def _recent_speeds(self) -> Array:
        """Return how fast each joint's error has changed of late, in rad/s."""
        controller = self._controller
        travel = np.ptp(self._errors, axis=0) - _DITHER * controller.gate.encoders.count
        return np.asarray(travel.clip(0) / (len(self._errors) * controller.config.sample_time))

    def _excess(self, speeds: Array, tolerance: Array) -> str | None:
        controller = self._controller
        errors = np.abs([controller.error, speeds])
        for row, joint in zip(*(errors > tolerance).nonzero(), strict=True):
            limits = controller.setup.limits
            return excess_text(limits, joint, row, errors[row, joint], tolerance[row, joint])
        return None
