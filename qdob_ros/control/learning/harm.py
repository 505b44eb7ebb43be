"""Finds a memory that plays back an effort which the arm no longer needs.

That happens when something that was learned has gone, such as a fixture. The feedback then spends
itself on undoing what the memory does. A push or a new load moves the feedback alone.
"""

import numpy as np

from qdob_ros.arrays import Array

_TIME_CONSTANT = 0.5  # s over which changes count; a constant offset the feedback takes up for good
_UNDONE = 0.75  # of the memory's change; while it still learns, it overshoots by less


class HarmWatch:
    """Takes a sample now and then. Efforts are in N·m."""

    def __init__(self) -> None:
        self._time = 0.0
        self._before: Array | None = None

    def review(self, time: float, recalled: Array, feedback: Array, friction: Array) -> bool:
        """Tell whether `feedback` undoes a change of the `recalled` effort beyond `friction`."""
        elapsed, self._time = time - self._time, time
        efforts, kept = np.array((recalled, feedback)), _TIME_CONSTANT / (_TIME_CONSTANT + elapsed)
        changes = 0 * efforts if self._before is None else (efforts - self._before) * kept
        self._before, undone, size = efforts - changes, 0.0, 0.0
        for played, answer in zip(*(changes / friction).tolist()):
            if abs(played) > 1:
                undone, size = undone - answer * played, size + played * played
        return undone > _UNDONE * size
