"""Tells the lag of a position controller from its path error, and what a corrector would leave.

A lag that all joints share moves nothing off the path. What differs between the joints does.
"""

from typing import Any, NamedTuple

import numpy as np

from qdob_ros.analysis.logs.log import Log
from qdob_ros.analysis.moves import Moves
from qdob_ros.analysis.speed import trajectory_time
from qdob_ros.arrays import Array, Mask
from qdob_ros.corrector.grid import low_pass, rms
from qdob_ros.corrector.servo_model import foreseen, off_path, refined, terms_of
from qdob_ros.corrector.shift import best_shift, resampled
from qdob_ros.store.servo import STEP, ServoEstimate
from qdob_ros.trajectory.spline import Spline
from qdob_ros.units import main_joints, threshold_scale

_LONGEST_LAG = 0.6  # s, with the wait for a goal's start; the slowest drivers have half of it
_SHORTEST_LAG = 0.004  # s; a torque controller's viscous friction looks like a lag of up to this
_BY_LAG = 0.7  # of the error; a position controller's lag accounts for more than the rest
_PIECE = 5.0  # s; a motion that never rests is fitted in stretches of this length
_MOST_RUNS = 40  # the newest, for each joint's lag and for the forecast
_FEWEST_JUDGED = 2  # runs that the model has not seen, after as many that it has
_FEWEST_ROWS = 20  # of the corrector's grid, in a run that it learns from
_TRAVEL = 0.02  # rad; a joint that moves less shows no lag
_BAND = 60.0  # rad/s, up to which a corrector works


class Lags(NamedTuple):
    """Times are in s. Errors are RMS while the arm moves, in rad."""

    shared: float
    """The median of the runs' shifts, of which each fits all joints best."""

    of_joints: Array
    """NaN for a joint that hardly moves."""

    errors: Array
    """Three rows by joints: as logged, after the shared shift, and after the joint's own."""

    main: Mask
    """The joints of the totals."""

    left: float | None
    """The share of the path error that the corrector would leave of a new move, if that shows."""

    @property
    def totals(self) -> Array:
        """`errors` over the main joints."""
        return np.sqrt(np.mean(self.errors[:, self.main] ** 2, axis=1))


class _Run(NamedTuple):
    rows: slice
    """Those of the reference's motion."""

    curve: Spline
    times: Array
    positions: Array
    shift: float


def is_corrector(log: Log) -> bool:
    """Tell whether the corrector has recorded the log."""
    return bool(log.parameters.get("command") == "position")


def find_lags(
    log: Log, moves: Moves | None, prismatic: Mask, model: Any, start: float = 0.0
) -> tuple[Lags, Array] | None:
    """Return the lags from `start` in s on, and the log's error without the shared one.

    None unless the log is of a position controller: it has no efforts, and the arm follows late.
    """
    has_efforts = log.effort is not None and bool(np.nan_to_num(log.effort).any())
    if log.reference is None or log.error is None or has_efforts:
        return None
    scale, clock, runs = threshold_scale(prismatic), trajectory_time(log), []
    error, position = log.error.copy(), log.reference - log.error
    for rows in _stretches(log, moves, start):
        if not np.any(np.ptp(log.reference[rows], axis=0) > _TRAVEL * scale):
            continue
        # The next move may follow at once, so the curve reaches beyond this one.
        span = log.time[rows.start] - _LONGEST_LAG, log.time[rows.stop - 1] + _LONGEST_LAG
        wide = slice(*np.searchsorted(log.time, span))
        curve, shift = Spline(clock[wide], log.reference[wide]), 0.0
        for _ in range(2):
            late = slice(*np.searchsorted(clock, clock[[rows.start, rows.stop - 1]] + shift))
            shift = best_shift(curve, clock[late], position[late], 1 / scale, shift)
        if abs(shift) < _LONGEST_LAG and late.stop > late.start:
            errors = curve.sample(clock[wide] - shift)[:, 0] - position[wide]
            after = slice(rows.start, wide.stop)
            error[after] = resampled(clock[after] + shift, clock[wide], errors)
            runs.append(_Run(rows, curve, clock[late], position[late], shift))
            runs = runs[-_MOST_RUNS:]
    shared = float(np.median([run.shift for run in runs])) if runs else 0.0
    if not runs or (shared < _SHORTEST_LAG and not is_corrector(log)):
        return None
    ahead, own = _of_joints(runs, scale)
    tables = ([each[run.rows] for run in runs] for each in (log.error, error))
    errors = np.sqrt([np.mean(np.vstack(each) ** 2, axis=0) for each in (*tables, own)])
    if rms(errors[1] / scale) > _BY_LAG * rms(errors[0] / scale) and not is_corrector(log):
        return None
    left = None
    if not (is_corrector(log) and log.parameters.get("qdob.compensate")):
        left = _forecast(runs, clock, error, model if hasattr(model, "gravity") else None, scale)
    return Lags(shared, shared + ahead, errors, main_joints(prismatic), left), error


