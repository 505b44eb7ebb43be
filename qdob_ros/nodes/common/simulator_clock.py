"""Tells a paused simulator from joint states that have failed."""

from rosgraph_msgs.msg import Clock

from qdob_ros.nodes.common.inbox import Inbox
from qdob_ros.nodes.common.messages import to_nanoseconds

_SAME_TIME_NS = 150_000_000  # /clock may come as seldom as ten times a second


class SimulatorClock:
    """Believes /clock only once that has been seen to advance with the states' stamps."""

    def __init__(self, inbox: Inbox) -> None:
        self._queue = inbox.queue(Clock, "/clock")
        self._time_ns: int | None = None
        self._in_step = self._advances = False

    def compare(self, stamp_ns: int) -> None:
        """Compare the clock with the stamp of a state that has just come."""
        before, was_in_step = self._time_ns, self._in_step
        now = self._read()
        self._in_step = now is not None and abs(now - stamp_ns) < _SAME_TIME_NS
        self._advances = self._in_step and was_in_step and (self._advances or now != before)

    def stands_at(self, stamp_ns: int, tolerance: float) -> bool:
        """Tell whether it has stopped no more than `tolerance` s after the last state's stamp."""
        now = self._read()
        if now is None or not self._advances:
            return False
        return -_SAME_TIME_NS < now - stamp_ns <= tolerance * 1e9

    def _read(self) -> int | None:
        if taken := self._queue.take():
            self._time_ns = to_nanoseconds(taken[0].clock)
        return self._time_ns
