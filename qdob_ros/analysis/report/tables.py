"""The results of an analysis in tables, for the terminal and for the page alike."""

import math
from collections.abc import Mapping
from typing import Any

from qdob_ros.analysis.comparison import Comparison, ratio
from qdob_ros.analysis.examination import Examination
from qdob_ros.analysis.lag import Lags
from qdob_ros.analysis.model_fit import ModelFit
from qdob_ros.analysis.moves import Moves
from qdob_ros.analysis.numbers import during, number, percent
from qdob_ros.analysis.report.units import is_mixed, joint_labels, shared_unit, unit_of
from qdob_ros.analysis.result import Analysis
from qdob_ros.arrays import Array
from qdob_ros.units import SETTLED

Table = list[list[str]]
"""Rows of cells. The first row is the heading."""


def lag_table(analysis: Analysis, lags: Lags) -> Table:
    """Return each joint's lag, and its error in motion with the lags and without them."""
    scale, unit = unit_of(analysis)
    heading = ["joint", "lag, ms", f"error, {unit}", "path error", "without its own lag"]
    rows = zip(joint_labels(analysis), lags.of_joints, *(scale * lags.errors), strict=True)
    return [heading] + [
        [name, "-" if math.isnan(lag) else number(1e3 * lag), *map(number, errors)]
        for name, lag, *errors in rows
    ]


def model_table(analysis: Analysis, fit: ModelFit) -> Table:
    """Return each joint's friction, and the effort that is left to the feedback."""
    rows = zip(
        analysis.joints, fit.friction[0], fit.friction[-1], fit.lacking, fit.left, strict=True
    )
    heading = ["joint", "friction, slow", "at top speed", "left without it", "left with it"]
    return [heading, *([name, *map(number, values)] for name, *values in rows)]


def joint_table(analysis: Analysis) -> Table:
    """Return a row for each joint."""
    scale, unit = unit_of(analysis)
    columns = {
        "joint": joint_labels(analysis),
        f"RMS, {unit}": [*map(number, scale * analysis.rms)],
        f"peak, {unit}": [*map(number, scale * analysis.peak)],
    }
    if analysis.period:
        columns["repeats"] = [*map(percent, analysis.repeating_share)]
        if analysis.prediction is not None:
            columns[f"with a QDOB, {unit}"] = [*map(number, scale * analysis.prediction.rms)]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def move_table_title(analysis: Analysis, moves: Moves) -> str:
    """Return what `move_table` holds, without a full stop."""
    scale, unit = unit_of(analysis)
    return (
        f"Each move's error in {unit} {during((moves.start, moves.end))}, and its time in ms to "
        f"settle within {scale * SETTLED:g} {unit}, in its first run and in its last"
    )


def move_table(moves: Moves) -> Table:
    """Return a row for each move, the worst first."""
    errors = ["RMS, first", "last", "peak"]
    table = [["move", "runs", "s", *errors, "settling, first", "last", "repeats", "goal"]]
    for move in moves.worst_first:
        times = (f"{1e3 * x:.0f}" if x < math.inf else "never" for x in move.settling[[0, -1]])
        figures = map(number, (move.durations[-1], *(1e3 * move.rms[[0, -1]]), 1e3 * move.peak))
        goal = " ".join(f"{round(x, 3) + 0:g}" for x in move.goal.tolist())
        share = percent(move.repeating_share)
        table.append([move.name, str(len(move.starts)), *figures, *times, share, goal])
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
        joint_labels(comparison),
        *(scale * comparison.rms),
        _ratio(comparison, comparison.rms),
        strict=True,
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
    columns = [
        *(scale * totals),
        _ratio(comparison, totals),
        *_ratio(comparison, comparison.harmonics),
    ]
    return [["harmonic", *labels, "second / first", *comparison.joints]] + [
        [str(order), *map(number, values)]
        for order, values in enumerate(zip(*columns, strict=True), 1)
    ]


def _ratio(comparison: Comparison, pair: Array) -> Array:
    return ratio(pair) * (1.0 if comparison.is_fair else math.nan)


def tuning_table(run: Examination) -> Table:
    """Return a row for each stretch with the same parameters."""
    scale, unit = unit_of(run.analysis)
    return [["time", f"RMS, {unit}", "after the change"]] + [
        [during(each.span), number(scale * each.rms), each.change] for each in run.tunings
    ]


def parameter_table(parameters: Mapping[str, Any]) -> Table:
    """Return a row for each parameter."""
    return [["parameter", "value"], *([name, str(value)] for name, value in parameters.items())]


def change_table(comparison: Comparison, labels: list[str]) -> Table:
    """Return a row for each parameter that differs between two runs."""
    rows = ([name, *map(str, values)] for name, values in comparison.parameters.items())
    return [["parameter", *labels], *rows]
