"""The table of the known motions that a user reads."""

import math
from collections.abc import Sequence

from qdob_ros.parameters.arm_config import ArmConfig
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.store.entry import MOST_SETBACKS, Entry
from qdob_ros.trajectory.limits import Limits
from qdob_ros.units import units_of


def listing(entries: Sequence[Entry], config: ArmConfig, limits: Limits, frozen: bool) -> str:
    """Return a line for each motion, and one that says whether moves are learned."""
    unit = units_of(limits.prismatic.all()).small
    lines = [f"move   runs  time, s  first error  last error, {unit}  {'state':14}  goal"]
    lines += [
        f"{entry.number:4d} {entry.runs:6d} {entry.shape.duration:8.2f} "
        f"{_error(entry.first_error):>12} {_error(entry.last_error):>{13 + len(unit)}}  "
        f"{_state(entry, config):14}  {_goal(entry)}"
        for entry in entries
    ]
    if isinstance(config, ControllerConfig) and not config.learns_moves:
        mode = "Learning is off. It needs qdob.learn_moves, qdob.compensate and `observer: qdob`."
    else:
        mode = "Learning is frozen." if frozen else "Learning is on."
    return "\n".join([*(lines if entries else ["No move is known."]), mode])


def _error(error: float) -> str:
    return "-" if math.isnan(error) else f"{1e3 * error:.3f}"


def _goal(entry: Entry) -> str:
    pose = " ".join(f"{angle:.2f}" for angle in entry.shape.poses[-1].round(2) + 0.0)
    return f"periodic, from {pose}" if entry.shape.periodic else pose


def _state(entry: Entry, config: ArmConfig) -> str:
    if not isinstance(config, ControllerConfig):
        return "learned" if entry.correction and entry.correction.trusted else "not yet"
    if entry.memory and entry.memory.trusted:
        return "learned" if entry.fitting(config) else "other settings"
    return "given up" if entry.memory and entry.memory.setbacks >= MOST_SETBACKS else "not yet"
