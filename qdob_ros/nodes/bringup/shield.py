"""Runs a command that Ctrl-C does not reach. SIGTERM to this process interrupts it instead.

The guard can hand the arm over at shutdown only if ros2_control is still there to take it.
"""

import signal
import subprocess
import sys

_PATIENCE = 20  # s that the command may take to stop


def main(command: list[str]) -> int:
    """Return the command's exit status, as a shell would give it."""
    signal.signal(signal.SIGINT, lambda *_: None)
    child = subprocess.Popen(command, start_new_session=True)

    def stop(*_: object) -> None:
        child.send_signal(signal.SIGINT)
        signal.alarm(_PATIENCE)

    signal.signal(signal.SIGALRM, lambda *_: child.kill())
    signal.signal(signal.SIGTERM, stop)
    status = child.wait()
    return status if status >= 0 else 128 - status


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
