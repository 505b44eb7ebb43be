"""The findings of an analysis in words and tables, for the terminal and for the page alike."""

import math
from itertools import compress

import numpy as np

from qdob_ros.analysis.comparison import Comparison, ratio
from qdob_ros.analysis.report.units import (
    is_mixed,
    joint_labels,
    number,
    percent,
    shared_unit,
    unit_of,
)
from qdob_ros.analysis.run_analysis import Analysis, rms_over
from qdob_ros.units import PRISMATIC

_LEAST_REPEATING = 0.5  # of the mean square; removing less than half leaves over 0.7 of the RMS
_MOST_LEFT = 0.7  # of the RMS; the same bound, put on the prediction
_SAME_RMS = 0.02  # relative; a smaller difference names no winner

Table = list[list[str]]
"""Rows of cells. The first row is the heading."""


def findings(analysis: Analysis) -> list[str]:
    """Return the sentences that say where the error is, and whether a QDOB would help."""
    scale, unit = unit_of(analysis)
    start, end = analysis.window
    worst = int(np.where(analysis.main, analysis.rms, -1).argmax())
    harmonic = int(analysis.harmonics[worst].argmax()) + 1
    fundamental = 2 * math.pi / analysis.period
    subject = "error" if analysis.is_error else "measured signal"
    sentences = [
        f"The {subject} is {number(scale * analysis.total_rms)} {unit} RMS over "
        f"{len(analysis.steady)} periods of {analysis.period:.6g} s, from {start:.4g} s to "
        f"{end:.4g} s. {percent(analysis.total_repeating_share)} of it repeats.",
        f"It is largest on {analysis.joints[worst]}, whose strongest harmonic is number "
        f"{harmonic}, at {number(harmonic * fundamental)} rad/s, or "
        f"{number(harmonic / analysis.period)} Hz.",
    ]
    if is_mixed(analysis):
        sentences.append(_prismatic_finding(analysis))
    prediction = analysis.prediction
    if prediction is None:
        return sentences
    repeats = analysis.total_repeating_share >= _LEAST_REPEATING
    if not repeats or prediction.total_rms > _MOST_LEFT * analysis.total_rms:
        verdict = "A QDOB would not help much here: it would leave"
    else:
        verdict = "A QDOB would leave"
    return [
        *sentences,
        f"{verdict} about {number(scale * prediction.total_rms)} {unit}, with period "
        f"{prediction.period:.6g} s, separation_frequency {prediction.separation_frequency:.3g} "
        f"rad/s and harmonic_cutoff {prediction.harmonic_cutoff:.3g} rad/s. That is linear theory: "
        "allow a factor of three, and run qdob check before you use the values. "
        f"{prediction.caveat}".rstrip(),
    ]


def _prismatic_finding(analysis: Analysis) -> str:
    joints, (scale, _) = analysis.prismatic, unit_of(analysis)
    unit = PRISMATIC.small if analysis.is_error else PRISMATIC.position
    names = ", ".join(compress(analysis.joints, joints))
    return (
        f"Those figures are for the revolute joints. On {names} "
        f"it is {number(scale * rms_over(analysis.rms, joints))} {unit} RMS, and "
        f"{percent(analysis.repeating_share_over(joints))} of that repeats."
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
    return (
        f"{labels[better]} has {percent(min(first, second) / max(first, second))} of the RMS of "
        f"{labels[1 - better]}, and is lower in {lower} of {amplitudes.shape[1]} harmonics."
    )


def joint_table(analysis: Analysis) -> Table:
    """Return a row for each joint."""
    scale, unit = unit_of(analysis)
    table = [["joint", f"RMS, {unit}", f"peak, {unit}", "repeats"]]
    for index, name in enumerate(joint_labels(analysis)):
        sizes = [number(scale * values[index]) for values in (analysis.rms, analysis.peak)]
        table.append([name, *sizes, percent(analysis.repeating_share[index])])
    if analysis.prediction is not None:
        table[0].append(f"with a QDOB, {unit}")
        for row, rms in zip(table[1:], analysis.prediction.rms, strict=True):
            row.append(number(scale * rms))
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
