"""What the QDOB must not learn: a disturbance that comes only once."""

from collections import deque

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.observer.memory import PeriodicMemory

_SEGMENTS = 40  # in a period; a push of 0.1 s fills one of them at a period of 4 s
_PARTS = 4  # of a segment, each of which is averaged
_SURPRISE = 3.0  # times last period's correction; friction's own spread stays below that


class RecurrenceFilter:
    """Takes back corrections that are far larger than those of a period ago.

    They are remembered as a level, though, so what comes a second time is learned.
    """

    def __init__(self) -> None:
        self._levels: deque[Array] = deque(maxlen=_SEGMENTS + 1)
        self._segment_start: float | None = None

    def review(self, time: float, memory: PeriodicMemory, sample_time: float) -> None:
        """Judge the newest segment of the period, if it is complete."""
        segment = max(memory.length / _SEGMENTS, 1.0)
        if self._segment_start is None:
            self._segment_start = time
        if time < self._segment_start + segment * sample_time:
            return
        samples = min(round((time - self._segment_start) / sample_time), int(memory.length))
        # Averaging within each part removes encoder noise, which would hide a gentle push.
        size, longer = divmod(samples, _PARTS)
        edges = np.array(sorted({part * size + min(part, longer) for part in range(_PARTS + 1)}))
        sums = np.add.reduceat(memory.corrections(samples), edges[:-1])
        means = sums / (edges[1:] - edges[:-1])[:, None]
        level = np.sqrt(np.add.reduce(means * means) / len(means))
        if len(self._levels) > _SEGMENTS:
            surprised = level > _SURPRISE * np.maximum.reduce([self._levels[n] for n in range(3)])
            if surprised.any():
                surprised &= level > _SURPRISE * np.sort(self._levels, axis=0)[_SEGMENTS // 2]
            if surprised.any():
                # The onset lies in the segment before.
                memory.unlearn(surprised, 2 * samples)
        while time >= self._segment_start + segment * sample_time:
            self._levels.append(level)
            self._segment_start += segment * sample_time
