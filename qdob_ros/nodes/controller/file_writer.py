"""The files that the controller writes: post-mortems, and what it has learned."""

import time
from collections.abc import Callable
from pathlib import Path

from rclpy.logging import get_logging_directory
from rclpy.node import Node

from qdob_ros.control.history import PostMortem
from qdob_ros.errors import InputError
from qdob_ros.nodes.common.worker_thread import WorkerThread
from qdob_ros.nodes.controller.callbacks import ControlCallbacks
from qdob_ros.nodes.controller.worker_process import WorkerProcess
from qdob_ros.store.file_format import Contents
from qdob_ros.trajectory.state import State

_PERIODS_BETWEEN_SAVES = 3  # what is learned changes little in fewer
_SHORTEST_SAVE_INTERVAL = 5.0  # s, so that a short period does not wear the disk
_SAVE_INTERVAL = 30.0  # s; a full store has megabytes, and a crash loses only these last runs


class FileWriter:
    """Writes on a thread of its own, since a disk can keep one waiting."""

    def __init__(
        self,
        node: Node,
        control: ControlCallbacks,
        worker: WorkerProcess,
        warn: Callable[[str], None],
    ) -> None:
        self._control, self._warn, self._log = control, warn, node.get_logger()
        self._stem = f"{node.get_namespace()}/{node.get_name()}".strip("/").replace("/", ".")
        self._worker, self._writer = worker, WorkerThread("Writing a file", warn)
        self._recorded_until: float | None = None
        self._cycling_since: float | None = None
        self._saved_changes, self._saved_at = control.controller.store.changes, time.monotonic()
        self._faults = 0
        self.post_mortem: Path | None = None
        """The newest post-mortem's file, once it is whole."""

    def poll(self) -> None:
        """Write what is new."""
        controller = self._control.controller
        record = controller.torque.post_mortem
        if record and len(record.times) and record.times[-1] != self._recorded_until:
            self._recorded_until = record.times[-1]
            self._writer.submit(self._write_post_mortem, record)
        now, since = controller.gate.time, self._cycling_since
        interval = max(_PERIODS_BETWEEN_SAVES * controller.period, _SHORTEST_SAVE_INTERVAL)
        cycling = controller.state is State.CYCLING
        if since is None or not cycling or now - since >= interval:
            self._cycling_since = now if cycling else None
            if since is not None:
                self.save_learned()
        if time.monotonic() - self._saved_at >= _SAVE_INTERVAL:
            self.save_learned()

    def save_learned(self, complete: bool = False) -> None:
        """Write the warm-start file, if there is to be one and it would change.

        `complete` has the newest runs learned first, for which the loop must wait.
        """
        controller, self._saved_at = self._control.controller, time.monotonic()
        if not controller.file.path:
            return
        with self._control.loop.paused():
            contents, changes = controller.learned(complete), controller.store.changes
        if changes != self._saved_changes:
            self._saved_changes = changes
            self._writer.submit(self._write_learned, contents)

    def close(self) -> None:
        """Wait until all is written."""
        self._writer.close()

    def _write_learned(self, contents: Contents) -> None:
        try:
            self._control.controller.file.save(contents)
        except InputError as error:
            self._warn(f"qdob.warm_start: {error}")

    def _write_post_mortem(self, record: PostMortem) -> None:
        self._faults += 1
        name = f"{self._stem}.fault.{time.strftime('%Y%m%d-%H%M%S')}.{self._faults}.csv"
        path = Path(get_logging_directory()) / name
        text = self._worker.submit(PostMortem.csv, record).result()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
        except OSError as error:
            self._warn(
                f"The post-mortem {path} cannot be written: {error.strerror}. Free that folder, "
                "or set ROS_LOG_DIR."
            )
        else:
            self.post_mortem = path
            self._log.info(f"The seconds before the fault are in {path}.")
