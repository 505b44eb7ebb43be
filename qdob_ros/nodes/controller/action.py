"""The controller's side of the FollowJointTrajectory action: it starts, judges and ends goals."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from rclpy.node import Node

from qdob_ros.errors import StaleTrajectoryError, TrajectoryError
from qdob_ros.nodes.common.goal import Goal, Result, Verdict
from qdob_ros.nodes.common.goal_server import Answer, Feedback, Outcome, Request
from qdob_ros.nodes.common.worker_thread import WorkerThread
from qdob_ros.nodes.controller.action_server import Settings, serve
from qdob_ros.nodes.controller.callbacks import ControlCallbacks
from qdob_ros.nodes.controller.child_process import ChildProcess
from qdob_ros.nodes.controller.goal_judge import GoalJudge
from qdob_ros.nodes.controller.trajectories import Trajectories

_FEEDBACK_INTERVAL = 0.05  # s of the states' time
_PARTING_TIME = 2.0  # s for the server to give its clients their results
_RESTART_INTERVAL = 5.0  # s; a server that cannot start must not take the processor
_TOPICS, _SERVICES = ("feedback", "status"), ("send_goal", "cancel_goal", "get_result")


@dataclass
class _Running:
    number: int
    judge: GoalJudge
    verdict: Verdict | None = None
    feedback_at: float = -1.0
    feedback_due: bool = False


class TrajectoryAction:
    """The loop's thread judges the goal, and the node's thread reports to `action_server.py`."""

    def __init__(
        self,
        node: Node,
        control: ControlCallbacks,
        trajectories: Trajectories,
        warn: Callable[[str], None],
        alert: Callable[[], None],
    ) -> None:
        self._control, self._trajectories = control, trajectories
        self._warn, self._alert = warn, alert
        self._goal: _Running | None = None
        self._settings = _settings(node, control)
        self._sender = WorkerThread("Reporting on a goal", warn)
        self._start_server()

    def poll(self) -> None:
        """Send the feedback or the result that is due, and replace a server that has ended."""
        if self._goal:
            with self._control.loop.paused():
                # Without states the loop judges nothing, and a fault must still end the goal.
                self._judge()
                if (goal := self._goal) and goal.feedback_due:
                    goal.feedback_due = False
                    self._send(self._feedback(goal))
                if goal and goal.verdict:
                    self._end(goal.verdict)
        if not self._listener.is_alive() and time.monotonic() > self._restart_at:
            self._warn(
                f"The action server's process has ended with status {self.server.end()}. Any goal "
                "was stopped, and the server is started again. Send the goal again, and look for "
                "a lack of memory if this recurs."
            )
            self._start_server()

    def close(self) -> None:
        """Let the server deliver the last result, and end."""
        self._sender.submit(self.server.channel.hang_up)
        self._listener.join(_PARTING_TIME * self._serving)
        self.server.process.kill()
        self._listener.join()
        self._sender.close()
        self.server.end()

    def _start_server(self) -> None:
        self.server, self._serving = ChildProcess(serve), False
        self._restart_at = time.monotonic() + _RESTART_INTERVAL
        self._send(self._settings)
        self._listener = threading.Thread(target=self._listen, args=[self.server], daemon=True)
        self._listener.start()

    def _listen(self, server: ChildProcess) -> None:
        with suppress(EOFError):
            self._serving = server.channel.receive() is None
            while request := server.channel.receive():
                if request.goal is None:
                    self._cancel(request.number)
                elif isinstance(request.goal, Goal) and not len(request.goal.waypoints.times):
                    self._stop(request.number)
                else:
                    self._trajectories.aside(self._take, request, server)
        # No client can cancel the goal any more.
        self._serving = False
        if goal := self._goal:
            self._cancel(goal.number)
        self._alert()

    def _take(self, request: Request, server: ChildProcess) -> None:
        """Check a goal and start it. One that cannot start is accepted, so that it has a result."""
        accepted, outcome = False, None
        try:
            if not isinstance(goal := request.goal, Goal):
                raise goal or TrajectoryError()
            with self._trajectories.checked(goal.waypoints, whole=True) as plan:
                accepted = server is self.server and self._serving
                if accepted:
                    self._trajectories.start(plan, goal.stamp_ns, request.taken_at)
                    judge = GoalJudge(self._control.controller, plan.trajectory, goal.tolerances)
                    self._begin(request.number, judge)
        except TrajectoryError as error:
            self._trajectories.refuse(error)
            stale = isinstance(error, StaleTrajectoryError)
            code = Result.OLD_HEADER_TIMESTAMP if stale else Result.INVALID_GOAL
            outcome = Outcome(request.number, Verdict(code, str(error))) if accepted else None
        finally:
            for message in filter(None, (Answer(request.number, accepted), outcome)):
                self._send(message, server)

    def _stop(self, number: int) -> None:
        """Take a goal without points, which succeeds once the arm holds."""
        self._trajectories.stop()
        with self._control.loop.paused():
            self._send(Answer(number, True))
            self._begin(number, GoalJudge(self._control.controller))

    def _begin(self, number: int, judge: GoalJudge) -> None:
        self._end(Verdict(Result.INVALID_GOAL, "The goal was pre-empted by a new one."))
        self._goal, self._control.after_sample = _Running(number, judge), self._judge

    def _cancel(self, number: int) -> None:
        with self._control.loop.paused():
            self._judge()
            goal = self._goal
            if granted := bool(goal and goal.number == number and not goal.verdict):
                # The result waits for the arm, as the client may plan from its pose at once.
                self._control.controller.stop()
                self._goal = _Running(number, GoalJudge(self._control.controller))
            self._send(Answer(number, granted))

    def _judge(self) -> None:
        goal, now = self._goal, self._control.controller.gate.time
        if goal is None or goal.verdict:
            return
        goal.verdict = goal.judge.verdict()
        if now - goal.feedback_at >= _FEEDBACK_INTERVAL:
            goal.feedback_at, goal.feedback_due = now, True
            self._alert()
        elif goal.verdict:
            self._alert()

    def _end(self, verdict: Verdict) -> None:
        goal, self._goal, self._control.after_sample = self._goal, None, None
        if goal:
            self._send(Outcome(goal.number, goal.verdict or verdict))

    def _feedback(self, goal: _Running) -> Feedback:
        controller = self._control.controller
        reference, gate = controller.reference, controller.gate
        points = (
            (reference.position, reference.velocity),
            (gate.position, gate.velocity),
            (controller.error, reference.velocity - gate.velocity),
        )
        rows = [[values.tolist() for values in point] for point in points]
        return Feedback(goal.number, gate.stamp_ns, goal.judge.elapsed, rows)

    def _send(self, message: Any, server: ChildProcess | None = None) -> None:
        """A server that is busy with a long goal must not keep the caller waiting."""
        self._sender.submit(_deliver, server or self.server, message)


def _deliver(server: ChildProcess, message: Any) -> None:
    with suppress(EOFError):
        server.channel.send(message)


def _settings(node: Node, control: ControlCallbacks) -> Settings:
    config, name = control.controller.config, "~/follow_joint_trajectory"
    resolvers = [(name, node.resolve_topic_name)]
    resolvers += [(f"{name}/_action/{part}", node.resolve_topic_name) for part in _TOPICS]
    resolvers += [(f"{name}/_action/{part}", node.resolve_service_name) for part in _SERVICES]
    return Settings(
        node.context.get_domain_id(),
        f"_{node.get_name()}_action",
        node.get_namespace(),
        node.resolve_topic_name(name, only_expand=True),
        [f"{resolve(each, only_expand=True)}:={resolve(each)}" for each, resolve in resolvers],
        config.joints,
    )
