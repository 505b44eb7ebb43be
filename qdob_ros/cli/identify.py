"""`qdob identify`: measures inertia, friction, delay and frequency response in a recorded run."""

import argparse
import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qdob_ros.analysis.logs.log import Log
from qdob_ros.analysis.logs.read import read_log
from qdob_ros.arm_model import ArmModel, prismatic_joints
from qdob_ros.cli.log_options import add_log_options, log_options
from qdob_ros.cli.outcome import Outcome
from qdob_ros.cli.outputs import check_file, keeping_earlier
from qdob_ros.cli.progress import show_progress
from qdob_ros.control.parameter_file import load_controller_config
from qdob_ros.design.identify.identification import Identification, JointEstimate, identify
from qdob_ros.design.identify.measured_file import measured_parameters, whole_delay
from qdob_ros.design.identify.rigid_fit import Estimate
from qdob_ros.design.identify.sampling import sampling_of
from qdob_ros.design.rewrite import rewrite
from qdob_ros.design.wording import table
from qdob_ros.errors import InputError
from qdob_ros.learned.from_log import Recording
from qdob_ros.names import CONTROLLER
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.shipped import resolve_path
from qdob_ros.units import units_of

if TYPE_CHECKING:
    from qdob_ros.robot.model import RobotModel

_SAME_RATE = 0.05  # of sample_time; the delay is counted in samples, so the rates must agree


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("input", type=Path, help="a bag or a CSV log with positions and commanded efforts")
    add("--config", metavar="FILE", help="a parameter file to copy, with --out")
    add("--out", type=Path, metavar="FILE", help="that copy, with what was measured")
    add("--plot", type=Path, metavar="FILE", help="PNG of the responses (default: beside --out)")
    add_log_options(parser)


def run(arguments: argparse.Namespace) -> Outcome:
    """Identify. A run that leaves an inertia or our loop's delay unknown is a negative verdict."""
    if (arguments.config is None) != (arguments.out is None):
        raise InputError("--config and --out go together: the one is copied to the other.")
    config, inputs = None, [arguments.input]
    if arguments.config is not None:
        inputs.append(resolve_path(arguments.config))
        config = load_controller_config(inputs[-1])
        check_file(arguments.out, *inputs)
        if arguments.plot is None:
            check_file(
                arguments.out.with_suffix(".png"), *inputs, option="The picture beside --out"
            )
    if arguments.plot is not None:
        check_file(arguments.plot, *inputs, option="--plot")
    log = read_log(arguments.input, log_options(arguments))
    if log.position is None or log.effort is None:
        raise InputError(
            f"{arguments.input} lacks positions or commanded efforts. Record the controller's "
            "controller_state, or give a CSV log with NAME.position and NAME.effort."
        )
    joints = log.joints if config is None else config.joints
    if missing := [joint for joint in joints if joint not in log.joints]:
        raise InputError(f"The log has no {', '.join(missing)}. Give the file that it ran with.")
    columns, model = [log.joints.index(joint) for joint in joints], _links(config)
    position, effort = log.position[:, columns], log.effort[:, columns]
    reference = None if log.reference is None else log.reference[:, columns]
    result = identify(joints, log.time, position, effort, reference, model, show_progress)

    result = _with_latency(result, log)
    foreign = _foreign_delay(log, result, config)
    lines, written = [*log.notes, *_report(result, model, foreign)], {}
    measured = any(not joint.problem for joint in result.joints.values())
    if config is not None and measured:
        written = _parameters(result, config, ours=not foreign)
        if config.learn_model:
            from qdob_ros.design.identify.first_values import first_values  # It needs Pinocchio.

            show_progress("fitting the learned model")
            time = sampling_of(log.time, position, result.sample_time).time
            stated = config.loop_delay * config.sample_time
            delay = stated if result.delay_problem else result.delay.value * result.sample_time
            recording = Recording(time, position, effort, delay)
            written |= first_values(config.replace(written), recording)
        lines += _write(config, written, inputs[-1], arguments.out)
    elif config is not None:
        lines.append("No file was written, as no inertia was measured.")
    plot = arguments.plot or (arguments.out if written else None)
    if plot and _draw(result, plot := arguments.plot or plot.with_suffix(".png")):
        lines.append(f"The frequency responses are drawn in {plot}.")
    else:
        plot = None
    reliable = (replace(result, delay_problem="") if foreign else result).reliable
    data = asdict(result) | {
        "joints": {name: _joint_data(joint) for name, joint in result.joints.items()},
        "loop_delay": None if foreign else result.loop_delay,
        "delay_spread": None if foreign else result.delay_spread,
        "reliable": reliable,
        "written": sorted(written),
        "plot": plot,
    }
    return Outcome("\n".join(lines), data, reliable)


def _links(config: ControllerConfig | None) -> "RobotModel | None":
    """Return the model of the file's URDF and payload, without its rotors."""
    if config is None or not config.urdf:
        return None
    try:
        from qdob_ros.robot.model import RobotModel
    except ModuleNotFoundError as error:
        if error.name != "pinocchio":
            raise
        return None
    no_rotors = {f"model.{joint}.rotor_inertia": 0.0 for joint in config.joints}
    return RobotModel.of(config.replace(no_rotors))


