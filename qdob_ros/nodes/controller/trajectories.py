"""Trajectory messages: checked beside the loop, and started between two samples."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from control_msgs.srv import QueryTrajectoryState
from rclpy.node import Node
from trajectory_msgs.msg import JointTrajectory

from qdob_ros.control.ownership import Owner
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import TrajectoryError
from qdob_ros.nodes.common.messages import to_nanoseconds, unpack_trajectory
from qdob_ros.nodes.common.worker_thread import WorkerThread
from qdob_ros.nodes.controller.callbacks import ControlCallbacks
from qdob_ros.nodes.controller.packed_trajectory import is_empty, read_even_trajectory
from qdob_ros.nodes.controller.worker_process import WorkerLostError
from qdob_ros.trajectory.plan import Plan

_EARLY_LIFE = 5.0  # s; an activation comes sooner than this, unless something is in its way
_STREAM_SHARE = 0.15  # of the time, for taking pieces in; those that come meanwhile are passed over
_LONGEST_REST = 0.01  # s; a stream is taken in at 100 Hz or so, however slow the machine
_FRESH_NS = 20_000_000  # a piece that has waited longer than this is timed from its start instead
_MOST_WARNINGS = 20  # of refusals in `_WARNING_SPAN`, as a stream may bring hundreds in a second
_WARNING_SPAN = 10.0  # s
_LONGEST_READ = 200_000  # bytes that are read here and not in the worker: 0.5 s at 1 kHz


class _Received(NamedTuple):
    periodic: bool
    serialized: bytes

    at: float
    """When it came, in s of `time.monotonic`."""

    state_ns: int
    """The stamp of the newest joint state when it came."""


class Trajectories:
    """Serves the two topics of trajectories and `~/query_state`, and starts the action's goals."""

    def __init__(
        self,
        node: Node,
        control: ControlCallbacks,
        worker: Executor,
        warn: Callable[[str], None],
        alert: Callable[[], None],
    ) -> None:
        self._control, self._worker, self._warn, self._alert = control, worker, warn, alert
        self.accepted = self.refused = 0
        self.keep_early = False
        """Whether to keep a trajectory for the activation that is about to come by itself."""
        self._thread = WorkerThread("Checking a trajectory", warn)
        self._early: _Received | None = None
        self._newest: _Received | None = None
        self._stopped_at = -math.inf
        self._warned_at: deque[float] = deque(maxlen=_MOST_WARNINGS)
        for topic, periodic in (("~/joint_trajectory", False), ("~/periodic_trajectory", True)):
            node.create_subscription(
                JointTrajectory, topic, partial(self._receive, periodic), 1, raw=True
            )
        node.create_service(QueryTrajectoryState, "~/query_state", self._query)

    def aside(self, job: Callable[..., None], *arguments: Any) -> None:
        """Have `job` called on the thread that checks trajectories."""
        self._thread.submit(job, *arguments)

    @contextmanager
    def checked(
        self, waypoints: Waypoints, periodic: bool = False, whole: bool = False
    ) -> Iterator[Plan]:
        """Check a trajectory, and then pause the loop for its `start`. Raises `TrajectoryError`."""
        self._check_admissible()
        with self._control.turn:
            plan = self._control.controller.plan(waypoints, periodic, whole)
            with self._control.loop.paused():
                yield plan

    def start(self, plan: Plan, stamp_ns: int, came_at: float) -> None:
        """Start a `checked` trajectory at its stamp. Raises `TrajectoryError`."""
        if came_at <= self._stopped_at:
            raise TrajectoryError("The arm was stopped or reset while it was being checked.")
        self._control.controller.start(plan, stamp_ns or None)
        self.accepted += 1

    def refuse(self, error: TrajectoryError) -> None:
        """Count and report a refusal."""
        self.refused += 1
        now, earlier = time.monotonic(), self._warned_at
        if len(earlier) < _MOST_WARNINGS or now - earlier[0] > _WARNING_SPAN:
            earlier.append(now)
            self._warn(f"A trajectory was refused: {error}")
            self._alert()

    def stop(self) -> None:
        """Brake along the path, and drop what is being checked."""
        with self._control.loop.paused():
            self.drop_pending()
            self._control.controller.stop()
        self._alert()

    def drop_pending(self) -> None:
        """Let no trajectory start that has come by now. Any thread may call this."""
        self._stopped_at = time.monotonic()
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
        self._thread.close()

    def _receive(self, periodic: bool, serialized: Any) -> None:
        state_ns = self._control.controller.gate.stamp_ns
        received = _Received(periodic, serialized, time.monotonic(), state_ns)
        if is_empty(serialized):
            self.stop()
        elif self.keep_early:
            self._early = received
        else:
            self._submit(received)

    def _submit(self, received: _Received) -> None:
        self._newest = received
        self._thread.submit(self._follow, received)

    def _follow(self, received: _Received) -> None:
        if received is not self._newest:
            return
        began, controller = time.thread_time(), self._control.controller
        try:
            waypoints, stamp = self._read(received.serialized)
            with self.checked(waypoints, received.periodic) as plan:
                streamed, before = plan.trajectory.streamed, controller.state
                if streamed and 0 <= controller.gate.stamp_ns - received.state_ns < _FRESH_NS:
                    # The time that it has spent here would be jitter in the stream.
                    stamp = stamp or received.state_ns
                self.start(plan, stamp, received.at)
        except TrajectoryError as error:
            self.refuse(error)
        else:
            if not streamed or controller.state is not before:
                self._alert()
                return
        time.sleep(min((time.thread_time() - began) * (1 / _STREAM_SHARE - 1), _LONGEST_REST))

    def _query(self, request: Any, response: Any) -> Any:
        controller, stamp = self._control.controller, to_nanoseconds(request.time)
        response.name = list(controller.config.joints)
        try:
            with self._control.loop.paused():
                if not controller.torque.tracking:
                    raise TrajectoryError(
                        "The controller does not have the arm. Activate or reset it."
                    )
                time = controller.gate.time_of(stamp) if stamp else controller.gate.time
                state = controller.generator.foresee(time)
        except TrajectoryError as error:
            response.message = str(error)
        else:
            response.position, response.velocity, response.acceleration = (
                x.tolist() for x in state
            )
            response.success = True
        return response

    def _read(self, serialized: bytes) -> tuple[Waypoints, int]:
        """Return the content and the stamp in ns. A stream cannot wait until the worker is free."""
        if len(serialized) <= _LONGEST_READ and (read := read_even_trajectory(serialized)):
            return read
        try:
            return self._worker.submit(unpack_trajectory, serialized).result()
        except WorkerLostError as error:
            raise TrajectoryError(str(error)) from None

    def _check_admissible(self) -> None:
        controller = self._control.controller
        if controller.fault:
            raise TrajectoryError(f"A fault is latched: {controller.fault} Call ~/reset first.")
        if not controller.state.in_control:
            raise TrajectoryError("The controller is inactive. Activate it first.")
        if self._control.handover.owner is not Owner.CONTROLLER:
            raise TrajectoryError("The effort controller is not active. Call ~/reset first.")
