"""Keeps the moves that have run, within a bound on their number and their size."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.control.moves.memory import MoveMemory
from qdob_ros.control.moves.shape import MoveShape
from qdob_ros.errors import InputError
from qdob_ros.trajectory.limits import Limits

MOST_MOVES = 256
MOST_BYTES = 64_000_000
MOST_MEMORIES = 4
"""Of one move: three loads, and room to try another."""

_SPARED = 32  # moves that ran last, so that a new program gets into a store that is full
_HALF_LIFE = 1000  # runs of any move, after which a move's own count half
_CANDIDATES = 3  # whose whole shape is compared


@dataclass(frozen=True, eq=False)
class Move:
    """It never changes, so any thread may read it. Errors are RMS over the joints, in rad."""

    number: int

    shape: MoveShape
    """That of its first run."""

    runs: int = 0

    last_run: int = 0
    """Counted over all moves."""

    first_error: float = np.nan
    last_error: float = np.nan

    memories: tuple[MoveMemory, ...] = ()
    """One for each load, with the one that was taught last at the end."""

    @property
    def size(self) -> int:
        """In bytes."""
        arrays = [self.shape.poses, self.shape.progress]
        arrays += [each for memory in self.memories for each in (memory.disturbance, memory.levels)]
        return sum(each.nbytes for each in arrays)

    def with_error(self, error: float) -> "Move":
        """Return it after a run with this error."""
        first = error if np.isnan(self.first_error) else self.first_error
        return replace(self, first_error=first, last_error=error)

    def without_memory(self, old: MoveMemory) -> "Move":
        """Return it without one of its memories."""
        return replace(self, memories=tuple(each for each in self.memories if each is not old))

    def with_memory(self, new: MoveMemory, old: MoveMemory | None) -> "Move":
        """Return it with `new` in place of `old`, or of the least used if there are too many."""
        others = [each for each in self.memories if each is not old]
        if len(others) >= MOST_MEMORIES:
            others.remove(min(others, key=lambda each: each.runs))
        return replace(self, memories=(*others, new))


class MoveStore:
    """The moves by their numbers. No number is given twice."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._moves: dict[int, Move] = {}
        self._outlines: Array | None = None
        self._numbers: list[int | None] = [None] * MOST_MOVES
        self._runs = 0
        self.size = 0
        """In bytes."""
        self.next_number = 1
        self.changes = 0
        """Grows whenever something is to be saved."""

    @property
    def moves(self) -> list[Move]:
        """All of them, in the order in which they first ran."""
        return list(self._moves.values())

    def get(self, number: int) -> Move | None:
        """Return a move, unless it has been dropped or forgotten."""
        return self._moves.get(number)

    def find(self, shape: MoveShape) -> tuple[Move, Mask] | None:
        """Return the nearest move that `shape` repeats, and the joints that move as they did."""
        if self._outlines is None:
            return None
        distances = np.abs(self._outlines - shape.outline(self._limits)).max(axis=1)
        for row in np.argsort(distances)[:_CANDIDATES].tolist():
            move = self._moves.get(self._numbers[row] or 0) if distances[row] < 1 else None
            if move and (joints := shape.shared_joints(move.shape, self._limits)) is not None:
                return move, joints
        return None

    def add(self, shape: MoveShape) -> Move:
        """Take in a move that has not run before."""
        self.restore([Move(self.next_number, shape, last_run=self._runs)])
        return self._moves[self.next_number - 1]

    def restore(self, moves: Iterable[Move]) -> None:
        """Take in moves that have their numbers."""
        for move in moves:
            if len(self._moves) >= MOST_MOVES:
                self._drop_least_used()
            outline, row = move.shape.outline(self._limits), self._numbers.index(None)
            if self._outlines is None:
                self._outlines = np.full((MOST_MOVES, len(outline)), np.inf)
            self._outlines[row], self._numbers[row] = outline, move.number
            self.next_number = max(self.next_number, move.number + 1)
            self._runs = max(self._runs, move.last_run)
            self.put(move)

    def count_run(self, move: Move) -> Move:
        """Note that `move` starts, and return it as it is then."""
        self._runs += 1
        self.put(counted := replace(move, runs=move.runs + 1, last_run=self._runs))
        return counted

    def put(self, move: Move) -> None:
        """Replace the move of that number."""
        earlier = self._moves.get(move.number)
        self._moves[move.number] = move
        self.size += move.size - (earlier.size if earlier else 0)
        self.changes += 1
        while self.size > MOST_BYTES and len(self._moves) > 1:
            self._drop_least_used()

    def forget(self, number: int | None = None) -> int:
        """Forget one move or all, and return how many that were. Raises `InputError`."""
        if number is not None and number not in self._moves:
            raise InputError(f"There is no move {number}. List the moves to see their numbers.")
        numbers = list(self._moves) if number is None else [number]
        for each in numbers:
            row = self._numbers.index(each)
            if self._outlines is not None:
                self._outlines[row] = np.inf
            self._numbers[row] = None
            self.size -= self._moves.pop(each).size
        self.changes += 1
        return len(numbers)

    def _drop_least_used(self) -> None:
        moves = sorted(self._moves.values(), key=lambda move: (move.last_run, move.number))
        older = moves[: max(len(moves) - _SPARED, 1)]
        least = min(older, key=lambda m: m.runs * 0.5 ** ((self._runs - m.last_run) / _HALF_LIFE))
        self.forget(least.number)
