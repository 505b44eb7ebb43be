"""A process for long computations. On a thread they would take turns with the control loop."""

import os
import pickle
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from qdob_ros.errors import QdobError

Result = TypeVar("Result")

# From this protocol on, an array goes through the socket as it is, without the interpreter lock.
_PROTOCOL = 5

# It imports from where this process does, whatever the working folder holds.
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class WorkerLostError(QdobError):
    """The worker process ended before it had answered."""


class WorkerProcess:
    """Calls one function after another at normal priority, and ends when this process does."""

    def __init__(self) -> None:
        self._turn = threading.Lock()
        self._cores = os.sched_getaffinity(0) if sys.platform == "linux" else None
        self._closed = False
        self._start()

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Return what a module's `function` returns there, or raise what it raises.

        Any thread may call this. A worker that has ended is replaced.
        """
        with self._turn:
            if self._process.poll() is not None and not self._closed:
                self._end()
                self._start()
            try:
                pickle.dump((function, arguments), self._stream, _PROTOCOL)
                self._stream.flush()
                result, error = pickle.load(self._stream)
            except (OSError, EOFError, ValueError, pickle.PickleError):
                raise WorkerLostError(
                    f"The controller's worker process has ended with status {self._end()}. "
                    "Try again, and look for a lack of memory if it does so again."
                ) from None
        if error:
            raise error
        answer: Result = result
        return answer

    def close(self) -> None:
        """End the worker. A call that is under way raises `WorkerLostError`."""
        self._closed = True
        self._process.kill()
        with self._turn:
            self._end()

    def _start(self) -> None:
        ours, theirs = socket.socketpair()
        with ours, theirs:
            # Its own session keeps Ctrl-C from it, as the controller still needs it after that.
            # The controller has itself reported the warnings about its parameters.
            self._process = subprocess.Popen(
                [sys.executable, "-W", "ignore", "-c", _PROGRAM, *sys.path],
                stdin=theirs.fileno(),
                start_new_session=True,
            )
            self._stream = ours.makefile("rwb")
        if sys.platform == "linux" and self._cores:
            # It has inherited the priority and the core of the thread that started it.
            with suppress(OSError):
                os.sched_setscheduler(self._process.pid, os.SCHED_OTHER, os.sched_param(0))
                os.sched_setaffinity(self._process.pid, self._cores)

    def _end(self) -> int:
        self._process.kill()
        with suppress(OSError):
            self._stream.close()
        return self._process.wait()


def serve() -> None:
    """Be the worker: answer the calls on standard input until it is closed."""
    with (
        suppress(OSError, EOFError, pickle.UnpicklingError),
        socket.socket(fileno=sys.stdin.fileno()).makefile("rwb") as stream,
    ):
        while True:
            function, arguments = pickle.load(stream)
            answer: tuple[Any, Exception | None]
            try:
                answer = function(*arguments), None
            except Exception as error:
                answer = None, error
            pickle.dump(answer, stream, _PROTOCOL)
            stream.flush()
