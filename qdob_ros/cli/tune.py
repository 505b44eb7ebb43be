"""`qdob tune`: finds stable gains and observer parameters, and writes a parameter file."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from qdob_ros.cli.check import add_loop_arguments, check_data, given_config
from qdob_ros.cli.outcome import Outcome
from qdob_ros.design.check import check
from qdob_ros.design.poses import Poses, poses_to_test
from qdob_ros.design.rewrite import check_target, rewrite
from qdob_ros.design.tune import (
    ENCODER_COUNTS,
    FIRM_FREQUENCY,
    FIRM_SAG,
    INERTIA_ERROR,
    TuningResult,
    tune,
)
from qdob_ros.design.wording import describe
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.shipped import resolve_path

_GIVE_MOTION = "Give --motion with the arm's real motion, so that only its poses count."
_SOFT = (
    f"No stable gains were found that keep the sag below {FIRM_SAG:g} rad and √(kp/inertia) above "
    f"{FIRM_FREQUENCY:g} rad/s"
)
_STIFFER = "check --encoder-counts and the limits, lower --inertia-error, or shorten the delay"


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
        default=ENCODER_COUNTS,
        metavar="N",
        help="counts in one turn of a joint, which set the noise (default: %(default)s)",
    )


def run(arguments: argparse.Namespace) -> Outcome:
    """Tune. If nothing is stable and carries the arm, the verdict is negative, with no file."""
    config = given_config(arguments)
    inputs = [
        resolve_path(name) for name in (arguments.config, config.urdf, arguments.motion) if name
    ]
    check_target(arguments.out, *inputs)
    poses = poses_to_test(config, arguments.motion)
    tuning = tune(
        config, poses.coupling, arguments.inertia_error, arguments.encoder_counts, poses.weight
    )
    # Soft gains are a last resort, and without --motion a better one is at hand.
    if tuning.config is None or (poses.whole_range and not tuning.firm):
        text = _refusal(config, tuning, poses)
        data: dict[str, Any] = {"stable": False, "joints": {}, "advice": [text]}
        return Outcome(text, data | {"poses": poses.note if poses.coupling else None}, False)

    result = check(tuning.config, poses.coupling, weight=poses.weight)
    notes = _lowered_inertias(config, tuning.config) + _concessions(config, tuning)
    if not tuning.firm:
        notes.append(f"{_SOFT}, so these are soft. For stiffer ones, {_STIFFER}.")
    if poses.coupling and arguments.motion is None:
        gain = "higher gains" if poses.whole_range else "gains that suit another motion"
        notes.insert(0, f"It covers poses {poses.note}. Give --motion for {gain}.")
    if result.stable:
        margins = (
            f"a delay of up to {config.loop_delay + 1} samples and inertias within "
            f"±{100 * arguments.inertia_error:g} %"
        )
        notes += rewrite(
            inputs[0], tuning.config, arguments.out, f"From `qdob tune`, for {margins}."
        )
        notes.insert(0, f"Wrote {arguments.out}, for {margins}.")
    else:
        notes.insert(0, "No file was written, as it would be unstable with its `observer`.")
    data = check_data(result, poses) | {"notes": notes}
    return Outcome("\n".join([*notes, "", describe(result, poses)]), data, result.stable)


def _lowered_inertias(given: ControllerConfig, tuned: ControllerConfig) -> list[str]:
    return [
        f"The nominal inertia of {joint} goes from {old:.3g} to {new:.3g} kg·m², as it is far "
        "lighter when its neighbours give way."
        for joint, old, new in zip(
            given.joints, given.gains.inertia, tuned.gains.inertia, strict=True
        )
        if new != old
    ]


def _concessions(config: ControllerConfig, tuning: TuningResult) -> list[str]:
    dob = f"the DOB at dob.cutoff = {config.dob.cutoff:g} rad/s"
    if not tuning.suits_dob:
        return [f"No gains suit {dob} on this loop. Lower that before you set observer: dob."]
    if np.any(config.qdob.aperiodic_cutoff) and not tuning.matches_dob:
        return [f"On some joints, the margins leave no room to match {dob} in the first period."]
    return []


def _refusal(config: ControllerConfig, tuning: TuningResult, poses: Poses) -> str:
    if not tuning.firm:
        lines = ["No file was written, as the stable gains that were found are too soft."]
        lines.append(tuning.carrying_problem or f"{_SOFT}.")
        lines.append(f"For stiffer ones, {_STIFFER}.")
    elif tuning.carrying_problem:
        lines = ["No file was written, as no gains can carry the arm.", tuning.carrying_problem]
    else:
        lines = [_nothing_found(config, tuning)]
    if poses.coupling:
        way_out = f" {_GIVE_MOTION}" if poses.whole_range else ""
        lines.insert(1, f"The poses were taken {poses.note}.{way_out}")
    return "\n".join(lines)


def _nothing_found(config: ControllerConfig, tuning: TuningResult) -> str:
    lightest, heaviest = tuning.inertia_ratios
    return (
        f"No design is stable and quiet at a delay of {config.loop_delay + 1} samples for "
        f"{lightest:.2g} to {heaviest:.2g} times the nominal inertia, so no file was written. "
        "You can check the inertias, lower --inertia-error, check --encoder-counts and the limits, "
        "or shorten the delay. A period of few samples needs a multiple of itself."
    )
