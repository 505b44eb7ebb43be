"""Reads a motion file into curves. docs/moves.md describes the format."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.errors import TrajectoryError
from qdob_ros.robot.curves import Curve, Harmonics, Stops, Turning, spline_through

POSE_COORDINATES = ("x", "y", "z", "roll", "pitch", "yaw")

_FORMAT = 1
_PERIODS = (0.01, 3600.0)  # s; five samples at 500 Hz, and an hour, so only a mistake is refused
_MOST_HARMONICS = 400  # with _POINTS_PER_WAVE, this bounds the size of the trajectory
_MOST_WAYPOINTS = 500  # with _POINTS_PER_MOVE, so does this
_MOST_TURNS = 1000  # in a period
_ROUNDED_TURN = 0.005  # rad; 6.28 counts as a turn
_SHORTEST_LEG = 1e-3  # s between waypoints; a loop at 1 kHz would skip a shorter one
_LARGEST_NUMBER = 1e6  # s, m or rad; no motion has more, and the splines stay finite

# The controller interpolates between the points, so they must be dense enough for each curve.
_POINTS_PER_PERIOD = 200  # at least; inverse kinematics starts each point from the one before
_POINTS_PER_WAVE = 24  # of the highest harmonic, which is one every 15°
_POINTS_PER_MOVE = 16  # at least, between two stops; a move is a whole wave of acceleration
_POINTS_PER_LEG = 4  # at least, between two knots of a spline; a cubic has four coefficients


@dataclass(frozen=True)
class MotionFile:
    """The content of a motion file."""

    curves: tuple[Curve, ...]
    """One for each joint, or for each of POSE_COORDINATES."""

    times: Array
    """From 0 to the period in s, on every waypoint and dense enough for every harmonic."""

    guess: Array | None
    """Where inverse kinematics starts, in rad. None for a motion of joint angles."""

    link: str | None
    """The end effector, if the file names one."""


def parse_motion(document: Any, joints: Sequence[str]) -> MotionFile:
    """Check the YAML `document` of a motion for an arm with these joints."""
    check_format(
        document, _FORMAT, "a motion file has the keys `format: 1`, `period` and `joints`."
    )
    if ("joints" in document) == ("end_effector" in document):
        raise TrajectoryError("give either `joints` or `end_effector`, and not both.")
    space = "joints" if "joints" in document else "end_effector"
    optional = ["times"] if space == "joints" else ["times", "link", "guess"]
    checked_mapping(document, "the file", ["format", "period", space], optional)

    period = checked_number(document["period"], "period")
    if not _PERIODS[0] <= period <= _PERIODS[1]:
        raise TrajectoryError(
            "period is {:g} s, but must be {:g} to {:g}.".format(period, *_PERIODS)
        )
    knots = _knots(document["times"], period) if "times" in document else None
    names = joints if space == "joints" else POSE_COORDINATES
    entries = checked_mapping(document[space], space, names)
    curves = tuple(_curve(entries[name], f"{space}.{name}", period, knots) for name in names)

    if space != "joints" and any(isinstance(e, dict) and "turns" in e for e in entries.values()):
        raise TrajectoryError("`turns` is for continuous joints. Give the motion under `joints`.")

    given = checked_mapping(document.get("guess", {}), "guess", [], joints)
    guess = np.array([checked_number(given.get(name, 0), f"guess.{name}") for name in joints])
    link = document.get("link")
    return MotionFile(
        curves,
        _point_times(curves, np.array([0, period]) if knots is None else knots),
        None if space == "joints" else guess,
        None if link is None else str(link),
    )


def check_format(document: Any, version: int, outline: str) -> None:
    """Raise `TrajectoryError` unless a file has this format. `outline` says what it should hold."""
    if not isinstance(document, dict) or "format" not in document:
        raise TrajectoryError(outline)
    if checked_number(document["format"], "format") != version:
        raise TrajectoryError(
            f"format is {document['format']}, but this version reads format {version}. "
            "Update qdob_ros to read a newer one."
        )


def _curve(entry: Any, where: str, period: float, knots: Array | None) -> Curve:
    if not isinstance(entry, dict):
        return Harmonics(period, checked_number(entry, where))
    turns = checked_number(entry.get("turns", 0), f"{where}.turns")
    if turns % 1 or abs(turns) > _MOST_TURNS:
        raise TrajectoryError(
            f"{where}.turns is {turns:g}, but must be a whole number up to ±{_MOST_TURNS}."
        )
    advance = turns * math.tau
    curve: Curve
    kind = next((key for key in ("through", "stops") if key in entry), None)
    if kind is None:
        checked_mapping(entry, where, [], ["offset", "sin", "cos", "through", "stops", "turns"])
        sines, cosines = (
            tuple(_numbers(entry.get(key, []), f"{where}.{key}", _MOST_HARMONICS))
            for key in ("sin", "cos")
        )
        offset = checked_number(entry.get("offset", 0), f"{where}.offset")
        curve = Harmonics(period, offset, sines, cosines)
        return Turning(curve, advance / period) if turns else curve
    checked_mapping(entry, where, [kind], ["turns"])
    values = np.array(_numbers(entry[kind], f"{where}.{kind}", _MOST_WAYPOINTS))
    if knots is None or len(values) != len(knots):
        raise TrajectoryError(
            f"{where}.{kind} has {len(values)} values, but `times` has "
            f"{0 if knots is None else len(knots)}. Give one time for each value."
        )
    if abs(values[-1] - values[0] - advance) > _ROUNDED_TURN * abs(turns):
        raise TrajectoryError(
            f"{where}.{kind} starts at {values[0]} and ends at {values[-1]}, but a periodic motion "
            "must end where it starts, or as many whole turns from there as `turns` says."
        )
    if kind == "stops":
        return Stops(knots, np.where(values == values[-1], values[0] + advance, values))
    values -= advance * knots / period
    values[-1] = values[0]
    curve = spline_through(knots, values)
    return Turning(curve, advance / period) if turns else curve


def _knots(entry: Any, period: float) -> Array:
    knots = np.array(_numbers(entry, "times", _MOST_WAYPOINTS))
    if len(knots) < 3 or knots[0] != 0 or knots[-1] != period:
        raise TrajectoryError(
            f"times must start at 0, end at the period ({period:g} s) and have a time in between."
        )
    if np.diff(knots).min() < _SHORTEST_LEG * (1 - 1e-9):
        index = int(np.diff(knots).argmin())
        raise TrajectoryError(
            f"times has {knots[index + 1]:g} after {knots[index]:g}, "
            f"but must increase by at least {_SHORTEST_LEG:g} s."
        )
    return knots


def _point_times(curves: Sequence[Curve], knots: Array) -> Array:
    curves = [curve.curve if isinstance(curve, Turning) else curve for curve in curves]
    orders = [max(len(c.sines), len(c.cosines)) for c in curves if isinstance(c, Harmonics)]
    spacing = knots[-1] / max(_POINTS_PER_PERIOD, _POINTS_PER_WAVE * max(orders, default=0))
    has_stops = any(isinstance(curve, Stops) for curve in curves)
    fewest = _POINTS_PER_MOVE if has_stops else _POINTS_PER_LEG
    legs = [
        np.linspace(start, end, max(fewest, round((end - start) / spacing)), endpoint=False)
        for start, end in pairwise(knots)
    ]
    return np.concatenate([*legs, knots[-1:]])


def checked_mapping(
    entry: Any, where: str, required: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, Any]:
    expected = ", ".join([*required, *optional])
    if not isinstance(entry, dict):
        raise TrajectoryError(f"{where} must be a mapping with the keys {expected}.")
    entry = {str(key): value for key, value in entry.items()}
    for key in entry:
        if key not in required and key not in optional:
            raise TrajectoryError(f"{where} has the key {key!r}, but takes only {expected}.")
    if missing := [key for key in required if key not in entry]:
        raise TrajectoryError(f"{where} lacks {', '.join(missing)}. Give a value for each.")
    return entry


def _numbers(entry: Any, where: str, most: int) -> list[float]:
    if not isinstance(entry, list) or len(entry) > most:
        raise TrajectoryError(f"{where} must be a list of at most {most} numbers, like [0.2, 0.1].")
    return [checked_number(value, where) for value in entry]


def checked_number(entry: Any, where: str) -> float:
    # YAML reads 1e-3 as a string.
    try:
        value = math.nan if isinstance(entry, bool) else float(entry)
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if not abs(value) < _LARGEST_NUMBER:
        shown = "a list" if isinstance(entry, list) else f"{entry!r:.40}"
        raise TrajectoryError(f"{where} has {shown}, but needs a plain number in s, m or rad.")
    return value
