"""Chooses how a log is analysed: by its periods, or in the time domain."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qdob_ros.analysis.end_effector import Kinematics
from qdob_ros.analysis.findings.finding import Finding
from qdob_ros.analysis.findings.repetition import LEAST_REPEATING
from qdob_ros.analysis.logs.log import Log
from qdob_ros.analysis.moves import Moves
from qdob_ros.analysis.period import FEWEST_SAMPLES
from qdob_ros.analysis.result import Analysis
from qdob_ros.analysis.run_analysis import NoPeriodError, analyze
from qdob_ros.analysis.sampling import interpolate
from qdob_ros.analysis.speed import steady_stretch, stretch_note
from qdob_ros.analysis.steady_state import SAME_REFERENCE
from qdob_ros.analysis.time_domain import analyze_in_time
from qdob_ros.errors import InputError

_MOST_FAULTS = 4  # the newest; the controller's and the guard's may come together
_HOLDS = 0.1  # share of the samples in which a hold's reference changes, as it latches the pose
_LEAST_HARMONIC = 1e-3  # of the largest error in the log; no learning removes more
_COMPARED_POINTS = 2001
_FEW_WAVES = 3.5  # of a ringing in the period of an arm at rest; a cam has more


def chosen_analysis(
    log: Log,
    moves: Moves | None,
    period: float | None,
    start: float | None,
    end: float | None,
    model: Kinematics | None,
) -> Analysis:
    """Return the analysis of the motion between `start` and `end` in s."""
    analysis = _analysis(log, moves, period, start, end, model)
    # A hold that follows a fault says nothing of the motion, however long it lasts.
    fault = last_fault(log)
    if (start or 0) + FEWEST_SAMPLES * analysis.sample_time < fault < (end or math.inf) and (
        not analysis.period or analysis.window[0] >= fault
    ):
        with suppress(InputError):
            analysis = _analysis(log, moves, period, start, fault, model)
    return analysis


def _analysis(
    log: Log,
    moves: Moves | None,
    period: float | None,
    start: float | None,
    end: float | None,
    model: Kinematics | None,
) -> Analysis:
    try:
        analysis = _at_one_speed(log, period, start, end, model)
        is_plain = moves is None and _repeats_something(log, analysis)
        if period is not None or is_plain or _is_periodic(log, analysis):
            return analysis
    except NoPeriodError as error:
        if period is not None or (moves is None and end is None and last_fault(log) == math.inf):
            log = replace(log, notes=(*log.notes, str(error)))
    return analyze_in_time(log, start, end, model)


def _at_one_speed(
    log: Log, period: float | None, start: float | None, end: float | None, model: Kinematics | None
) -> Analysis:
    """A motion has another period at each speed factor."""
    if start is None and (stretch := steady_stretch(log)) and stretch.start < (end or math.inf):
        log = replace(log, notes=(*log.notes, stretch_note(stretch)))
        start, end = stretch.start or None, min(stretch.end, end or math.inf)
    return analyze(log, period, start, end, model)


def _repeats_something(log: Log, analysis: Analysis) -> bool:
    """A burst of ringing gives a period too, and so does one small joint of a longer motion."""
    change, size = _change_of_reference(log, analysis)
    is_other = log.error is None or change > 2 * (1 - LEAST_REPEATING) * size > 0
    if is_other and analysis.total_repeating_share < LEAST_REPEATING:
        return False
    return bool(analysis.harmonics.max() >= _LEAST_HARMONIC * np.abs(analysis.trace).max())


def gave_the_period(ringing: Finding, log: Log, analysis: Analysis) -> bool:
    """Tell whether the period that was found is only that of a ringing."""
    waves = (ringing.frequency or 0.0) * analysis.period
    is_doubtful = waves > 0 and (waves < _FEW_WAVES or _reference_moves(log))
    return is_doubtful and not _is_periodic(log, analysis)


def _reference_moves(log: Log) -> bool:
    return log.reference is not None and bool(np.ptp(log.reference, axis=0).any())


def last_fault(log: Log) -> float:
    """Return the time in s of the first fault after which the arm only holds, or infinity."""
    if log.reference is None:
        return math.inf
    for event in [event for event in log.events if event.kind == "fault"][-_MOST_FAULTS:]:
        after = log.reference[np.searchsorted(log.time, event.time) :]
        if len(after) > FEWEST_SAMPLES and (after[1:] != after[:-1]).any(axis=1).mean() < _HOLDS:
            return event.time
    return math.inf


def _is_periodic(log: Log, analysis: Analysis) -> bool:
    """Tell whether the reference moves in the analysed periods, and repeats to within rounding.

    Goals with uneven waits between them may look periodic to a search, or leave it only a rest.
    """
    change, size = _change_of_reference(log, analysis)
    is_large = math.sqrt(size) > _LEAST_HARMONIC * np.abs(analysis.trace).max()
    return bool(change < SAME_REFERENCE**2 * size and is_large)


def _change_of_reference(log: Log, analysis: Analysis) -> tuple[float, float]:
    """Return the variance of its change from one analysed period to the next, and its own."""
    if log.reference is None:
        return 0.0, 0.0
    start, end = analysis.window
    at = np.linspace(start, end - analysis.period, _COMPARED_POINTS)
    early, late = (
        interpolate(log.time, log.reference, at + shift, math.inf)[0]
        for shift in (0, analysis.period)
    )
    # A continuous joint may have made whole turns, which a variance does not see.
    return float(np.var(late - early, axis=0).sum()), float(np.var(late, axis=0).sum())
