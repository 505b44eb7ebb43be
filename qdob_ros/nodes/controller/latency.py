"""How long commands take, against the `loop_delay` that the gains were tested for."""

import statistics
from collections import deque

from qdob_ros.parameters.config import ControllerConfig

_WINDOW = 250  # commands; half a second at 500 Hz, which is one diagnostic status
_LATE_SHARE = 0.2  # of late commands, from which it is a delay and no longer a rare stall
_SAME_CLOCK_NS = 1_000_000_000  # a stamp that is older than this is from another clock


class Latency:
    """The time from a state to its command, over the newest commands."""

    def __init__(self) -> None:
        self._recent: deque[int] = deque(maxlen=_WINDOW)
        self._from_stamps = False

    def record(self, now_ns: int, stamp_ns: int, sent_ns: int, taken_ns: int) -> None:
        """Note a command sent at `now_ns`. Its age counts from the earliest time on our clock."""
        self._from_stamps = 0 <= now_ns - stamp_ns < _SAME_CLOCK_NS
        if self._from_stamps:
            self._recent.append(now_ns - stamp_ns)
        else:
            self._recent.append(
                now_ns - (sent_ns if 0 <= now_ns - sent_ns < _SAME_CLOCK_NS else taken_ns)
            )

    def summary(self) -> tuple[float, float]:
        """Return the median and the maximum in s."""
        recent = self._recent.copy() or [0]
        return statistics.median(recent) / 1e9, max(recent) / 1e9

    def problem(self, config: ControllerConfig) -> str | None:
        """Say so if commands keep coming later than `loop_delay` allows."""
        # A simulator in lockstep has its own clock, and waits for us.
        if len(self._recent) < _WINDOW or not (self._from_stamps or config.state_timeout):
            return None
        allowed = config.loop_delay * config.sample_time
        if sorted(self._recent.copy())[-round(_LATE_SHARE * _WINDOW)] <= allowed * 1e9:
            return None
        return (
            f"The latency keeps exceeding loop_delay, {config.loop_delay} samples or "
            f"{1e3 * allowed:g} ms. Raise loop_delay, or set realtime_priority."
        )
