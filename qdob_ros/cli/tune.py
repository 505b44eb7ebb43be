"""`qdob tune`: finds stable gains and observer parameters, and writes a parameter file."""

import argparse
import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qdob_ros.cli.check import add_loop_arguments, check_data, given_config, given_fallback
from qdob_ros.cli.outcome import Outcome
from qdob_ros.cli.outputs import check_file, keeping_earlier
from qdob_ros.cli.progress import show_progress
from qdob_ros.control.parameter_file import read_parameters
from qdob_ros.design.check import check
from qdob_ros.design.fallback import CONTROLLERS_FILE, Fallback, write_fallback
from qdob_ros.design.firmness import FIRM_FREQUENCY, FIRM_SAG
from qdob_ros.design.pid_checks import check_fallback, stiffest_fallback
from qdob_ros.design.poses import Poses, poses_to_test
from qdob_ros.design.position_error import position_errors
from qdob_ros.design.rewrite import rewrite
from qdob_ros.design.tune import (
    APERIODIC_SHARE,
    ENCODER_COUNTS,
    INERTIA_ERROR,
    Aims,
    TuningResult,
    tune,
)
from qdob_ros.design.tuning_cost import Demand
from qdob_ros.design.wording import FOR_EVERY_POSE, describe, describe_trial
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.shipped import resolve_path

if TYPE_CHECKING:
    from qdob_ros.design.trial import Trial

_LESS_RANGE = "Measure the arm with `qdob identify`, or lower --inertia-error."
_WAYS_OUT = {
    Demand.STABILITY: f"{_LESS_RANGE} A shorter delay helps too.",
    Demand.HOLD: _LESS_RANGE,
    Demand.LEARNING: f"{_LESS_RANGE} A period of few samples needs a multiple of itself.",
    Demand.PEAK: _LESS_RANGE,
    Demand.MEASURED: "Record more periods, and run `qdob identify` again.",
    Demand.NOISE: "Check each joint's encoder_step, and its effort and effort_rate limits.",
    Demand.STIFFNESS: "Check each joint's encoder_step, shorten the delay, or lighten the load.",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add_loop_arguments(parser)
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="FILE", help="the parameter file to write")
    add(
        "--inertia-error",
        type=float,
        default=INERTIA_ERROR,
        metavar="FRACTION",
        help="how far the true inertias may be from the known ones (default: %(default)s)",
    )
    add(
        "--encoder-counts",
        type=float,
        metavar="N",
        help="counts in one turn, or one metre, which set the noise (default: as measured, or "
        f"else {ENCODER_COUNTS})",
    )
    add(
        "--aperiodic-share",
        type=float,
        default=APERIODIC_SHARE,
        metavar="FRACTION",
        help="how much of the disturbance does not repeat: more favours the first period, and "
        "less the steady error (default: %(default)s)",
    )


def run(arguments: argparse.Namespace) -> Outcome:
    """Tune. Unless gains pass every test and the simulation, the verdict is negative."""
    config = given_config(arguments)
    aims = Aims(arguments.inertia_error, arguments.encoder_counts, arguments.aperiodic_share)
    fallback = given_fallback(arguments, config)
    names = arguments.config, config.urdf, arguments.motion, fallback and fallback.source
    inputs = [resolve_path(name) for name in names if name]
    check_file(arguments.out, *inputs)
    poses = poses_to_test(config, arguments.motion, arguments.payload)
    if arguments.motion and poses.motion and config.qdob.follow_period:
        config = config.replace({"qdob.period": float(poses.motion.times[-1])})
    tuning = tune(config, poses.coupling, aims, poses.weight, poses.limits.prismatic, show_progress)
    # Soft gains are a last resort. If the range of poses makes them soft, a better one is at hand.
    one_for_all = poses.whole_range and not config.feedback.mass_matrix
    if tuning.config is None or (one_for_all and not tuning.firm):
        text = _refusal(config, tuning, poses)
        data: dict[str, Any] = {"stable": False, "joints": {}, "advice": [text]}
        data["in_the_way"] = [demand.name.lower() for demand in tuning.in_the_way]
        return Outcome(text, data | {"poses": poses.note if poses.coupling else None}, False)

    tuned, longest = tuning.config, config.loop_delay + config.delay_spread
    if "qdob.learn_moves" not in read_parameters(inputs[0]):
        tuned = tuned.replace({"qdob.learn_moves": True})
    errors = zip(config.joints, position_errors(config, tuned, poses.limits).tolist(), strict=True)
    tuned = tuned.replace({f"limits.{joint}.position_error": error for joint, error in errors})
    notes = _concessions(config, tuned, tuning, poses)
    if poses.coupling and arguments.motion is None:
        notes.insert(0, f"It covers poses {poses.note}." + f" {FOR_EVERY_POSE}" * one_for_all)
    softer = fallback and _softer_fallback(tuned, poses, aims, fallback)
    # The report is for the law that was tuned, though the file may not yet run it.
    running = tuned.replace({"qdob.compensate": True})
    result = check(running, poses.coupling, weight=poses.weight, fallback=softer or fallback)
    simulated = _simulate(tuned, poses, aims, notes) if result.stable else None
    sound = result.stable and not (simulated and simulated.fault)
    if sound:
        margins = (
            f"a delay of up to {longest} samples and inertias within "
            f"±{100 * aims.inertia_error:g} %"
        )
        heading = f"From `qdob tune`, for {margins}."
        notes += _new_position_errors(config, tuned, poses)
        if softer:
            notes.insert(0, _write_fallback(softer, tuned, arguments.out, inputs))
        with keeping_earlier(arguments.out):
            notes += rewrite(inputs[0], tuned, arguments.out, heading)
        notes.insert(0, f"Wrote {arguments.out}, for {margins}.")
        if not tuned.qdob.compensate:
            notes.append("It has qdob.compensate off. What follows is for when you turn that on.")
    elif simulated:
        notes.insert(0, f"No file was written, as the simulated arm fails. {simulated.fault}")
    else:
        notes.insert(0, "No file was written, as a test below fails.")
    data = check_data(result, poses) | {
        "stable": sound,
        "notes": notes,
        "simulation": asdict(simulated) if simulated else None,
    }
    parts = ["\n".join(notes)]
    parts += [describe_trial(tuned, simulated, poses)] if sound and simulated else []
    parts += [describe(result, poses)] if sound or not simulated else []
    return Outcome("\n\n".join(parts), data, sound)


