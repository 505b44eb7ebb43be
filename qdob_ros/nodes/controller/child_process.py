"""A process beside the controller's, for work that would take turns with the control loop."""

import os
import pickle
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

# From this protocol on, an array goes through the socket as it is, without the interpreter lock.
_PROTOCOL = 5

# The cores from before the controller has claimed one.
_CORES = os.sched_getaffinity(0) if sys.platform == "linux" else None


class Channel:
    """Carries objects to the other process and back. One thread may send, and one receive."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._reader, self._writer = connection.makefile("rb"), connection.makefile("wb")

    def send(self, message: Any) -> None:
        """Raises `EOFError` if the other process has ended."""
        try:
            pickle.dump(message, self._writer, _PROTOCOL)
            self._writer.flush()
        except (OSError, ValueError):
            raise EOFError from None

    def receive(self) -> Any:
        """Wait for the next object. Raises `EOFError` if no more will come."""
        try:
            return pickle.load(self._reader)
        except (OSError, ValueError, pickle.UnpicklingError):
            raise EOFError from None

    def hang_up(self) -> None:
        """Tell the other process that no more will come."""
        with suppress(OSError):
            self._connection.shutdown(socket.SHUT_WR)

    def close(self) -> None:
        """Release the socket."""
        for part in (self._reader, self._writer, self._connection):
            with suppress(OSError):
                part.close()


class ChildProcess:
    """Runs a module's function at normal priority. That is to end when its channel does."""

    def __init__(self, serve: Callable[[Channel], None]) -> None:
        # It imports from where this process does, whatever the working folder holds.
        program = (
            "import socket, sys; sys.path[:] = sys.argv[1:]; "
            f"from {__name__} import Channel; from {serve.__module__} import {serve.__name__}; "
            f"{serve.__name__}(Channel(socket.socket(fileno=0)))"
        )
        ours, theirs = socket.socketpair()
        with theirs:
            # Its own session keeps Ctrl-C from it, as the controller still needs it after that.
            # The controller has itself reported the warnings about its parameters.
            self.process = subprocess.Popen(
                [sys.executable, "-W", "ignore", "-c", program, *sys.path],
                stdin=theirs.fileno(),
                start_new_session=True,
            )
        self.channel = Channel(ours)
        if sys.platform == "linux" and _CORES:
            # It has inherited the priority and the core of the thread that started it.
            with suppress(OSError):
                os.sched_setscheduler(self.process.pid, os.SCHED_OTHER, os.sched_param(0))
                os.sched_setaffinity(self.process.pid, _CORES)

    def end(self, patience: float = 0.0) -> int:
        """Give it `patience` s to end by itself, and return its status."""
        self.channel.hang_up()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(patience)
        self.process.kill()
        status = self.process.wait()
        self.channel.close()
        return status
