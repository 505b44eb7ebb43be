"""Trajectory messages: checked beside the loop, and started between two samples."""

import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

from rclpy.node import Node
from rclpy.task import Future
from trajectory_msgs.msg import JointTrajectory

from qdob_ros.control.holder import Holder
from qdob_ros.control.plan import Plan
from qdob_ros.errors import TrajectoryError
from qdob_ros.nodes.controller.callbacks import ControlCallbacks
from qdob_ros.nodes.controller.checks import Checks
from qdob_ros.nodes.controller.goal import Tolerances
from qdob_ros.nodes.controller.packed_goals import PackedGoal
from qdob_ros.nodes.controller.worker_thread import WorkerThread
from qdob_ros.trajectory.checks import Piece

Result = TypeVar("Result")

_EARLY_LIFE = 5.0  # s; an activation comes sooner than this, unless something is in its way
_STREAM_SHARE = 0.15  # of the time, for taking pieces in; those that come meanwhile are passed over
_LONGEST_REST = 0.01  # s; a stream is taken in at 100 Hz or so, however slow the machine
_FRESH_NS = 20_000_000  # a piece that has waited longer than this is timed from its start instead
_MOST_WARNINGS = 20  # of refusals in `_WARNING_SPAN`, as a stream may bring hundreds in a second
_WARNING_SPAN = 10.0  # s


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

    state_ns: int
    """The stamp of the newest joint state when it came."""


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
        self._warned_at: deque[float] = deque(maxlen=_MOST_WARNINGS)
        for topic, periodic in (("~/joint_trajectory", False), ("~/periodic_trajectory", True)):
            node.create_subscription(
                JointTrajectory, topic, partial(self._receive, periodic), 1, raw=True
            )

    async def check(self, goal: PackedGoal) -> tuple[Checked, Tolerances]:
        """Check a goal, while the node's thread goes on. Raises `TrajectoryError`.

        The plan is for the parameters that are in force when this returns.
        """
        checked, tolerances = await self._aside(partial(self._check_goal, goal, self._stops))
        while checked.plan.basis is not self._control.controller.config:
            checked = await self._aside(partial(self._check_again, checked))
        return checked, tolerances

    def start(self, checked: Checked) -> None:
        """Start a trajectory at its stamp, in a paused loop. Raises `TrajectoryError`."""
        if checked.stops != self._stops:
            raise TrajectoryError("The arm was stopped or reset while it was being checked.")
        if checked.plan.basis is not self._control.controller.config:
            # The controller would check it again, with the loop standing still.
            raise TrajectoryError("The parameters changed as it was to start. Send it again.")
        self._control.controller.start(checked.plan, checked.start_ns or None)
        self.accepted += 1

    def refuse(self, error: TrajectoryError) -> None:
        """Count and report a refusal."""
        self.refused += 1
        now, earlier = time.monotonic(), self._warned_at
        if len(earlier) < _MOST_WARNINGS or now - earlier[0] > _WARNING_SPAN:
            earlier.append(now)
            self._warn(f"A trajectory was refused: {error}")
            self._alert()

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
        state_ns = self._control.controller.gate.stamp_ns
        received = _Received(periodic, serialized, self._stops, time.monotonic(), state_ns)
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
        began, controller = time.thread_time(), self._control.controller
        try:
            self._check_admissible()
            with self._checks.turn:
                plan, stamp = self._checks.packed_trajectory(received.serialized, received.periodic)
                streamed = isinstance(plan.trajectory, Piece)
                with self._control.loop.paused():
                    if streamed and 0 <= controller.gate.stamp_ns - received.state_ns < _FRESH_NS:
                        # The time that it has spent here would be jitter in the stream.
                        stamp = stamp or received.state_ns
                    before = controller.state
                    self.start(Checked(plan, stamp, received.stops))
        except TrajectoryError as error:
            self.refuse(error)
        else:
            if not streamed or controller.state is not before:
                self._alert()
                return
        time.sleep(min((time.thread_time() - began) * (1 / _STREAM_SHARE - 1), _LONGEST_REST))

    async def _aside(self, job: Callable[[], Result]) -> Result:
        """Return what `job` returns on the checking thread, or raise its `TrajectoryError`."""
        outcome = Future()

        def work() -> None:
            result: Result | TrajectoryError = TrajectoryError("Its check has failed.")
            try:
                result = job()
            except TrajectoryError as error:
                result = error
            finally:
                outcome.set_result(result)
                self._alert()

        self._worker.submit(work)
        result: Result | TrajectoryError = await outcome
        if isinstance(result, TrajectoryError):
            raise result
        return result

    def _check_goal(self, goal: PackedGoal, stops: int) -> tuple[Checked, Tolerances]:
        self._check_admissible()
        waypoints, stamp, tolerances = self._checks.packed_goal(goal.take())
        with self._checks.turn:
            plan = self._checks.trajectory(waypoints, periodic=False)
        return Checked(plan, stamp, stops), tolerances

    def _check_again(self, checked: Checked) -> Checked:
        with self._checks.turn:
            return checked._replace(plan=self._checks.plan(checked.plan.trajectory))

    def _check_admissible(self) -> None:
        controller = self._control.controller
        if controller.fault:
            raise TrajectoryError(f"A fault is latched: {controller.fault} Call ~/reset first.")
        if not controller.state.in_control:
            raise TrajectoryError("The controller is inactive. Activate it first.")
        if self._control.handover.holder is not Holder.CONTROLLER:
            raise TrajectoryError("The effort controller is not active. Call ~/reset first.")
