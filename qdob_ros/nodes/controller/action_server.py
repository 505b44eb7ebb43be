"""The FollowJointTrajectory server, which has a process of its own.

rclpy turns a goal into Python objects as it takes it, and holds the interpreter meanwhile: for
most of a second, if the trajectory is long. Here that stalls no control loop.
"""

import threading
import time
from collections import defaultdict
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, NamedTuple

import rclpy
from control_msgs.action import FollowJointTrajectory
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.task import Future

from qdob_ros.arrays import Array
from qdob_ros.errors import TrajectoryError
from qdob_ros.nodes.common.messages import to_duration, to_time
from qdob_ros.nodes.controller.child_process import Channel
from qdob_ros.nodes.controller.goal import Goal, Result, Verdict, read_goal

_PARTING_TIME = 0.2  # s for DDS to deliver the last result
_LOST = Verdict(Result.INVALID_GOAL, "The controller has ended.")
_CANCELLED = Verdict(Result.SUCCESSFUL, "The goal was cancelled.")


class Settings(NamedTuple):
    """The first message to the server. It answers with None once it serves."""

    domain: int
    node: str
    namespace: str
    action: str

    remappings: list[str]
    """Those of the controller's that concern the action, as FROM:=TO."""

    joints: tuple[str, ...]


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


class _Server(ActionServer):
    """Passes each request on to the controller, and what that says on to the client."""

    def __init__(self, node: Node, channel: Channel, settings: Settings) -> None:
        self._channel, self._settings = channel, settings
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
            settings.action,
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
        """Take a message from the controller. None says that it has ended."""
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
                outcome.set_result(message.verdict)
        elif handle := self._handles.get(message.number):
            handle.publish_feedback(self._feedback(message))

    async def _ask(self, request: Request) -> bool:
        try:
            self._channel.send(request)
        except EOFError:
            return False
        self._answers[request.number].append(answer := Future())
        return bool(await answer)

    async def _on_goal(self, message: Any) -> GoalResponse:
        self._count = number = self._count + 1
        goal: Goal | TrajectoryError
        try:
            goal = read_goal(message, self._settings.joints)
        except TrajectoryError as error:
            goal = error
        message.trajectory.points = []  # rclpy would keep them long after the goal
        self._outcomes[number] = Future()
        if not await self._ask(Request(number, goal, self._taken_at)):
            del self._outcomes[number]
            return GoalResponse.REJECT
        assert isinstance(goal, Goal)
        self._accepted, self._times[number] = number, goal.waypoints.times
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
        verdict = await self._outcomes[number]
        if decided := self._cancels.pop(number, None):
            await decided
        del self._outcomes[number], self._handles[number], self._times[number]
        if handle.is_cancel_requested:
            verdict = verdict if verdict.code == Result.PATH_TOLERANCE_VIOLATED else _CANCELLED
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
        feedback = FollowJointTrajectory.Feedback(joint_names=list(self._settings.joints))
        feedback.header.stamp = to_time(message.stamp_ns)
        if hasattr(feedback, "index"):  # From Kilted on, it names the point that comes next.
            times = self._times[message.number]
            feedback.index = int(times[:-1].searchsorted(message.elapsed, side="right"))
        points = feedback.desired, feedback.actual, feedback.error
        for point, (positions, velocities) in zip(points, message.points, strict=True):
            point.positions, point.velocities = positions, velocities
            point.time_from_start = to_duration(message.elapsed)
        return feedback


def serve(channel: Channel) -> None:
    """Serve the action until the channel ends, and every client has its result."""
    with suppress(EOFError):
        settings: Settings = channel.receive()
        rclpy.init(args=[], domain_id=settings.domain)
        node = Node(
            settings.node,
            namespace=settings.namespace,
            cli_args=["--ros-args", *(word for x in settings.remappings for word in ("-r", x))],
            enable_rosout=False,
            start_parameter_services=False,
            parameter_overrides=[Parameter("start_type_description_service", value=False)],
        )
        server, executor = _Server(node, channel, settings), SingleThreadedExecutor()
        executor.add_node(node)
        ended = threading.Event()

        def listen() -> None:
            with suppress(EOFError):
                while True:
                    heard.put(channel.receive())
                    bell.trigger()
            heard.put(None)
            ended.set()
            bell.trigger()

        def hear() -> None:
            while not heard.empty():
                server.hear(heard.get())

        heard: SimpleQueue[Answer | Feedback | Outcome | None] = SimpleQueue()
        bell = node.create_guard_condition(hear)
        threading.Thread(target=listen, daemon=True).start()
        channel.send(None)
        while not ended.is_set():
            executor.spin_once()
        while server.busy or not heard.empty():
            executor.spin_once(timeout_sec=0.01)
        server.destroy()
        node.destroy_node()
        rclpy.try_shutdown()
