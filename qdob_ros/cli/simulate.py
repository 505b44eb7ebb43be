"""`qdob simulate`: runs the controller on the simulated arm, without ROS."""

import argparse
import sys
from pathlib import Path
from typing import Any

from tqdm import tqdm

from qdob_ros.analysis.logs.log import Event, Signal, speed_signal
from qdob_ros.analysis.logs.run_file import run_file_of, write_run_file
from qdob_ros.arrays import Array
from qdob_ros.cli import simulate_corrector as corrector
from qdob_ros.cli.outcome import Outcome
from qdob_ros.cli.outputs import check_file, keeping_earlier
from qdob_ros.cli.program_report import figures_of, program_data, program_table
from qdob_ros.control.parameter_file import load_config
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import InputError, ParameterError
from qdob_ros.parameters.arm_config import ArmConfig
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.corrector_config import CorrectorConfig
from qdob_ros.parameters.shipped import DEFAULT_CONFIG, resolve_path
from qdob_ros.parameters.yaml_file import parse_yaml
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import END_EFFECTOR_MOTION, JOINT_ANGLE_MOTION, load_motion
from qdob_ros.robot.program import Program, load_program
from qdob_ros.robot.urdf import STAND_IN_JOINTS
from qdob_ros.simulation.closed_loop import simulate
from qdob_ros.simulation.flexible import flexible_motion
from qdob_ros.simulation.hazards import KINDS, Hazard
from qdob_ros.simulation.plants import CASCADE, FLEXIBLE, RIGID, PlantChoice
from qdob_ros.simulation.run import Run, steady_rms
from qdob_ros.stability.verdict import verify_stability
from qdob_ros.units import PRISMATIC, units_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("config", nargs="?", default=DEFAULT_CONFIG, help="default: yaskawa_microtech.yaml")
    add("--observer", choices=("qdob", "dob", "none"), help="in place of the file's")
    add("--delay", type=int, metavar="N", help="loop delay in samples: the plant's and loop_delay")
    add("--cycles", type=int, default=30, metavar="N", help="periods of the motion (default: 30)")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="change a parameter")
    work = parser.add_mutually_exclusive_group().add_argument
    work("--motion", metavar="FILE", help="motion file (default: the stand-in's end_effector.yaml)")
    work("--program", metavar="FILE", help="moves and waits, of which a round counts as a period")
    add("--jitter", type=float, default=0.0, metavar="FRACTION", help="0.3 is ±0.15 of a sample")
    add("--loss", type=float, default=0.0, metavar="FRACTION", help="share of states that are lost")
    add("--log", type=Path, metavar="FILE", help="write the run as CSV")
    add(
        "--plant",
        help="rigid (default), restless, geared, realistic, flexible[:KEY=VALUE] or mjcf:FILE; "
        "for the corrector, cascade (default), compliant or mjcf:FILE",
    )
    add(
        "--hazard",
        action="append",
        default=[],
        metavar="KIND[:joint=NAME,at=S,for=S,size=X]",
        help=f"what goes wrong: {', '.join(KINDS)}",
    )
    add("--protective-stop", action="store_true", help="close the brakes when the controller asks")
    add("--stream", action="store_true", help="send the motion in pieces, as MoveIt Servo does")
    add("--stop-at", type=float, metavar="S", help="stop the motion at this time, as ~/stop does")


def run(arguments: argparse.Namespace) -> Outcome:
    """Simulate. A fault is a negative verdict, and so is a joint that does not move."""
    plant = PlantChoice.parse(arguments.plant or RIGID)
    hazards = [Hazard.parse(text) for text in arguments.hazard]
    config = load_config(plant.config_for(arguments.config), _overrides(arguments))
    if isinstance(config, CorrectorConfig):
        return _run_corrector(arguments, config, hazards)
    arguments.plant = arguments.plant or RIGID
    model = _plant_model(config, plant)
    motion: Program | Waypoints
    if arguments.program:
        motion = load_program(arguments.program, config.joints, model)
        period, poses = motion.duration, motion.poses
    else:
        motion = _motion(arguments.motion, model, plant)
        period, poses = float(motion.times[-1]), motion.positions
    _check_times(hazards, arguments.stop_at, arguments.cycles * period - config.sample_time)
    if arguments.log is not None:
        _check_log_path(arguments)
    _warn_if_unstable(config, model, poses)

    with tqdm(total=max(arguments.cycles, 1), unit="period", leave=False, disable=None) as bar:

        def show_progress(time: float, _: object) -> None:
            if time >= (bar.n + 1) * period:
                bar.update()

        result = simulate(
            config.replace({"verify_stability": False}),
            motion,
            arguments.cycles,
            jitter=arguments.jitter,
            loss=arguments.loss,
            hook=show_progress,
            plant=arguments.plant,
            hazards=hazards,
            protective_stop=arguments.protective_stop,
            stream=arguments.stream,
            stop_at=arguments.stop_at,
        )
    for notice in result.notices:
        print(f"qdob: {notice}", file=sys.stderr)
    if arguments.log is not None:
        _write_log(arguments.log, result, config)
    errors, data = _error_table(result), _data(result)
    if isinstance(motion, Program):
        figures = figures_of(motion, result)
        errors, data = program_table(figures, result), data | program_data(figures)
    text = _report(config, result, errors, arguments)
    return Outcome(text, data, positive=result.fault is None and not result.stuck_joints)


