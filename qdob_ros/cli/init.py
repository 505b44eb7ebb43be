"""`qdob init`: writes the files for the first run of an arm, from its URDF."""

import argparse
import math
import shlex
import xml.etree.ElementTree as ET
from dataclasses import replace
from pathlib import Path

import numpy as np

from qdob_ros.cli.init_corrector import POSITION_DRIVERS, write_file
from qdob_ros.cli.outcome import Outcome
from qdob_ros.cli.outputs import check_folder, write_new_files
from qdob_ros.design.fallback import CONTROLLERS_FILE
from qdob_ros.design.start.drivers import DRIVERS, Driver, ethercat_sample_time
from qdob_ros.design.start.files import ARM_FILE, MOTION_FILE, file_texts
from qdob_ros.design.start.guess import ROTOR_RANGE, Guess, first_guess
from qdob_ros.design.start.joints import arm_joints
from qdob_ros.design.start.pose import Clearance
from qdob_ros.design.wording import NAME_A_STOP, table
from qdob_ros.errors import InputError
from qdob_ros.parameters.shipped import resolve_path
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.urdf import hardware_block, read_urdf
from qdob_ros.units import units_of

_SAMPLE_TIMES = (1e-4, 0.02)  # s; at a lower rate the chirp has too few tones
_ODD_ROTOR = 100.0  # times the links' inertia, at the joint that moves the most of it


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("urdf", help="the arm's URDF, with xacro expanded")
    add("--out", required=True, type=Path, metavar="DIR", help="the folder for the files")
    add(
        "--command",
        choices=("effort", "position"),
        help="what the arm takes (default: effort, but position for motoros2)",
    )
    add(
        "--driver",
        choices={**DRIVERS, **POSITION_DRIVERS},
        help="sets what that driver needs, and the next three options",
    )
    add("--drive", choices=("geared", "direct"), help="whether the joints have gears")
    add(
        "--gravity",
        choices=("ours", "arm"),
        help="who adds the torque against gravity: we, or the arm, as UR's and Franka's do",
    )
    add("--sample-time", type=float, metavar="S", help="time between joint states")
    add("--joints", nargs="+", metavar="NAME", help="the arm's joints (default: not the gripper's)")
    add(
        "--pose",
        nargs="+",
        type=float,
        metavar="RAD",
        help="the middle of the identification motion (default: a guess that clears the mounting)",
    )


def run(arguments: argparse.Namespace) -> Outcome:
    """Write the files, unless one of them is there already."""
    check_folder(arguments.out)
    urdf = resolve_path(arguments.urdf).resolve()
    named = [name for word in arguments.joints or () for name in word.split(",") if name]
    model = RobotModel(urdf, named or arm_joints(read_urdf(urdf)))
    if problem := model.description.mimic_problem:
        raise InputError(f"{urdf}: {problem}")
    takes_torques = arguments.driver in (None, *DRIVERS)
    if arguments.command == "effort" and not takes_torques:
        raise InputError(f"--driver {arguments.driver} takes no torques. Give --command position.")
    if arguments.command == "position" or not takes_torques:
        return write_file(arguments, urdf, model)
    driver = _driver(arguments, hardware_block(urdf, model.joints[0]))
    pose = None if arguments.pose is None else np.array(arguments.pose)
    if pose is not None and (len(pose) != len(model.joints) or not np.isfinite(pose).all()):
        raise InputError(f"--pose needs one number for each of {', '.join(model.joints)}.")
    geared, carries_itself = driver.drive == "geared", driver.gravity == "arm"
    assert driver.sample_time
    guess = first_guess(model, str(urdf), geared, carries_itself, driver.sample_time, pose, driver)

    files = {arguments.out / name: text for name, text in file_texts(guess, driver).items()}
    write_new_files(files)

    guesses = _guesses(guess, model, arguments, driver)
    names = {"arm": ARM_FILE, "controllers": CONTROLLERS_FILE}
    paths = {key: shlex.quote(str((arguments.out / name).resolve())) for key, name in names.items()}
    commands = [f"  {command.format_map(paths)}" for command in driver.commands]
    lines = [
        f"Wrote {', '.join(map(str, files))}.",
        "",
        *_table(guess, model),
        "",
        "These are guesses:",
        *(f"- {line}" for line in guesses),
        "",
        f"Next, record five periods of {MOTION_FILE} with {ARM_FILE}, and run `qdob identify`. "
        "On a real arm, run the torque test first.",
        *(["Start the arm with:", *commands] if commands else []),
        *([] if guess.config.stop_service or guess.config.stop_component else [NAME_A_STOP]),
    ]
    data = {
        "joints": model.joints,
        "left_out": model.description.locked_joints,
        "pose": [curve.offset for curve in guess.motion],
        "files": list(files),
        "guesses": guesses,
        "clear": not any(each.crosses for each in guess.clearances),
    }
    return Outcome("\n".join(lines), data)


