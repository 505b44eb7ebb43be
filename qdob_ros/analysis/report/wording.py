"""The results of an analysis in words, for the terminal and for the page alike."""

import math
from collections.abc import Mapping
from itertools import compress

import numpy as np

from qdob_ros.analysis.comparison import Comparison, ratio
from qdob_ros.analysis.examination import Examination
from qdob_ros.analysis.findings.finding import Finding
from qdob_ros.analysis.findings.repetition import LEAST_REPEATING
from qdob_ros.analysis.lag import Lags
from qdob_ros.analysis.moves import Moves
from qdob_ros.analysis.numbers import during, number, percent
from qdob_ros.analysis.report.units import is_mixed, shared_unit, unit_of
from qdob_ros.analysis.result import Analysis
from qdob_ros.analysis.settings import Settings
from qdob_ros.analysis.totals import rms_over
from qdob_ros.parameters.sections import flow_text
from qdob_ros.units import PRISMATIC

_MOST_LEFT = 0.7  # of the RMS; what is left if half of the mean square is removed
_SAME_RMS = 0.02  # relative; a smaller difference names no winner
_END_OF_YAML = "...\n"  # what follows a document that is one value


def headline(run: Examination) -> str:
    """Return the verdict on one run."""
    if run.findings is None:
        return ""
    warnings = [finding for finding in run.findings if finding.level == "warning"]
    if warnings:
        count = "One warning" if len(warnings) == 1 else f"{len(warnings)} warnings. The first"
        fault = "".join(f" {each.title}." for each in warnings[1:] if each.cause == "fault")
        return f"{count}: {warnings[0].title}.{fault}"
    if not run.analysis.is_error:
        return "No warning, but without a reference the log cannot show how well the arm tracks."
    return "No warning: nothing was found wrong." + " The error can still be lowered." * bool(
        run.findings
    )


def headlines(runs: Mapping[str, Examination]) -> list[str]:
    """Return the verdict on each of two runs, which go by label."""
    return [
        f"{label}, analysed {during(run.analysis.window)}. {headline(run)}".rstrip()
        for label, run in runs.items()
    ]


def changes_text(finding: Finding) -> list[str]:
    """Return the parameters to try, each as a line of a parameter file."""
    return [
        f"{name}: {flow_text(value).removesuffix(_END_OF_YAML).strip()}"
        for name, value in finding.changes.items()
    ]


def summary(run: Examination) -> list[list[str]]:
    """Return paragraphs that say where the error is, and whether a QDOB would help.

    Each is about one span of time, which its first sentence gives.
    """
    analysis, paragraphs = run.analysis, []
    if run.fault and (around := run.fault.around):
        scale, unit = unit_of(around)
        joint = int(np.where(around.main, around.peak, -1).argmax())
        paragraphs.append([
            f"Around the fault at {run.fault.event.time:.5g} s, {during(around.window)}, the error "
            f"reaches {number(scale * around.peak[joint])} {unit}, on {around.joints[joint]}."
        ])  # fmt: skip
    sentences = _periodic(analysis) if analysis.period else _in_time(analysis)
    if is_mixed(analysis):
        sentences.append(_prismatic_sentence(analysis))
    if analysis.parked_joints:
        sentences.append(f"Parked, and so not counted: {', '.join(analysis.parked_joints)}.")
    paragraphs.append(sentences + _predicted(analysis))
    if run.tool is not None:
        size, span = number(1e3 * run.tool.rms), during(run.tool.window)
        paragraphs.append([f"By the URDF, the tool is {size} mm RMS from its place {span}."])
    if run.lags is not None:
        paragraphs.append([_lag_sentence(analysis, run.lags)])
    if run.moves is not None:
        paragraphs.append([_moves_sentence(analysis, run.moves), _worst_move(analysis, run.moves)])
    if run.model is not None and run.model.error_share is not None and not run.fault:
        span = during((run.model.times[0], run.model.times[-1]))
        paragraphs.append([
            f"By the efforts {span}, the same feedback with learn_model would leave about "
            f"{percent(run.model.error_share)} of the error's RMS, also on moves that are new."
        ])  # fmt: skip
    return paragraphs


def _worst_move(analysis: Analysis, moves: Moves) -> str:
    (scale, unit), move = unit_of(analysis), moves.worst_first[0]
    return (
        f"The worst is move {move.name}, with {number(scale * move.rms[-1])} {unit} RMS in its "
        f"run at {move.starts[-1]:.5g} s."
    )


def _lag_sentence(analysis: Analysis, lags: Lags) -> str:
    (logged, path, _), (scale, unit) = lags.totals, unit_of(analysis)
    return (
        f"The arm follows {number(1e3 * lags.shared)} ms late, which moves nothing off the path. "
        f"While it moves, its error is {number(scale * logged)} {unit}, and without that lag "
        f"{number(scale * path)} {unit}. That is the path error, and the moves are judged by it."
    )