def _run_corrector(
    arguments: argparse.Namespace, config: CorrectorConfig, hazards: list[Hazard]
) -> Outcome:
    corrector.check_options(arguments)
    program, plant = corrector.program_for(config, arguments.program), arguments.plant or CASCADE
    _check_times(hazards, None, arguments.cycles * program.duration)
    if arguments.log is not None:
        _check_log_path(arguments)
    result = corrector.simulated(config, program, arguments.cycles, plant, hazards)
    if arguments.log is not None:
        _write_log(arguments.log, result.run, config)
    return corrector.outcome_of(result, config, plant)


def _overrides(arguments: argparse.Namespace) -> dict[str, Any]:
    overrides = {}
    for setting in arguments.set:
        name, equals, text = setting.partition("=")
        try:
            overrides[name.strip()] = parse_yaml(text) if text.strip() else ""
        except InputError:
            equals = ""
        if not equals:
            raise ParameterError(
                f"--set is {setting!r}, but must be KEY=VALUE, such as gains.joint1.kp=2.5."
            )
    flags = {"observer": arguments.observer, "loop_delay": arguments.delay}
    return overrides | {name: value for name, value in flags.items() if value is not None}


def _plant_model(config: ControllerConfig, plant: PlantChoice) -> RobotModel:
    own_urdf = plant.urdf_for(config.joints)
    strangers = [joint for joint in config.joints if joint not in STAND_IN_JOINTS]
    if strangers and not config.urdf and plant.name != FLEXIBLE:
        raise InputError(
            f"The stand-in arm has joint1 to joint6, and no {', '.join(strangers)}. "
            "Give your arm's URDF with --set urdf=FILE, and a motion for it with --motion."
        )
    return RobotModel(config.urdf or own_urdf, config.joints)


def _motion(path: str | None, model: RobotModel, plant: PlantChoice) -> Waypoints:
    if path is not None:
        return load_motion(path, model.joints, model)
    if plant.name == FLEXIBLE:
        return flexible_motion(model.joints[0])
    if not set(model.joints) <= set(STAND_IN_JOINTS):
        raise InputError("The shipped motions are for the stand-in arm. Give one with --motion.")
    if model.is_stand_in and len(model.joints) == len(STAND_IN_JOINTS):
        return load_motion(END_EFFECTOR_MOTION, model.joints, model)
    # Part of an arm cannot follow a whole pose.
    whole = load_motion(JOINT_ANGLE_MOTION, STAND_IN_JOINTS)
    columns = [STAND_IN_JOINTS.index(joint) for joint in model.joints]
    rates = (None if x is None else x[:, columns] for x in (whole.velocities, whole.accelerations))
    return Waypoints(model.joints, whole.times, whole.positions[:, columns], *rates)


def _check_times(hazards: list[Hazard], stop_at: float | None, end: float) -> None:
    """Refuse what would never happen, as its run would look like one that went well."""
    times = {f"--hazard {hazard}": hazard.at for hazard in hazards} | {"--stop-at": stop_at or 0}
    for option, time in times.items():
        if time > end > 0:
            raise ParameterError(
                f"{option} is due at {time:g} s, but the last sample is at {end:g} s. "
                "Give an earlier time, or more --cycles."
            )


def _check_log_path(arguments: argparse.Namespace) -> None:
    """Refuse before the run what would fail after it, or would overwrite an input."""
    log: Path = arguments.log
    if log.is_dir() or not log.parent.is_dir():
        raise InputError(f"--log is {log}, but must name a file in a folder that exists.")
    if log.suffix.lower() in (".yaml", ".yml", ".urdf", ".run") or (
        log.exists() and log.samefile(resolve_path(arguments.config))
    ):
        raise InputError(f"--log is {log}, but the log is CSV. Give it a name such as run.csv.")
    if log.is_file() or not log.exists():  # It may also be a pipe.
        check_file(log, option="--log")