def _driver(arguments: argparse.Namespace, hardware: ET.Element | None) -> Driver:
    """Return `--driver`, completed by the other options and the URDF's `<ros2_control>`."""
    driver = DRIVERS.get(arguments.driver, Driver())
    if arguments.driver == "ethercat":
        driver = replace(driver, sample_time=ethercat_sample_time(hardware, arguments.sample_time))
    if driver.gravity == "arm" and arguments.gravity == "ours":
        raise InputError(
            f"--gravity ours would double the torque against gravity, as the arm of --driver "
            f"{arguments.driver} adds it too. Leave --gravity out."
        )
    given = {key: getattr(arguments, key) for key in ("drive", "gravity", "sample_time")}
    driver = replace(driver, **{key: value for key, value in given.items() if value is not None})
    if missing := [f"--{key.replace('_', '-')}" for key in given if getattr(driver, key) is None]:
        way_out = "" if arguments.driver else " Or name the arm's --driver."
        raise InputError(f"Give {' and '.join(missing)}: `qdob init --help` explains.{way_out}")
    _check_sample_time(driver.sample_time or 0.0)
    if driver.component is not None:
        name = driver.component if hardware is None else hardware.get("name", "")
        driver = replace(driver, parameters={**driver.parameters, "stop_component": name})
    return driver


def _check_sample_time(sample_time: float) -> None:
    if not _SAMPLE_TIMES[0] <= sample_time <= _SAMPLE_TIMES[1]:
        raise InputError(
            "--sample-time is {:g} s, but must be from {:g} to {:g} s. For 500 Hz, give "
            "0.002.".format(sample_time, *_SAMPLE_TIMES)
        )
    rate = round(1 / sample_time)
    if not math.isclose(rate * sample_time, 1, rel_tol=1e-3):
        raise InputError(
            f"--sample-time is {sample_time:g} s, but ros2_control's rate is a whole number of Hz. "
            f"For {rate} Hz, give {1 / rate:.6g}."
        )


def _table(guess: Guess, model: RobotModel) -> list[str]:
    config, times = guess.config, np.linspace(0, guess.motion[0].period, 200)
    rows = [("joint", "pose", "moves by", "inertia", "of it the rotor", "effort limit")]
    for index, (joint, curve) in enumerate(zip(config.joints, guess.motion, strict=True)):
        units = units_of(model.prismatic[index])
        rows.append(
            (
                joint,
                f"{curve.offset:g} {units.position}",
                f"±{np.ptp(curve(times)) / 2:.2f}",
                f"{config.gains.inertia[index]:g} {units.inertia}",
                f"{config.model.rotor_inertia[index]:g}",
                f"{config.limits.effort[index]:g} {units.effort}",
            )
        )
    return table(rows)


def _pose(guess: Guess, given: bool) -> str:
    sentences = ["The mounting." if given else "The pose.", *map(_clearance, guess.clearances)]
    if any(each.crosses for each in guess.clearances):
        sentences.append("Unless there is room on that side, give another --pose.")
    sentences.append(
        "Only the links' frames and centres of mass were checked. Their shapes, the arm's contact "
        "with itself and your cell were not, so look at the pose first."
    )
    return " ".join(sentences)


def _clearance(clearance: Clearance) -> str:
    normal = ", ".join(f"{part:g}" for part in clearance.normal.round(2) + 0.0)
    plane = f"{clearance.mounting.name}, taken to face [{normal}]"
    if clearance.crosses:
        return (
            f"THE MOTION TAKES {clearance.link} {-1e3 * clearance.height:.0f} mm THROUGH {plane}."
        )
    gap = math.floor(1e3 * max(clearance.tool_height, 0))
    return f"The motion does not cross {plane}, and the tool stays {gap} mm from it."


def _guesses(
    guess: Guess, model: RobotModel, arguments: argparse.Namespace, driver: Driver
) -> list[str]:
    config, lines = guess.config, []
    if (locked := model.description.locked_joints) and not arguments.joints:
        lines.append(f"The arm does not include {', '.join(locked)}. If it does, give --joints.")
    lines.append(_pose(guess, given=arguments.pose is not None))
    rotor = config.model.rotor_inertia
    links = config.gains.inertia - rotor
    if driver.drive == "geared":
        lines.append(
            "The rotors and the friction. The gains are stable for rotors of {:g} to {:g} kg·m² "
            "per N·m of the effort limit, and friction is taken as {:g} % of that limit.".format(
                *ROTOR_RANGE, 100 * driver.friction_share
            )
        )
    if guess.unfit:
        lines.append(
            f"THE {' AND THE '.join(guess.unfit).upper()} SUIT ONLY POSES NEAR THAT ONE. Before "
            "the arm goes elsewhere, run `qdob check` with --motion."
        )
    lines += model.description.warnings
    if model.description.has_masses and rotor[links.argmax()] > _ODD_ROTOR * links.max():
        lines.append(
            "THE URDF'S EFFORT LIMITS LOOK LIKE PLACEHOLDERS, and the gains follow from them. If "
            "they are not the drives' true ones, correct them and run this again."
        )
    if lowered := ", ".join(np.array(config.joints)[config.limits.effort < model.effort_limit]):
        lines.append(f"The effort limit of {lowered}. The URDF's is far more than its links need.")
    lines.append(
        f"A loop delay of {config.loop_delay} samples, and the limits on speed, acceleration, the "
        "effort's rate and the error."
    )
    return lines
