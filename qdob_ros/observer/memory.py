"""The QDOB's period-long delay line, with the linear-phase filter on its output."""

import math
from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.observer.archive import PAGE, Archive
from qdob_ros.observer.block_filter import LONGEST_BLOCK, BlockFilter
from qdob_ros.observer.lazy_rows import Indices, LazyRows, Rows, fraction, interpolate
from qdob_ros.observer.parameters import QdobParameters

_RECENT = 512  # rows that stay out of the archive: all that the lead and the near taps reach
_LONGEST_FILLED_GAP = 4  # missed samples that get the last correction; later ones get none


class _Repetition(NamedTuple):
    """A profile that has always repeated, every `length` rows. At `row` it is at `phase`."""

    profile: Rows
    length: float
    row: int
    phase: float

    def phases(self, rows: Indices) -> Array:
        """Return the fraction of the profile that these rows are at."""
        return 1 - fraction((self.row - rows) / self.length - self.phase)

    def at(self, rows: Indices) -> Array:
        """Return the disturbance in N·m."""
        return interpolate(self.profile, self.phases(rows) * (len(self.profile) - 1))


class PeriodicMemory:
    """What the observer has learned, as a disturbance in N·m for each past sample.

    At each sample it recalls h = Φ·λ, is told a correction c, and stores λ = h + 2c. That is the
    paper's λ for μ = 1, and it means the same for every ρ and μ, so it survives retuning.

    The recent samples are rows of three arrays, from 0 up. Older ones have negative numbers, and
    are in an archive. So no call works through a whole period.
    """

    def __init__(self, parameters: QdobParameters, joints: int) -> None:
        self._layout = _layout(parameters)
        self._design = parameters.filter_design()
        self._lead, self._joints = parameters.lead, joints
        exact = parameters.period / parameters.sample_time
        longest = exact * (1 + (parameters.period_range or 0))
        self._archive = Archive(math.ceil(longest) + self._design.reach + self._lead + 2, joints)
        rows = _RECENT + PAGE + LONGEST_BLOCK
        self._stored, self._recalled, self._corrections = np.zeros((3, rows, joints))
        self._now = self._recalled_until = self._unstored = _RECENT
        self._lateness = 0.0
        self._rewritten: _Repetition | None = None
        self.set_length(self._design.period_samples if parameters.period_range is None else exact)

    @property
    def catching_up(self) -> bool:
        """Whether it is still copying a snapshot, a page at each `prepare`.

        A snapshot that is taken meanwhile reads through that one, and a chain of them is slow.
        """
        return self._rewritten is not None and isinstance(self._rewritten.profile, LazyRows)

    def adapted(self, parameters: QdobParameters, offset: Array | None = None) -> "PeriodicMemory":
        """Return a memory for `parameters` that has seen the same past: this one, if it fits.

        `offset` in N·m is added to all of that past.
        """
        if _layout(parameters) == self._layout and offset is None:
            return self
        memory, phase = PeriodicMemory(parameters, self._joints), 0.0
        if self._rewritten and self.catching_up:
            past, (phase,) = self._rewritten.profile, self._rewritten.phases(np.array([self._now]))
        else:
            history, count = self.snapshot(), round(memory.length) + 1
            # A longer period repeats the last one, and a shorter one takes its end.
            past = LazyRows(count, lambda rows: history[(rows - count) % (len(history) - 1) + 1])
        memory.rewrite(
            past if offset is None else LazyRows(len(past), lambda rows: past[rows] + offset), phase
        )
        return memory

    def set_length(self, samples: float) -> None:
        """Set the delay in samples, within the parameters' `period_range`."""
        whole, rest = divmod(samples, 1)
        taps = self._design.kernel
        if rest:
            taps = np.convolve(taps, [1 - rest, rest])
        self.length = samples
        self._filter = BlockFilter(taps, int(whole) - self._design.reach, self._lead, self._joints)
        self._recall_again()

    def advance(self, samples: float) -> Array:
        """Move on by the time that passed, in samples, and return h for the new present."""
        slots = 1
        if samples != 1:
            self._lateness += samples
            slots = round(self._lateness)
            self._lateness -= slots
        if slots != 1:
            self._skip(slots)
        else:
            if self._now + 1 >= self._recalled_until:
                self._recall_block()
            self._now += 1
        recalled: Array = self._recalled[self._now]
        return recalled

    def upcoming(self) -> Array:
        """Return h for the next sample, without moving on."""
        if self._now + 1 >= self._recalled_until:
            self._recall_block()
        recalled: Array = self._recalled[self._now + 1].copy()
        return recalled

    def correct(self, correction: Array) -> None:
        """Set the present sample's correction c, in N·m."""
        self._corrections[self._now - self._lead] = correction

    def prepare(self) -> None:
        """Do the filtering for the next sample now, if any is due, and `work_ahead`."""
        if self._now + 1 >= self._recalled_until:
            self._recall_block()
        self.work_ahead()

    def work_ahead(self) -> None:
        """Do a piece of the work that would otherwise fall on one later sample."""
        if self._filter.parts_ahead:
            self._filter.work_ahead(self._values, self._recalled_until)
        if self._rewritten:
            self._archive.catch_up()
            if not self._archive.pending:
                self._rewritten = None

    def corrections(self, samples: int) -> Array:
        """Return the newest corrections, oldest first."""
        end = self._now + 1 - self._lead
        start = end - samples
        return np.concatenate(
            [*self._archive.corrections(start), self._corrections[max(start, 0) : end]]
        )

    def unlearn(self, joints: Mask, samples: int) -> None:
        """Take back the newest corrections of some joints, at most those of one period."""
        end = self._now + 1 - self._lead
        start = end - min(samples, math.ceil(self.length))
        self._corrections[max(start, 0) : end, joints] = 0.0
        self._archive.unlearn(joints, start)
        self._recall_again()

    def snapshot(self) -> LazyRows:
        """Return λ over the last period and one sample more, up to the present."""
        rows = slice(self._now + 1)
        recent = self._recalled[rows] + 2 * self._corrections[rows]
        return self._archive.snapshot(self._now - math.ceil(self.length), recent)

    def history(self) -> Array:
        """Return the `snapshot` as an array, which takes long for a long period."""
        return np.asarray(self.snapshot())

    def rewrite(self, profile: Rows, newest: float = 0.0) -> None:
        """Replace all that was learned by a disturbance that has always repeated.

        `profile` has rows evenly spaced over one period, with both ends, and must not change
        afterwards. The present sample is at the fraction `newest` of it.
        """
        self._rewritten = past = _Repetition(profile, self.length, _RECENT, newest)
        self._archive.rewrite(past.at)
        self._restart(past.at(np.arange(_RECENT + 1)))

    def fill(self, disturbance: Array) -> None:
        """Replace all that was learned by a constant, in N·m."""
        self._rewritten = None
        self._archive.fill(disturbance)
        self._restart(disturbance)
        self._filter.assume_constant(disturbance)

    def _restart(self, recent: Array) -> None:
        self._now, rows = _RECENT, slice(_RECENT + 1)
        self._recalled[rows], self._corrections[rows] = recent, 0.0
        self._recall_again()

    def _skip(self, slots: int) -> None:
        filled = min(slots, _LONGEST_FILLED_GAP + 1)
        for slot in range(filled):
            if slot:
                # A missed sample most likely needed the same correction as the one before.
                self.correct(self._corrections[self._now - self._lead - 1])
            self.advance(1)
        slots -= filled
        while slots:
            self.advance(1)
            recalled = min(slots, self._recalled_until - self._now)
            self._now += recalled - 1
            slots -= recalled

    def _recall_block(self) -> None:
        rows = slice(self._unstored, self._now + 1)
        corrections = self._corrections[rows]
        self._stored[rows] = self._recalled[rows] + corrections + corrections
        if self._now >= _RECENT + PAGE:
            self._archive_page()
        start = self._now + 1
        self._recalled_until = start + self._filter.block
        self._recalled[start : self._recalled_until] = self._filter.outputs(self._values, start)
        self._corrections[start : self._recalled_until] = 0.0
        self._unstored = start - self._lead

    def _archive_page(self) -> None:
        self._archive.push(self._stored[:PAGE], self._recalled[:PAGE])
        self._now -= PAGE
        for rows in (self._stored, self._recalled, self._corrections):
            rows[: self._now + 1] = rows[PAGE : PAGE + self._now + 1]
        if self._rewritten:
            self._rewritten = self._rewritten._replace(row=self._rewritten.row - PAGE)

    def _values(self, start: int, stop: int) -> Array:
        """Return λ from row `start` to before `stop`."""
        if start >= 0:
            return self._stored[start:stop]
        older = self._archive.values(start, min(stop, 0))
        return np.concatenate([*older, self._stored[: max(stop, 0)]])

    def _recall_again(self) -> None:
        self._filter.invalidate()
        self._recalled_until, self._unstored = self._now + 1, 0


def _layout(parameters: QdobParameters) -> tuple[object, ...]:
    """Return the parameters that shape a memory."""
    filtering = (parameters.harmonic_cutoff, parameters.stages, parameters.max_order)
    return (parameters.period, parameters.period_range, parameters.lead, *filtering)
