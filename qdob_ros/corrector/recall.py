"""A known move's memory, at the pace of the run at hand."""

from dataclasses import dataclass, replace

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.corrector.grid import grid
from qdob_ros.corrector.shift import resampled
from qdob_ros.store.entry import Entry
from qdob_ros.store.servo import Correction
from qdob_ros.store.shape import Shape


@dataclass(frozen=True)
class Recall:
    """The store has each memory at the pace of the move's first run."""

    entry: Entry

    joints: Mask
    """Those that move as they did then. The others get only what the model gives."""

    shape: Shape
    """That of this run."""

    def memory(self) -> Correction | None:
        """Return the entry's memory on this run's grid."""
        if not (stored := self.entry.correction):
            return None
        return _retimed(stored, self.entry.shape, self.shape, self.joints)

    def holding(self, memory: Correction) -> Entry:
        """Return the entry with `memory`, which is on this run's grid."""
        return replace(self.entry, correction=_retimed(memory, self.shape, self.entry.shape, True))

    def missed(self) -> Entry:
        """Return the entry after a run that did not agree with its memory."""
        stored = self.entry.correction
        return replace(self.entry, correction=stored and stored._replace(missed=True))


def _retimed(memory: Correction, old: Shape, new: Shape, joints: Mask | bool) -> Correction:
    moments, times = np.interp(grid(new.duration), *new.times_in(old)), grid(old.duration)

    def moved(table: Array) -> Array:
        return resampled(moments, times, table)

    upcoming, best = (moved(table) * joints for table in (memory.upcoming, memory.best))
    return memory._replace(upcoming=upcoming, best=best, best_error=moved(memory.best_error))
