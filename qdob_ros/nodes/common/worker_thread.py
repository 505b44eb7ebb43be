"""A thread for work that neither the loop nor the node's executor may wait for."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any


class WorkerThread:
    """Does one job after another. A job that fails is reported, and the next one still runs."""

    def __init__(self, task: str, warn: Callable[[str], None]) -> None:
        """`task` begins the warning, as in "Writing a file"."""
        self._task, self._warn = task, warn
        self._pool = ThreadPoolExecutor(max_workers=1)

    def submit(self, job: Callable[..., None], *arguments: Any) -> None:
        """Have `job` called with `arguments`."""
        self._pool.submit(self._run, job, *arguments)

    def close(self) -> None:
        """Wait until all jobs are done."""
        self._pool.shutdown()

    def _run(self, job: Callable[..., None], *arguments: Any) -> None:
        try:
            job(*arguments)
        except Exception as error:
            self._warn(f"{self._task} has failed: {type(error).__name__}: {error}")
