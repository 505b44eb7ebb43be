"""Takes the user's goals, sends them on to the arm's own action, and brings back what that says."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from action_msgs.msg import GoalStatus
from control_msgs.action import FollowJointTrajectory
from rclpy.action import ActionClient
from rclpy.node import Node

from qdob_ros.corrector.corrector import Corrector
from qdob_ros.corrector.sent_goal import SentGoal
from qdob_ros.nodes.common.goal import Goal, Result, Verdict
from qdob_ros.nodes.common.goal_server import Answer, Feedback, GoalServer, Outcome, Request
from qdob_ros.nodes.corrector.follower import Follower
from qdob_ros.nodes.corrector.rewrite import rewrite
from qdob_ros.nodes.corrector.runs import Runs

_PATIENCE = 5.0  # s for the arm to answer a goal, or to come back while it has one


@dataclass(eq=False)
class _Relayed:
    number: int
    points: int
    goal: SentGoal | None
    remark: str | None

    heard_at: float
    """When it was sent, or the arm's action was last there, in s of `time.monotonic`."""

    follower: Follower | None = None

    handle: Any = None
    """The arm's, once that has accepted it."""

    verdict: Verdict | None = None
    """The arm's success, while the goal tolerance is not yet kept."""

    violation: Verdict | None = None
    """That of a path tolerance, for which the arm's goal is being cancelled."""

    cancelled: bool = False
    """Whether the user has asked for that."""

    cancels: int = 0
    """How many of the user's wait for the arm's answer."""