def _periodic(analysis: Analysis) -> list[str]:
    harmonic = int(analysis.harmonics[analysis.worst].argmax()) + 1
    return [
        f"{_size(analysis)} over {len(analysis.steady)} periods of {analysis.period:.6g} s, "
        f"{during(analysis.window)}. {percent(analysis.total_repeating_share)} of it repeats.",
        f"It is largest on {analysis.joints[analysis.worst]}, whose strongest harmonic is number "
        f"{harmonic}, at {number(harmonic * math.tau / analysis.period)} rad/s, or "
        f"{number(harmonic / analysis.period)} Hz.",
    ]


def _in_time(analysis: Analysis) -> list[str]:
    scale, unit = unit_of(analysis)
    return [
        f"{_size(analysis)} {during(analysis.window)}. The log shows no period, so there "
        "are no harmonics.",
        f"It is largest on {analysis.joints[analysis.worst]}, where it reaches "
        f"{number(scale * analysis.peak[analysis.worst])} {unit}.",
    ]


def _size(analysis: Analysis) -> str:
    scale, unit = unit_of(analysis)
    subject = "error" if analysis.is_error else "measured signal"
    return f"The {subject} is {number(scale * analysis.total_rms)} {unit} RMS"


def _moves_sentence(analysis: Analysis, moves: Moves) -> str:
    runs = sum(len(move.starts) for move in moves.each)
    span = during((moves.start, moves.end))
    if not moves.repeated:
        return f"There are {runs} moves {span}. None of them comes twice, so none can be learned."
    again, share = sum(len(move.starts) for move in moves.repeated), moves.repeating_share
    text = (
        f"Of {runs} runs {span}, {again} belong to a move that comes again. {percent(share)} "
        "of the mean square error during the moves is the same from run to run."
    )
    given = Settings(analysis.parameters).get
    if given("qdob.learn_moves") or (given("command") and given("qdob.compensate")):
        return text
    if share < LEAST_REPEATING:
        return f"{text} Learning the moves would not help much."
    left = number(100 * math.sqrt(1 - share))
    return (
        f"{text} Learning the moves can remove that part, which at best leaves {left} % of the RMS."
    )


def _predicted(analysis: Analysis) -> list[str]:
    scale, unit = unit_of(analysis)
    prediction = analysis.prediction
    if prediction is None:
        return []
    repeats = analysis.total_repeating_share >= LEAST_REPEATING
    if not repeats or prediction.total_rms > _MOST_LEFT * analysis.total_rms:
        verdict = "A QDOB would not help much here: it would leave"
    else:
        verdict = "A QDOB would leave"
    return [
        f"{verdict} about {number(scale * prediction.total_rms)} {unit}, with period "
        f"{prediction.period:.6g} s, separation_frequency {prediction.separation_frequency:.3g} "
        f"rad/s and harmonic_cutoff {prediction.harmonic_cutoff:.3g} rad/s. That is linear theory: "
        "allow a factor of three, and run qdob check before you use the values. "
        f"{prediction.caveat}".rstrip(),
    ]


def _prismatic_sentence(analysis: Analysis) -> str:
    joints, (scale, _) = analysis.prismatic, unit_of(analysis)
    unit = PRISMATIC.small if analysis.is_error else PRISMATIC.position
    names = ", ".join(compress(analysis.joints, joints))
    repeats = ""
    if analysis.period:
        repeats = f", and {percent(analysis.repeating_share_over(joints))} of that repeats"
    return (
        f"Those figures are for the revolute joints. On {names} "
        f"it is {number(scale * rms_over(analysis.rms, joints))} {unit} RMS{repeats}."
    )


def verdict(comparison: Comparison, runs: Mapping[str, Examination]) -> str:
    """Return the sentences that say whether a change helped."""
    labels = list(runs)
    if not comparison.is_fair:
        faults = "".join(
            f"{label} had a fault at {run.fault.event.time:.5g} s. "
            for label, run in runs.items()
            if run.fault
        )
        return f"{faults}The runs did not do the same work, so neither is called better."
    if not is_mixed(comparison):
        return _main_verdict(comparison, labels)
    joints = comparison.prismatic
    times = float(ratio(comparison.rms_over(joints)))
    return (
        f"On the revolute joints, {_main_verdict(comparison, labels)} On "
        f"{', '.join(compress(comparison.joints, joints))}, {labels[1]} has "
        f"{number(times)} times the RMS of {labels[0]}."
    )


def _main_verdict(comparison: Comparison, labels: list[str]) -> str:
    first, second = comparison.total_rms
    if abs(first - second) <= _SAME_RMS * max(first, second):
        return f"{labels[0]} and {labels[1]} have the same RMS, within {100 * _SAME_RMS:g} %."
    better = int(second < first)
    amplitudes = comparison.total_harmonics
    lower = int((amplitudes[better] < amplitudes[1 - better]).sum())
    harmonics = f" It is lower in {lower} of {amplitudes.shape[1]} harmonics."
    (small, large), (scale, unit) = sorted((first, second)), shared_unit(comparison)
    return (
        f"{labels[better]} is better than {labels[1 - better]} by a factor of "
        f"{number(large / small if small else math.inf)}: {number(scale * small)} against "
        f"{number(scale * large)} {unit} RMS.{harmonics * bool(amplitudes.size)}"
    )
