"""The node's own thread does its regular work just after a sample, not when a state is due."""

from collections.abc import Callable
from time import perf_counter

from rclpy.node import Node

from qdob_ros.nodes.common.side_node import wall_clock

_INTERVAL = 0.1  # s; quick enough for a person, and about 1 % of a core


class Housekeeping:
    """Runs `work` on the node's executor ten times a second, and when alerted."""

    def __init__(self, node: Node, work: Callable[[], None]) -> None:
        self._work = work
        self._due = 0.0
        self._bell = node.create_guard_condition(self._run)
        # While states come, the loop rings first.
        self._timer = node.create_timer(1.25 * _INTERVAL, self._run, clock=wall_clock())

    def alert(self) -> None:
        """Have the work done soon. Any thread may call this."""
        self._due = perf_counter() + _INTERVAL
        self._bell.trigger()

    def after_sample(self) -> None:
        """Have the work done now, if it is due."""
        if perf_counter() >= self._due:
            self.alert()

    def _run(self) -> None:
        self._timer.reset()
        self._work()
