"""What the QDOB must not learn: the effort of a constrained arm, and one-off disturbances."""

from collections import deque

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.observer.memory import PeriodicMemory

_STILL = 0.005  # rad; a joint against an obstacle still gives about this much
_CREEP = 1e-3  # rad/s; a joint in static friction is slower than this
_ON_TARGET = 0.002  # rad; a joint that rests this near its reference is not being held back
_REFERENCE_TRAVEL = 0.1  # rad; only soft gains let the reference run this far ahead of a free joint
_SATURATED_FOR = 0.1  # s; longer than the effort limit takes to get a free joint moving
_LONGEST_RECOVERY = 1.5  # s; the arm is back on its path this long after an obstacle has gone

_SEGMENTS = 40  # in a period; a push of 0.1 s fills one of them at a period of 4 s
_PARTS = 4  # of a segment, each of which is averaged
_SURPRISE = 3.0  # times last period's correction; friction's own spread stays below that


class ConstraintWatch:
    """Notices joints that are saturated or blocked, and gives them time to come back.

    A joint is blocked when it stands still although it gets all the effort that it may, or although
    its reference moves on and it gets more than friction can hold. With less it only sticks, and
    learning is what frees it.
    """

    def __init__(self, scale: Array) -> None:
        """`scale` is the factor by which a threshold in rad holds for each joint."""
        self._scale, joints = scale, len(scale)
        self._free_effort = np.zeros(joints)
        self._time: float | None = None
        self._last = self._last_free = np.zeros(joints), np.zeros(joints)
        self._saturated: Mask = np.zeros(joints, dtype=bool)
        self._saturated_for = self._recovery = self.still_since = np.zeros(joints)
        """When each joint last moved or was on target, in s."""
        self.blocked: Mask | None = None
        """This mask and the next two are None while they would be empty."""
        self.standing: Mask | None = None
        """The joints that are blocked, or that rest as their reference does."""
        self.paused: Mask | None = None
        """The joints that must not learn."""

    def note_saturation(self, joints: Mask) -> None:
        """Note that `joints` are at their effort limit."""
        self._saturated = self._saturated | joints

    def release(self, joints: Mask, position: Array) -> None:
        """Note that the reference of `joints` has been put onto their `position`."""
        reference, free_position = self._last_free
        self._last_free = np.where(joints, position, reference), free_position
        self._saturated_for = self._saturated_for * ~joints
        self._saturated = self._saturated & ~joints
        if self.blocked is not None:
            self.blocked = _or_none(self.blocked & ~joints)

    def review(
        self, time: float, reference: Array, position: Array, effort: Array, sticking: Array
    ) -> list[int]:
        """Take the newest sample, and return the joints that have just turned out blocked.

        `effort` is that beyond gravity, and `sticking` how much friction lets it change, in N·m.
        """
        if self._time is None:
            self._time, self.still_since = time, np.full_like(position, time)
            self._last = self._last_free = reference, position
            self._free_effort = effort
        elapsed, self._time = time - self._time, time
        none = np.zeros(len(position), dtype=bool)
        saturated, self._saturated = self._saturated, none
        was_blocked = none if self.blocked is None else self.blocked
        creep = np.abs(position - self._last[1])
        resting = (reference == self._last[0]) & (creep <= _CREEP * elapsed)
        self._last = reference, position

        free_reference, free_position = self._last_free
        on_target = np.abs(reference - position) < _ON_TARGET * self._scale
        free = (np.abs(position - free_position) > _STILL * self._scale) | (
            on_target & ~was_blocked
        )
        free_reference = np.where(free, reference, free_reference)
        self._last_free = free_reference, np.where(free, position, free_position)
        self.still_since = np.where(free, time, self.still_since)
        self._saturated_for = (self._saturated_for + elapsed * saturated) * ~free
        left_behind = np.abs(reference - free_reference) > _REFERENCE_TRAVEL * self._scale
        self._free_effort = np.where(free, effort, self._free_effort)
        held = left_behind & (np.abs(effort - self._free_effort) > sticking)
        blocked = ~free & (was_blocked | held | (self._saturated_for > _SATURATED_FOR))
        self.blocked, self.standing = _or_none(blocked), _or_none(blocked | resting)

        if self.blocked is not None:
            # With one joint out of place, gravity and coupling are unusual on all the others too.
            self._recovery = np.full_like(position, _LONGEST_RECOVERY)
        elif self.paused is not None or _or_none(saturated) is not None:
            recovery = self._recovery + np.where(saturated, elapsed, -elapsed)
            self._recovery = recovery.clip(0, _LONGEST_RECOVERY)
        self.paused = _or_none(self._recovery > 0)
        return [] if self.blocked is None else np.flatnonzero(blocked & ~was_blocked).tolist()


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


def _or_none(joints: Mask) -> Mask | None:
    return joints if True in joints.tolist() else None
