"""How old our commands get, against the delay that the gains were tested for.

A command ages from its joint state's stamp until the next command is sent. So one figure covers a
slow answer, skipped and lost states, and a stall of ros2_control. Beyond the tested delay the
command is *overdue*.
"""

import statistics
from collections import deque
from time import time_ns
from typing import NamedTuple

from qdob_ros.nodes.common.state_reader import ArmState
from qdob_ros.parameters.config import ControllerConfig

TRIAL = 2.0
"""For how long in s a host must have been on time, to be given the arm."""

_RECENT = 0.2  # s that decide on a fault; a loop that is too late needs a few waves to grow
_OVERDUE = 0.02  # s that are allowed in either span, so an activation has a tenfold margin
_SPARE_SAMPLES = 2  # beyond loop_delay: the one in which a command acts, and `qdob tune`'s spare
_WINDOW = 250  # commands; half a second at 500 Hz, which is one diagnostic status
_SAME_CLOCK_NS = 1_000_000_000  # a stamp that is older than this is from another clock


class _Lapse(NamedTuple):
    """A command that became overdue. All is in s."""

    time: float
    age: float
    overdue: float


class Latency:
    """The loop's thread calls `record`. Any thread may ask."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=_WINDOW)
        self._lapses: deque[_Lapse] = deque()
        self._stamp_ns = 0
        self._time = 0.0
        self._in_real_time = False

    @property
    def on_trial(self) -> bool:
        """Whether it has yet to measure for `TRIAL` s."""
        return self._in_real_time and self._time < TRIAL

    def record(
        self, state: ArmState, taken_ns: int, config: ControllerConfig, asleep: float = 0.0
    ) -> str | None:
        """Note that `state`, taken at `taken_ns` by the wall clock, has just been answered.

        Up to `asleep` s of its age are not counted, as the loop has slept for that long by choice.
        On hardware, return the cause of a fault if the last answers have been too late.
        """
        now_ns = time_ns()
        # The age counts from the earliest time that is on our clock.
        stamped = 0 <= now_ns - state.stamp_ns < _SAME_CLOCK_NS
        sent = 0 <= now_ns - state.sent_ns < _SAME_CLOCK_NS
        since_ns = state.stamp_ns if stamped else state.sent_ns if sent else taken_ns
        latency = max((now_ns - since_ns) / 1e9 - asleep, 0.0)
        gap = (state.stamp_ns - self._stamp_ns) / 1e9
        before = self._recent[-1] if self._recent else latency
        self._recent.append(latency)
        self._stamp_ns = state.stamp_ns
        # A simulator in lockstep has its own clock, and waits for us.
        self._in_real_time = stamped or config.state_timeout > 0
        if not (self._in_real_time and 0 <= gap < TRIAL):
            self._time = 0.0
            self._lapses.clear()
            return None
        self._time += gap
        age = gap + latency
        overdue = age - max(_tested_age(config), before)
        if overdue <= 0:
            return None
        self._lapses.append(_Lapse(self._time, age, overdue))
        while self._lapses[0].time < self._time - TRIAL:
            self._lapses.popleft()
        return self._judge(_RECENT, config) if config.hardware else None

    def summary(self) -> tuple[float, float]:
        """Return the median and the maximum time in s from a state to its command."""
        recent = self._recent.copy() or [0.0]
        return statistics.median(recent), max(recent)

    def problem(self, config: ControllerConfig) -> str | None:
        """Say so if the answers of the last `TRIAL` s have been too late."""
        return self._judge(TRIAL, config)

    def _judge(self, span: float, config: ControllerConfig) -> str | None:
        lapses = [each for each in self._lapses.copy() if each.time > self._time - span]
        overdue = [each.overdue for each in lapses]
        # A single stall is for state_timeout and the guard to judge.
        if sum(overdue) - max(overdue, default=0.0) <= _OVERDUE:
            return None
        tested, oldest = 1e3 * _tested_age(config), 1e3 * max(each.age for each in lapses)
        return (
            "This host does not answer the joint states in time. With this loop_delay the gains "
            f"are tested for commands up to {tested:g} ms old, but for {1e3 * sum(overdue):.0f} ms "
            f"of the last {span:g} s they were older, and up to {oldest:.0f} ms old. Permit "
            "realtime_priority with rtprio in /etc/security/limits.conf, or move other work off "
            "this host. If the delay stays, run `qdob tune` with a longer --delay."
        )


def _tested_age(config: ControllerConfig) -> float:
    """Return the age in s up to which a command may act."""
    return (config.loop_delay + _SPARE_SAMPLES) * config.sample_time
