"""What `qdob simulate` and `qdob demo` print for a program of moves."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from qdob_ros.arrays import Array
from qdob_ros.design.wording import table
from qdob_ros.robot.program import Program
from qdob_ros.simulation.program_sender import GoalFigures, goal_figures
from qdob_ros.simulation.run import Run
from qdob_ros.units import SETTLED, main_joints

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figures_of(program: Program, run: Run) -> GoalFigures:
    """Measure the joints of the kind that `run.units` names."""
    joints = main_joints(run.prismatic)
    return goal_figures(program, run.time, run.reference, run.position, run.cycles, joints)


def program_table(figures: GoalFigures, run: Run) -> list[str]:
    """Return a row for each round, and a column for each move."""
    unit, moves = run.units.small, range(1, figures.rms.shape[1] + 1)
    rows = [["round", *(f"move {number}" for number in moves)]]
    for number, (errors, times) in enumerate(zip(*figures, strict=True), start=1):
        cells = (f"{1e3 * e:.3f} / {settling_text(t)}" for e, t in zip(errors, times, strict=True))
        rows.append([str(number), *cells])
    meaning = f"RMS error in {unit} / ms until it is within {1e3 * SETTLED:g} {unit} of the goal"
    return [meaning, *table(rows)]


def settling_text(time: float) -> str:
    """Return a settling time in ms."""
    return f"{1e3 * time:.0f}" if math.isfinite(time) else "never"


def program_data(figures: GoalFigures) -> dict[str, Any]:
    """Return the keys for `--json`: rounds by moves, in rad and s."""
    return {"move_rms": figures.rms, "move_settling": figures.settling}


def draw_runs(errors: Mapping[str, Array], kind: str = "error") -> "Figure":
    """Draw each move's error in rad from run to run. Each of `errors` is rounds by moves."""
    from matplotlib.figure import Figure  # It takes half a second, and only the demo draws.

    figure = Figure(figsize=(7, 4), constrained_layout=True)
    axes = figure.add_subplot(xlabel="run", ylabel=f"{kind} of each move, mrad RMS", yscale="log")
    for color, (label, rms) in enumerate(errors.items()):
        axes.plot(range(1, len(rms) + 1), 1e3 * rms, f"C{color}.-")[0].set_label(label)
    axes.legend()
    return figure
