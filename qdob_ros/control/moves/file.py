"""The file that keeps the learned moves across restarts. docs/moves.md describes the format."""

import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arrays import Array
from qdob_ros.control.learning.archive_file import NUMBERS, read_archive, read_array, write_archive
from qdob_ros.control.moves.memory import Conditions, MoveMemory
from qdob_ros.control.moves.run import segments
from qdob_ros.control.moves.shape import POINTS, MoveShape
from qdob_ros.control.moves.store import MOST_MEMORIES, MOST_MOVES, Move

FORMAT = 1
"""Version of the file."""


@dataclass(frozen=True, eq=False)
class StoredMoves:
    """Moves, with what they are valid for."""

    joints: tuple[str, ...]

    arm: Array
    """Numbers that change with the arm's model, the feedforward and the sample time."""

    next_number: int
    moves: tuple[Move, ...]

    def is_for_arm(self, joints: tuple[str, ...], arm: Array) -> bool:
        """Tell whether they were learned on this arm."""
        return _same_arm((self.joints, self.arm), (joints, arm))


def store_path(warm_start: str | Path) -> Path:
    """Return the file that goes with a warm-start file: learned.moves.npz for learned.npz."""
    return Path(f"{str(warm_start).removesuffix('.npz')}.moves.npz")


def read_moves(path: Path | str) -> StoredMoves:
    """Return the file's moves, or raise `InputError`."""
    return read_archive(path, FORMAT, "file of learned moves", _stored)


def write_moves(path: Path | str, stored: StoredMoves, keep_earlier: bool = False) -> None:
    """Store the moves atomically, or raise `InputError`.

    A file that is there is kept beside the new one if it is another arm's, or with `keep_earlier`.
    """
    fields: dict[str, ArrayLike] = {"format": FORMAT, "joints": stored.joints, "arm": stored.arm}
    fields["next_number"] = stored.next_number
    for index, move in enumerate(stored.moves):
        counts = [move.number, move.runs, move.last_run, len(move.memories)]
        fields[f"{index}/figures"] = [
            *counts,
            move.shape.duration,
            move.first_error,
            move.last_error,
        ]
        fields[f"{index}/shape"] = np.column_stack([move.shape.progress, move.shape.poses])
        for load, memory in enumerate(move.memories):
            arrays = memory.load, memory.conditions.model, memory.conditions.gains
            figures = [memory.runs, memory.setbacks, memory.plain_error]
            fields[f"{index}/{load}/figures"] = np.concatenate([figures, *arrays])
            fields[f"{index}/{load}/levels"] = memory.levels
            fields[f"{index}/{load}/disturbance"] = memory.disturbance

    def is_superseded(file: Path) -> bool:
        whose = read_archive(file, FORMAT, "file of learned moves", _whose)
        return not keep_earlier and _same_arm(whose, (stored.joints, stored.arm))

    write_archive(path, fields, is_superseded)


def _same_arm(one: tuple[tuple[str, ...], Array], other: tuple[tuple[str, ...], Array]) -> bool:
    alike = one[0] == other[0] and one[1].shape == other[1].shape
    return alike and np.allclose(one[1], other[1], rtol=1e-6, atol=1e-9)


def _whose(archive: zipfile.ZipFile) -> tuple[tuple[str, ...], Array]:
    read_array(archive, "next_number", "iu", 0)
    joints = tuple(read_array(archive, "joints", "U", 1).tolist())
    return joints, read_array(archive, "arm", NUMBERS, 1)


def _stored(archive: zipfile.ZipFile) -> StoredMoves:
    joints, arm = _whose(archive)
    count = sum(name.endswith("/shape.npy") for name in archive.namelist())
    _require(count <= MOST_MOVES)
    moves = tuple(_move(archive, index, len(joints)) for index in range(count))
    _require(len({move.number for move in moves}) == count)
    return StoredMoves(joints, arm, int(read_array(archive, "next_number", "iu", 0)), moves)


def _move(archive: zipfile.ZipFile, index: int, joints: int) -> Move:
    figures = read_array(archive, f"{index}/figures", "f", 1).tolist()
    number, runs, last_run, loads = map(int, figures[:4])
    duration, first_error, last_error = figures[4:]
    table = read_array(archive, f"{index}/shape", "f", 2)
    _require(table.shape == (POINTS, joints + 1) and np.isfinite(table).all())
    _require(number > 0 and 0 < duration < np.inf and loads <= MOST_MEMORIES)
    shape = MoveShape(duration, table[:, 1:].copy(), table[:, 0].copy())
    memories = tuple(_memory(archive, f"{index}/{load}", shape) for load in range(loads))
    return Move(number, shape, runs, last_run, first_error, last_error, memories)


def _memory(archive: zipfile.ZipFile, name: str, shape: MoveShape) -> MoveMemory:
    joints = shape.poses.shape[1]
    figures = read_array(archive, f"{name}/figures", "f", 1)
    levels = read_array(archive, f"{name}/levels", "f", 2)
    disturbance = read_array(archive, f"{name}/disturbance", "f", 2)
    sizes = np.cumsum([3, joints, *Conditions.sizes(joints)])
    _require(len(figures) == sizes[-1] and np.isfinite(figures).all())
    _require(levels.shape == (segments(shape), joints) and not np.isinf(levels).any())
    _require(disturbance.shape[1] == joints and np.isfinite(disturbance).all())
    (runs, setbacks, error), load, model, gains = np.split(figures, sizes[:-1])
    conditions = Conditions(model, gains)
    return MoveMemory(conditions, disturbance, levels, load, float(error), int(runs), int(setbacks))


def _require(condition: bool | np.bool_) -> None:
    if not condition:
        raise ValueError
