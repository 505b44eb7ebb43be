"""A program of moves and waits, and its file. docs/moves.md describes the format."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import QdobError, TrajectoryError
from qdob_ros.parameters.shipped import resolve_path
from qdob_ros.parameters.yaml_file import read_yaml
from qdob_ros.robot.motion_file import check_format, checked_mapping, checked_number
from qdob_ros.trajectory.spline import Spline

PICK_AND_PLACE = "package://qdob_ros/config/motions/pick_and_place.yaml"

_FORMAT = 1
_MOST_STEPS = 1000
_RANGES = {"time": (0.05, 600.0, "s"), "wait": (0.0, 600.0, "s"), "grip": (0.0, 1000.0, "kg")}
_RAMP = 0.25  # share of a trapezoid's time in which it speeds up, and in which it slows down


@dataclass(frozen=True, eq=False)
class Goal:
    """A move from wherever the arm is, as a planner sends it."""

    pose: Array
    """In rad."""

    time: float
    """In s."""

    bend: Array | None = None
    """How far in rad the middle of the path lies off the straight line."""

    trapezoid: bool = False
    """Whether its speed is a trapezoid, and not that of minimum jerk."""

    spacing: float = 0.1
    """The time in s between its points, which is MoveIt's by default."""

    def waypoints(self, joints: Sequence[str], start: Array) -> Waypoints:
        """Return the points of the move from `start` in rad."""
        times = np.linspace(0, self.time, max(math.ceil(self.time / self.spacing - 1e-9), 2) + 1)
        if self.trapezoid:
            edges = np.array([0, _RAMP, 1 - _RAMP, 1]) * self.time
            done = np.array([0, _RAMP / 2, 1 - 1.5 * _RAMP, 1 - _RAMP]) / (1 - _RAMP)
            rates = np.array([0, 1, 1, 0]) / ((1 - _RAMP) * self.time)
            timing = Spline(edges, done[:, None], rates[:, None])
        else:
            rest = np.zeros((2, 1))
            timing = Spline(np.array([0, self.time]), np.array([[0.0], [1.0]]), rest, rest)
        share, rate, change = timing.sample(times).swapaxes(0, 1)
        bend = np.zeros_like(start) if self.bend is None else 4 * self.bend
        direction = self.pose - start + bend * (1 - 2 * share)
        return Waypoints(
            tuple(joints),
            times,
            start + (self.pose - start) * share + bend * share * (1 - share),
            direction * rate,
            direction * change - 2 * bend * rate**2,
        )


@dataclass(frozen=True)
class Wait:
    """The arm holds its pose."""

    time: float
    """In s."""


@dataclass(frozen=True)
class Grip:
    """The simulated gripper takes a part, or lets go of it for a mass of 0."""

    mass: float
    """In kg."""

    announced: bool = False
    """Whether the controller is told, as by `~/set_payload`."""

    time = 0.0


Step = Goal | Wait | Grip


@dataclass(frozen=True, eq=False)
class Program:
    """One round of steps. The arm starts where the last goal ends."""

    joints: tuple[str, ...]
    steps: tuple[Step, ...]

    @property
    def duration(self) -> float:
        """Of a round, in s."""
        return sum(step.time for step in self.steps)

    @property
    def starts(self) -> Array:
        """When each step begins, in s from the round's start."""
        return np.cumsum([0.0, *(step.time for step in self.steps[:-1])])

    @property
    def poses(self) -> Array:
        """Those of the goals, in rad."""
        return np.array([step.pose for step in self.steps if isinstance(step, Goal)])


def load_program(path: str | Path, joints: Sequence[str]) -> Program:
    """Return the program in a file, for an arm with these joints."""
    document = read_yaml(resolve_path(path))
    try:
        return _parsed(document, tuple(joints))
    except QdobError as error:
        raise TrajectoryError(f"{path}: {error}") from None


def _parsed(document: Any, joints: tuple[str, ...]) -> Program:
    check_format(document, _FORMAT, "a program has the keys `format: 1` and `steps`.")
    entries = checked_mapping(document, "the file", ["format", "steps"])["steps"]
    if not (isinstance(entries, list) and 0 < len(entries) <= _MOST_STEPS):
        raise TrajectoryError(f"steps must be a list of 1 to {_MOST_STEPS} moves, waits or grips.")
    pose = np.zeros(len(joints))
    # A joint that a move leaves out stays, so the first round begins where each has last been put.
    for _ in range(2):
        steps = []
        for number, entry in enumerate(entries, start=1):
            steps.append(step := _step(entry, f"step {number}", joints, pose))
            pose = step.pose if isinstance(step, Goal) else pose
    if not any(isinstance(step, Goal) for step in steps):
        raise TrajectoryError("there is no move. Add one, such as {move: {joint1: 0.5}, time: 2}.")
    return Program(joints, tuple(steps))


def _step(entry: Any, where: str, joints: tuple[str, ...], pose: Array) -> Step:
    def number(key: str) -> float:
        lowest, highest, unit = _RANGES[key]
        if not lowest <= (value := checked_number(entry[key], f"{where}: {key}")) <= highest:
            raise TrajectoryError(
                f"{where}: {key} is {value:g} {unit}, but must be {lowest:g} to {highest:g}."
            )
        return value

    for key, kind in (("wait", Wait), ("grip", Grip)):
        if isinstance(entry, dict) and key in entry:
            checked_mapping(entry, where, [key])
            return kind(number(key))
    checked_mapping(entry, where, ["move", "time"], ["wait", "grip"])
    given = checked_mapping(entry["move"], f"{where}: move", [], joints)
    angles = [
        checked_number(given.get(joint, before), f"{where}: {joint}")
        for joint, before in zip(joints, pose.tolist(), strict=True)
    ]
    return Goal(np.array(angles), number("time"))
