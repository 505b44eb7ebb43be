"""`qdob identify`: estimates inertia, friction and loop delay from a recorded run."""

import argparse
import math
from dataclasses import asdict
from pathlib import Path

from qdob_ros.analysis.logs.read import read_log
from qdob_ros.cli.log_options import add_log_options, log_options
from qdob_ros.cli.outcome import Outcome
from qdob_ros.design.identification import Estimate, Identification, identify
from qdob_ros.design.rewrite import check_target, rewrite
from qdob_ros.design.wording import table
from qdob_ros.errors import InputError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.file import load_config
from qdob_ros.parameters.shipped import resolve_path

_SAME_RATE = 0.05  # of sample_time; the delay is counted in samples, so the rates must agree


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("input", type=Path, help="a bag or a CSV log with positions and commanded efforts")
    add("--config", metavar="FILE", help="a parameter file to copy, with --out")
    add("--out", type=Path, metavar="FILE", help="that copy, with the inertias and the delay found")
    add_log_options(parser)


def run(arguments: argparse.Namespace) -> Outcome:
    """Identify. A run that is too poor to tell is a negative verdict, and writes no file."""
    if (arguments.config is None) != (arguments.out is None):
        raise InputError("--config and --out go together: the one is copied to the other.")
    config = None
    if arguments.config is not None:
        config = load_config(resolve_path(arguments.config))
        check_target(arguments.out, resolve_path(arguments.config), arguments.input)
    log = read_log(arguments.input, log_options(arguments))
    if log.position is None or log.effort is None:
        raise InputError(
            f"{arguments.input} lacks positions or commanded efforts. Record the controller's "
            "controller_state, or give a CSV log with NAME.position and NAME.effort."
        )
    result = identify(log.joints, log.time, log.position, log.effort)
    lines = [*log.notes, *_report(result)]
    if config is not None and result.reliable:
        heading = (
            "From `qdob identify`, for the inertias and loop_delay. Run `qdob tune` on it next."
        )
        measured = _updated(config, result)
        lines += rewrite(resolve_path(arguments.config), measured, arguments.out, heading)
        motion = ", with --motion for the poses that the arm will take" if config.urdf else ""
        lines.append(
            f"Wrote {arguments.out}. Its gains are the old ones: run `qdob tune` on it{motion}."
        )
    data = asdict(result) | {"loop_delay": result.loop_delay, "reliable": result.reliable}
    return Outcome("\n".join(lines), data, result.reliable)


def _updated(config: ControllerConfig, result: Identification) -> ControllerConfig:
    if missing := [joint for joint in config.joints if joint not in result.joints]:
        raise InputError(f"The log has no {', '.join(missing)}. Give the file that it ran with.")
    if abs(result.sample_time / config.sample_time - 1) > _SAME_RATE:
        raise InputError(
            f"The log has a sample every {result.sample_time:.3g} s, but sample_time is "
            f"{config.sample_time:g} s. Record every sample, and give the file that it ran with."
        )
    inertias = {
        f"gains.{joint}.inertia": float(f"{result.joints[joint].inertia.value:.4g}")
        for joint in config.joints
    }
    return config.replace({**inertias, "loop_delay": result.loop_delay})


def _report(result: Identification) -> list[str]:
    rows = [
        (name, *map(_cell, (joint.inertia, joint.coulomb_friction, joint.viscous_friction)))
        for name, joint in result.joints.items()
    ]
    lines = table([("joint", "inertia, kg·m²", "Coulomb, N·m", "viscous, N·m·s/rad"), *rows])
    if not result.delay_problem:
        lines.append(
            f"Delay: {_cell(result.delay)} samples of {1e3 * result.sample_time:.3g} ms, so "
            f"loop_delay: {result.loop_delay}. Each ± is a 95 % interval."
        )
    if result.reliable:
        return lines
    problems = {name: joint.problem for name, joint in result.joints.items()}
    problems["the delay"] = result.delay_problem
    return [
        *lines,
        "The run was too poor to tell:",
        *(f"- {subject}: {problem}." for subject, problem in problems.items() if problem),
        "Record three or more periods of config/motions/identification.yaml, or of a copy for "
        "your arm. If this was one, make its ripples larger.",
    ]


def _cell(estimate: Estimate) -> str:
    return (
        "-" if math.isnan(estimate.value) else f"{estimate.value:.3g} ± {estimate.uncertainty:.2g}"
    )
