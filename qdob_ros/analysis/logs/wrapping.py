"""Undoes the wrapping of angles, whether at ±π, at 2π or at the same angles in degrees."""

import math
from collections.abc import Sequence

import numpy as np

from qdob_ros.arrays import Array

_TURNS = (math.tau, 360.0)  # the second is for degrees under a heading that gives no unit
_MOST_TURNS = 2  # between the lowest and the highest wrapped angle; Universal Robots wrap at ±2π
_LARGEST_STEP = 1 / 8  # of a turn; from larger steps nobody can tell which way a joint went
_FLICKER = 1e-3  # of a turn; an encoder's count, for a joint that is parked where it wraps
_SPEED_ROOM = 3  # times the top speed elsewhere, for the step at which an angle wraps
_LARGEST_ERROR = 1 / 16  # of a turn; an error that stays this near whole turns is only wrapped


def unwrap_angles(time: Array, signals: dict[str, Array], joints: Sequence[int]) -> list[int]:
    """Unwrap the columns `joints` of `signals`, by role, in place. Return those that changed."""
    changed = []
    for joint in joints:
        columns = {role: x[:, joint] for role, x in signals.items() if role != "effort"}
        if any(_unwrap_joint(time, columns, turn) for turn in _TURNS):
            changed.append(joint)
    return changed


def _unwrap_joint(time: Array, columns: dict[str, Array], turn: float) -> bool:
    angles = [columns[role] for role in ("reference", "position") if role in columns]
    changed = sum(_unwrap(time, each, turn) for each in angles) > 0
    error = columns.get("error")
    if error is not None and angles and np.abs(error).max() > turn / 2:
        rest = error - turn * np.round(error / turn)
        if changed or np.abs(rest).max() < _LARGEST_ERROR * turn:
            error[:], changed = rest, True
    if changed and error is not None and len(angles) == 2:
        columns["position"][:] = columns["reference"] - error
    return changed


def _unwrap(time: Array, angles: Array, turn: float) -> bool:
    """Take whole turns out of the jumps, if every jump is then a step like the others."""
    if not (1 - 2 * _LARGEST_STEP) * turn < np.ptp(angles) < (_MOST_TURNS + _LARGEST_STEP) * turn:
        return False
    steps, intervals = np.diff(angles), np.diff(time)
    turns = np.round(steps / turn)
    jumps, rest = turns != 0, np.abs(steps - turn * turns)
    if not jumps.any() or np.quantile(rest, 0.99) > _LARGEST_STEP * turn:
        return False
    top_speed = np.max(rest / intervals, where=~jumps, initial=0)
    if np.any(rest[jumps] > _SPEED_ROOM * top_speed * intervals[jumps] + _FLICKER * turn):
        return False
    angles[1:] -= turn * np.cumsum(turns)
    return True
