"""Puts a check into words: a table, and what to change."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from qdob_ros.design.check import LONGEST_DELAY, Check, JointCheck
from qdob_ros.design.poses import Poses
from qdob_ros.design.robustness import Condition
from qdob_ros.stability.carrying import WEIGHT_ERROR

_SLOW_FACTOR = 0.95  # convergence factor; above it, halving an error takes over 13 periods
_HIGH_PEAK = 4.0  # of |S|, 12 dB; above it, a phase margin of 14° is no longer assured
_NARROW_INERTIA = 0.2  # of the nominal inertia; the margin that `qdob tune` gives by default
_SHOWN_HARMONICS = 7  # columns; they span the band and still fit a terminal


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return lines with the cells in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def describe(result: Check, poses: Poses) -> str:
    """Return the report, which ends with what to change."""
    config = result.config
    verdict = "Stable"
    if not result.stable:
        verdict = "UNSTABLE" if result.failures else "CANNOT CARRY THE ARM"
    heading = ("joint", "alone", "factor/period", "max delay", "inertia, kg·m²", "sensitivity peak")
    return "\n".join(
        [
            f"{verdict} with loop_delay {config.loop_delay} and observer {config.observer}.",
            "",
            *table([heading, *(_row(name, joint) for name, joint in result.joints.items())]),
            "",
            _coupling(result, poses),
            _weight(result, poses),
            *_suppression(result),
            *_conditions(result),
            "",
            "What to change:",
            *(f"- {line}" for line in advice(result, poses)),
        ]
    )


def advice(result: Check, poses: Poses) -> list[str]:
    """Return what to change, the most urgent first."""
    lines = [failure.describe(result.config) for failure in result.failures]
    if result.stable:
        lines += _thin_margins(result)
    if lines:
        lines.append("`qdob tune` finds parameters with margins on inertia and delay.")
    if result.carrying_problem:
        lines.insert(0, result.carrying_problem)
    if result.coupled is None:
        if len(result.joints) > 1:
            lines.append(f"Joints that pass alone can fail together, and {poses.note}.")
    elif poses.whole_range and (result.carrying_problem or not result.coupled.stable):
        lines.append("If the arm never goes near that pose, give its motion with --motion.")
    return lines or ["Nothing."]


def _thin_margins(result: Check) -> Iterator[str]:
    config = result.config
    nominal = dict(zip(config.joints, config.gains.inertia, strict=True))
    found: dict[str, list[str]] = {}
    for name, joint in result.joints.items():
        for sentence in _joint_warnings(joint, nominal[name], config.loop_delay):
            found.setdefault(sentence, []).append(name)
    for sentence, names in found.items():
        yield f"{', '.join(names)}: {sentence}"
    if result.coupled and result.coupled.max_delay == config.loop_delay < LONGEST_DELAY:
        yield "The coupled arm stands no further delay. Lower kd or qdob.separation_frequency."
    if config.observer == "qdob" and config.qdob.harmonic_cutoff < result.harmonics[0]:
        yield (
            "qdob.harmonic_cutoff is below the first harmonic, so none is suppressed. "
            f"Raise it above {result.harmonics[0]:.3g} rad/s, or use observer: dob."
        )


def _joint_warnings(joint: JointCheck, inertia: float, delay: int) -> Iterator[str]:
    assert joint.inertia_range is not None and joint.sensitivity_peak is not None
    if joint.max_delay == delay < LONGEST_DELAY:
        yield "one more sample of delay is too much. Lower kd or qdob.separation_frequency."
    if joint.inertia_range[0] > (1 - _NARROW_INERTIA) * inertia:
        yield "20 % less inertia is too little. Lower kd, or measure it with `qdob identify`."
    if joint.inertia_range[1] < (1 + _NARROW_INERTIA) * inertia:
        yield "20 % more inertia is too much. Raise kd, or lower qdob.harmonic_cutoff."
    if joint.convergence_factor > _SLOW_FACTOR:
        yield "some harmonics settle slowly. Raise a small ρ, or lower qdob.harmonic_cutoff."
    if joint.sensitivity_peak > _HIGH_PEAK:
        yield "what does not repeat is amplified over 12 dB. Lower qdob.separation_frequency or kd."
    if joint.loop_condition is not None and not joint.loop_condition.holds:
        yield (
            "stability is not assured with the stated error. Lower kd, qdob.inverse_model_cutoff, "
            "qdob.separation_frequency or qdob.harmonic_cutoff until the peak is below 1."
        )


def _row(name: str, joint: JointCheck) -> tuple[str, ...]:
    return (
        name,
        "stable" if joint.stable else "UNSTABLE",
        _factor(joint.convergence_factor),
        _delay(joint.max_delay),
        "-" if joint.inertia_range is None else "{:.3g} to {:.3g}".format(*joint.inertia_range),
        "-"
        if joint.sensitivity_peak is None
        else f"{20 * math.log10(joint.sensitivity_peak):.1f} dB",
    )


def _factor(factor: float) -> str:
    return f"{factor:.3f}" if 0 < factor < math.inf else "-"


def _delay(delay: int) -> str:
    return "none" if delay < 0 else f"{delay}{' or more' * (delay >= LONGEST_DELAY)}"


def _coupling(result: Check, poses: Poses) -> str:
    coupled = result.coupled
    if coupled is None:
        return f"Coupling between joints was not checked: {poses.note}."
    return (
        f"Coupled, at {coupled.poses} poses {poses.note}:\n"
        f"{'stable' if coupled.stable else 'UNSTABLE'}, factor/period "
        f"{_factor(coupled.convergence_factor)}, max delay {_delay(coupled.max_delay)}; its modes "
        "have {:.2f} to {:.2f} times the nominal inertia.".format(*coupled.inertia_ratios)
    )


def _weight(result: Check, poses: Poses) -> str:
    config, weight = result.config, poses.weight
    if weight is None:
        reason = "carries_own_weight is true" if config.carries_own_weight else poses.note
        return f"The arm's weight was not checked: {reason}."
    where = "as initial_effort gives it"
    if weight.poses is not None:
        where = f"at {len(weight.poses)} poses {poses.note}"
    if result.carrying_problem:
        return f"DOES NOT CARRY its weight, tested {where}."
    sag = weight.sag(config.gains.kp).max(axis=0)
    return (
        f"Carries its weight {where}:\nunder the PD law alone, an error of "
        f"{100 * WEIGHT_ERROR:g} % sags {config.joints[sag.argmax()]} the most, by "
        f"{1e3 * sag.max():.0f} mrad."
    )


def _suppression(result: Check) -> list[str]:
    shown = np.unique(np.geomspace(1, len(result.harmonics), _SHOWN_HARMONICS).round().astype(int))
    rows = [
        (name, *(f"{value:.0f}" for value in joint.suppression[shown - 1]))
        for name, joint in result.joints.items()
        if joint.suppression is not None and joint.suppression.any()
    ]
    title = "Steady error over that of the PD law alone, in dB (--json has every harmonic):"
    return ["", title, *table([("harmonic", *map(str, shown)), *rows])] if rows else []


def _conditions(result: Check) -> list[str]:
    def cell(condition: Condition | None) -> str:
        if condition is None:
            return "-"
        verdict = "holds" if condition.holds else "FAILS"
        return f"{verdict}: {condition.peak:.2f} at {condition.frequency:.3g} rad/s"

    rows = [
        (name, cell(joint.observer_condition), cell(joint.loop_condition))
        for name, joint in result.joints.items()
        if joint.loop_condition is not None
    ]
    heading = ("joint", "QDOB alone (the paper's)", "whole loop")
    title = "Robust stability with the stated error: the peak of |T·Δ| must be below 1."
    return ["", title, *table([heading, *rows])] if rows else []
