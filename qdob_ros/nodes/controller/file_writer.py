"""The files that the controller writes: post-mortems, and what it has learned."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from rclpy.logging import get_logging_directory
from rclpy.node import Node

from qdob_ros.control.history import PostMortem
from qdob_ros.control.learning.profile import write_profile
from qdob_ros.control.state import State
from qdob_ros.errors import InputError
from qdob_ros.nodes.controller.callbacks import ControlCallbacks
from qdob_ros.nodes.controller.worker_process import WorkerProcess
from qdob_ros.nodes.controller.worker_thread import WorkerThread

_PERIODS_BETWEEN_SAVES = 3  # what is learned changes little in fewer
_SHORTEST_SAVE_INTERVAL = 5.0  # s, so that a short period does not wear the disk
_MOVES_INTERVAL = 30.0  # s; a full store has megabytes, and a crash loses only these last runs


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
        self._profile = control.controller.learned_profile()
        self._cycling_since: float | None = None
        self._moves_saved = control.controller.moves.store.changes, time.monotonic()
        self._faults = 0
        self.post_mortem: Path | None = None
        """The newest post-mortem's file, once it is whole."""

    def poll(self) -> None:
        """Write what is new."""
        controller = self._control.controller
        record = controller.post_mortem
        if record and len(record.times) and record.times[-1] != self._recorded_until:
            self._recorded_until = record.times[-1]
            self._writer.submit(self._write_post_mortem, record)
        now, since = controller.gate.time, self._cycling_since
        interval = max(_PERIODS_BETWEEN_SAVES * controller.period, _SHORTEST_SAVE_INTERVAL)
        cycling = controller.state is State.CYCLING
        if since is None or not cycling or now - since >= interval:
            self._cycling_since = now if cycling else None
            if since is not None:
                self.save_profile()
        if time.monotonic() - self._moves_saved[1] >= _MOVES_INTERVAL:
            self.save_moves()

    def save_profile(self) -> None:
        """Write the warm-start file, if there is to be one and it would change."""
        controller = self._control.controller
        if not controller.config.qdob.warm_start:
            return
        with self._control.loop.paused():
            profile = controller.learned_profile()
        if profile and profile is not self._profile:
            self._profile = profile
            path = controller.config.qdob.warm_start
            self._writer.submit(self._write_learned, partial(write_profile, path, profile))

    def save_moves(self, last_time: bool = False) -> None:
        """Write the file of the moves, if there is to be one and it would change."""
        known = self._control.controller.moves
        if not known.path or (known.store.changes == self._moves_saved[0] and not last_time):
            return
        with self._control.loop.paused():
            if last_time:
                known.teaching.complete()
            stored, changes = known.snapshot(), known.store.changes
        if changes != self._moves_saved[0]:
            self._moves_saved = changes, time.monotonic()
            self._writer.submit(self._write_learned, partial(known.save, stored))

    def close(self) -> None:
        """Wait until all is written."""
        self._writer.close()

    def _write_learned(self, write: Callable[[], None]) -> None:
        try:
            write()
        except InputError as error:
            self._warn(f"qdob.warm_start: {error}")

    def _write_post_mortem(self, record: PostMortem) -> None:
        self._faults += 1
        name = f"{self._stem}.fault.{time.strftime('%Y%m%d-%H%M%S')}.{self._faults}.csv"
        path = Path(get_logging_directory()) / name
        text = self._worker.call(PostMortem.csv, record)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
        except OSError as error:
            self._warn(f"The post-mortem {path} cannot be written: {error.strerror}.")
        else:
            self.post_mortem = path
            self._log.info(f"The seconds before the fault are in {path}.")
