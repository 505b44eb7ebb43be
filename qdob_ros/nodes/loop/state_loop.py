"""The thread that answers joint states. Nothing slow shares its wait set."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from time import perf_counter
from typing import Any, Protocol

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState

from qdob_ros.control.config import ControllerConfig
from qdob_ros.nodes.loop.side_node import SideNode, wall_clock
from qdob_ros.nodes.loop.slack import Slack
from qdob_ros.nodes.loop.state_reader import ArmState, StateReader

_TICK = 0.01  # s; without states the loop wakes this often, so a longer gap is its own stall
_STALL = 0.02
_SETTLING = 0.02  # s for DDS to deliver the next of the messages that piled up during a stall
_LONGEST_CATCH_UP = 0.04
_BACKLOG = 0.75  # samples of lag, from which a newer state may be waiting
_QUEUE = 8  # more than 1, or a gripper's message could push the arm's out


class Driver(Protocol):
    """What the loop runs. Both methods are called with the loop's lock held."""

    def on_state(self, state: ArmState) -> bool:
        """Answer a state, and tell whether it was new and valid."""

    def on_tick(self) -> bool:
        """Act while no state comes, and tell whether to be called at the control rate."""


class StateLoop:
    """Hands each state to a driver at once or, after falling behind, only the newest."""

    def __init__(self, owner: Node, config: ControllerConfig, alert: Callable[[], None]) -> None:
        """`alert` wakes the owner's thread, and is called from the loop's."""
        self.node = SideNode(owner, "loop")
        self.reader = StateReader(config.joints)
        self.topic: str = owner.resolve_topic_name("joint_states")
        self.time = 0.0
        """Wall time in s without this process's own stalls, which are nobody else's silence."""
        self._owner, self._alert = owner, alert
        self._sample_time, self._timeout = config.sample_time, config["state_timeout"]
        self.lock = threading.RLock()
        self.slack = Slack(config.sample_time)
        self._thread = threading.Thread(target=self._run, name="control", daemon=True)
        self._timer = self.node.create_timer(_TICK, self._on_timer, clock=wall_clock())
        self._failure: BaseException | None = None
        self._held: ArmState | None = None
        self._awake_at = self._taken_at = perf_counter()
        self._lag = self._valid_at = 0.0
        self._woke_at = -math.inf
        self._sent_ns, self._events = -math.inf, 0
        self._catching_up = self._tick_due = self._hurried = self._closing = False

    @property
    def timed_out(self) -> bool:
        """Whether `state_timeout` has passed without a new, valid state."""
        return 0 < self._timeout < self.time - self._valid_at

    @property
    def overslept(self) -> bool:
        """Whether the thread has stalled since it took the message in hand."""
        return perf_counter() - self._awake_at > _STALL

    def start(self, driver: Driver) -> None:
        """Start the thread. It takes joint states only from `open` on."""
        self._driver = driver
        self._thread.start()

    def open(self) -> None:
        """Subscribe to the joint states."""
        self._subscribe(JointState, self.topic, self._on_message, _QUEUE)

    def listen(self, message_type: type, topic: str, callback: Callable[[Any], None]) -> None:
        """Run `callback` on the loop's thread for the newest message of another topic."""

        def locked(message: Any, _: Mapping[str, Any]) -> None:
            self._wake()
            with self.lock:
                callback(message)

        self._subscribe(message_type, self._owner.resolve_topic_name(topic), locked, 1)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Keep the driver still for another thread, from just after a cycle if one comes soon."""
        self.slack.wait()
        with self.lock:
            yield

    def check(self) -> None:
        """Raise what ended the thread, if anything did."""
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def stop(self) -> None:
        """End the thread."""
        self._closing = True
        if self._thread.is_alive():
            self._thread.join()

    def close(self) -> None:
        """End the thread and leave the graph."""
        self.stop()
        self.node.destroy_node()

    def _subscribe(self, message_type: type, topic: str, callback: Any, depth: int) -> None:
        # Best effort matches publishers of either reliability, and never waits for an old sample.
        qos = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
        self.node.subscribe(message_type, topic, callback, qos)

    def _run(self) -> None:
        try:
            while not self._closing:
                self.node.spinner.spin_once()
                if self._held:
                    self._catch_up()
                if self._tick_due:
                    self._tick()
        except Exception as failure:
            self._failure = failure
            self._alert()

    def _wake(self) -> float:
        now = perf_counter()
        gap, self._awake_at = now - self._awake_at, now
        self._events += 1
        if gap > _STALL:
            self._woke_at = now
        self.time += min(gap, _TICK) if gap > _STALL else gap
        return now

    def _on_message(self, message: JointState, info: Mapping[str, Any]) -> None:
        now = self._wake()
        state = self.reader.read(message, info, self.time)
        if state is None:
            return
        # Only differences count, so the sender's clock need not agree with ours.
        sent_ns = state.sent_ns or state.stamp_ns
        lag = self._lag + (now - self._taken_at) - (sent_ns - self._sent_ns) / 1e9
        self._lag, self._taken_at, self._sent_ns = max(lag, 0.0), now, sent_ns
        behind = lag > _BACKLOG * self._sample_time or now < self._woke_at + _SETTLING
        if not (behind or self._catching_up):
            self._answer(state)
        elif self._held is None or self._supersedes(state, self._held):
            self._held = state

    def _supersedes(self, state: ArmState, held: ArmState) -> bool:
        if not math.isfinite(sum(held.position)):
            return True
        repeated = 0 <= held.stamp_ns - state.stamp_ns <= _QUEUE * self._sample_time * 1e9
        return not repeated and math.isfinite(sum(state.position))

    def _catch_up(self) -> None:
        """Take messages until a state is from after we fell behind, or none is left."""
        self._catching_up = True
        began, give_up, quiet = perf_counter(), self.time + _LONGEST_CATCH_UP, 1
        while quiet < 2 and self.time < give_up:
            events, woke = self._events, self._woke_at
            if self._taken_at - self._lag >= max(began, woke):
                break
            # After a stall the messages are still in the socket, where no wait set sees them.
            patience = max(self._taken_at, woke) + _SETTLING - perf_counter()
            patience = max(patience, 0) if woke > began - _SETTLING else 0
            self.node.spinner.spin_once(timeout_sec=patience)
            # A call that follows a callback may only finish that wait, so it takes two.
            quiet = quiet + 1 if events == self._events and not patience else 0
        state, self._held, self._catching_up = self._held, None, False
        self._lag, self._woke_at = 0.0, -math.inf
        if state:
            self._answer(state)

    def _answer(self, state: ArmState) -> None:
        with self.lock:
            valid = self._driver.on_state(state)
        if valid:
            self._valid_at, self._tick_due = self.time, False
            self._hurry(False)
            self._timer.reset()
            self.slack.begin(self._taken_at)

    def _on_timer(self) -> None:
        self._tick_due = self._wake() >= self._woke_at + _SETTLING

    def _tick(self) -> None:
        self._tick_due = False
        with self.lock:
            self._hurry(self._driver.on_tick())

    def _hurry(self, hurried: bool) -> None:
        if hurried != self._hurried:
            self._hurried = hurried
            period = min(max(self._sample_time, 0.001), _TICK) if hurried else _TICK
            self._timer.timer_period_ns = round(period * 1e9)
