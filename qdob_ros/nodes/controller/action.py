"""The FollowJointTrajectory server."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from control_msgs.action import FollowJointTrajectory
from rclpy.action import CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future

from qdob_ros.errors import StaleTrajectoryError, TrajectoryError
from qdob_ros.nodes.common.messages import to_duration, to_time
from qdob_ros.nodes.controller.callbacks import ControlCallbacks
from qdob_ros.nodes.controller.goal import GoalJudge, Result, Verdict
from qdob_ros.nodes.controller.packed_goals import PackedGoal, PackedGoalServer
from qdob_ros.nodes.controller.trajectories import Trajectories

_FEEDBACK_INTERVAL = 0.05  # s of the states' time


@dataclass
class _Goal:
    handle: Any
    judge: GoalJudge
    ended: Future = field(default_factory=Future)
    verdict: Verdict | None = None
    feedback_at: float = -1.0


class TrajectoryAction:
    """The loop's thread judges the goal, and the node's thread talks to the client."""

    def __init__(
        self,
        node: Node,
        control: ControlCallbacks,
        trajectories: Trajectories,
        alert: Callable[[], None],
    ) -> None:
        self._control, self._trajectories, self._alert = control, trajectories, alert
        self._goal: _Goal | None = None
        self._unreported: list[_Goal] = []
        self._feedback_due = False
        self._server = PackedGoalServer(
            node,
            FollowJointTrajectory,
            "~/follow_joint_trajectory",
            self._execute,
            callback_group=ReentrantCallbackGroup(),
            goal_callback=self._on_request,
            handle_accepted_callback=self._on_accepted,
            cancel_callback=self._on_cancel,
        )

    @property
    def busy(self) -> bool:
        """Whether a client still waits for a result."""
        return bool(self._unreported)

    def poll(self) -> None:
        """Send the feedback or the result that is due."""
        goal = self._goal
        if goal is None:
            return
        with self._control.loop.paused():
            # Without states the loop judges nothing, and a fault must still end the goal.
            self._judge()
            feedback = self._feedback(goal) if self._feedback_due else None
            self._feedback_due = False
        if feedback:
            goal.handle.publish_feedback(feedback)
        if goal.verdict:
            self._end(goal.verdict)

    def close(self) -> None:
        """Leave the graph."""
        self._server.destroy()

    async def _on_request(self, goal: PackedGoal) -> GoalResponse:
        try:
            self._checked, self._tolerances = await self._trajectories.check(goal)
        except TrajectoryError as error:
            self._trajectories.refuse(error)
            return GoalResponse.REJECT
        return GoalResponse.ACCEPT

    def _on_accepted(self, handle: Any) -> None:
        """rclpy calls this straight after `_on_request`."""
        judge = GoalJudge(self._control.controller, self._checked.plan.trajectory, self._tolerances)
        goal = _Goal(handle, judge)
        self._unreported.append(goal)
        try:
            with self._control.loop.paused():
                self._trajectories.start(self._checked)
                self._end(Verdict(Result.INVALID_GOAL, "The goal was pre-empted by a new one."))
                self._goal, self._control.after_sample = goal, self._judge
        except TrajectoryError as error:
            self._trajectories.refuse(error)
            stale = isinstance(error, StaleTrajectoryError)
            code = Result.OLD_HEADER_TIMESTAMP if stale else Result.INVALID_GOAL
            goal.ended.set_result(Verdict(code, str(error)))
        handle.execute()

    def _on_cancel(self, handle: Any) -> CancelResponse:
        with self._control.loop.paused():
            self._judge()
            if self._goal is None or self._goal.handle is not handle or self._goal.verdict:
                return CancelResponse.REJECT
            self._control.controller.stop()
            self._end(Verdict(Result.SUCCESSFUL, "The goal was cancelled."))
        return CancelResponse.ACCEPT

    async def _execute(self, handle: Any) -> Any:
        goal = next(goal for goal in self._unreported if goal.handle is handle)
        verdict = await goal.ended
        self._unreported.remove(goal)
        if handle.is_cancel_requested:
            handle.canceled()
        elif verdict.code == Result.SUCCESSFUL:
            handle.succeed()
        else:
            handle.abort()
        return Result(error_code=verdict.code, error_string=verdict.text)

    def _judge(self) -> None:
        goal, now = self._goal, self._control.controller.gate.time
        if goal is None or goal.verdict:
            return
        goal.verdict = goal.judge.verdict()
        if now - goal.feedback_at >= _FEEDBACK_INTERVAL:
            goal.feedback_at, self._feedback_due = now, True
            self._alert()
        elif goal.verdict:
            self._alert()

    def _end(self, verdict: Verdict) -> None:
        goal, self._goal, self._control.after_sample = self._goal, None, None
        if goal:
            goal.ended.set_result(goal.verdict or verdict)

    def _feedback(self, goal: _Goal) -> Any:
        controller = self._control.controller
        reference, gate = controller.reference, controller.gate
        feedback = FollowJointTrajectory.Feedback(joint_names=list(controller.config.joints))
        feedback.header.stamp = to_time(gate.stamp_ns)
        for point, position, velocity in (
            (feedback.desired, reference.position, reference.velocity),
            (feedback.actual, gate.position, gate.velocity),
            (feedback.error, controller.error, reference.velocity - gate.velocity),
        ):
            point.positions, point.velocities = position.tolist(), velocity.tolist()
            point.time_from_start = to_duration(goal.judge.elapsed)
        return feedback
