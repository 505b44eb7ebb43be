"""`qdob demo --program`: known and new moves with learning, without it and with the DOB."""

from pathlib import Path

import numpy as np
from tqdm import tqdm

from qdob_ros.analysis.report.files import unused_folder
from qdob_ros.cli.outcome import Outcome
from qdob_ros.cli.outputs import keeping_earlier
from qdob_ros.cli.program_report import draw_runs, figures_of, program_data, settling_text
from qdob_ros.design.wording import table
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.program import Goal, Program, Step, Wait, load_program
from qdob_ros.simulation.closed_loop import simulate
from qdob_ros.simulation.program_sender import GoalFigures
from qdob_ros.units import SETTLED

_PAUSE = 0.5  # s

_LAWS: dict[str, tuple[str, dict[str, object]]] = {
    "qdob": ("learned", {"learn_model": True}),
    "off": ("learning off", {"qdob.learn_moves": False}),
    "dob": ("DOB", {"observer": "dob"}),
}


def show_program(config: ControllerConfig, file: str, rounds: int, out: Path) -> Outcome:
    """Simulate the program in `file` under each law, and draw the errors into `out`."""
    program = load_program(file, config.joints, RobotModel.of(config))
    whole = Program(program.joints, program.steps * rounds + _detour(program))
    runs = {
        key: simulate(config.replace(changes), whole, 1)
        for key, (_, changes) in tqdm(_LAWS.items(), unit="law", leave=False, disable=None)
    }
    figures, new = {}, {}
    for key, run in runs.items():
        rms, settling = figures_of(whole, run)
        figures[key] = GoalFigures(*(each[0, :-2].reshape(rounds, -1) for each in (rms, settling)))
        new[key] = rms[0, -2]
    picture = unused_folder(out, out / "run") / "moves.png"
    with keeping_earlier(picture):
        draw_runs({_LAWS[key][0]: each.rms for key, each in figures.items()}).savefig(picture)
    rows: list[tuple[str, ...]] = [
        ("", "first round", "last round", "settling, ms", "a move never run")
    ]
    for key, (rms, settling) in figures.items():
        errors = (f"{1e3 * np.sqrt(np.mean(each**2)):.3f}" for each in rms[[0, -1]])
        rows.append(
            (_LAWS[key][0], *errors, settling_text(settling[-1].max()), f"{1e3 * new[key]:.3f}")
        )
    faults = [f"The {key} run ended in a fault: {r.fault}" for key, r in runs.items() if r.fault]
    lines = [
        f"Simulated six-axis arm, without ROS: {rounds} rounds of {len(program.poses)} moves.",
        "The DOB has the QDOB's PD gains and feedforward. It is not tuned for itself.",
        "",
        *table(rows),
        "",
        f"Errors are in mrad RMS. Settling is within {1e3 * SETTLED:g} mrad, for the slowest move "
        "of the last round.",
        *faults,
        f"Picture: {picture}",
    ]
    data = {
        key: program_data(figures[key]) | {"fault": run.fault, "new_move_rms": new[key]}
        for key, run in runs.items()
    }
    return Outcome("\n".join(lines), {**data, "picture": picture.resolve()}, positive=not faults)


def _detour(program: Program) -> tuple[Step, ...]:
    """Return a move that the program does not have, and the way back to its start."""
    slowest = max(step.time for step in program.steps if isinstance(step, Goal))
    between = (program.poses[0] + program.poses[len(program.poses) // 2]) / 2
    return Goal(between, slowest), Wait(_PAUSE), Goal(program.poses[-1], slowest), Wait(_PAUSE)
