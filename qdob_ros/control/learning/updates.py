"""Learns from the trials of moves by the QDOB's law, a piece of the work after each sample.

A trial is left out if it needs other torques than the memory has, as after a push: 80 % of a
joint's friction for 0.1 s, or 25 % over the whole move. If the next trial disagrees too, the move
is learned anew. A memory that makes its move half as bad again as the first run, three times in a
row, is given up.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.learning.trial import Trial
from qdob_ros.observer.filter_design import FilterDesign
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.store.entry import MOST_SETBACKS, Conditions, Memory, memory_rows
from qdob_ros.store.store import Store

_SAME_LOAD = 0.25  # of the friction, in the mean over a run; a gear's drifts by less between runs
_SAME_LEVEL = 0.8  # of the friction, in one segment; more is a push
_WORSE = 1.5  # times the error without a memory; less is the spread from run to run
_AVERAGING = 0.3  # weight of the newest run in the levels and the load
_BLOCK = 2048  # rows that are filtered at once, at least


class Updates:
    """A trial updates the memory if the two agree. The second in a row that does not begins anew.

    That keeps a push out. A first trial's memory acts only once a second one has agreed with it,
    or the learned model has found the run free. Efforts are in N·m.
    """

    def __init__(self, store: Store, report: Callable[[str], None]) -> None:
        self._store, self._report = store, report
        self._work: deque[Iterator[None]] = deque()

    def add(
        self,
        trial: Trial,
        acting: Memory | None,
        error: float,
        friction: Array,
        config: ControllerConfig,
    ) -> None:
        """Take a trial that ended with the memory `acting`, and had an RMS `error` in rad."""
        self._work.append(self._update(trial, acting, error, friction, config))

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

    def _update(
        self,
        trial: Trial,
        acting: Memory | None,
        error: float,
        friction: Array,
        config: ControllerConfig,
    ) -> Iterator[None]:
        measured = yield from trial.disturbance()
        yield
        if not (entry := self._store.get(trial.entry.number)):
            return
        old = entry.fitting(config)
        agrees = old and _agrees(old, trial, friction)
        yield
        if old and agrees:
            new = yield from _improved(old, trial, measured, config)
            if old is acting:
                new = replace(new, setbacks=(old.setbacks + 1) * (error > _WORSE * old.plain_error))
        elif old and old.runs > 1 and (not old.missed or old.setbacks >= MOST_SETBACKS):
            new = replace(old, missed=True)
        else:
            rows = np.arange(memory_rows(entry.shape, config.sample_time)) + config.qdob.lead
            ahead = measured.take(rows, axis=0, mode="clip")
            disturbance = yield from _filtered(ahead, config.qdob.filter_design())
            plain = max(error, old.plain_error) if old and old is acting else error
            start = trial.levels, trial.load, trial.knowledge
            new = Memory(Conditions.of(config), disturbance, *start, plain, 1 + trial.free)
        if entry := self._store.get(entry.number):
            self._store.put(replace(entry, memory=new))
        if entry and old and old.setbacks < MOST_SETBACKS <= new.setbacks:
            self._report(
                f"Learning has made move {entry.number} worse in {MOST_SETBACKS} runs in a row, so "
                "it is turned off for that move. The true inertia is probably far from the "
                "nominal one. Set the payload, or run `qdob identify` and `qdob tune`. Then "
                "forget the move."
            )


def _agrees(memory: Memory, trial: Trial, friction: Array) -> bool:
    """Tell whether a trial has had the memory's load, and no push."""
    if not np.array_equal(memory.knowledge, trial.knowledge):
        return False
    gaps = (trial.levels - memory.levels) / friction
    counts, gaps = np.isfinite(gaps).sum(axis=0), np.nan_to_num(gaps)
    lasting = np.abs(gaps.sum(axis=0)) >= np.maximum(_SAME_LOAD * counts, _SAME_LEVEL)
    return not (lasting.any() or np.any(np.abs(gaps) >= _SAME_LEVEL))


def _improved(
    memory: Memory, trial: Trial, measured: Array, config: ControllerConfig
) -> Generator[None, None, Memory]:
    """Return `memory` after the QDOB's step λ = h + 2c, h = Φ·λ. It yields between pieces."""
    gain, stored = config.qdob.loop_gain, np.array(memory.disturbance, float)
    surprise = measured - stored[: len(measured)]
    corrections = surprise[config.qdob.lead :] * (gain / (1 + gain) * trial.joints)
    stored[: len(corrections)] += 2 * corrections
    disturbance = yield from _filtered(stored, config.qdob.filter_design())
    levels = memory.levels + _AVERAGING * np.nan_to_num(trial.levels - memory.levels)
    return replace(
        memory,
        conditions=Conditions.of(config),
        disturbance=disturbance,
        levels=np.where(np.isnan(levels), trial.levels, levels),
        load=memory.load + max(_AVERAGING, 1 / (memory.runs + 1)) * (trial.load - memory.load),
        runs=memory.runs + 1,
        missed=False,
    )


def _filtered(values: Array, design: FilterDesign) -> Generator[None, None, Array]:
    """Return Φ·`values` without its delay. Before and after them, their ends go on."""
    spectrum, reach = _spectrum(design), design.reach
    size = 2 * (len(spectrum) - 1)
    result = np.empty(values.shape, np.float32)
    for start in range(0, len(values), size - 2 * reach):
        rows = np.arange(start - reach, start - reach + size)
        for joint, column in enumerate(values.T):
            yield
            block = np.fft.rfft(column.take(rows, mode="clip"))
            yield
            output = result[start : start + size - 2 * reach, joint]
            output[:] = np.fft.irfft(block * spectrum)[2 * reach :][: len(output)]
    return np.asarray(result)


@lru_cache(maxsize=4)
def _spectrum(design: FilterDesign) -> Array:
    return np.asarray(np.fft.rfft(design.kernel, 1 << (2 * design.reach + _BLOCK).bit_length()))
