"""Harmonics of a run while it goes on, in memory that does not grow."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qdob_ros.analysis.logs.log import Event, Log
from qdob_ros.analysis.logs.parameter_text import change_event
from qdob_ros.analysis.period import FEWEST_SAMPLES, find_period, moving_part, on_the_circle
from qdob_ros.analysis.sampling import sample_time_of
from qdob_ros.analysis.settings import retunes
from qdob_ros.analysis.spectrum import SPECTRUM_PERIODS, Periods, fold, harmonics_of
from qdob_ros.analysis.steady_state import FEWEST_PERIODS, repeating_periods
from qdob_ros.arrays import Array
from qdob_ros.faults import Cause

_MOST_SAMPLES = 500_000  # 76 MB for six joints, however long the period
_SAME_MOTION = 1e-3  # of the motion's size; a reference has no noise, only interpolation's error
_SAME_PERIOD = 1e-5  # relative; a smaller change is the search's own scatter
_SEARCH_INTERVAL = 4.0  # s; stands in for a period until one is found, and is the paper's
_SEARCHES = 3  # periods after a change; by then the new motion fills `_SEARCH_SPAN`
_SEARCH_SPAN = 2.3  # periods; the two that a search needs, and room for a longer one
_SEARCH_POINTS = 3000  # bounds the cost, as a reference that never repeats is searched every period
_MOST_EVENTS = 1000  # the newest
_AT_REST = 1e-9  # rad; a reference that varies less does so only by rounding


@dataclass(frozen=True)
class Stretch:
    """The part of a run that is worth a report."""

    log: Log
    period: float | None

    window: tuple[float, float] | None
    """Start and end of the settled periods in `log`, in s. None if under two have settled."""

    is_settled_motion: bool = False
    """Whether the reference moves in that window."""


class Harmonics(NamedTuple):
    """Peak amplitudes of the error in rad, joints by harmonics."""

    mean: Array
    """Of the mean of the settled periods or, until there are any, the same as `newest`."""

    newest: Array
    """Of the period that has just ended."""


class LiveSpectrum:
    """Takes samples as they come, and gives the error's harmonics at the end of each period.

    The period is that of the reference. Reading it from there, and not from the trajectory that
    was sent, holds for a logger that started late and for a trajectory that was refused.
    """

    def __init__(self, joints: Sequence[str], period: float | None, settling_time: float) -> None:
        """`period`, in s, holds until the reference shows another, or for as long as it rests."""
        self.joints = tuple(joints)
        self.period = period
        self._settling_time = settling_time
        self._blocks: deque[Array] = deque()
        self._samples = 0
        self._period_start = math.nan
        self._changed_at = math.nan
        self._searches_left = 0
        self._last_reference: Periods | None = None
        self._settled: deque[Periods] = deque(maxlen=SPECTRUM_PERIODS)
        self._settled_in_motion = False
        self._last_motion: Stretch | None = None
        self._parameters: Mapping[str, Any] = {}
        self._events: deque[Event] = deque(maxlen=_MOST_EVENTS)

    @property
    def newest_time(self) -> float:
        """Of the last sample, in s."""
        return float(self._blocks[-1][-1, 0]) if self._blocks else -math.inf

    def set_parameters(self, parameters: Mapping[str, Any]) -> None:
        """Note the controller's parameters. A new tuning starts the settling time again."""
        event = change_event(self.newest_time, self._parameters, parameters)
        self._parameters = dict(parameters)
        if event and self._blocks:
            self._events.append(event)
            if retunes(event.subjects):
                self._changed_at = self.newest_time
                self._last_motion = None if self._has_settled_motion() else self._last_motion
                self._settled.clear()

    def note_fault(self, text: str, cause: Cause | None) -> None:
        """Mark a fault at the newest sample."""
        self._events.append(Event(self.newest_time, "fault", text, cause=cause))

    def add(
        self, time: Array, reference: Array, error: Array, effort: Array | None = None
    ) -> list[Harmonics]:
        """Take samples, and return the harmonics of each period that they end.

        Samples that are not finite, or not new, are dropped. Only the effort may be NaN.
        """
        block = np.column_stack([time, reference, error])
        finite = np.isfinite(block).all(axis=1)
        effort = np.full_like(error, np.nan) if effort is None else effort
        block = np.hstack([block, effort])[finite]
        previous = np.maximum.accumulate(np.append(self.newest_time, block[:, 0]))[:-1]
        steps = block[:, 0] - previous
        block, steps = block[steps > 0], steps[steps > 0]
        if not len(block):
            return []
        # The first sample, and the first after a jump of the clock, start everything anew.
        if len(jumps := np.flatnonzero(steps > self._kept_span())):
            block = block[jumps[-1] :]
            self._unsettle(float(block[0, 0]))
            self._blocks.clear()
            self._samples, self._period_start, self._last_reference = 0, self._changed_at, None
        self._blocks.append(block)
        self._samples += len(block)
        results = []
        while self.newest_time >= self._period_start + (self.period or _SEARCH_INTERVAL):
            harmonics = self._close_period()
            if harmonics is not None:
                results.append(harmonics)
        self._forget()
        return results

    def stretch(self) -> Stretch:
        """Return the present motion or, if the arm rests or has not settled, the last that did."""
        if self._last_motion is not None and not self._has_settled_motion():
            return self._last_motion
        time, reference, error, effort = self._since(-math.inf)
        log = Log(
            self.joints,
            time - time[0],
            reference,
            reference - error,
            error,
            effort if np.isfinite(effort).any() else None,
            parameters=self._parameters,
            events=tuple(
                replace(x, time=x.time - time[0]) for x in self._events if x.time >= time[0]
            ),
        )
        starts = [each.start - time[0] for each in self._settled if each.start >= time[0]]
        if len(starts) < FEWEST_PERIODS or self.period is None:
            return Stretch(log, self.period, None)
        return Stretch(
            log, self.period, (starts[0], starts[-1] + self.period), self._settled_in_motion
        )

    def _close_period(self) -> Harmonics | None:
        start, length = self._period_start, self.period or _SEARCH_INTERVAL
        self._period_start += length
        time, reference, error, _ = self._since(start - length / 4)
        inside = np.count_nonzero((time >= start) & (time < start + length))
        if inside < FEWEST_SAMPLES or inside * sample_time_of(time) < length / 2:
            return None
        if self.period is None:
            self._follow_reference()
            return None

        previous = self._last_reference
        # Periods that are compared or averaged must share their grid.
        step = sample_time_of(time) if previous is None else length / previous.values.shape[1]
        closed = fold(time, error, start, length, 1, step)
        commanded = self._last_reference = fold(time, reference, start, length, 1, step)
        if previous and not repeating_periods(
            _joined([previous, commanded]).unwound(), _SAME_MOTION
        ):
            self._unsettle(start)
            self._searches_left = _SEARCHES
        elif start >= self._changed_at + self._settling_time - step:
            self._settled.append(closed)
            self._settled_in_motion = bool(np.ptp(commanded.mean, axis=0).max() > _AT_REST)
        newest = harmonics_of(closed.mean)
        mean = harmonics_of(_joined(self._settled).mean) if self._settled else newest
        # A motion at twice the speed repeats with the old period too, so the search goes on a bit.
        if self._searches_left:
            self._searches_left -= 1
            self._follow_reference()
        return Harmonics(mean, newest)

    def _has_settled_motion(self) -> bool:
        return self._settled_in_motion and len(self._settled) >= FEWEST_PERIODS

    def _unsettle(self, time: float) -> None:
        if self._has_settled_motion():
            self._last_motion = self.stretch()
        self._changed_at = time
        self._settled.clear()

    def _follow_reference(self) -> None:
        """Look for a new period in ever longer stretches that end now."""
        span = _SEARCH_SPAN * (self.period or _SEARCH_INTERVAL)
        while True:
            time, reference, *_ = self._since(self._period_start - span)
            moving = moving_part(reference)
            if moving.stop == 0:
                return
            thinned = slice(moving.start, moving.stop, len(time[moving]) // _SEARCH_POINTS + 1)
            found = find_period(time[thinned], on_the_circle(reference[thinned]))
            if found is not None and found.mismatch < _SAME_MOTION**2:
                break
            if len(time) == self._samples:
                return
            span *= 2
        if self.period is None or abs(found.length / self.period - 1) > _SAME_PERIOD:
            self._unsettle(self._changed_at)
            self.period = found.length
            self._last_reference = None

    def _since(self, start: float) -> tuple[Array, Array, Array, Array]:
        blocks = []
        for block in reversed(self._blocks):
            blocks.append(block)
            if block[0, 0] <= start:
                break
        table = np.concatenate(blocks[::-1])
        table = table[np.searchsorted(table[:, 0], start) :]
        reference, error, effort = np.split(table[:, 1:], 3, axis=1)
        return table[:, 0], reference, error, effort

    def _kept_span(self) -> float:
        return (SPECTRUM_PERIODS + 2) * max(self.period or _SEARCH_INTERVAL, 1.0)

    def _forget(self) -> None:
        span = self._kept_span()
        while len(self._blocks) > 1 and (
            self._blocks[1][0, 0] < self.newest_time - span or self._samples > _MOST_SAMPLES
        ):
            self._samples -= len(self._blocks.popleft())


def _joined(parts: Sequence[Periods]) -> Periods:
    values = np.concatenate([part.values for part in parts])
    measured = np.concatenate([part.measured for part in parts])
    return Periods(parts[0].start, parts[0].period, values, measured)
