"""Runs a command that the terminal cannot reach, and ends it only after those that hold the arm.

The arm can be handed over at shutdown only if ros2_control is still there to take it. This needs
nothing of the launch process, which dies when its terminal is closed: each process that may hold
the arm keeps a shared lock on one file, and the command is interrupted when that lock is free.
"""

import argparse
import fcntl
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from qdob_ros.nodes.common.terminal import ENDING_SIGNALS, unblocked_terminal

HANDOVER_TIME = 30.0
"""How long in s the command outlives a process that does not let go of the arm.

A handover takes a few seconds, so only a process that hangs needs all of it.
"""

STOPPING_TIME = 20.0
"""How long in s the command may take to stop, before it is killed.

ros2_control disables the drives in that time, and a recorder closes its bag.
"""

_POLL_TIME = 0.02  # s between tries of the lock, since flock has no timeout


@unblocked_terminal()
def main(words: list[str]) -> int:
    """Return the command's exit status, as a shell would give it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lock", type=Path, required=True)
    parser.add_argument("--priority", type=int, default=0, help="SCHED_FIFO, for all its threads")
    parser.add_argument("command", nargs=argparse.REMAINDER)
    options = parser.parse_args(words)
    ending = threading.Event()
    for number in ENDING_SIGNALS:
        signal.signal(number, lambda *_: ending.set())
    if options.priority:
        # The controller warns if this is not permitted.
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(options.priority))
    child = subprocess.Popen(options.command, start_new_session=True)
    threading.Thread(target=_end, args=(child, ending, options.lock), daemon=True).start()
    status = child.wait()
    return status if status >= 0 else 128 - status


def _end(child: subprocess.Popen[bytes], ending: threading.Event, lock: Path) -> None:
    ending.wait()
    deadline = time.monotonic() + HANDOVER_TIME
    while _is_locked(lock) and time.monotonic() < deadline:
        time.sleep(_POLL_TIME)
    child.send_signal(signal.SIGINT)
    time.sleep(STOPPING_TIME)
    child.kill()


def _is_locked(lock: Path) -> bool:
    try:
        with lock.open() as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
