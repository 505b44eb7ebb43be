"""From any log to what is wrong with the run, and all else that a report shows of it."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qdob_ros.analysis.analysis_choice import chosen_analysis, gave_the_period, last_fault
from qdob_ros.analysis.end_effector import Kinematics
from qdob_ros.analysis.findings.finding import BEFORE_FAULT, Evidence, Finding
from qdob_ros.analysis.findings.search import MOST_FINDINGS, findings_of
from qdob_ros.analysis.lag import Lags, find_lags
from qdob_ros.analysis.logs.log import Event, Log
from qdob_ros.analysis.model_fit import ModelFit, fit_model
from qdob_ros.analysis.moves import Moves, find_moves, named_alike
from qdob_ros.analysis.result import Analysis
from qdob_ros.analysis.settings import tunings
from qdob_ros.analysis.speed import speed_note
from qdob_ros.analysis.time_domain import analyze_in_time
from qdob_ros.analysis.tool_path import ToolPath, tool_path
from qdob_ros.analysis.totals import prismatic_mask, rms_over
from qdob_ros.analysis.traces import Traces, traces_of
from qdob_ros.errors import InputError

_NOT_LINEAR = ("ringing", "growing", "saturation", "reference")
_SHOWN_MOVES = 10.0  # s up to the end of the last move, for the tool's path; a few moves
_AFTER_FAULT = 1.0  # s; the hold has caught the arm by then
_REPORTED_WITHIN = 1.0  # s after the reference jumps to the arm, as diagnostics come that often


class Tuning(NamedTuple):
    """A stretch of a log with the same parameters."""

    span: tuple[float, float]
    """Its start and end, in s."""

    rms: float
    """Of its error over the main joints, in rad."""

    change: str
    """What began it."""


class Incident(NamedTuple):
    """A fault in the analysed time or after it, or one that was never mended."""

    event: Event

    around: Analysis | None
    """The seconds around it, unless they have too few samples."""


@dataclass(frozen=True)
class Examination:
    """One run. It holds no copy of the log, so it is small however long that was."""

    analysis: Analysis

    findings: tuple[Finding, ...] | None = None
    """The most urgent first. None if there was no log to look in."""

    moves: Moves | None = None
    tool: ToolPath | None = None
    traces: Traces | None = None
    events: tuple[Event, ...] = ()
    model: ModelFit | None = None

    lags: Lags | None = None
    """Those of a position controller. The errors in `moves` are then path errors."""

    fault: Incident | None = None

    ringing: Analysis | None = None
    """The samples that show the ringing of a finding."""

    tunings: tuple[Tuning, ...] = ()
    """Empty if the parameters never changed."""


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
    analysis, fault = chosen_analysis(log, moves, period, start, end, model), last_fault(log)
    lags, on_path = None, log
    if found := find_lags(log, moves, prismatic, model, start or 0.0):
        lags, on_path = found[0], replace(log, error=found[1])
        moves = find_moves(on_path, prismatic, start or 0.0)
        analysis = replace(analysis, prediction=None)
    evidence = Evidence(log, analysis, moves, lags, fit_model(log, model))
    findings = _findings(evidence, end, model)
    ringing = next((finding for finding in findings if finding.frequency), None)
    if period is None and ringing and gave_the_period(ringing, log, analysis):
        analysis = analyze_in_time(log, start, min(fault, end or math.inf), model)
        evidence = replace(evidence, analysis=analysis)
    if analysis.prediction and any(finding.cause in _NOT_LINEAR for finding in findings):
        note = (
            "What a QDOB would leave is not predicted: that takes a stable loop within its limits."
        )
        analysis = replace(analysis, prediction=None, notes=(*analysis.notes, note))
    traces = traces_of(log, evidence.rows, _before_jump(evidence))
    events = tuple(event for event in log.events if event.kind != "move")
    if any(finding.cause == "reference" for finding in findings):
        return Examination(analysis, findings, traces=traces, events=events)
    incident = None
    if event := evidence.fault or next((x for x in evidence.faults if x.time == fault), None):
        span = (max(event.time - BEFORE_FAULT, 0.0), event.time + _AFTER_FAULT)
        incident = Incident(event, _part(log, span, model))
    return Examination(
        analysis,
        findings,
        moves,
        _tool(replace(evidence, log=on_path), model),
        traces,
        events,
        evidence.model,
        lags,
        incident,
        _part(log, ringing.span, model) if ringing and ringing.span else None,
        _tunings(log, analysis),
    )


def side_by_side(first: Examination, second: Examination) -> tuple[Examination, Examination]:
    """Return two runs in which the same move has the same name."""
    ours, theirs = first.analysis, second.analysis
    if not (first.moves and second.moves and ours.joints == theirs.joints):
        return first, second
    blur = max(ours.sample_time, theirs.sample_time)
    moves = named_alike(first.moves, second.moves, ours.prismatic, blur)
    return replace(first, moves=moves[0]), replace(second, moves=moves[1])


def _findings(
    evidence: Evidence, end: float | None, model: Kinematics | None
) -> tuple[Finding, ...]:
    """A last tuning that is too short to be analysed may still have done harm."""
    findings, (since, _) = findings_of(evidence), tunings(evidence.log)[-1]
    if evidence.fault or since < evidence.analysis.window[1]:
        return findings
    if not (last := _part(evidence.log, (since, end or math.inf), model)):
        return findings
    later = findings_of(Evidence(evidence.log, last, None, evidence.lags))
    harm = {each.cause: each for each in later if each.level == "warning"}
    return (*harm.values(), *(x for x in findings if x.cause not in harm))[:MOST_FINDINGS]


def _part(log: Log, span: tuple[float, float], model: Kinematics | None) -> Analysis | None:
    with suppress(InputError):
        return analyze_in_time(log, *span, model)
    return None


def _tunings(log: Log, analysis: Analysis) -> tuple[Tuning, ...]:
    if log.error is None or len(spans := tunings(log)) < 2:
        return ()
    changes = {event.time: event.text for event in log.events if event.kind == "parameter"}
    return tuple(
        Tuning(
            (start, min(end, float(log.time[-1]))),
            rms_over(np.sqrt(np.einsum("nj,nj->j", error, error) / len(error)), analysis.main),
            changes.get(start, ""),
        )
        for start, end in spans
        if len(error := log.error[slice(*np.searchsorted(log.time, [start, end]))])
    )


def _before_jump(evidence: Evidence) -> slice:
    """Return the rows of the evidence, up to where a fault sets the reference to the arm."""
    log, rows = evidence.log, evidence.rows
    if not evidence.fault or log.error is None:
        return rows
    first = max(int(np.searchsorted(log.time, evidence.fault.time - _REPORTED_WITHIN)), rows.start)
    steps = np.abs(np.diff(log.error[first : rows.stop + 1], axis=0)).max(axis=1)
    return slice(rows.start, first + int(steps.argmax())) if len(steps) else rows


def _tool(evidence: Evidence, model: Kinematics | None) -> ToolPath | None:
    log, rows = evidence.log, _before_jump(evidence)
    if (
        model is None
        or log.reference is None
        or log.error is None
        or len(time := log.time[rows]) < 2
    ):
        return None
    span = evidence.analysis.period or _SHOWN_MOVES
    first = min(int(np.searchsorted(time, time[-1] - span)), len(time) - 2)
    shown = slice(rows.start + first, rows.stop)
    return tool_path(model, log.time, log.reference, log.error, rows, shown)
