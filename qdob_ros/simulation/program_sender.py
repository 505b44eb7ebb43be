"""Sends a program's goals to the controller, and measures how each went."""

import math
from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.control.joint_controller import JointController
from qdob_ros.errors import TrajectoryError
from qdob_ros.robot.program import Goal, Grip, Program, Wait
from qdob_ros.simulation.hazards import Hazard
from qdob_ros.simulation.rig import Rig
from qdob_ros.units import SETTLED


class ProgramSender:
    """Plans each move from the measured pose, as MoveIt does."""

    def __init__(self, program: Program, controller: JointController, rig: Rig) -> None:
        self._program, self._controller, self._rig = program, controller, rig
        self._starts, self._duration, self._done = program.starts.tolist(), program.duration, 0
        self._part: Hazard | None = None

    def position(self, _: float) -> Array:
        """Return where the arm should be, in rad."""
        return self._controller.reference.position

    def send(self, time: float) -> None:
        """Take the steps that are due at `time` in s. A goal that is refused raises."""
        controller, steps = self._controller, self._program.steps
        while True:
            rounds, index = divmod(self._done, len(steps))
            if time < rounds * self._duration + self._starts[index] - 1e-9:
                return
            self._done += 1
            if isinstance(step := steps[index], Grip):
                self._grip(step)
            elif isinstance(step, Goal):
                try:
                    controller.follow(
                        step.waypoints(self._program.joints, controller.gate.position)
                    )
                except TrajectoryError as error:
                    raise TrajectoryError(f"Step {index + 1} was refused: {error}") from None

    def _grip(self, step: Grip) -> None:
        if self._part:
            self._rig.remove(self._part)
        self._part = Hazard("payload", size=step.mass) if step.mass else None
        if self._part:
            self._rig.add(self._part)
        if step.announced:
            self._rig.arm.declare_payload(step.mass)
            self._controller.set_payload(step.mass)


class GoalFigures(NamedTuple):
    """Each array is rounds by the goals of a round."""

    rms: Array
    """The error over the move and the joints, in rad."""

    settling: Array
    """The time in s from its end until it has `SETTLED`; infinite if not by a goal or a grip."""


def goal_figures(
    program: Program,
    time: Array,
    reference: Array,
    position: Array,
    rounds: int = 1,
    joints: Mask | slice = slice(None),
) -> GoalFigures:
    """Measure a run of `program`, from samples in rad at times in s. The RMS is over `joints`."""
    steps = [
        (lap * program.duration + start, step)
        for lap in range(rounds)
        for start, step in zip(program.starts, program.steps, strict=True)
        if not isinstance(step, Wait)
    ]
    edges = np.searchsorted(time, [start - 1e-9 for start, _ in steps] + [math.inf])
    goals = [
        (start, step, slice(*edges[index : index + 2]))
        for index, (start, step) in enumerate(steps)
        if isinstance(step, Goal)
    ]
    rms, settling = np.full((2, len(goals)), math.nan)
    for index, (start, goal, rows) in enumerate(goals):
        late = time[rows] - (start + goal.time)
        if (moving := late < 0).any():
            rms[index] = math.sqrt(
                np.mean((reference[rows] - position[rows])[moving][:, joints] ** 2)
            )
            outside = np.abs(position[rows] - goal.pose).max(axis=1) > SETTLED
            settling[index] = math.inf if outside[-1] else late[outside].max(initial=0.0)
    return GoalFigures(rms.reshape(rounds, -1), settling.reshape(rounds, -1))
