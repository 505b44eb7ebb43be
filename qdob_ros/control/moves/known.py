"""All that the controller knows of moves. It outlives faults and deactivations."""

from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array
from qdob_ros.control.learning.archive_file import exists
from qdob_ros.control.learning.store import arm_signature
from qdob_ros.control.moves.file import StoredMoves, read_moves, store_path, write_moves
from qdob_ros.control.moves.run import memory_rows
from qdob_ros.control.moves.store import MoveStore
from qdob_ros.control.moves.teaching import Teaching
from qdob_ros.errors import InputError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.limits import Limits

Phase = Literal["started", "finished", "disturbed", "cut short"]

_UNREAD_EVENTS = 64  # the node takes them out ten times a second


class MoveEvent(NamedTuple):
    """A run of a move has begun or ended."""

    stamp_ns: int
    """That of the joint state."""

    move: int
    run: int
    phase: Phase

    learned: bool
    """Whether a memory acts, or acted to the end."""

    error: float
    """RMS over the run and the joints, in rad. NaN at the start."""


class KnownMoves:
    """The store, the lessons that are on their way into it, and the news of the runs."""

    def __init__(
        self, config: ControllerConfig, model: ArmModel | None, report: Callable[[str], None]
    ) -> None:
        """Begin with the file beside `qdob.warm_start`, if there is one."""
        limits = Limits.of(config, model)
        self._joints, self._arm = config.joints, _arm_signature(config, model)
        self._sample_time = config.sample_time
        self.store = MoveStore(limits)
        self.frozen = False
        """Whether runs teach nothing, and new moves are not taken in."""
        self.teaching = Teaching(self.store, report)
        self.events: deque[MoveEvent] = deque(maxlen=_UNREAD_EVENTS)
        """The caller takes them out."""
        self.path = store_path(config.qdob.warm_start) if config.qdob.warm_start else None
        """Where they are kept across restarts, if they are."""
        self._file_was_refused = False
        try:
            if self.path and exists(self.path):
                self._load(self.path, limits)
        except InputError as error:
            self._file_was_refused = True
            report(f"{error} The moves are learned anew.")

    def snapshot(self) -> StoredMoves:
        """Return what the file should hold now. That is quick, and any thread may save it."""
        return StoredMoves(self._joints, self._arm, self.store.next_number, tuple(self.store.moves))

    def save(self, stored: StoredMoves) -> None:
        """Write a `snapshot`, if there is to be a file. Slow. Raises `InputError`."""
        if self.path:
            write_moves(self.path, stored, keep_earlier=self._file_was_refused)
            self._file_was_refused = False

    def _load(self, path: Path, limits: Limits) -> None:
        stored = read_moves(path)
        if not stored.is_for_arm(self._joints, self._arm):
            raise InputError(f"{path} is from another arm, model, feedforward or sample time.")
        if any(
            np.any(np.abs(memory.disturbance) > 2 * limits.effort)
            or len(memory.disturbance) != memory_rows(move.shape, self._sample_time)
            for move in stored.moves
            for memory in move.memories
        ):
            raise InputError(f"{path} holds efforts that cannot be this arm's.")
        self.store.restore(stored.moves)
        self.store.next_number = max(self.store.next_number, stored.next_number)


def _arm_signature(config: ControllerConfig, model: ArmModel | None) -> Array:
    """Leave out what can change while the arm runs. Each memory has that in its `Conditions`."""
    inertias = {f"gains.{joint}.inertia": 1.0 for joint in config.joints}
    bare = config.replace({"payload.mass": 0.0, **inertias})
    model = model.completed(bare) if model and hasattr(model, "completed") else model
    return np.append(arm_signature(bare, model), config.sample_time)
