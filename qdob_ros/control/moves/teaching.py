"""Adds finished runs to the store, a piece of the work after each sample."""

from collections import deque
from collections.abc import Callable, Iterator

from qdob_ros.arrays import Array
from qdob_ros.control.moves.memory import (
    MOST_SETBACKS,
    Conditions,
    MoveMemory,
    first_memory,
    improved,
)
from qdob_ros.control.moves.run import MoveRun, memory_rows
from qdob_ros.control.moves.store import MoveStore
from qdob_ros.parameters.config import ControllerConfig


class Teaching:
    """A run improves the memory that it agrees with. If there is none, it begins another.

    That keeps loads apart, and a push out: no later run agrees with a memory of a push, so such
    a memory never acts.
    """

    def __init__(self, store: MoveStore, report: Callable[[str], None]) -> None:
        self._store, self._report = store, report
        self._work: deque[Iterator[None]] = deque()

    def add(
        self,
        run: MoveRun,
        acting: MoveMemory | None,
        error: float,
        friction: Array,
        config: ControllerConfig,
    ) -> None:
        """Take a run that ended with the memory `acting`, and had an RMS `error` in rad."""
        self._work.append(self._teach(run, acting, error, friction, config))

    def work(self) -> None:
        """Do the next piece, if any is left."""
        if self._work:
            try:
                next(self._work[0])
            except StopIteration:
                self._work.popleft()

    def complete(self) -> None:
        """Do all that is left."""
        while self._work:
            self.work()

    def _teach(
        self,
        run: MoveRun,
        acting: MoveMemory | None,
        error: float,
        friction: Array,
        config: ControllerConfig,
    ) -> Iterator[None]:
        lesson = yield from run.lesson(error)
        yield
        if not (move := self._store.get(run.move.number)):
            return
        conditions = Conditions.of(config)
        distances = {
            memory: memory.distance(lesson.levels, friction)
            for memory in move.memories
            if memory.conditions.fit(conditions)
        }
        agreeing = [memory for memory, distance in distances.items() if distance < 1]
        # A memory that is in use goes before one that a single odd run has left.
        old = min(agreeing, key=lambda each: (each.runs == 1, distances[each]), default=None)
        yield
        if old:
            new = yield from improved(old, lesson, config, old is acting)
        else:
            new = yield from first_memory(
                lesson, memory_rows(move.shape, config.sample_time), config
            )
        if move := self._store.get(move.number):
            self._store.put(move.with_memory(new, old))
        if move and old and old.setbacks < MOST_SETBACKS <= new.setbacks:
            self._report(
                f"Learning has made move {move.number} worse in {MOST_SETBACKS} runs in a row, so "
                "it is turned off for that move. The true inertia is probably far from the "
                "nominal one. Set the payload, or run `qdob identify` and `qdob tune`. Then "
                "forget the move."
            )
