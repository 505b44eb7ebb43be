"""Settings of the whole process that keep the loop's thread on time."""

import gc
import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path

# Python makes a thread that wakes wait this long for a busy one, in s. Its default is 5 ms. Much
# less lets other threads break into a sample, and at real-time priority their polling for the
# interpreter takes a whole core of a slow host.
_SWITCH_INTERVAL = 1e-3

_REST_WINDOW = 10  # samples
_LEAST_IDLE = 0.15  # share of the time; Linux demands 0.05, and DDS's threads need some too


class RestRule:
    """Says when a real-time loop that cannot keep up must leave a sample out.

    Linux stops all real-time threads of a core for 50 ms, ros2_control's too, once they have used
    95 % of a second. A missed sample now and then is far less harmful.
    """

    def __init__(self, sample_time: float) -> None:
        self._window = _REST_WINDOW * sample_time
        self._began = self._idle = 0.0

    def waited(self, duration: float) -> None:
        """Note that the loop has been idle for `duration` s."""
        self._idle += duration

    def due(self, now: float) -> bool:
        """Tell whether to rest at the time `now` in s."""
        span = now - self._began
        if span < self._window:
            return False
        idle, self._began, self._idle = self._idle, now, 0.0
        return idle < _LEAST_IDLE * span and span < 2 * self._window


def prepare_interpreter() -> None:
    """Stop automatic garbage collection, and hand the interpreter over quickly between threads."""
    gc.collect()
    gc.freeze()
    gc.disable()
    sys.setswitchinterval(_SWITCH_INTERVAL)


def collect_garbage() -> None:
    """Stand in for the automatic collection, if it is off. Call this between samples."""
    if not gc.isenabled():
        young, middle, _ = gc.get_count()
        if young > 200:
            gc.collect(2 if middle >= 20 else 0)


def claim_processor(priority: int, cpu: int, warn: Callable[[str], None]) -> None:
    """Give every thread, those of DDS too, a real-time `priority` unless 0 and a `cpu` unless −1.

    The calling thread, which does the slow work, comes one level lower.
    """
    if not priority and cpu < 0:
        return
    if sys.platform != "linux":
        warn("realtime_priority and cpu work only on Linux, and are ignored.")
        return
    threads = [int(entry.name) for entry in Path("/proc/self/task").iterdir()]
    try:
        for thread in threads if cpu >= 0 else ():
            os.sched_setaffinity(thread, {cpu})
    except OSError:
        allowed = ", ".join(map(str, sorted(os.sched_getaffinity(0))))
        warn(f"cpu is {cpu}, but this process may only use {allowed}. It runs unpinned.")
    try:
        for thread in sorted(threads, reverse=True) if priority else ():
            level = max(priority - (thread == threading.get_native_id()), 1)
            os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(level))
    except OSError as error:
        warn(
            f"realtime_priority {priority} is not permitted ({error.strerror}), so the loop runs "
            "at normal priority. Raise this user's rtprio in /etc/security/limits.conf."
        )
