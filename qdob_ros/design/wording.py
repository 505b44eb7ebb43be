"""Puts a check into words: a table, and what to change."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from qdob_ros.design.check import LONGEST_DELAY, Check, JointCheck
from qdob_ros.design.firmness import firm_kp, limpness
from qdob_ros.design.moves import describe_moves
from qdob_ros.design.pid_checks import PidCheck
from qdob_ros.design.poses import Poses
from qdob_ros.design.robustness import Condition
from qdob_ros.names import NO_STOP
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.carrying import WEIGHT_ERROR, weight_problem
from qdob_ros.units import Units

if TYPE_CHECKING:
    from qdob_ros.design.trial import Trial  # It needs MuJoCo.

NAME_A_STOP = (
    "A real arm is activated only once the parameter file names its stop. Set stop_service to the "
    "driver's std_srvs/Trigger service, or stop_component to its hardware component. If the arm "
    "has no stop that ROS can ask for, write `stop_service: none`."
)

FOR_EVERY_POSE = (
    "For gains that suit every pose and payload, set `feedback.mass_matrix: true`, and run "
    "`qdob identify` and `qdob tune` again."
)

_SLOW_FACTOR = 0.95  # convergence factor; above it, halving an error takes over 13 periods
_HIGH_PEAK = 4.0  # of |S|, 12 dB; above it, a phase margin of 14° is no longer assured
_NARROW_INERTIA = 0.2  # of the nominal inertia; the margin that `qdob tune` gives by default
_SOFT = 0.5  # of the firm K_p; the paper's own gains are a little above it
_SHOWN_HARMONICS = 7  # columns; they span the band and still fit a terminal


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return lines with the cells in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def describe(result: Check, poses: Poses) -> str:
    """Return the report, which ends with what to change."""
    config = result.config
    loop = f"loop_delay {config.loop_delay} and observer {config.observer}"
    if config.observer == "qdob" and not config.qdob.compensate:
        loop += ". With qdob.compensate off, that is only the PD law: check again with it on"
    heading = ("joint", "alone", "factor/period", "max delay", "inertia", "sensitivity peak")
    rows = [
        _row(*each, poses.limits.units(index)) for index, each in enumerate(result.joints.items())
    ]
    return "\n".join(
        [
            f"{_headline(result)} with {loop}.",
            "",
            *table([heading, *rows]),
            "",
            _coupling(result, poses),
            _weight(result, poses),
            _flexibility(result),
            _pids(result),
            _stop(config),
            describe_moves(config, result.moves),
            *_suppression(result),
            *_conditions(result),
            "",
            "What to change:",
            *(f"- {line}" for line in advice(result, poses)),
        ]
    )


def describe_trial(config: ControllerConfig, trial: "Trial", poses: Poses) -> str:
    """Return what to expect of a tuning, from its simulation."""
    heading = ("joint", "error in period 1", f"in period {trial.periods}", "torque noise")
    rows: list[tuple[str, ...]] = [heading]
    for index, joint in enumerate(config.joints):
        units, share = poses.limits.units(index), trial.noise[index] / config.limits.effort[index]
        errors = (f"{1e3 * each[index]:.3f} {units.small}" for each in (trial.first, trial.last))
        noise = f"{trial.noise[index]:.2g} {units.effort}, {100 * share:.2f} % of its limit"
        rows.append((joint, *errors, noise))
    motion = "a small swing" if poses.motion is None else "the motion"
    friction = (
        "" if config.model.coulomb_friction.any() else " It has no friction: run `qdob identify`."
    )
    title = f"Expected, in RMS, from simulating {motion} on the arm that the file describes."
    return "\n".join([title + friction, *table(rows)])


def advice(result: Check, poses: Poses) -> list[str]:
    """Return what to change, the most urgent first."""
    lines = [failure.describe(result.config) for failure in result.failures]
    if not result.failures and result.carrying_problem is None:
        lines += [*_pid_advice(result), *_thin_margins(result)]
    if lines:
        lines.append("`qdob tune` finds parameters with margins on inertia and delay.")
    if result.carrying_problem:
        lines.insert(0, result.carrying_problem)
    if result.coupled is None:
        if len(result.joints) > 1:
            lines.append(f"Joints that pass alone can fail together, and {poses.note}.")
    elif poses.whole_range and (result.carrying_problem or not result.coupled.stable):
        lines.append("If the arm never goes near that pose, give its motion with --motion.")
    config = result.config
    if result.coupled and not result.coupled.stable and not config.feedback.mass_matrix:
        lines.append(FOR_EVERY_POSE)
    if config.hardware and not (config.stop_service or config.stop_component):
        lines.append(NAME_A_STOP)
    return [*lines, *poses.warnings] or ["Nothing."]


def _headline(result: Check) -> str:
    if result.stable:
        return "Stable"
    if result.failures:
        return "UNSTABLE"
    if result.carrying_problem:
        limp = result.carrying_problem == limpness(result.config)
        return "TOO LIMP" if limp else "CANNOT CARRY THE ARM"
    return "THE FALLBACK IS UNSTABLE" if result.robust else "NOT SURE TO STAND THE STATED ERROR"


def failing_joints(pid: PidCheck) -> str:
    """Return the joints on which a hold or a fallback is unstable, and how."""
    return " and ".join(
        f"{joint} oscillates at {frequency:.3g} rad/s" if frequency else f"{joint} drifts away"
        for joint, frequency in pid.unstable.items()
    )


def _pid_advice(result: Check) -> Iterator[str]:
    if result.fallback and not result.fallback.stable:
        yield (
            f"Under the fallback, {failing_joints(result.fallback)}. Give `qdob tune` the "
            "same --controllers, and it writes gains that pass."
        )
    if result.holds["stiff"].stable and not (softest := result.holds["softest"]).stable:
        yield (
            f"In the softest hold, {failing_joints(softest)}. After an oscillation it would be "
            "given up, so set stop_service or stop_component."
        )


def _pids(result: Check) -> str:
    def word(pid: PidCheck) -> str:
        return "stable" if pid.stable else "unstable"

    levels = ", ".join(f"{level} {word(pid)}" for level, pid in result.holds.items())
    fallback = word(result.fallback) if result.fallback else "not checked: no PID gains were given"
    return f"The hold after a fault: {levels}. The fallback is {fallback}."


def _stop(config: ControllerConfig) -> str:
    stops = [f"the service {config.stop_service}"] * (config.stop_service not in ("", NO_STOP))
    stops += [f"the component {config.stop_component}"] * bool(config.stop_component)
    if stops:
        return f"The arm is stopped through {' and '.join(stops)}."
    if config.stop_service:
        return "The file says that the arm has no stop."
    return "NO STOP IS NAMED." if config.hardware else f"No stop is named. {NAME_A_STOP}"


def _flexibility(result: Check) -> str:
    config = result.config
    tops = [rows[:, 0].max() for rows in config.model.response if len(rows)]
    resonances = [
        f"{joint} at {' and '.join(f'{omega / math.tau:.3g}' for omega in rows[:, 0])} Hz"
        for joint, rows in zip(config.joints, config.model.resonances, strict=True)
        if len(rows)
    ]
    text = f"Resonances: {', '.join(resonances)}. " if resonances else ""
    if tops:
        text += (
            f"The measured response of {len(tops)} of {len(config.joints)} joints was used, up to "
            f"{min(tops) / math.tau:.0f} Hz. "
        )
    if len(tops) < len(config.joints):
        subject = "The others" if tops else "The joints"
        text += (
            f"{subject} were {'otherwise ' * bool(resonances)}taken to be rigid, as not measured."
        )
    return text.strip()


def _thin_margins(result: Check) -> Iterator[str]:
    config = result.config
    nominal = dict(zip(config.joints, config.gains.inertia, strict=True))
    found: dict[str, list[str]] = {}
    for name, joint in result.joints.items():
        for sentence in _joint_warnings(joint, nominal[name], config.loop_delay):
            found.setdefault(sentence, []).append(name)
    for sentence, names in found.items():
        yield f"{', '.join(names)}: {sentence}"
    if soft := ", ".join(np.array(config.joints)[config.gains.kp < _SOFT * firm_kp(config)]):
        yield f"{soft}: kp is soft for the inertia, so friction will leave a large error."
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


def _row(name: str, joint: JointCheck, units: Units) -> tuple[str, ...]:
    inertias = joint.inertia_range
    return (
        name,
        "stable" if joint.stable else "UNSTABLE",
        _factor(joint.convergence_factor),
        _delay(joint.max_delay),
        f"{inertias[0]:.3g} to {inertias[1]:.3g} {units.inertia}" if inertias else "-",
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
    wrong = ", with errors in the model" * result.config.feedback.mass_matrix
    return (
        f"Coupled, at {coupled.poses} poses {poses.note}{wrong}:\n"
        f"{'stable' if coupled.stable else 'UNSTABLE'}, factor/period "
        f"{_factor(coupled.convergence_factor)}, max delay {_delay(coupled.max_delay)}; its modes "
        "have {:.2f} to {:.2f} times the assumed inertia.".format(*coupled.inertia_ratios)
    )


def _weight(result: Check, poses: Poses) -> str:
    config, weight = result.config, poses.weight
    if weight is None:
        reason = "carries_own_weight is true" if config.carries_own_weight else poses.note
        return f"The arm's weight was not checked: {reason}."
    where = "as initial_effort gives it"
    if weight.poses is not None:
        where = f"at {len(weight.poses)} poses {poses.note}"
    if weight_problem(config, weight):
        return f"DOES NOT CARRY its weight, tested {where}."
    sag = weight.sag(config.gains.kp).max(axis=0)
    joint = int((sag / weight.scale).argmax())
    return (
        f"Carries its weight {where}:\nunder the PD law alone, an error of "
        f"{100 * WEIGHT_ERROR:g} % sags {config.joints[joint]} the most, by "
        f"{1e3 * sag[joint]:.0f} {weight.units(joint).small}."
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
        return (
            "-" if condition is None else f"{condition.peak:.2f} at {condition.frequency:.3g} rad/s"
        )

    rows = [
        (
            name,
            f"{'holds' if joint.loop_condition.holds else 'FAILS'}: {cell(joint.loop_condition)}",
            cell(joint.observer_condition),
        )
        for name, joint in result.joints.items()
        if joint.loop_condition is not None
    ]
    heading = ("joint", "whole loop", "QDOB alone, only to compare with the paper")
    title = (
        "Robust stability with the stated error: the whole loop's peak of |T·Δ| must be below 1."
    )
    return ["", title, *table([heading, *rows])] if rows else []
