"""`qdob check`: says whether a parameter file gives a stable loop, and what to change."""

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import Any

from qdob_ros.cli.outcome import Outcome
from qdob_ros.control.parameter_file import load_controller_config
from qdob_ros.design.check import Check, check
from qdob_ros.design.fallback import CONTROLLERS_FILE, Fallback, read_fallback
from qdob_ros.design.poses import Poses, poses_to_test
from qdob_ros.design.robustness import ModelError
from qdob_ros.design.wording import advice, describe
from qdob_ros.errors import InputError, QdobError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.shipped import resolve_path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add_loop_arguments(parser)
    add = parser.add_argument_group("a modelling error, for the robust-stability condition")
    for flag, metavar, summary in (
        ("--inertia-error", "FRACTION", "0.2 means that the true inertia is within ±20 %%"),
        ("--delay-error", "SAMPLES", "delay beyond loop_delay"),
        ("--resonance", "RAD/S", "frequency of a mode between the motor and the encoder"),
        ("--damping", "RATIO", f"damping ratio of that mode (default: {ModelError.damping})"),
    ):
        add.add_argument(flag, type=float, metavar=metavar, help=summary)


def add_loop_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options that `check` and `tune` share."""
    parser.add_argument("config", help="the controller's parameter file")
    parser.add_argument("--delay", type=int, metavar="N", help="samples, in place of loop_delay")
    parser.add_argument(
        "--motion",
        metavar="FILE",
        help="motion, program or log whose poses are tested with the URDF (default: the shipped "
        "motion for the stand-in arm, otherwise poses from all over the joint ranges)",
    )
    parser.add_argument(
        "--payload", type=float, metavar="KG", help="the heaviest part that the arm will be told of"
    )
    parser.add_argument(
        "--controllers",
        type=Path,
        metavar="FILE",
        help=f"ros2_control's file, whose fallback is tested (default: {CONTROLLERS_FILE} beside "
        "the parameter file, if it is for the same joints)",
    )


def run(arguments: argparse.Namespace) -> Outcome:
    """Check. Any test that fails makes the verdict negative."""
    error = _model_error(arguments)
    config = given_config(arguments)
    poses = poses_to_test(config, arguments.motion, arguments.payload)
    result = check(config, poses.coupling, error, poses.weight, given_fallback(arguments, config))
    return Outcome(describe(result, poses), check_data(result, poses), result.stable)


def given_config(arguments: argparse.Namespace) -> ControllerConfig:
    """Return the parameter file, with `--delay` in it."""
    overrides = {} if arguments.delay is None else {"loop_delay": arguments.delay}
    return load_controller_config(resolve_path(arguments.config), overrides)


def given_fallback(arguments: argparse.Namespace, config: ControllerConfig) -> Fallback | None:
    """Return the gains in `--controllers`, or else in the file that `qdob init` wrote."""
    if arguments.controllers is not None:
        return read_fallback(resolve_path(arguments.controllers), config)
    try:
        return read_fallback(resolve_path(arguments.config).with_name(CONTROLLERS_FILE), config)
    except (QdobError, OSError):
        return None  # Nobody asked for this file, and the report says that nothing was checked.


def check_data(result: Check, poses: Poses) -> dict[str, Any]:
    """Return the object that `--json` prints."""
    return {
        "stable": result.stable,
        "delay": result.config.loop_delay,
        "joints": {name: asdict(joint) for name, joint in result.joints.items()},
        "harmonics": result.harmonics,
        "coupled": asdict(result.coupled) if result.coupled else None,
        "carries": result.carrying_problem is None if poses.weight else None,
        "robust": result.robust,
        "hold": {level: asdict(pid) for level, pid in result.holds.items()},
        "fallback": asdict(result.fallback) if result.fallback else None,
        "moves": asdict(result.moves),
        "poses": poses.note if poses.coupling else None,
        "advice": advice(result, poses),
    }


def _model_error(arguments: argparse.Namespace) -> ModelError | None:
    if arguments.damping is not None and arguments.resonance is None:
        raise InputError("--damping belongs to a mode. Give its frequency with --resonance.")
    values = {
        "inertia": arguments.inertia_error,
        "delay": arguments.delay_error,
        "resonance": arguments.resonance,
        "damping": arguments.damping,
    }
    stated = {name: value for name, value in values.items() if value is not None}
    return ModelError(**stated) if stated else None