def _stretches(log: Log, moves: Moves | None, start: float) -> list[slice]:
    """Return the rows of each run. Each has a start of its own, which need not be in the log."""
    if moves:
        spans = [x for move in moves.each for x in zip(move.starts, move.durations, strict=True)]
    else:
        spans = [(time, _PIECE) for time in np.arange(start, log.time[-1], _PIECE)]
    edges = (np.searchsorted(log.time, [time, time + length]) for time, length in sorted(spans))
    return [
        slice(first, stop + 1) for first, stop in edges if first + 1 < stop < len(log.time)
    ] or [slice(min(int(np.searchsorted(log.time, start)), len(log.time) - 1), len(log.time))]


def _of_joints(runs: list[_Run], scale: Array) -> tuple[Array, list[Array]]:
    """Return each joint's lag beyond the shared one, and each run's error without either."""
    extra = np.zeros(len(scale))
    for _ in range(4):
        errors, velocities = [], []
        for run in runs:
            each = [
                run.curve.sample(run.times - run.shift - x)[:, :2, n] for n, x in enumerate(extra)
            ]
            position, velocity = np.transpose(each, (2, 1, 0))
            errors.append(position - run.positions)
            velocities.append(velocity)
        error, velocity = np.vstack(errors), np.vstack(velocities)
        moves = np.max([np.ptp(run.positions, axis=0) for run in runs], axis=0) > _TRAVEL * scale
        extra += moves * np.sum(error * velocity, axis=0) / (np.sum(velocity**2, axis=0) + 1e-300)
        extra = extra.clip(-_LONGEST_LAG, _LONGEST_LAG)
    return np.where(moves, extra, np.nan), errors


def _forecast(
    runs: list[_Run], clock: Array, error: Array, model: Any, scale: Array
) -> float | None:
    """Replay the runs through the corrector's model. Each is judged before it is learned from."""
    estimate, before, after = ServoEstimate.unknown(len(scale)), [], []
    for run in runs:
        times = np.arange(clock[run.rows.start], clock[run.rows.stop - 1], STEP)
        if len(times) < _FEWEST_ROWS:
            continue
        position = run.curve.sample(times)[:, 0]
        velocity = np.gradient(low_pass(position, _BAND), STEP, axis=0)
        states = np.stack([position, velocity, np.gradient(velocity, STEP, axis=0)], axis=1)
        terms, needed = (
            terms_of(states, model, scale),
            resampled(times, clock[run.rows], error[run.rows]),
        )
        before.append(needed / scale)
        after.append(off_path(needed - foreseen(estimate, terms, scale), terms[0], scale) / scale)
        estimate = refined(estimate, terms, needed, scale)
    judged = slice(len(before) // 2, None)
    if len(before) < 2 * _FEWEST_JUDGED:
        return None
    return min(rms(np.vstack(after[judged])) / max(rms(np.vstack(before[judged])), 1e-300), 1.0)
