"""Sends a program's goals to the controller, and measures how each went."""

import math
from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.joint_controller import JointController
from qdob_ros.errors import TrajectoryError
from qdob_ros.robot.program import Goal, Grip, Program
from qdob_ros.simulation.hazards import Hazard
from qdob_ros.simulation.rig import Rig

SETTLED = 2e-4
"""In rad. A move has settled once every joint stays this near its goal."""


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
            self._controller.set_payload(step.mass)


class GoalFigures(NamedTuple):
    """Each array is rounds by the goals of a round."""

    rms: Array
    """The error over the move and the joints, in rad."""

    settling: Array
    """The time in s from its last point until it has `SETTLED`; infinite if not by the next."""


def goal_figures(program: Program, time: Array, error: Array, rounds: int) -> GoalFigures:
    """Measure a run of `program`, from its errors in rad at times in s."""
    pairs = zip(program.starts, program.steps, strict=True)
    starts, lengths = np.transpose(
        [(at, step.time) for at, step in pairs if isinstance(step, Goal)]
    )
    begins = np.add.outer(np.arange(rounds) * program.duration, starts)
    first, last = (
        np.searchsorted(time, each.ravel() - 1e-9) for each in (begins, begins + lengths)
    )
    outside = np.abs(error).max(axis=1) > SETTLED
    rms, settling = np.full((2, len(first)), math.nan)
    for index, (begin, end, following) in enumerate(
        zip(first, last, [*first[1:], len(time)], strict=True)
    ):
        if begin < end:
            rms[index] = math.sqrt(np.mean(error[begin:end] ** 2))
            late = np.flatnonzero(outside[end - 1 : following])
            settling[index] = time[end - 1 + late[-1]] - time[end - 1] if len(late) else 0.0
            settling[index] = math.inf if outside[following - 1] else settling[index]
    return GoalFigures(rms.reshape(begins.shape), settling.reshape(begins.shape))
