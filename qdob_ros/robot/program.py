"""A program of moves and waits, and its file. docs/simulation.md describes the format."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import QdobError, TrajectoryError
from qdob_ros.parameters.shipped import resolve_path
from qdob_ros.parameters.yaml_file import read_yaml
from qdob_ros.robot.motion_file import check_format, checked_mapping, checked_number
from qdob_ros.robot.tool_path import Arc, Line, ToolPath
from qdob_ros.trajectory.pacing import SLIDER_TIME
from qdob_ros.trajectory.spline import Spline

if TYPE_CHECKING:
    from qdob_ros.robot.model import RobotModel

PICK_AND_PLACE = "package://qdob_ros/config/motions/pick_and_place.yaml"

_FORMAT = 1
_MOST_STEPS = 1000
_RANGES = {
    "time": (0.05, 600.0, "s"),
    "wait": (0.0, 600.0, "s"),
    "grip": (0.0, 1000.0, "kg"),
    "speed": (1e-4, 10.0, "m/s"),
    "blend": (1e-4, 10.0, "m"),
    "speed_factor": (0.01, 1.0, "times"),
    "at": (0.0, 600.0, "s"),
    "for": (SLIDER_TIME, 600.0, "s"),
}
_BLEND = (
    0.05  # m before and after a corner, over which it is rounded unless the file says otherwise
)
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

    pause: tuple[float, float] | None = field(default=None, kw_only=True)
    """When the speed factor drops to 0, in s of the move's own time, and for how long in s."""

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


@dataclass(frozen=True)
class Speed:
    """The moves from here on run at another speed factor."""

    factor: float

    time = 0.0


Step = Goal | Wait | Grip | Speed


@dataclass(frozen=True, eq=False)
class Program:
    """One round of steps. The arm starts where the last goal ends."""

    joints: tuple[str, ...]
    steps: tuple[Step, ...]

    @property
    def duration(self) -> float:
        """Of a round, in s."""
        return float(sum(self.lengths))

    @property
    def lengths(self) -> list[float]:
        """How long each step takes, in s. Each round begins at full speed."""
        lengths, factor = [], 1.0
        for step in self.steps:
            factor = step.factor if isinstance(step, Speed) else factor
            if isinstance(step, Goal):
                lengths.append(step.time / factor + (step.pause[1] if step.pause else 0.0))
            else:
                lengths.append(step.time)
        return lengths

    @property
    def starts(self) -> Array:
        """When each step begins, in s from the round's start."""
        return np.cumsum([0.0, *self.lengths[:-1]])

    @property
    def poses(self) -> Array:
        """Those of the goals, in rad."""
        return np.array([step.pose for step in self.steps if isinstance(step, Goal)])

    def moves(self) -> list[Waypoints]:
        """Return each goal's points, from where the goal before it ends."""
        goals = [step for step in self.steps if isinstance(step, Goal)]
        return [x.waypoints(self.joints, goals[n - 1].pose) for n, x in enumerate(goals)]


def load_program(
    path: str | Path, joints: Sequence[str], model: "RobotModel | None" = None
) -> Program:
    """Return the program in a file, for an arm with these joints. The tool's moves need `model`."""
    document = read_yaml(resolve_path(path))
    try:
        return parse_program(document, tuple(joints), model)
    except QdobError as error:
        raise TrajectoryError(f"{path}: {error}") from None


def parse_program(document: Any, joints: tuple[str, ...], model: "RobotModel | None") -> Program:
    """Return the program in a YAML `document`."""
    check_format(document, _FORMAT, "a program has the keys `format: 1` and `steps`.")
    entries = checked_mapping(document, "the file", ["format", "steps"])["steps"]
    if not (isinstance(entries, list) and 0 < len(entries) <= _MOST_STEPS):
        raise TrajectoryError(f"steps must be a list of 1 to {_MOST_STEPS} moves, waits or grips.")
    moves = [x for x in entries if isinstance(x, dict) and x.keys() & {"move", "tool"}]
    named = moves[0].get("move") if moves else None
    anchored = isinstance(named, dict) and len(named) == len(joints)
    if any("tool" in each for each in moves) and not anchored:
        raise TrajectoryError(
            "the tool's path needs a pose to start from. Begin with a `move` of every joint."
        )
    pose = posture = np.zeros(len(joints))
    # A joint that a move leaves out stays, so the first round begins where each has last been put.
    for _ in range(1 if anchored else 2):
        steps = []
        for number, entry in enumerate(entries, start=1):
            try:
                steps.append(step := _step(entry, joints, pose, posture, model))
            except TrajectoryError as error:
                raise TrajectoryError(f"step {number}: {error}") from None
            pose = step.pose if isinstance(step, Goal) else pose
            posture = pose if type(step) is Goal else posture
    if not moves:
        raise TrajectoryError("there is no move. Add one, such as {move: {joint1: 0.5}, time: 2}.")
    return Program(joints, tuple(steps))


