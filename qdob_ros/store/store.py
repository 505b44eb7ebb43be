"""Keeps the learned model, and the motions that have run, within a bound on number and size.

When it is full, the motion with the fewest runs goes, where runs count half for every thousand runs
since. The 32 that ran last are spared, so that a new program can be learned. A move of 3 s on six
joints at 500 Hz takes 48 kB.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from qdob_ros.arrays import Mask
from qdob_ros.errors import InputError
from qdob_ros.learned.estimator import Estimate
from qdob_ros.store.entry import Entry
from qdob_ros.store.matcher import Matcher
from qdob_ros.store.servo import ServoEstimate
from qdob_ros.store.shape import Shape
from qdob_ros.trajectory.limits import Limits

MOST_ENTRIES = 256
MOST_BYTES = 64_000_000

Phase = Literal["started", "finished", "disturbed", "cut short"]

_SPARED = 32  # motions that ran last, so that a new program gets into a store that is full
_HALF_LIFE = 1000  # runs of any motion, after which a motion's own count half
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


class Store:
    """The entries by their numbers, of which none is given twice. It outlives faults."""

    def __init__(self, limits: Limits) -> None:
        self._entries: dict[int, Entry] = {}
        self._matcher = Matcher(limits.scale, limits.continuous, MOST_ENTRIES)
        self._runs, self._all_joints = 0, np.ones(len(limits.joints), dtype=bool)
        self.size = 0
        """In bytes."""
        self.next_number = 1
        self.changes = 0
        """Grows whenever something is to be saved."""
        self.model: Estimate | None = None
        """The learned model, once a stretch of motion has taught it something."""
        self.servos: ServoEstimate | None = None
        """The same for the corrector."""
        self.frozen = False
        """Whether neither that nor a memory is updated, and no new motion is taken in."""
        self.events: deque[MoveEvent] = deque(maxlen=_UNREAD_EVENTS)
        """The caller takes them out."""

    @property
    def entries(self) -> list[Entry]:
        """All of them, in the order in which they first ran."""
        return list(self._entries.values())

    def get(self, number: int) -> Entry | None:
        """Return an entry, unless it has been dropped or forgotten."""
        return self._entries.get(number)

    def find(self, shape: Shape) -> tuple[Entry, Mask] | None:
        """Return the entry that `shape` repeats, and the joints that move as they did in it."""
        match = self._matcher.find(shape)
        return (self._entries[match.number], match.joints) if match else None

    def start_run(self, shape: Shape) -> tuple[Entry, Mask] | None:
        """As `find`, but count a run, and take a new motion in unless the store is frozen."""
        if not (found := self.find(shape)):
            if self.frozen:
                return None
            found = Entry(self.next_number, shape, last_run=self._runs), self._all_joints
            self.restore(found[:1])
        self._runs += 1
        self.put(counted := replace(found[0], runs=found[0].runs + 1, last_run=self._runs))
        return counted, found[1]

    def restore(self, entries: Iterable[Entry]) -> None:
        """Take in entries that have their numbers."""
        for entry in entries:
            if len(self._entries) >= MOST_ENTRIES:
                self._drop_least_used()
            self._matcher.add(entry.number, entry.shape)
            self.next_number = max(self.next_number, entry.number + 1)
            self._runs = max(self._runs, entry.last_run)
            self.put(entry)

    def put(self, entry: Entry) -> None:
        """Replace the entry of that number."""
        earlier = self._entries.get(entry.number)
        self._entries[entry.number] = entry
        self.size += entry.size - (earlier.size if earlier else 0)
        self.changes += 1
        while self.size > MOST_BYTES and len(self._entries) > 1:
            self._drop_least_used()

    def put_model(self, model: Estimate | ServoEstimate | None) -> None:
        """Replace the learned model, or forget it."""
        self.model, self.servos = (
            (None, model) if isinstance(model, ServoEstimate) else (model, None)
        )
        self.changes += 1

    def forget(self, number: int | None = None) -> int:
        """Forget one entry or all, and return how many that were. Raises `InputError`."""
        if number is not None and number not in self._entries:
            raise InputError(f"There is no move {number}. List the moves to see their numbers.")
        numbers = list(self._entries) if number is None else [number]
        for each in numbers:
            self._matcher.remove(each)
            self.size -= self._entries.pop(each).size
        self.changes += 1
        return len(numbers)

    def _drop_least_used(self) -> None:
        entries = sorted(self._entries.values(), key=lambda each: (each.last_run, each.number))
        older = entries[: max(len(entries) - _SPARED, 1)]
        least = min(older, key=lambda x: x.runs * 0.5 ** ((self._runs - x.last_run) / _HALF_LIFE))
        self.forget(least.number)
