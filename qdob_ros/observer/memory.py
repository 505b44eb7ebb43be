"""The QDOB's period-long delay line, with the linear-phase filter on its output."""

import math

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.observer.block_filter import BlockFilter
from qdob_ros.observer.parameters import QdobParameters

_SPARE_ROWS = 2048  # the past is moved down once in this many samples, and needs no ring
_LONGEST_BRIDGED_GAP = 4  # missed samples that get the last correction; later ones get none


class PeriodicMemory:
    """What the observer has learned, as a disturbance in N·m for each past sample.

    At each sample it recalls h = Φ·λ, is told a correction c, and stores λ = h + 2c. That is the
    paper's λ for μ = 1, and it means the same for every ρ and μ, so it survives retuning.
    """

    def __init__(self, parameters: QdobParameters, joints: int) -> None:
        self._layout = _layout(parameters)
        self._design = parameters.filter_design()
        self._lead = parameters.lead
        exact = parameters.period / parameters.sample_time
        longest = exact * (1 + (parameters.period_range or 0))
        self._span = math.ceil(longest) + self._design.reach + self._lead + 2
        rows = self._span + _SPARE_ROWS
        self._stored, self._recalled, self._corrections = np.zeros((3, rows, joints))
        self._now = self._recalled_until = self._unstored = self._span
        self._lateness = 0.0
        self.set_length(self._design.period_samples if parameters.period_range is None else exact)

    def adapted(self, parameters: QdobParameters) -> "PeriodicMemory":
        """Return a memory for `parameters` that has seen the same past: this one, if it fits."""
        if _layout(parameters) == self._layout:
            return self
        past = self.history()[1:]
        memory = PeriodicMemory(parameters, past.shape[1])
        memory.rewrite(past.take(np.arange(-round(memory.length) - 1, 0), axis=0, mode="wrap"))
        return memory

    def set_length(self, samples: float) -> None:
        """Set the delay in samples, within the parameters' `period_range`."""
        whole, fraction = divmod(samples, 1)
        taps = self._design.kernel
        if fraction:
            taps = np.convolve(taps, [1 - fraction, fraction])
        self.length = samples
        self._filter = BlockFilter(taps, int(whole) - self._design.reach, self._lead)
        self._recall_again()

    def advance(self, samples: float) -> Array:
        """Move on by the time that passed, in samples, and return h for the new present."""
        if samples != 1:
            self._lateness += samples
            slots = round(self._lateness)
            self._lateness -= slots
            self._skip(slots)
        else:
            if self._now + 1 >= self._recalled_until:
                self.prepare()
            self._now += 1
        recalled: Array = self._recalled[self._now]
        return recalled

    def correct(self, correction: Array) -> None:
        """Set the present sample's correction c, in N·m."""
        self._corrections[self._now - self._lead] = correction

    def prepare(self) -> None:
        """Do the filtering for the next sample now, if any is due."""
        if self._now + 1 < self._recalled_until:
            return
        self._store(self._unstored)
        if self._now + 1 + self._filter.block > len(self._stored):
            for history in (self._stored, self._recalled, self._corrections):
                history[: self._span + 1] = history[self._now - self._span : self._now + 1]
            self._now = self._span
        start = self._now + 1
        self._recalled_until = start + self._filter.block
        self._recalled[start : self._recalled_until] = self._filter.outputs(self._stored, start)
        self._corrections[start : self._recalled_until] = 0.0
        self._unstored = start - self._lead

    def corrections(self, samples: int) -> Array:
        """Return the newest corrections, oldest first."""
        end = self._now + 1 - self._lead
        return self._corrections[end - samples : end]

    def unlearn(self, joints: Mask, samples: int) -> None:
        """Take back the newest corrections of some joints, at most those of one period."""
        samples = min(samples, math.ceil(self.length))
        self.corrections(samples)[:, joints] = 0.0
        self._store(self._now + 1 - self._lead - samples)
        self._recall_again()

    def history(self) -> Array:
        """Return λ over the last period and one sample more, up to the present."""
        rows = slice(self._now - math.ceil(self.length), self._now + 1)
        return self._recalled[rows] + 2 * self._corrections[rows]

    def rewrite(self, profile: Array, newest: float = 0.0) -> None:
        """Replace all that was learned by a disturbance that has always repeated.

        `profile` has rows evenly spaced over one period, with both ends. The present sample is at
        the fraction `newest` of it.
        """
        ages = np.arange(self._now, -1, -1)
        rows = (1 - (ages / self.length - newest) % 1) * (len(profile) - 1)
        below = np.minimum(rows.astype(int), len(profile) - 2)
        past = profile[below] + (rows - below)[:, None] * np.diff(profile, axis=0)[below]
        self._stored[: len(past)] = self._recalled[: len(past)] = past
        self._corrections[:] = 0.0
        self._recall_again()

    def fill(self, disturbance: Array) -> None:
        """Replace all that was learned by a constant, in N·m."""
        past = slice(self._now + 1)
        self._stored[past] = disturbance
        self._recalled[past], self._corrections[past] = self._stored[past], 0.0
        self._recall_again()
        self._unstored = self._now + 1 - self._lead
        self._filter.assume_constant(disturbance)

    def _skip(self, slots: int) -> None:
        for slot in range(slots):
            if 0 < slot <= _LONGEST_BRIDGED_GAP:
                # A missed sample most likely needed the same correction as the one before.
                self.correct(self._corrections[self._now - self._lead - 1])
            self.advance(1)

    def _store(self, start: int) -> None:
        rows = slice(start, self._now + 1)
        corrections = self._corrections[rows]
        self._stored[rows] = self._recalled[rows] + corrections + corrections

    def _recall_again(self) -> None:
        self._filter.invalidate()
        self._recalled_until = self._now + 1
        self._unstored = self._now + 1 - self._span


def _layout(parameters: QdobParameters) -> tuple[object, ...]:
    """Return the parameters that shape a memory."""
    filtering = (parameters.harmonic_cutoff, parameters.stages, parameters.max_order)
    return (parameters.period, parameters.period_range, parameters.lead, *filtering)