def _step(
    entry: Any, joints: tuple[str, ...], pose: Array, posture: Array, model: "RobotModel | None"
) -> Step:
    """The arm is at `pose`, and the last move of the joints has put it at `posture`."""
    keys = entry.keys() if isinstance(entry, dict) else set()
    if "wait" in keys:
        return Wait(_number(checked_mapping(entry, "it", ["wait"]), "wait"))
    if "grip" in keys:
        checked_mapping(entry, "it", ["grip"], ["told"])
        return Grip(_number(entry, "grip"), _flag(entry, "told"))
    if "speed_factor" in keys:
        return Speed(_number(checked_mapping(entry, "it", ["speed_factor"]), "speed_factor"))
    goal = _tool_move(entry, pose, posture, model) if "tool" in keys else _move(entry, joints, pose)
    if "pause" not in keys:
        return goal
    pause = checked_mapping(entry["pause"], "pause", ["at", "for"])
    if (at := _number(pause, "at")) >= goal.time:
        raise TrajectoryError(f"the pause is at {at:g} s, but the move ends at {goal.time:.3g} s.")
    return replace(goal, pause=(at, _number(pause, "for")))


def _move(entry: Any, joints: tuple[str, ...], pose: Array) -> Goal:
    others = ["pause", "tool", "wait", "grip", "speed_factor"]
    checked_mapping(entry, "it", ["move", "time"], others)
    given = checked_mapping(entry["move"], "move", [], joints)
    angles = [
        checked_number(given.get(joint, before), joint)
        for joint, before in zip(joints, pose.tolist(), strict=True)
    ]
    return Goal(np.array(angles), _number(entry, "time"))


def _tool_move(
    entry: dict[str, Any], pose: Array, posture: Array, model: "RobotModel | None"
) -> Goal:
    from qdob_ros.robot.tool_move import tool_move  # Only this needs Pinocchio.

    pace = "speed" if "speed" in entry else "time"
    checked_mapping(entry, "it", ["tool", pace], ["blend", "relative", "pause"])
    if model is None:
        raise TrajectoryError("a move of the tool needs the arm's URDF. Set `urdf`.")
    if not (isinstance(entry["tool"], list) and 0 < len(entry["tool"]) <= _MOST_STEPS):
        raise TrajectoryError(
            "tool must be a list of lines and arcs, like [{line: [0.4, 0, 0.2]}]."
        )
    here, segments = model.placement(pose)[0], list[Line | Arc]()
    for segment in entry["tool"]:
        keys = ["arc", "via"] if isinstance(segment, dict) and "arc" in segment else ["line"]
        checked_mapping(segment, "a part of the path", keys)
        end, *via = (_point(segment, key) + here * _flag(entry, "relative") for key in keys)
        segments.append(Arc(here, via[0], end) if via else Line(here, end))
        here = end
    path = ToolPath(segments, _number({"blend": _BLEND} | entry, "blend"))
    value = _number(entry, pace)
    if pace == "speed" and path.length / value > (longest := _RANGES["time"][1]):
        raise TrajectoryError(f"it would take over {longest:g} s. Raise the speed, or split it.")
    return tool_move(
        model, pose, posture, path, *((None, value) if pace == "speed" else (value, None))
    )


def _point(entry: dict[str, Any], key: str) -> Array:
    if not (isinstance(entry[key], list) and len(entry[key]) == 3):
        raise TrajectoryError(f"{key} must be x, y and z in m, like [0.4, 0, 0.2].")
    return np.array([checked_number(value, key) for value in entry[key]])


def _flag(entry: dict[str, Any], key: str) -> bool:
    if not isinstance(value := entry.get(key, False), bool):
        raise TrajectoryError(f"{key} must be true or false.")
    return value


def _number(entry: dict[str, Any], key: str) -> float:
    lowest, highest, unit = _RANGES[key]
    if not lowest <= (value := checked_number(entry[key], key)) <= highest:
        raise TrajectoryError(f"{key} is {value:g} {unit}, but must be {lowest:g} to {highest:g}.")
    return value
