"""The results of an analysis in words and tables, for the terminal and for the page alike."""

import math
from collections.abc import Mapping
from itertools import compress

from qdob_ros.analysis.comparison import Comparison, ratio
from qdob_ros.analysis.examination import Examination
from qdob_ros.analysis.findings.finding import Finding
from qdob_ros.analysis.findings.repetition import LEAST_REPEATING
from qdob_ros.analysis.lag import Lags
from qdob_ros.analysis.model_fit import ModelFit
from qdob_ros.analysis.moves import Moves
from qdob_ros.analysis.numbers import number, percent
from qdob_ros.analysis.report.units import (
    is_mixed,
    joint_labels,
    shared_unit,
    unit_of,
)
from qdob_ros.analysis.run_analysis import Analysis, rms_over
from qdob_ros.analysis.settings import Settings
from qdob_ros.analysis.time_domain import AnyAnalysis
from qdob_ros.parameters.sections import flow_text
from qdob_ros.units import PRISMATIC, SETTLED

_MOST_LEFT = 0.7  # of the RMS; what is left if half of the mean square is removed
_SAME_RMS = 0.02  # relative; a smaller difference names no winner
_END_OF_YAML = "...\n"  # what follows a document that is one value
_MOST_MOVES = 50  # rows; moves.csv has all

Table = list[list[str]]
"""Rows of cells. The first row is the heading."""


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
    return [f"{label}. {text}" for label, run in runs.items() if (text := headline(run))]


def changes_text(finding: Finding) -> list[str]:
    """Return the parameters to try, each as a line of a parameter file."""
    return [
        f"{name}: {flow_text(value).removesuffix(_END_OF_YAML).strip()}"
        for name, value in finding.changes.items()
    ]


def summary(run: Examination) -> list[str]:
    """Return the sentences that say where the error is, and whether a QDOB would help."""
    analysis = run.analysis
    sentences = _periodic(analysis) if isinstance(analysis, Analysis) else _in_time(analysis)
    if is_mixed(analysis):
        sentences.append(_prismatic_sentence(analysis))
    if analysis.parked_joints:
        sentences.append(f"Parked, and so not counted: {', '.join(analysis.parked_joints)}.")
    if run.tool is not None:
        sentences.append(
            f"By the URDF, the tool is {number(1e3 * run.tool.rms)} mm RMS from where it should be."
        )
    if run.lags is not None:
        sentences.append(_lag_sentence(analysis, run.lags))
    if run.moves is not None:
        sentences.append(_moves_sentence(analysis, run.moves))
    if run.model is not None and run.model.error_share is not None:
        sentences.append(
            "With learn_model, the same feedback would leave about "
            f"{percent(run.model.error_share)} of the error's RMS, also on moves that are new."
        )
    return sentences + (_predicted(analysis) if isinstance(analysis, Analysis) else [])


def _lag_sentence(analysis: AnyAnalysis, lags: Lags) -> str:
    (logged, path, _), (scale, unit) = lags.totals, unit_of(analysis)
    return (
        f"The arm follows {number(1e3 * lags.shared)} ms late, which moves nothing off the path. "
        f"While it moves, its error is {number(scale * logged)} {unit}, and without that lag "
        f"{number(scale * path)} {unit}. That is the path error, and the moves are judged by it."
    )


def lag_table(analysis: AnyAnalysis, lags: Lags) -> Table:
    """Return each joint's lag, and its error in motion with the lags and without them."""
    scale, unit = unit_of(analysis)
    heading = ["joint", "lag, ms", f"error, {unit}", "path error", "without its own lag"]
    rows = zip(joint_labels(analysis), lags.of_joints, *(scale * lags.errors), strict=True)
    return [heading] + [
        [name, "-" if math.isnan(lag) else number(1e3 * lag), *map(number, errors)]
        for name, lag, *errors in rows
    ]


def model_table(analysis: AnyAnalysis, fit: ModelFit) -> Table:
    """Return each joint's friction, and the effort that is left to the feedback."""
    rows = zip(
        analysis.joints, fit.friction[0], fit.friction[-1], fit.lacking, fit.left, strict=True
    )
    heading = ["joint", "friction, slow", "at top speed", "left without it", "left with it"]
    return [heading, *([name, *map(number, values)] for name, *values in rows)]


def _periodic(analysis: Analysis) -> list[str]:
    start, end = analysis.window
    harmonic = int(analysis.harmonics[analysis.worst].argmax()) + 1
    return [
        f"{_size(analysis)} over {len(analysis.steady)} periods of {analysis.period:.6g} s, from "
        f"{start:.4g} s to {end:.4g} s. {percent(analysis.total_repeating_share)} of it repeats.",
        f"It is largest on {analysis.joints[analysis.worst]}, whose strongest harmonic is number "
        f"{harmonic}, at {number(harmonic * math.tau / analysis.period)} rad/s, or "
        f"{number(harmonic / analysis.period)} Hz.",
    ]


def _in_time(analysis: AnyAnalysis) -> list[str]:
    (start, end), (scale, unit) = analysis.window, unit_of(analysis)
    return [
        f"{_size(analysis)} from {start:.4g} s to {end:.4g} s. The log shows no period, so there "
        "are no harmonics.",
        f"It is largest on {analysis.joints[analysis.worst]}, where it reaches "
        f"{number(scale * analysis.peak[analysis.worst])} {unit}.",
    ]


def _size(analysis: AnyAnalysis) -> str:
    scale, unit = unit_of(analysis)
    subject = "error" if analysis.is_error else "measured signal"
    return f"The {subject} is {number(scale * analysis.total_rms)} {unit} RMS"


