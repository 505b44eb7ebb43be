"""Serves FollowJointTrajectory for an owner that decides on each goal, and says how it goes."""

import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from control_msgs.action import FollowJointTrajectory
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future

from qdob_ros.arrays import Array
from qdob_ros.errors import TrajectoryError
from qdob_ros.nodes.common.goal import Goal, Result, Verdict, read_goal
from qdob_ros.nodes.common.messages import to_duration, to_time

_PARTING_TIME = 0.2  # s for DDS to deliver the last result
_LOST = Verdict(Result.INVALID_GOAL, "The controller has ended.")
_CANCELLED = Verdict(Result.SUCCESSFUL, "The goal was cancelled.")


class Request(NamedTuple):
    """From the server: a client wants a goal run or, if there is none here, cancelled."""

    number: int
    goal: Goal | TrajectoryError | None = None

    taken_at: float = 0.0
    """When it came, in s of `time.monotonic`."""


class Answer(NamedTuple):
    """To the server: whether the request for the goal with this number is granted."""

    number: int
    granted: bool


class Feedback(NamedTuple):
    """To the server: how a goal goes."""

    number: int
    stamp_ns: int

    elapsed: float
    """Since the trajectory's start, in s."""

    points: list[list[list[float]]]
    """Desired, actual and error, each with positions and velocities."""


class Outcome(NamedTuple):
    """To the server: how a goal has ended."""

    number: int
    verdict: Verdict

    final: bool = False
    """Whether the client gets this verdict even if it has cancelled the goal."""


class GoalServer(ActionServer):
    """Passes each request on to its owner, and what that says on to the client."""

    def __init__(
        self, node: Node, action: str, joints: tuple[str, ...], ask: Callable[[Request, Any], None]
    ) -> None:
        """`ask` also gets a goal's message, only for the call. It may raise `EOFError`."""
        self._tell, self._joints = ask, joints
        self._count, self._taken_at = 0, 0.0
        self._answers: defaultdict[int, list[Future]] = defaultdict(list)
        self._outcomes: dict[int, Future] = {}
        self._cancels: dict[int, Future] = {}
        self._handles: dict[int, Any] = {}
        self._times: dict[int, Array] = {}
        self.reported_at = 0.0
        super().__init__(
            node,
            FollowJointTrajectory,
            action,
            self._execute,
            callback_group=ReentrantCallbackGroup(),
            goal_callback=self._on_goal,
            handle_accepted_callback=self._on_accepted,
            cancel_callback=self._on_cancel,
        )

    @property
    def busy(self) -> bool:
        """Whether a client still waits for an answer or a result."""
        return bool(self._outcomes) or time.monotonic() < self.reported_at + _PARTING_TIME

    def take_data(self) -> Any:
        self._taken_at = time.monotonic()
        return super().take_data()

    def hear(self, message: Answer | Feedback | Outcome | None) -> None:
        """Take a message from the owner. None says that it has ended."""
        if message is None:
            for number, waiting in list(self._answers.items()):
                for _ in list(waiting):
                    self.hear(Answer(number, False))
            for number in self._outcomes:
                self.hear(Outcome(number, _LOST))
        elif isinstance(message, Answer):
            self._answers[message.number].pop(0).set_result(message.granted)
            if not self._answers[message.number]:
                del self._answers[message.number]
        elif isinstance(message, Outcome):
            if (outcome := self._outcomes.get(message.number)) and not outcome.done():
                outcome.set_result(message)
        elif handle := self._handles.get(message.number):
            handle.publish_feedback(self._feedback(message))

    def pass_on(self, number: int, feedback: Any) -> None:
        """Give a goal's client the feedback of another server."""
        if handle := self._handles.get(number):
            handle.publish_feedback(feedback)

    async def _ask(self, request: Request, message: Any = None) -> bool:
        self._answers[request.number].append(answer := Future())
        try:
            self._tell(request, message)
        except EOFError:
            self.hear(Answer(request.number, False))
        if message:
            message.trajectory.points = []  # rclpy would keep them long after the goal
        return bool(await answer)

    async def _on_goal(self, message: Any) -> GoalResponse:
        self._count = number = self._count + 1
        goal: Goal | TrajectoryError
        try:
            goal = read_goal(message, self._joints)
        except TrajectoryError as error:
            goal = error
        self._outcomes[number] = Future()
        if not await self._ask(Request(number, goal, self._taken_at), message):
            del self._outcomes[number]
            return GoalResponse.REJECT
        times = goal.waypoints.times if isinstance(goal, Goal) else np.zeros(1)
        self._accepted, self._times[number] = number, times
        return GoalResponse.ACCEPT

    def _on_accepted(self, handle: Any) -> None:
        """rclpy calls this straight after `_on_goal`."""
        self._handles[self._accepted] = handle
        handle.execute()

    async def _on_cancel(self, handle: Any) -> CancelResponse:
        number = self._number(handle)
        if not number:
            return CancelResponse.REJECT
        decided = self._cancels[number] = Future()
        granted = await self._ask(Request(number))
        decided.set_result(None)
        return CancelResponse.ACCEPT if granted else CancelResponse.REJECT

    async def _execute(self, handle: Any) -> Any:
        number = self._number(handle)
        _, verdict, final = await self._outcomes[number]
        if decided := self._cancels.pop(number, None):
            await decided
        del self._outcomes[number], self._handles[number], self._times[number]
        if handle.is_cancel_requested:
            if not final and verdict.code != Result.PATH_TOLERANCE_VIOLATED:
                verdict = _CANCELLED
            handle.canceled()
        elif verdict.code == Result.SUCCESSFUL:
            handle.succeed()
        else:
            handle.abort()
        self.reported_at = time.monotonic()
        return Result(error_code=verdict.code, error_string=verdict.text)

    def _number(self, handle: Any) -> int:
        return next((number for number, each in self._handles.items() if each is handle), 0)

    def _feedback(self, message: Feedback) -> Any:
        feedback = FollowJointTrajectory.Feedback(joint_names=list(self._joints))
        feedback.header.stamp = to_time(message.stamp_ns)
        if hasattr(feedback, "index"):  # From Kilted on, it names the point that comes next.
            times = self._times[message.number]
            feedback.index = int(times[:-1].searchsorted(message.elapsed, side="right"))
        points = feedback.desired, feedback.actual, feedback.error
        for point, (positions, velocities) in zip(points, message.points, strict=True):
            point.positions, point.velocities = positions, velocities
            point.time_from_start = to_duration(message.elapsed)
        return feedback
