"""Decides whether a run may be learned from, and what it changes of the model and of a memory."""

from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.corrector.grid import cautious, fast_part, low_pass, rms
from qdob_ros.corrector.servo_model import foreseen, inverse, off_path, predicted, refined
from qdob_ros.store.servo import STEP, Correction, ServoEstimate

_UNUSUAL = 3.0  # times the usual peak of what is not foreseen; more comes from outside
_MOST_MISSES = 2  # surprising runs in a row; after these it is the arm that has changed
_AVERAGING = 0.3  # weight of the newest run in what is usual
_FIRST_SCATTER = 0.2  # of a first run's peak error, until a second one tells
_ANSWER = 1.5  # times a change of the correction, by which the servo may answer it otherwise
_WORSE = 1.3  # times the best run's error; less is the spread from run to run
_NARROWING = 0.5  # factor on the cutoff for each setback, which leaves a resonance out at last
_LOWEST_CUTOFF = 5.0  # rad/s
_GAIN_RUNS = 1.5  # the gain is this over the number of updates, so that what varies averages out
_LEAST_GAIN = 0.3  # with which a memory goes on following the arm
_PUSH_BAND = 30.0  # rad/s; a push is slower, and most of the encoders' noise is faster
_RIDGE = 1e-9  # rad²; it keeps terms that a move does not tell apart from cancelling


class MeasuredRun(NamedTuple):
    """Tables are rows of the grid by joints, in rad."""

    terms: Array
    velocity: Array

    correction: Array
    """What the command has had beyond the goal."""

    error: Array

    rows: slice
    """Those that have states."""

    cutoff: float
    """In rad/s."""

    scale: Array

    def remedy(self, coefficients: Array, cutoff: float) -> Array:
        """Return the change of the correction that takes the error away, up to `cutoff`."""
        return low_pass(inverse(self.error, coefficients), cutoff)

    def peak(self, values: Array) -> float:
        """Return the largest slow part of `values` that no shift in time explains."""
        return float(np.abs(low_pass(self._aside(values), _PUSH_BAND)).max())

    def size(self, values: Array) -> float:
        """Return the RMS of what no shift in time explains of `values`."""
        return rms(self._aside(values))

    def slowing(self) -> float:
        """Return the share by which the arm has taken longer than its command, as when paused.

        A servo draws a move out too, but in the way of its terms. So those are fitted beside it.
        """
        loss = (self.correction + self.error)[self.rows] / self.scale
        since_middle = STEP * (np.arange(len(loss)) - len(loss) / 2)
        stretch = self.velocity[self.rows] / self.scale * since_middle[:, None]
        terms, both = (self.terms[:, self.rows] / self.scale).T, np.array([stretch, loss]).T
        normal = terms.swapaxes(1, 2) @ terms + _RIDGE * len(loss) * np.eye(len(self.terms))
        left = both - terms @ np.linalg.solve(normal, terms.swapaxes(1, 2) @ both)
        own, shared = np.einsum("jr,jrk->k", left[..., 0], both)
        return float(shared / own)

    def _aside(self, values: Array) -> Array:
        return off_path(values[self.rows], self.velocity[self.rows], self.scale) / self.scale


def model_after(estimate: ServoEstimate, run: MeasuredRun, repeats: bool | None) -> ServoEstimate:
    """Return the model after a run. Only its `misses` grow if the run was too surprising.

    `repeats` says whether the run has agreed with an earlier one of its move, if there was one.
    """
    needed, rows = run.correction + run.remedy(estimate.coefficients, run.cutoff), run.rows
    surprise, usual = (
        run.peak(needed - predicted(run.terms, estimate.coefficients)),
        estimate.surprise,
    )
    if estimate.runs == 1 and (repeats is False or usual > _UNUSUAL * run.peak(needed)):
        # The first run, which had none to be compared with, may have been pushed.
        return model_after(ServoEstimate.unknown(len(run.scale)), run, None)
    share = run.size(needed - foreseen(estimate, run.terms, run.scale)) / (run.size(needed) + 1e-12)
    unusual = estimate.runs > 1 and surprise > _UNUSUAL * usual and not repeats
    if unusual and estimate.misses < _MOST_MISSES:
        # A push is as large without the model. If the model has spoiled the run, it is taken back.
        share = share if share > _WORSE else estimate.share
        return estimate._replace(share=share, misses=estimate.misses + 1)
    usual = (usual or surprise) ** (1 - _AVERAGING) * surprise**_AVERAGING
    estimate = estimate._replace(surprise=usual, share=share, runs=estimate.runs + 1, misses=0)
    return refined(estimate, run.terms[:, rows], needed[rows], run.scale)


def first_memory(run: MeasuredRun, coefficients: Array) -> Correction:
    """Return the memory of a run that no other has agreed with yet."""
    rest = run.correction - predicted(run.terms, coefficients)
    return Correction(coefficients, rest, rest, run.error, _FIRST_SCATTER * run.peak(run.error))


def agrees(memory: Correction, run: MeasuredRun) -> bool:
    """Tell whether a run's error is the best run's, but for the change of the correction."""
    scatter, change = _scatter(memory, run)
    return scatter <= _UNUSUAL * memory.scatter + _ANSWER * change


def memory_after(memory: Correction, run: MeasuredRun, coefficients: Array) -> Correction:
    """Return `memory` after a run that agrees with it, beside a model with `coefficients`.

    A correction that has made the run worse is taken back, and the next steps are smoother.
    """
    model = predicted(run.terms, coefficients)
    best = memory.best + predicted(run.terms, memory.coefficients) - model
    error, least = run.size(run.error), run.size(memory.best_error)
    # The best correction was tried again, so this is what it gives today.
    retried = np.array_equal(memory.upcoming, memory.best)
    later = memory._replace(
        coefficients=coefficients, best=best, runs=memory.runs + 1, missed=False
    )
    if error > _WORSE * least and not retried:
        return later._replace(upcoming=best, setbacks=memory.setbacks + 1)
    if error <= least or retried:
        later = later._replace(best=run.correction - model, best_error=run.error)
    cutoff = max(run.cutoff * _NARROWING**memory.setbacks, _LOWEST_CUTOFF)
    gain = float(np.clip(_GAIN_RUNS / memory.runs, _LEAST_GAIN, 1))
    scatter = memory.scatter + _AVERAGING * (_scatter(memory, run)[0] - memory.scatter)
    # The slow part of the error is about to go, and the rest may grow up to the uncorrected one.
    room = run.size(run.correction + run.error) - run.size(fast_part(run.error))
    step = cautious(gain * run.remedy(coefficients, cutoff), room, run.scale)
    return later._replace(upcoming=run.correction + step - model, scatter=scatter)


def _scatter(memory: Correction, run: MeasuredRun) -> tuple[float, float]:
    """Return by what peaks the run differs from the best: unexplained, and in its correction."""
    change = run.correction - memory.best - predicted(run.terms, memory.coefficients)
    return run.peak(run.error - memory.best_error + change), run.peak(change)
