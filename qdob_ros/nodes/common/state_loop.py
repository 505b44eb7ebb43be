"""The thread that answers joint states. Nothing slow shares its wait set."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter, sleep
from typing import Any, Protocol

from rclpy.node import Node
from sensor_msgs.msg import JointState

from qdob_ros.nodes.common.inbox import Inbox, Queue, Taken
from qdob_ros.nodes.common.scheduling import RestRule
from qdob_ros.nodes.common.simulator_clock import SimulatorClock
from qdob_ros.nodes.common.state_reader import ArmState, StateReader
from qdob_ros.parameters.config import ControllerConfig

_IDLE_INTERVAL = 0.01  # s; the loop wakes this often without states, so a longer gap is a stall
_STALL = 0.02  # s asleep; nearly the default guard_timeout, so the guard may have taken over
_SETTLING = 0.02  # s for DDS to deliver the next of the messages that piled up during a stall
_LONGEST_CATCH_UP = 0.04  # s; a sender that is faster than we can read must not hold us for ever
_BACKLOG = 0.75  # samples of lag, from which a newer state may be waiting
_QUEUE = 8  # more than 1, or a gripper's message could push the arm's out
_CLOCK_INTERVAL = 0.04  # s between looks at /clock
_POLLED_STATE_INTERVAL = 0.03  # s between the states that a polling loop takes


class LoopCallbacks(Protocol):
    """What the loop runs. The methods are called with the loop's lock held."""

    @property
    def poll_interval(self) -> float:
        """How long in s the loop may sleep through states and messages. 0 answers each one."""

    def on_state(self, state: ArmState, skipped: int) -> bool:
        """Answer a state, after `skipped` older ones, and tell whether it was new and valid."""

    def on_idle(self) -> bool:
        """Act while no state is answered, and tell whether to be called at the control rate."""


