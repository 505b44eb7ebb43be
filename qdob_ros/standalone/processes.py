"""Starts nodes as processes where there is no `ros2 launch`, and leaves none of them behind."""

import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from qdob_ros.bringup.steps import ONE_BLAS_THREAD, ros_arguments
from qdob_ros.standalone.errors import ProcessError

# The shell forks a watcher and then becomes the command. The watcher reads a pipe that only we
# hold open, so it kills the command's whole group when we close the pipe, or die in any way.
_WATCHED = (
    "exec 3<&0 </dev/null; (trap '' INT TERM HUP; read -r _ <&3; kill -KILL 0) & exec \"$@\" 3<&-"
)

# A group of its own can be ended as one. Linux shares the cores out by session first, so in a
# session of its own, which is all that Python 3.10 offers, the logger cannot give way to the loop.
_OWN_GROUP: dict[str, Any] = (
    {"process_group": 0} if sys.version_info >= (3, 11) else {"start_new_session": True}
)


class Process:
    """One command in a process group of its own, with its output in a file."""

    def __init__(
        self, name: str, command: Sequence[str], log: Path, environment: Mapping[str, str]
    ) -> None:
        self.name = name
        self.log = log
        with log.open("wb") as output:
            self._child = subprocess.Popen(
                ["/bin/sh", "-c", _WATCHED, name, *command],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=subprocess.STDOUT,
                env=environment,
                **_OWN_GROUP,
            )
        self.pid = self._child.pid

    @property
    def status(self) -> int | None:
        """The exit status, minus the signal's number if one ended it, or None while it runs."""
        return self._child.poll()

    def output(self) -> str:
        """Return all that it has written so far, to standard output and standard error."""
        return self.log.read_text(errors="replace")

    def send_signal(self, number: int) -> None:
        """Signal the command, if it still runs."""
        self._child.send_signal(number)

    def stop(self, patience: float = 20.0) -> int:
        """Interrupt it, kill it after `patience` seconds, and return its exit status."""
        try:
            self.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                self._child.wait(patience)
        finally:
            self.kill()
        return self._child.returncode

    def kill(self) -> None:
        """End it at once, together with all that it started."""
        self._child.kill()
        if self._child.stdin:
            self._child.stdin.close()
        self._child.wait()

    def failure(self) -> ProcessError:
        """Return the error that tells how it ended, in its own last words."""
        ending = "\n".join(self.output().splitlines()[-15:])
        return ProcessError(f"the {self.name} ended with status {self.status}:\n{ending}")


class Processes(ExitStack):
    """The processes of one run. Leaving the `with` block kills those that still run."""

    def __init__(self, folder: Path, variables: Mapping[str, str]) -> None:
        """Keep logs in `folder`, and add `variables` to the environment of each process."""
        super().__init__()
        folder.mkdir(parents=True, exist_ok=True)
        self.started: list[Process] = []
        self._folder = folder
        self._variables = {
            "ROS_LOG_DIR": str(folder / "ros"),
            "PYTHONUNBUFFERED": "1",
            **ONE_BLAS_THREAD,
            **variables,
        }

    def start(self, name: str, command: Sequence[str | Path]) -> Process:
        """Start any command."""
        words = [str(word) for word in command]
        process = Process(name, words, self._log(name), os.environ | self._variables)
        self.started.append(process)
        self.callback(process.kill)
        return process

    def start_node(
        self,
        name: str,
        parameters: Mapping[str, object] | None = None,
        *,
        file: str | Path | None = None,
        namespace: str = "",
        package: str = "qdob_ros.nodes",
    ) -> Process:
        """Start the node `package.NAME`. `parameters` win over those of the parameter `file`."""
        words = ros_arguments(parameters or {}, namespace, file)
        return self.start(name, [sys.executable, "-m", f"{package}.{name}", *words])

    def check(self) -> None:
        """Raise `ProcessError` if any process has failed."""
        for process in self.started:
            if process.status not in (None, 0):
                raise process.failure()

    def _log(self, name: str) -> Path:
        repeats = sum(process.name == name for process in self.started)
        return self._folder / (f"{name}-{repeats + 1}.log" if repeats else f"{name}.log")