def _write_log(log: Path, result: Run, config: ArmConfig) -> None:
    if log.exists() and not log.is_file():  # such as a pipe, beside which nothing belongs
        result.write_csv(log)
        return
    with keeping_earlier(log, run_file_of(log)):
        result.write_csv(log)
        fault = None
        if result.fault:
            fault = Event(result.fault_time or 0.0, "fault", result.fault, cause=result.fault_cause)
        estimate, speed = Signal(result.time, result.disturbance), None
        if result.speed is not None:
            speed = speed_signal(result.time, result.speed)
        write_run_file(log, config.parameters, fault, estimate, speed)


def _warn_if_unstable(config: ControllerConfig, model: RobotModel, poses: Array) -> None:
    try:
        verify_stability(config, model.completed(config), poses)
    except ParameterError as failure:
        print(
            f"qdob: simulating a tuning that fails the stability test.\n{failure}", file=sys.stderr
        )


def _data(result: Run) -> dict[str, Any]:
    after = result.aftermath
    sliding = result.period_rms(result.prismatic) if result.prismatic_joints else None
    return {
        "cycle_rms": result.cycle_rms,
        "steady_rms": result.steady_rms,
        "rms_unit": result.units.position,
        "prismatic_joints": result.prismatic_joints,
        "prismatic_cycle_rms": sliding,
        "prismatic_steady_rms": None if sliding is None else steady_rms(sliding),
        "stuck_joints": result.stuck_joints,
        "fault": result.fault,
        "fault_code": result.fault_cause and result.fault_cause.code.value,
        "fault_time": result.fault_time,
        "stop_time": result.stop_time,
        "top_speed": after and dict(zip(result.joints, after.top_speed, strict=True)),
        "travel": after and dict(zip(result.joints, after.travel, strict=True)),
    }


def _report(
    config: ControllerConfig, result: Run, errors: list[str], arguments: argparse.Namespace
) -> str:
    plant = "arm" if arguments.plant == RIGID else f"plant {arguments.plant}"
    lines = [
        f"Simulated {plant}, observer {config.observer}, loop delay {config.loop_delay}, "
        f"{'round' if arguments.program else 'period'} {result.period:g} s",
        *errors,
    ]
    lines += [
        f"{joint} does not move, although its reference does. Unless something blocks it, it "
        f"sticks in friction: raise gains.{joint}.kp, set model.{joint}.coulomb_friction, or let "
        "the QDOB learn for more --cycles."
        for joint in result.stuck_joints
    ]
    if result.fault is not None:
        lines.append(f"Fault at {result.fault_time:.3f} s: {result.fault}")
        lines.append("From then on the motion was given up, so the later errors say nothing.")
        lines.append(_describe_stop(result.stop_time, arguments.protective_stop))
    elif arguments.hazard:
        lines.append("No fault.")
    if after := result.aftermath:
        width = max(map(len, ("joint", *result.joints)))
        lines.append(f"What the arm really did from {after.since:g} s on:")
        lines.append(f"{'joint':{width}}  {'top speed':>13}  {'travel':>11}")
        lines += [
            f"{joint:{width}}  {speed:7.3f} {units.velocity:5}  {travel:7.4f} {units.position}"
            for joint, speed, travel, units in zip(
                result.joints,
                after.top_speed,
                after.travel,
                map(units_of, result.prismatic),
                strict=True,
            )
        ]
    return "\n".join(lines)


def _error_table(result: Run) -> list[str]:
    """Return a row for each period, with angles and lengths apart."""
    columns = {result.units.small: result.cycle_rms}
    if result.prismatic_joints:
        columns[PRISMATIC.small] = result.period_rms(result.prismatic)
    rows = [
        f"{n + 1:6d}" + "".join(f"  {1e3 * rms[n]:9.3f} {unit}" for unit, rms in columns.items())
        for n in range(result.cycles)
    ]
    steady = [f"{1e3 * steady_rms(rms):.3g} {unit} RMS" for unit, rms in columns.items()]
    if len(steady) > 1:
        steady[1] += f" on {', '.join(result.prismatic_joints)}"
    return ["period  RMS error", *rows, f"Steady error: {', and '.join(steady)}"]


def _describe_stop(time: float | None, obeyed: bool) -> str:
    if time is None:
        return "The arm's stop was not asked for."
    answer = "The brakes closed." if obeyed else "With --protective-stop, the brakes would close."
    return f"The arm's stop was asked for at {time:.3f} s. {answer}"
