"""Confines slow Python on other threads to the time between two cycles.

Threads share one interpreter. Left alone, a stability test would take turns with the cycle
while a state waits for its answer.
"""

import math
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

_MARGIN = 4e-4  # s before the next state is due: its jitter, and a numpy call that is under way
_SHORTEST_TURN = 2e-4  # s, so that slow work also ends when the cycles leave no time
_LONGEST_WAIT = 0.01


class Slack:
    """The loop's thread calls `begin`, and other threads the rest."""

    def __init__(self, sample_time: float) -> None:
        self._sample_time = sample_time
        self._began = threading.Event()
        self._ends_at = math.inf

    def begin(self, taken_at: float) -> None:
        """Note the end of a cycle whose state was taken at `taken_at`, by `perf_counter`."""
        self._ends_at = taken_at + self._sample_time - _MARGIN
        self._began.set()

    def wait(self) -> None:
        """Return when the next cycle ends, or soon if none comes."""
        self._began.clear()
        if self._began.wait(min(2 * self._sample_time, _LONGEST_WAIT)):
            self._ends_at = max(self._ends_at, perf_counter() + _SHORTEST_TURN)
        else:
            self._ends_at = math.inf

    @contextmanager
    def only(self) -> Iterator[None]:
        """Make the block wait whenever a state is due. It must take no lock of the loop's."""
        if sys.getprofile():
            yield
            return
        # Python calls a thread's profiler at each call and return, which is often enough.
        sys.setprofile(self._give_way)
        try:
            yield
        finally:
            sys.setprofile(None)

    def _give_way(self, *_: object) -> None:
        if perf_counter() > self._ends_at:
            self.wait()