def _softer_fallback(
    config: ControllerConfig, poses: Poses, aims: Aims, given: Fallback
) -> Fallback | None:
    """Return gains to take the place of `given`, if those are unstable and others are found."""
    if check_fallback(config, given, poses.coupling).stable:
        return None
    found = stiffest_fallback(config, poses.coupling, aims.inertia_error)
    return found and replace(found, source=given.source)


def _write_fallback(
    fallback: Fallback, config: ControllerConfig, out: Path, inputs: list[Path]
) -> str:
    target = out.with_name(f"{out.stem}_{CONTROLLERS_FILE}")
    check_file(target, *inputs, option="The file for the fallback's gains")
    with keeping_earlier(target):
        write_fallback(fallback, config, target)
    return (
        f"THE FALLBACK IN {fallback.source} IS UNSTABLE on this arm. Wrote {target} with gains "
        "that are stable: launch with that as controllers:=FILE."
    )


def _simulate(
    config: ControllerConfig, poses: Poses, aims: Aims, notes: list[str]
) -> "Trial | None":
    """Return the trial, or add to `notes` why there is none."""
    try:
        from qdob_ros.design.trial import trial
    except ModuleNotFoundError as error:
        if error.name not in ("mujoco", "pinocchio"):
            raise
        notes.append("The result was not simulated. Install qdob_ros[simulation] for that.")
        return None
    show_progress("simulating the result")
    prismatic = poses.limits.prismatic
    counts = np.where(prismatic, 1.0, math.tau) / aims.encoder_steps(config, prismatic)
    if (simulated := trial(config, poses.motion, counts)) is None:
        notes.append("The result was not simulated, as its period is so long. Run `qdob simulate`.")
    return simulated


def _new_position_errors(
    given: ControllerConfig, tuned: ControllerConfig, poses: Poses
) -> list[str]:
    old, new = given.limits.position_error, tuned.limits.position_error
    lines = [
        f"limits.{joint}.position_error is now {new[index]:g} {poses.limits.units(index).position}."
        for index, joint in enumerate(given.joints)
        if new[index] != old[index]
    ]
    return lines and ["A larger tracking error than the new gains can answer is a fault:", *lines]


def _too_soft(poses: Poses) -> str:
    limits = poses.limits
    scales = np.broadcast_to(
        poses.weight.scale if poses.weight else limits.scale, len(limits.joints)
    )
    units = (limits.units(joint).position for joint in range(len(scales)))
    sags = dict.fromkeys(
        f"{FIRM_SAG * x:.2g} {unit}" for x, unit in zip(scales, units, strict=True)
    )
    return (
        f"No stable gains were found that keep the sag below {' or '.join(sags)} and "
        f"√(kp/inertia) above {FIRM_FREQUENCY:g} rad/s"
    )


def _concessions(
    given: ControllerConfig, tuned: ControllerConfig, tuning: TuningResult, poses: Poses
) -> list[str]:
    notes = []
    if tuned.dob.cutoff != given.dob.cutoff:
        notes.append(
            f"dob.cutoff is now {tuned.dob.cutoff:g} rad/s, so that the DOB is stable too."
        )
    if not tuning.firm:
        notes += [f"{_too_soft(poses)}, so these are soft.", *_obstacles(tuning)]
    return notes


def _obstacles(tuning: TuningResult) -> list[str]:
    return [f"In the way: {each.value}. {_WAYS_OUT[each]}" for each in tuning.in_the_way]


def _refusal(config: ControllerConfig, tuning: TuningResult, poses: Poses) -> str:
    if tuning.carrying_problem:
        lines = ["No file was written, as no gains can carry the arm.", tuning.carrying_problem]
    elif not tuning.firm:
        lines = ["No file was written, as the gains are too soft.", f"{_too_soft(poses)}."]
    else:
        lightest, heaviest = tuning.inertia_ratios
        longest = config.loop_delay + config.delay_spread
        lines = [
            f"No design is stable and quiet at a delay of {longest} "
            f"samples for {lightest:.2g} to {heaviest:.2g} times the nominal inertia, so no file "
            "was written."
        ]
    if poses.coupling:
        way_out = " Give --motion with the arm's real work, so that only its poses count."
        lines.append(f"The poses were taken {poses.note}.{way_out * poses.whole_range}")
        lines += [FOR_EVERY_POSE] * (not config.feedback.mass_matrix)
    return "\n".join(lines + _obstacles(tuning))