class Relay:
    """The arm decides on each goal. So it may refuse a second one, or drop the first for it."""

    def __init__(
        self, node: Node, corrector: Corrector, runs: Runs, warn: Callable[[str], None]
    ) -> None:
        self._node, self._corrector, self._runs, self._warn = node, corrector, runs, warn
        config = corrector.config
        self._arm_action = node.resolve_topic_name(config.arm_action)
        self._arm = ActionClient(node, FollowJointTrajectory, config.arm_action)
        self.server = GoalServer(node, "~/follow_joint_trajectory", config.joints, self._on_request)
        self._active: dict[int, _Relayed] = {}
        self.forwarded = self.uncorrected = 0

    def problem(self) -> str | None:
        """Say so if the arm's action is not there."""
        if self._arm.server_is_ready():
            return None
        return (
            f"The arm's action {self._arm_action} is not there. Start the arm's driver, or set "
            "arm_action to the name that `ros2 action list` shows."
        )

    def poll(self) -> None:
        """Judge each goal by the newest states, and give its feedback."""
        now, present = time.monotonic(), bool(self._active) and self._arm.server_is_ready()
        for each in list(self._active.values()):
            if each.handle and present:
                each.heard_at = now
            if now - each.heard_at > _PATIENCE:
                self._give_up(each)
            elif each.handle and each.follower:
                self._judge(each, each.follower)

    def cancel_all(self) -> None:
        """Have the arm stop."""
        for each in list(self._active.values()):
            each.violation = Verdict(Result.INVALID_GOAL, "The corrector was shut down.")
            if each.verdict:
                self._end(each, each.violation)
            elif each.handle:
                each.handle.cancel_goal_async()

    def _on_request(self, request: Request, message: Any) -> None:
        if request.goal is None:
            self._cancel(request.number)
        elif problem := self.problem():
            self._refuse(request.number, problem)
        else:
            self._forward(request, message)

    def _forward(self, request: Request, message: Any) -> None:
        corrector, goal, sent = self._corrector, request.goal, None
        position = self._runs.position(fresh=isinstance(goal, Goal) and not goal.starts_at_once)
        if isinstance(goal, Goal) and all(each.verdict for each in self._active.values()):
            corrector.correct(goal.waypoints, position)
            sent, remark = corrector.goal, corrector.remark
        else:
            corrector.pass_on()
            remark = "It came while the arm moved." if isinstance(goal, Goal) else str(goal)
        if sent:
            rewrite(message, sent)
        remark = remark if corrector.config.compensates else None
        each = _Relayed(
            request.number, len(message.trajectory.points), sent, remark, time.monotonic()
        )
        feedback = None if sent else lambda x: self.server.pass_on(each.number, x.feedback)
        answer = self._arm.send_goal_async(message, feedback)
        # From here on the arm no longer waits for us.
        for other in [other for other in self._active.values() if other.verdict]:
            self._end(other, Verdict(Result.INVALID_GOAL, "The goal was pre-empted by a new one."))
        self._active[each.number] = each
        self.forwarded += 1
        self._runs.close()
        if sent and isinstance(goal, Goal):
            each.follower = self._runs.begin(sent, goal.tolerances, self._delay(goal))
        if remark:
            self.uncorrected += 1
            self._warn(f"A goal was passed on uncorrected: {remark}")
        answer.add_done_callback(partial(self._on_answer, each))

    def _delay(self, goal: Goal) -> float:
        """Return the time in s until the arm starts a goal."""
        if not goal.stamp_ns or self._corrector.config.interpolation == "cubics":
            return 0.0
        return max(goal.stamp_ns - self._node.get_clock().now().nanoseconds, 0) / 1e9

    def _on_answer(self, each: _Relayed, answer: Any) -> None:
        handle = answer.result()
        if each.number not in self._active:  # Its client has been told that it failed.
            if handle.accepted:
                handle.cancel_goal_async()
            return
        self.server.hear(Answer(each.number, handle.accepted))
        if not handle.accepted:
            self._forget(each)
            self._warn("The arm has rejected a goal. Its driver's log says why.")
            return
        each.handle = handle
        handle.get_result_async().add_done_callback(partial(self._on_result, each))
        if each.violation:
            handle.cancel_goal_async()

    def _on_result(self, each: _Relayed, answer: Any) -> None:
        if each.number not in self._active:
            return
        status, result = answer.result().status, answer.result().result
        verdict = Verdict(result.error_code, result.error_string)
        if status != GoalStatus.STATUS_SUCCEEDED or each.violation:
            self._forget(each)
            # Another client's cancel comes without a code, and must not pass for a success.
            asked = each.cancelled and status == GoalStatus.STATUS_CANCELED
            code = verdict.code or Result.INVALID_GOAL * (not asked)
            self._end(each, each.violation or verdict._replace(code=code))
        elif each.follower:
            self._runs.position(fresh=True)
            each.follower.end()
            each.verdict = verdict
            self._judge(each, each.follower)
        else:
            self._end(each, verdict)

    def _judge(self, each: _Relayed, follower: Follower) -> None:
        desired = follower.goal.curve.at(follower.elapsed)[:2]
        actual = follower.position, follower.velocity
        rows = [
            [values.tolist() for values in point] for point in (desired, actual, desired - actual)
        ]
        self.server.hear(Feedback(each.number, self._runs.stamp_ns, max(follower.elapsed, 0), rows))
        # The arm has judged a goal that it got unchanged, and without states we cannot.
        ours = follower.goal.sent and self._runs.position() is not None
        if each.verdict:
            if verdict := follower.at_goal(each.verdict) if ours else each.verdict:
                self._end(each, verdict)
        elif ours and not each.violation and (violation := follower.off_path()):
            each.violation = violation
            each.handle.cancel_goal_async()

    def _cancel(self, number: int) -> None:
        each = self._active.get(number)
        if each and not each.verdict:
            each.cancelled, each.cancels = True, each.cancels + 1
            each.handle.cancel_goal_async().add_done_callback(partial(self._on_cancelled, each))
            return
        self.server.hear(Answer(number, bool(each)))
        if each:
            self._end(each, Verdict(Result.SUCCESSFUL, "The goal was cancelled."))

    def _on_cancelled(self, each: _Relayed, answer: Any) -> None:
        if each.cancels:
            each.cancels -= 1
            self.server.hear(Answer(each.number, bool(answer.result().goals_canceling)))

    def _give_up(self, each: _Relayed) -> None:
        self._forget(each)
        if each.handle:
            while each.cancels:
                each.cancels -= 1
                self.server.hear(Answer(each.number, False))
            text = f"The arm's action {self._arm_action} has gone. See whether the arm still moves."
            self._end(each, Verdict(Result.INVALID_GOAL, text))
            return
        most = self._corrector.config.max_points
        cure = f" It had {each.points} points. Send at most {most}." * (each.points > most)
        self._refuse(each.number, f"The arm has not answered the goal in {_PATIENCE:g} s.{cure}")

    def _refuse(self, number: int, reason: str) -> None:
        """Accept a goal only to abort it, as a rejection cannot say why."""
        self._warn(reason)
        self.server.hear(Answer(number, True))
        self.server.hear(Outcome(number, Verdict(Result.INVALID_GOAL, reason)))

    def _forget(self, each: _Relayed) -> None:
        """Note that the arm has not run a goal to its end."""
        del self._active[each.number]
        self._corrector.abandon(each.goal)
        if each.follower:
            self._runs.cut_short(each.follower)

    def _end(self, each: _Relayed, verdict: Verdict) -> None:
        self._active.pop(each.number, None)
        if each.remark:
            verdict = verdict._replace(
                text=f"{verdict.text} It was not corrected: {each.remark}".strip()
            )
        self.server.hear(Outcome(each.number, verdict, final=True))