class StateLoop:
    """Hands each state to the callbacks at once or, after falling behind, only the newest."""

    def __init__(self, owner: Node, config: ControllerConfig, alert: Callable[[], None]) -> None:
        """`alert` wakes the owner's thread, and is called from the loop's."""
        self.inbox = Inbox(owner, "loop")
        self.reader = StateReader(config.joints)
        self.topic: str = owner.resolve_topic_name("joint_states")
        self.time = 0.0
        """Wall time in s without this process's own stalls, which are nobody else's silence."""
        self.timed_out = False
        """Whether `state_timeout` has passed without a new, valid state, and not in a pause."""
        self.lock = threading.RLock()
        self._answered = threading.Event()
        self._alert = alert
        self._sample_time, self._timeout = config.sample_time, config.state_timeout
        self._thread = threading.Thread(target=self._run, name="control", daemon=True)
        self._rest = RestRule(config.sample_time)
        self._real_time = config.realtime_priority > 0
        self._clock = SimulatorClock(self.inbox)
        self._states: Queue | None = None
        self._listeners: dict[Queue, Callable[[Any], None]] = {}
        self._failure: BaseException | None = None
        self._awake_at = self._taken_at = self._idle_at = perf_counter()
        self._lag = self._valid_at = 0.0
        self._woke_at = self._compared_at = self._sent_ns = -math.inf
        self._stamp_ns = 0
        self._closing = False

    @property
    def overslept(self) -> bool:
        """Whether the thread has stalled since it took the message in hand."""
        return perf_counter() - self._awake_at > _STALL

    def start(self, callbacks: LoopCallbacks) -> None:
        """Start the thread. It takes joint states only from `open` on."""
        self._callbacks = callbacks
        self._thread.start()

    def open(self) -> None:
        """Subscribe to the joint states."""
        self._states = self.inbox.queue(JointState, "joint_states", _QUEUE)
        self.inbox.ring()

    def discard(self) -> None:
        """Drop the joint states that are waiting. Before `start`."""
        while self._states and self._states.take_packed():
            pass

    def listen(self, message_type: type, topic: str, callback: Callable[[Any], None]) -> None:
        """Run `callback` under the lock for the newest message of another topic. Before `start`."""
        self._listeners[self.inbox.queue(message_type, topic)] = callback

    def hear(self) -> None:
        """Run those callbacks now, for the messages that are waiting."""
        for queue in self._listeners:
            self._hear(queue)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Keep the loop still for another thread, from just after a sample if one comes soon."""
        self._answered.clear()
        self._answered.wait(min(2 * self._sample_time, _IDLE_INTERVAL))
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
        self.inbox.close()

    def _run(self) -> None:
        try:
            while not self._closing:
                if duration := self._callbacks.poll_interval:
                    self._poll(min(duration, _IDLE_INTERVAL))
                elif state := self._take(self._wait(self._idle_at - perf_counter())):
                    self._catch_up(state)
                    if self._real_time and self._rest.due(perf_counter()):
                        sleep(self._sample_time)
                now = perf_counter()
                if now >= self._idle_at:
                    self._idle(now)
        except Exception as failure:
            self._failure = failure
            self._alert()

    def _wait(self, patience: float) -> list[Queue]:
        """Return the queues that have a message within `patience` s, with the states' last."""
        began = perf_counter()
        ready = self.inbox.wait([*self._listeners, *filter(None, [self._states])], patience)
        self._wake()
        self._rest.waited(self._awake_at - began)
        return ready

    def _take(self, ready: list[Queue]) -> ArmState | None:
        for queue in ready:
            if queue is not self._states:
                self._hear(queue)
            elif taken := queue.take():
                return self._read(taken)
        return None

    def _hear(self, queue: Queue) -> None:
        with self.lock:
            if taken := queue.take():
                self._listeners[queue](taken[0])

    def _wake(self) -> None:
        now = perf_counter()
        gap, self._awake_at = now - self._awake_at, now
        if gap > _STALL:
            self._woke_at = now
        self.time += min(gap, _IDLE_INTERVAL) if gap > _STALL else gap

    def _read(self, taken: Taken) -> ArmState | None:
        state = self.reader.read(*taken, self.time)
        if state:
            # Only differences count, so the sender's clock need not agree with ours.
            now, sent_ns = self._awake_at, state.sent_ns or state.stamp_ns
            lag = self._lag + (now - self._taken_at) - (sent_ns - self._sent_ns) / 1e9
            self._lag, self._taken_at, self._sent_ns = max(lag, 0.0), now, sent_ns
        return state

    def _catch_up(self, state: ArmState) -> None:
        """Answer `state` or, if we are behind, the first that is from after we fell behind."""
        began, skipped = self._awake_at, 0
        if self._lag > _BACKLOG * self._sample_time or began < self._woke_at + _SETTLING:
            give_up = self.time + _LONGEST_CATCH_UP
            while self.time < give_up and self._taken_at - self._lag < max(began, self._woke_at):
                # After a stall the messages are still in the socket, where no wait set sees them.
                patience = max(self._taken_at, self._woke_at) + _SETTLING - perf_counter()
                patience = patience if self._woke_at > began - _SETTLING else 0
                if not (ready := self._wait(patience)):
                    break
                newer = self._take(ready)
                if newer and self._supersedes(newer, state):
                    state, skipped = newer, skipped + 1
            self._lag, self._woke_at = 0.0, -math.inf
        self._answer(state, skipped)

    def _supersedes(self, state: ArmState, held: ArmState) -> bool:
        if not math.isfinite(sum(held.position)):
            return True
        repeated = 0 <= held.stamp_ns - state.stamp_ns <= _QUEUE * self._sample_time * 1e9
        return not repeated and math.isfinite(sum(state.position))

    def _poll(self, duration: float) -> None:
        """Sleep, hear the newest message of each listener, and now and then take a state."""
        self.inbox.wait([], duration)
        self._wake()
        self.hear()
        interval = min(_POLLED_STATE_INTERVAL, self._timeout / 2 or math.inf)
        if self._states and self.time - self._valid_at >= interval:
            for packed, info in reversed(list(iter(self._states.take_packed, None))):
                if state := self._read((self._states.unpack(packed), info)):
                    self._answer(state, 0)
                    break
        self._idle_at = 0.0

    def _answer(self, state: ArmState, skipped: int) -> None:
        with self.lock:
            if not self._callbacks.on_state(state, skipped):
                return
            self.timed_out = False
        self._valid_at, self._stamp_ns = self.time, state.stamp_ns
        self._idle_at = perf_counter() + _IDLE_INTERVAL
        if self.time - self._compared_at >= _CLOCK_INTERVAL:
            self._compared_at = self.time
            self._clock.compare(state.stamp_ns)
        self._answered.set()

    def _idle(self, now: float) -> None:
        hurried = False
        if now >= self._woke_at + _SETTLING:
            silent = 0 < self._timeout < self.time - self._valid_at
            with self.lock:
                self.timed_out = silent and not self._clock.stands_at(self._stamp_ns, self._timeout)
                hurried = self._callbacks.on_idle()
        self._idle_at = now + (
            min(max(self._sample_time, 0.001), _IDLE_INTERVAL) if hurried else _IDLE_INTERVAL
        )