def _with_latency(result: Identification, log: Log) -> Identification:
    """Add what the controller has timed, as the motion does not show single late commands."""
    if log.latency is None or not log.parameters.get("state_timeout"):  # Lockstep waits for them.
        return result
    usual, longest = np.median(log.latency.values, axis=0) / result.sample_time
    late = result.delay.value + longest - usual
    return replace(result, longest_delay=float(np.fmax(result.longest_delay, late)))


def _foreign_delay(log: Log, result: Identification, config: ControllerConfig | None) -> str:
    """Say why the log's delay is not that of our loop, or return ""."""
    if config and abs(result.sample_time / config.sample_time - 1) > _SAME_RATE:
        return f"the log has a sample every {result.sample_time:.3g} s, and not each sample_time"
    if ", topic /" in log.source:
        ours = log.parameters or f"/{CONTROLLER}/" in log.source
        return "" if ours else "another controller ran in this log"
    if config and config.loop_delay and result.loop_delay == 0:
        return "the log shows none, so its efforts were measured or came from inside ros2_control"
    return ""


def _parameters(result: Identification, config: ControllerConfig, ours: bool) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, joint in result.joints.items():
        values |= measured_parameters(name, joint, config, whole_delay(result))
    if ours and result.loop_delay is not None:
        values |= {"loop_delay": result.loop_delay, "delay_spread": result.delay_spread}
    if result.only_stamps_jitter:
        values["even_sampling"] = True
    return values


def _write(config: ControllerConfig, values: dict[str, Any], source: Path, out: Path) -> list[str]:
    heading = "From `qdob identify`, with what it measured. Run `qdob tune` on it next."
    with keeping_earlier(out):
        lines = rewrite(source, config.replace(values), out, heading)
    lines.append(f"Wrote {out}. Its gains are the old ones: run `qdob tune` on it.")
    for what, pattern in (
        ("inertia", "gains.{}.inertia"),
        ("friction", "model.{}.coulomb_friction"),
        ("frequency response", "model.{}.response"),
    ):
        if kept := [joint for joint in config.joints if pattern.format(joint) not in values]:
            lines.append(f"The {what} of {', '.join(kept)} was not measured, and stays as it was.")
    return lines


def _draw(result: Identification, path: Path) -> bool:
    from qdob_ros.design.identify.figure import draw_responses  # Matplotlib is slow to load.

    with keeping_earlier(path):
        return draw_responses(result, path)


def _joint_data(joint: JointEstimate) -> dict[str, Any]:
    points = joint.response
    response = points and {
        "frequencies": points.frequencies,
        "real": points.values.real,
        "imaginary": points.values.imag,
        "uncertainty": points.uncertainty,
    }
    return asdict(replace(joint, response=None)) | {"response": response}


def _report(result: Identification, model: ArmModel | None, foreign: str) -> list[str]:
    rows = [
        (
            "joint",
            "inertia",
            "Coulomb friction",
            "viscous friction",
            "response",
            "resonances",
            "encoder's step",
        )
    ]
    prismatic = prismatic_joints(model, len(result.joints))
    for (name, joint), slides in zip(result.joints.items(), prismatic, strict=True):
        units, points = units_of(slides), joint.response
        hertz = points.frequencies[[0, -1]] / math.tau if points else None
        resonances = [_cell(each.frequency, "Hz", math.tau) for each in joint.resonances]
        rows.append(
            (
                name,
                _cell(joint.inertia, units.inertia),
                _cell(joint.coulomb_friction, units.effort),
                _cell(joint.viscous_friction, units.damping),
                "-" if hertz is None else "{:.0f} to {:.0f} Hz".format(*hertz),
                ", ".join(resonances) or ("none seen" if points else "-"),
                f"{joint.encoder_step:.3g} {units.position}" if joint.encoder_step > 0 else "-",
            )
        )
    lines = [*table(rows), "Each ± is a 95 % interval."]
    only = ", while the drives sample evenly" * result.only_stamps_jitter
    lines.append(f"The stamps jitter by {1e3 * result.stamp_jitter:.3f} ms RMS{only}.")
    problems = {name: joint.problem for name, joint in result.joints.items() if joint.problem}
    if foreign:
        lines.append(f"Our loop's delay was not measured: {foreign}. Keep loop_delay cautious.")
    elif result.delay_problem:
        problems["the delay"] = result.delay_problem
    else:
        lines.append(
            f"Delay: {_cell(result.delay, 'samples')} of {1e3 * result.sample_time:.3g} ms, so "
            f"loop_delay: {result.loop_delay}. Late commands take {result.longest_delay:.1f}, so "
            f"delay_spread: {result.delay_spread}."
        )
    if not problems:
        return lines
    return [
        *lines,
        "The run was too poor to tell:",
        *(f"- {subject}: {problem}." for subject, problem in problems.items()),
        "Record five periods of the identification.yaml that `qdob init` writes. If this was one, "
        "the joint has probably stuck in its friction: raise its kp and kd as far as `qdob check` "
        "allows.",
    ]


def _cell(estimate: Estimate, unit: str, per: float = 1.0) -> str:
    if math.isnan(estimate.value):
        return "-"
    return f"{estimate.value / per:.3g} ± {estimate.uncertainty / per:.2g} {unit}"
