"""The findings of an analysis in words and tables, for the terminal and for the page alike."""

import math

from qdob_ros.analysis.comparison import Comparison, ratio
from qdob_ros.analysis.report.units import number, percent, unit_of
from qdob_ros.analysis.run_analysis import Analysis

_LEAST_REPEATING = 0.5  # of the mean square; removing less than half leaves over 0.7 of the RMS
_MOST_LEFT = 0.7  # of the RMS; the same bound, put on the prediction
_SAME_RMS = 0.02  # relative; a smaller difference names no winner

Table = list[list[str]]
"""Rows of cells. The first row is the heading."""


def findings(analysis: Analysis) -> list[str]:
    """Return the sentences that say where the error is, and whether a QDOB would help."""
    scale, unit = unit_of(analysis)
    start, end = analysis.window
    worst = int(analysis.rms.argmax())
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


def verdict(comparison: Comparison, labels: list[str]) -> str:
    """Return the sentence that says whether a change helped."""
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
    for index, name in enumerate(analysis.joints):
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
    headings, columns = list(analysis.joints), list(scale * analysis.harmonics)
    if (tool := analysis.end_effector) is not None:
        headings += ["x+y+z, mm", "roll+pitch+yaw"]
        columns += [1e3 * tool.position_harmonics, 1e3 * tool.orientation_harmonics]
    return [["harmonic", "rad/s", *headings]] + [
        [str(order), number(2 * math.pi * order / analysis.period), *map(number, amplitudes)]
        for order, amplitudes in enumerate(zip(*columns, strict=True), 1)
    ]


def joint_comparison_table(comparison: Comparison, labels: list[str], scale: float) -> Table:
    """Return the RMS of each shared joint in both runs."""
    rows = zip(comparison.joints, *(scale * comparison.rms), ratio(comparison.rms), strict=True)
    return [["joint", *labels, "second / first"]] + [
        [name, *map(number, values)] for name, *values in rows
    ]


def harmonic_comparison_table(comparison: Comparison, labels: list[str], scale: float) -> Table:
    """Return each harmonic's sum over the joints in both runs, and the ratio joint by joint."""
    totals = comparison.total_harmonics
    columns = [*(scale * totals), ratio(totals), *ratio(comparison.harmonics)]
    return [["harmonic", *labels, "second / first", *comparison.joints]] + [
        [str(order), *map(number, values)]
        for order, values in enumerate(zip(*columns, strict=True), 1)
    ]
