"""What the QDOB must not learn: the effort of a constrained arm, and one-off disturbances."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from qdob_ros.arrays import Array
from qdob_ros.observer.memory import PeriodicMemory

Mask = NDArray[np.bool_]

_STILL = 0.005
_CREEP = 1e-3
_ON_TARGET = 0.002
_REFERENCE_TRAVEL = 0.1
_SATURATED_FOR = 0.1
_LONGEST_RECOVERY = 1.5

_SEGMENTS = 40
_PARTS = 4
_SURPRISE = 3.0


class ConstraintWatch:
    """Notices joints that are saturated or blocked, and gives them time to come back.

    A joint is blocked when it stands still although its reference moves on, or although it gets
    all the effort that it may.
    """

    def __init__(self, time: float, reference: Array, position: Array) -> None:
        self._reference, self._position = reference, position
        self._time, self._last = time, (reference, position)
        self._saturated_for = self._recovery = np.zeros_like(position)
        self.still_since = np.full_like(position, time)
        """When each joint last moved or was on target, in s."""
        self.blocked: Mask = np.zeros(len(position), dtype=bool)
        self.stuck: Mask = self.blocked
        """The joints that rest, as their reference does."""
        self.paused: Mask = self.blocked
        """The joints that must not learn."""

    def review(self, time: float, reference: Array, position: Array, saturated: Mask) -> None:
        """Take the newest sample, and which joints were saturated since the last review."""
        elapsed, self._time = time - self._time, time
        creep = np.abs(position - self._last[1])
        self.stuck = (reference == self._last[0]) & (creep <= _CREEP * elapsed)
        self._last = reference, position
        free = (np.abs(position - self._position) > _STILL) | (
            (np.abs(reference - position) < _ON_TARGET) & ~self.blocked
        )
        self._position = np.where(free, position, self._position)
        self._reference = np.where(free, reference, self._reference)
        self.still_since = np.where(free, time, self.still_since)
        self._saturated_for = (self._saturated_for + elapsed * saturated) * ~free
        left_behind = np.abs(reference - self._reference) > _REFERENCE_TRAVEL
        self.blocked = ~free & (self.blocked | left_behind | (self._saturated_for > _SATURATED_FOR))
        # With one joint out of place, gravity and coupling are unusual on all the others too.
        constrained = saturated | self.blocked.any()
        recovery = self._recovery + np.where(constrained, elapsed, -elapsed)
        self._recovery = recovery.clip(0, _LONGEST_RECOVERY)
        if self.blocked.any():
            self._recovery[:] = _LONGEST_RECOVERY
        self.paused = self._recovery > 0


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
        parts = np.array_split(memory.corrections(samples), min(_PARTS, samples))
        level = np.sqrt(np.mean([part.mean(axis=0) ** 2 for part in parts], axis=0))
        if len(self._levels) > _SEGMENTS:
            past = np.array(self._levels)
            typical = np.sort(past, axis=0)[_SEGMENTS // 2]
            surprised = level > _SURPRISE * np.maximum(past[:3].max(axis=0), typical)
            if surprised.any():
                # The onset lies in the segment before.
                memory.unlearn(surprised, 2 * samples)
        while time >= self._segment_start + segment * sample_time:
            self._levels.append(level)
            self._segment_start += segment * sample_time
