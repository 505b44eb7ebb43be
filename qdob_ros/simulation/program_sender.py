"""Sends a program's goals to the controller, and measures how each went."""

import math
from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.control.joint_controller import JointController
from qdob_ros.errors import TrajectoryError
from qdob_ros.robot.program import Goal, Grip, Program, Speed, Wait
from qdob_ros.simulation.rig import Rig
from qdob_ros.units import SETTLED


class ProgramSender:
    """Plans each move from the measured pose, as MoveIt does."""

    def __init__(self, program: Program, controller: JointController, rig: Rig) -> None:
        self._program, self._controller, self._rig = program, controller, rig
        self._starts, self._duration, self._done = program.starts.tolist(), program.duration, 0
        self._factor, self._pause = 1.0, (math.inf, math.inf)

    def position(self, _: float) -> Array:
        """Return where the arm should be, in rad."""
        return self._controller.reference.position

    def send(self, time: float) -> None:
        """Take the steps that are due at `time` in s. A goal that is refused raises."""
        controller, steps = self._controller, self._program.steps
        if time >= self._pause[0]:
            over = time >= self._pause[1]
            self._pause = (math.inf if over else self._pause[1]), self._pause[1]
            controller.set_speed(self._factor * over)
        while True:
            rounds, index = divmod(self._done, len(steps))
            if time < rounds * self._duration + self._starts[index] - 1e-9:
                return
            self._done += 1
            step = steps[index]
            if isinstance(step, Speed) or (not index and self._factor < 1):
                self._factor = step.factor if isinstance(step, Speed) else 1.0
                controller.set_speed(self._factor)
            if isinstance(step, Grip):
                self._rig.grip(step.mass, step.announced)
                if step.announced:
                    controller.set_payload(step.mass)
            elif isinstance(step, Goal):
                if step.pause:
                    begin = time + step.pause[0] / self._factor
                    self._pause = begin, begin + step.pause[1]
                try:
                    controller.follow(
                        step.waypoints(self._program.joints, controller.gate.position)
                    )
                except TrajectoryError as error:
                    raise TrajectoryError(f"Step {index + 1} was refused: {error}") from None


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
    duration = program.duration
    schedule = list(zip(program.starts, program.lengths, program.steps, strict=True))
    steps = [
        (lap * duration + start, length, step)
        for lap in range(rounds)
        for start, length, step in schedule
        if not isinstance(step, Wait | Speed)
    ]
    edges = np.searchsorted(time, [start - 1e-9 for start, *_ in steps] + [math.inf])
    goals = [
        (start + length, step, slice(*edges[index : index + 2]))
        for index, (start, length, step) in enumerate(steps)
        if isinstance(step, Goal)
    ]
    rms, settling = np.full((2, len(goals)), math.nan)
    for index, (end, goal, rows) in enumerate(goals):
        late = time[rows] - end
        if (moving := late < 0).any():
            rms[index] = math.sqrt(
                np.mean((reference[rows] - position[rows])[moving][:, joints] ** 2)
            )
            outside = np.abs(position[rows] - goal.pose).max(axis=1) > SETTLED
            settling[index] = math.inf if outside[-1] else late[outside].max(initial=0.0)
    return GoalFigures(rms.reshape(rounds, -1), settling.reshape(rounds, -1))
