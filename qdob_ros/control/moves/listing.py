"""The table of the known moves that a user reads."""

import math
from collections.abc import Sequence

from qdob_ros.control.moves.memory import MOST_SETBACKS, Conditions
from qdob_ros.control.moves.store import Move
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.limits import Limits
from qdob_ros.units import units_of


def listing(moves: Sequence[Move], config: ControllerConfig, limits: Limits, frozen: bool) -> str:
    """Return a line for each move, and one that says whether learning is on."""
    unit, conditions = units_of(limits.prismatic.all()).small, Conditions.of(config)
    lines = [f"move   runs  time, s  first error  last error, {unit}  {'state':14}  goal"]
    lines += [
        f"{move.number:4d} {move.runs:6d} {move.shape.duration:8.2f} "
        f"{_error(move.first_error):>12} {_error(move.last_error):>{13 + len(unit)}}  "
        f"{_state(move, conditions):14}  "
        + " ".join(f"{angle:.2f}" for angle in move.shape.poses[-1].round(2) + 0.0)
        for move in moves
    ]
    if not config.learns_moves:
        mode = "Learning is off. It needs qdob.learn_moves, qdob.compensate and `observer: qdob`."
    else:
        mode = "Learning is frozen." if frozen else "Learning is on."
    return "\n".join([*(lines if moves else ["No move is known."]), mode])


def _error(error: float) -> str:
    return "-" if math.isnan(error) else f"{1e3 * error:.3f}"


def _state(move: Move, conditions: Conditions) -> str:
    if loads := sum(memory.trusted for memory in move.memories):
        if not any(each.trusted and each.conditions.fit(conditions) for each in move.memories):
            return "other settings"
        return "learned" if loads == 1 else f"{loads} loads"
    given_up = any(memory.setbacks >= MOST_SETBACKS for memory in move.memories)
    return "given up" if given_up else "not yet"
