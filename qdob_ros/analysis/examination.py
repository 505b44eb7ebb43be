"""From any log to what is wrong with the run, and all else that a report shows of it."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from qdob_ros.analysis.end_effector import Kinematics
from qdob_ros.analysis.findings.finding import Evidence, Finding
from qdob_ros.analysis.findings.search import findings_of
from qdob_ros.analysis.lag import Lags, find_lags
from qdob_ros.analysis.logs.log import Event, Log
from qdob_ros.analysis.model_fit import ModelFit, fit_model
from qdob_ros.analysis.moves import Moves, find_moves
from qdob_ros.analysis.period import FEWEST_SAMPLES
from qdob_ros.analysis.run_analysis import Analysis, NoPeriodError, analyze
from qdob_ros.analysis.sampling import interpolate
from qdob_ros.analysis.speed import speed_note, steady_stretch, stretch_note
from qdob_ros.analysis.steady_state import SAME_REFERENCE
from qdob_ros.analysis.time_domain import AnyAnalysis, analyze_in_time
from qdob_ros.analysis.tool_path import ToolPath, tool_path
from qdob_ros.analysis.totals import prismatic_mask
from qdob_ros.analysis.traces import Traces, traces_of
from qdob_ros.errors import InputError

_NOT_LINEAR = ("ringing", "growing", "saturation")
_SHOWN_MOVES = 10.0  # s up to the end of the last move, for the tool's path; a few moves
_MOST_FAULTS = 4  # the newest; the controller's and the guard's may come together
_HOLDS = 0.1  # share of the samples in which a hold's reference changes, as it latches the pose
_LEAST_HARMONIC = 1e-3  # of the largest error in the log; no learning removes more
_COMPARED_POINTS = 2001


@dataclass(frozen=True)
class Examination:
    """One run. It holds no copy of the log, so it is small however long that was."""

    analysis: AnyAnalysis

    findings: tuple[Finding, ...] | None = None
    """The most urgent first. None if there was no log to look in."""

    moves: Moves | None = None
    tool: ToolPath | None = None
    traces: Traces | None = None
    events: tuple[Event, ...] = ()
    model: ModelFit | None = None

    lags: Lags | None = None
    """Those of a position controller. The errors in `moves` are then path errors."""


def examine(
    log: Log,
    period: float | None = None,
    start: float | None = None,
    end: float | None = None,
    model: Kinematics | None = None,
) -> Examination:
    """Analyse `log` as `analyze` does or, if it has no period, in the time domain."""
    prismatic, log = prismatic_mask(log, model), replace(log, notes=log.notes + speed_note(log))
    moves = find_moves(log, prismatic, start or 0.0)
    analysis = _analysis(log, moves, period, start, end, model)
    # A hold that follows a fault says nothing of the motion, however long it lasts.
    fault = _last_fault(log)
    if (start or 0) + FEWEST_SAMPLES * analysis.sample_time < fault < (end or math.inf) and (
        not isinstance(analysis, Analysis) or analysis.window[0] >= fault
    ):
        with suppress(InputError):
            analysis = _analysis(log, moves, period, start, fault, model)
    lags, on_path = None, log
    if found := find_lags(log, moves, prismatic, model, start or 0.0):
        lags, on_path = found[0], replace(log, error=found[1])
        moves = find_moves(on_path, prismatic, start or 0.0)
        if isinstance(analysis, Analysis):
            analysis = replace(analysis, prediction=None)
    evidence = Evidence(log, analysis, moves, lags)
    findings = findings_of(evidence)
    is_linear = not any(finding.cause in _NOT_LINEAR for finding in findings)
    if isinstance(analysis, Analysis) and analysis.prediction and not is_linear:
        note = (
            "What a QDOB would leave is not predicted: that takes a stable loop within its limits."
        )
        analysis = replace(analysis, prediction=None, notes=(*analysis.notes, note))
    return Examination(
        analysis,
        findings,
        moves,
        _tool(replace(evidence, log=on_path), model),
        traces_of(log, analysis.largest, evidence.rows),
        tuple(event for event in log.events if event.kind != "move"),
        fit_model(log, model),
        lags,
    )


def _analysis(
    log: Log,
    moves: Moves | None,
    period: float | None,
    start: float | None,
    end: float | None,
    model: Kinematics | None,
) -> AnyAnalysis:
    try:
        analysis = _at_one_speed(log, period, start, end, model)
        is_plain = moves is None and _repeats_something(analysis)
        if period is not None or is_plain or _is_periodic(log, analysis):
            return analysis
    except NoPeriodError as error:
        if period is not None or moves is None:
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


def _repeats_something(analysis: Analysis) -> bool:
    """A burst of ringing gives a period too, and the calm after it then counts as settled."""
    return bool(analysis.harmonics.max() >= _LEAST_HARMONIC * np.abs(analysis.trace).max())


def _last_fault(log: Log) -> float:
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
    if log.reference is None:
        return False
    start, end = analysis.window
    at = np.linspace(start, end - analysis.period, _COMPARED_POINTS)
    early, late = (
        interpolate(log.time, log.reference, at + shift, math.inf)[0]
        for shift in (0, analysis.period)
    )
    size = np.var(late, axis=0).sum()
    # A continuous joint may have made whole turns.
    repeats = np.var(late - early, axis=0).sum() < SAME_REFERENCE**2 * size
    return bool(repeats and math.sqrt(size) > _LEAST_HARMONIC * np.abs(analysis.trace).max())


def _tool(evidence: Evidence, model: Kinematics | None) -> ToolPath | None:
    log, analysis, time = evidence.log, evidence.analysis, evidence.time
    if model is None or log.reference is None or log.error is None or len(time) < 2:
        return None
    span = analysis.period if isinstance(analysis, Analysis) else _SHOWN_MOVES
    first = min(int(np.searchsorted(time, time[-1] - span)), len(time) - 2)
    shown = slice(evidence.rows.start + first, evidence.rows.stop)
    return tool_path(model, log.reference, log.error, evidence.rows, shown)
