"""A process for long computations. On a thread they would take turns with the control loop."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from qdob_ros.errors import QdobError
from qdob_ros.nodes.controller.child_process import Channel, ChildProcess

Result = TypeVar("Result")


class WorkerLostError(QdobError):
    """The worker process ended before it had answered."""


class WorkerProcess(ThreadPoolExecutor):
    """Calls one function after another in a child process, which is replaced if it ends."""

    def __init__(self) -> None:
        super().__init__(max_workers=1)
        self.child, self._closed = ChildProcess(serve), False

    def submit(self, fn: Callable[..., Result], /, *args: Any, **_: Any) -> Future[Result]:
        """Any thread may call this. The future has what `fn` returns or raises there."""
        return super().submit(self._call, fn, args)

    def close(self) -> None:
        """End the worker. A call that is under way raises `WorkerLostError`."""
        self._closed = True
        self.child.process.kill()
        self.shutdown()
        self.child.end()

    def _call(self, function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
        if self.child.process.poll() is not None and not self._closed:
            self.child.end()
            self.child = ChildProcess(serve)
        try:
            self.child.channel.send((function, arguments))
            result, error = self.child.channel.receive()
        except EOFError:
            raise WorkerLostError(
                f"The controller's worker process has ended with status {self.child.end()}. "
                "Try again, and look for a lack of memory if it does so again."
            ) from None
        if error:
            raise error
        answer: Result = result
        return answer


def serve(channel: Channel) -> None:
    """Be the worker: answer calls until the channel ends."""
    with suppress(EOFError):
        while True:
            function, arguments = channel.receive()
            answer: tuple[Any, Exception | None]
            try:
                answer = function(*arguments), None
            except Exception as error:
                answer = None, error
            channel.send(answer)
