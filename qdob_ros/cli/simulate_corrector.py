"""`qdob simulate` and `qdob demo` for an arm that takes only positions."""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from tqdm import tqdm

from qdob_ros.analysis.report.files import unused_folder
from qdob_ros.cli.outcome import Outcome
from qdob_ros.cli.outputs import keeping_earlier
from qdob_ros.cli.program_report import draw_runs
from qdob_ros.design.start.pose import safe_pose
from qdob_ros.design.wording import table
from qdob_ros.errors import ParameterError
from qdob_ros.parameters.corrector_config import CorrectorConfig
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.program import PICK_AND_PLACE, Goal, Program, Wait, load_program
from qdob_ros.robot.urdf import STAND_IN_JOINTS, STAND_IN_URDF
from qdob_ros.simulation.corrected_run import CorrectedRun, run_corrected
from qdob_ros.simulation.hazards import Hazard
from qdob_ros.trajectory.limits import Limits

_ONLY_FOR_TORQUES = ("motion", "jitter", "loss", "protective_stop", "stream", "stop_at")
_REACH = 0.3  # rad about a safe pose, for the moves of an arm that has no program
_MOVE_TIME, _WAIT = 1.5, 0.5  # s
_TOP_SPEED = 2.0  # times the mean, of such a move


def check_options(arguments: argparse.Namespace) -> None:
    """Refuse those of `qdob simulate` that mean nothing to the corrector."""
    for name in (name for name in _ONLY_FOR_TORQUES if getattr(arguments, name)):
        raise ParameterError(
            f"--{name.replace('_', '-')} is only for an arm that takes torques. Leave it out. The "
            "corrector runs a --program of goals."
        )
    if arguments.cycles < 1:
        raise ParameterError(f"--cycles is {arguments.cycles}, but must be 1 or more.")


def program_for(config: CorrectorConfig, file: str | None) -> Program:
    """Return the program in `file`, or else three moves that suit the arm."""
    model = RobotModel(config.urdf or STAND_IN_URDF, config.joints)
    if file or (model.is_stand_in and model.joints == STAND_IN_JOINTS):
        return load_program(file or PICK_AND_PLACE, config.joints, model)
    limits = Limits.of(config, model)
    reach = np.minimum(_REACH * limits.scale, (limits.upper - limits.lower) / 4)
    ways = np.random.default_rng(0).uniform(-1, 1, (3, len(reach)))
    time = max(_MOVE_TIME, _TOP_SPEED * (2 * reach / limits.velocity).max())
    goals = (Goal(pose, time) for pose in safe_pose(model, reach) + ways * reach)
    return Program(config.joints, tuple(step for goal in goals for step in (goal, Wait(_WAIT))))


def simulated(
    config: CorrectorConfig, program: Program, rounds: int, plant: str, hazards: Iterable[Hazard]
) -> CorrectedRun:
    """Simulate with a progress bar, and pass on what the corrector says."""
    with tqdm(total=rounds, unit="round", leave=False, disable=None) as bar:
        result = run_corrected(config, program, rounds, plant, hazards, bar.update)
    for remark in result.remarks:
        print(f"qdob: {remark}", file=sys.stderr)
    return result


def outcome_of(result: CorrectedRun, config: CorrectorConfig, plant: str) -> Outcome:
    """Return a row for each round, and a column for each move."""
    rows = [["round", *(f"move {n + 1}" for n in range(result.path_rms.shape[1]))]]
    for number, figures in enumerate(zip(result.path_rms, result.lag, strict=True), start=1):
        cells = (
            f"{1e3 * error:.3f} / {1e3 * lag:.0f}" for error, lag in zip(*figures, strict=True)
        )
        rows.append([str(number), *cells])
    lines = [
        f"Simulated plant {plant}, with the corrector in front",
        f"Path error in {result.run.units.small} RMS / lag in ms, which moves nothing off the path",
        *table(rows),
    ]
    if not config.compensates:
        lines.append("The goals ran unchanged. Correct them with --set qdob.compensate=true.")
    data = {"path_rms": result.path_rms, "lag": result.lag, "rms_unit": result.run.units.position}
    return Outcome("\n".join(lines), data)


def show_corrector(
    config: CorrectorConfig, file: str | None, rounds: int, plant: str, out: Path
) -> Outcome:
    """Simulate a program with the corrector and without it, and draw the errors into `out`."""
    program, errors = program_for(config, file), {}
    for name, on in (("corrected", True), ("uncorrected", False)):
        each = config.replace({"qdob.compensate": on})
        errors[name] = simulated(each, program, rounds, plant, ()).path_rms
    picture = unused_folder(out, out / "run") / "moves.png"
    with keeping_earlier(picture):
        draw_runs(errors, "path error").savefig(picture)
    rows = [("", "first round", "last round")] + [
        (name, *(f"{1e3 * np.sqrt(np.mean(each**2)):.3f}" for each in rms[[0, -1]]))
        for name, rms in errors.items()
    ]
    lines = [
        f"Simulated six-axis arm behind the servos of the {plant} plant, without ROS: {rounds} "
        f"rounds of {len(program.poses)} moves.",
        "",
        *table(rows),
        "",
        "These are path errors in mrad RMS. A lag that all joints share does not count.",
        f"Picture: {picture}",
    ]
    data = {name: {"path_rms": rms} for name, rms in errors.items()}
    return Outcome("\n".join(lines), {**data, "picture": picture.resolve()})