def _moves_sentence(analysis: AnyAnalysis, moves: Moves) -> str:
    runs = sum(len(move.starts) for move in moves.each)
    if not moves.repeated:
        return f"The log has {runs} moves, and none of them comes twice. So none can be learned."
    again, share = sum(len(move.starts) for move in moves.repeated), moves.repeating_share
    text = (
        f"Of {runs} runs in the log, {again} belong to a move that comes again. {percent(share)} "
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


def _prismatic_sentence(analysis: AnyAnalysis) -> str:
    joints, (scale, _) = analysis.prismatic, unit_of(analysis)
    unit = PRISMATIC.small if analysis.is_error else PRISMATIC.position
    names = ", ".join(compress(analysis.joints, joints))
    repeats = ""
    if isinstance(analysis, Analysis):
        repeats = f", and {percent(analysis.repeating_share_over(joints))} of that repeats"
    return (
        f"Those figures are for the revolute joints. On {names} "
        f"it is {number(scale * rms_over(analysis.rms, joints))} {unit} RMS{repeats}."
    )


def verdict(comparison: Comparison, labels: list[str]) -> str:
    """Return the sentences that say whether a change helped."""
    if not is_mixed(comparison):
        return _main_verdict(comparison, labels)
    joints = comparison.prismatic
    return (
        f"On the revolute joints, {_main_verdict(comparison, labels)} On "
        f"{', '.join(compress(comparison.joints, joints))}, {labels[1]} has "
        f"{number(float(ratio(comparison.rms_over(joints))))} times the RMS of {labels[0]}."
    )


def _main_verdict(comparison: Comparison, labels: list[str]) -> str:
    first, second = comparison.total_rms
    if abs(first - second) <= _SAME_RMS * max(first, second):
        return f"{labels[0]} and {labels[1]} have the same RMS, within {100 * _SAME_RMS:g} %."
    better = int(second < first)
    amplitudes = comparison.total_harmonics
    lower = int((amplitudes[better] < amplitudes[1 - better]).sum())
    harmonics = f", and is lower in {lower} of {amplitudes.shape[1]} harmonics"
    return (
        f"{labels[better]} has {percent(min(first, second) / max(first, second))} of the RMS of "
        f"{labels[1 - better]}{harmonics * bool(amplitudes.size)}."
    )


def joint_table(analysis: AnyAnalysis) -> Table:
    """Return a row for each joint."""
    scale, unit = unit_of(analysis)
    columns = {
        "joint": joint_labels(analysis),
        f"RMS, {unit}": [*map(number, scale * analysis.rms)],
        f"peak, {unit}": [*map(number, scale * analysis.peak)],
    }
    if isinstance(analysis, Analysis):
        columns["repeats"] = [*map(percent, analysis.repeating_share)]
        if analysis.prediction is not None:
            columns[f"with a QDOB, {unit}"] = [*map(number, scale * analysis.prediction.rms)]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def move_table_title(analysis: AnyAnalysis) -> str:
    """Return what `move_table` holds, without a full stop."""
    scale, unit = unit_of(analysis)
    return (
        f"Each move's RMS error in {unit}, and its time in ms to settle within "
        f"{scale * SETTLED:g} {unit}, in its first run and in its last"
    )


def move_table(moves: Moves) -> Table:
    """Return a row for each move that comes again, those with the most runs first."""
    table = [["move", "runs", "s", "RMS, first", "last", "settling, first", "last", "repeats"]]
    for move in sorted(moves.repeated, key=lambda move: -len(move.starts))[:_MOST_MOVES]:
        times = (f"{1e3 * x:.0f}" if x < math.inf else "never" for x in move.settling[[0, -1]])
        figures = map(number, (move.durations[-1], *(1e3 * move.rms[[0, -1]])))
        table.append(
            [move.name, str(len(move.starts)), *figures, *times, percent(move.repeating_share)]
        )
    return table


def harmonic_table(analysis: Analysis) -> Table:
    """Return a row for each harmonic, with peak amplitudes in the unit of display."""
    scale, _ = unit_of(analysis)
    headings, columns = joint_labels(analysis), list(scale * analysis.harmonics)
    if (tool := analysis.end_effector) is not None:
        headings += ["x+y+z, mm", "roll+pitch+yaw" + ", mrad" * bool(analysis.prismatic.all())]
        columns += [1e3 * tool.position_harmonics, 1e3 * tool.orientation_harmonics]
    return [["harmonic", "rad/s", *headings]] + [
        [str(order), number(2 * math.pi * order / analysis.period), *map(number, amplitudes)]
        for order, amplitudes in enumerate(zip(*columns, strict=True), 1)
    ]


def joint_comparison_table(comparison: Comparison, labels: list[str], scale: float) -> Table:
    """Return the RMS of each shared joint in both runs."""
    rows = zip(
        joint_labels(comparison), *(scale * comparison.rms), ratio(comparison.rms), strict=True
    )
    return [["joint", *labels, "second / first"]] + [
        [name, *map(number, values)] for name, *values in rows
    ]


def harmonic_comparison_title(comparison: Comparison) -> str:
    """Return what `harmonic_comparison_table` holds, without a full stop."""
    joints = "revolute joints" if is_mixed(comparison) else "joints"
    unit = shared_unit(comparison)[1]
    return f"Peak amplitudes in {unit}, summed over the {joints}; then each joint's ratio"


def harmonic_comparison_table(comparison: Comparison, labels: list[str], scale: float) -> Table:
    """Return each harmonic's sum over the joints in both runs, and the ratio joint by joint."""
    totals = comparison.total_harmonics
    columns = [*(scale * totals), ratio(totals), *ratio(comparison.harmonics)]
    return [["harmonic", *labels, "second / first", *comparison.joints]] + [
        [str(order), *map(number, values)]
        for order, values in enumerate(zip(*columns, strict=True), 1)
    ]
