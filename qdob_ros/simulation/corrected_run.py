"""Runs a program on a simulated arm that takes only positions, with the corrector in front."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import compress

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.corrector.corrector import Corrector
from qdob_ros.corrector.measurement import UnusableRunError, measure
from qdob_ros.parameters.corrector_config import CorrectorConfig
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.program import Goal, Grip, Program, Speed, Step, Wait
from qdob_ros.simulation.hazards import Hazard
from qdob_ros.simulation.plants import CASCADE, PlantChoice
from qdob_ros.simulation.position_arm import PositionArm
from qdob_ros.simulation.run import Run
from qdob_ros.trajectory.checks import curve_from
from qdob_ros.trajectory.spline import Spline

_LAST_WAIT = 0.5  # s after the program, for its last move to settle


@dataclass(frozen=True)
class CorrectedRun:
    """Tables are rounds by the goals of a round."""

    run: Run
    """Its reference is the user's goal, from when that was sent."""

    path_rms: Array
    """The true path error in rad, after one shift in time for each run."""

    lag: Array
    """That shift in s."""

    errors: tuple[Array, ...]
    """Of each run in turn: that error in rad, as evenly spaced times by joints."""

    remarks: tuple[str, ...]
    """What the corrector has said, each thing once."""


def run_corrected(
    config: CorrectorConfig,
    program: Program,
    rounds: int,
    plant: str = CASCADE,
    hazards: Iterable[Hazard] = (),
    on_round: Callable[[], object] = lambda: None,
) -> CorrectedRun:
    """Simulate `rounds` of `program`. Each goal is planned from the measured pose, as by MoveIt."""
    choice = PlantChoice.parse(plant)
    urdf, joints = config.urdf or choice.urdf, config.joints
    arm = PositionArm(choice, urdf, joints, program.poses[-1], hazards)
    # What fits a simulated servo must never reach the real arm.
    corrector = Corrector(config.replace({"qdob.warm_start": ""}), RobotModel(urdf, joints))
    cell = _Cell(arm, corrector)
    for number in range(rounds):
        cell.round, arm.speed = number, 1.0
        for step in program.steps:
            cell.take(step)
        on_round()
    cell.take(Wait(_LAST_WAIT))
    cell.finish_goal()
    time, cycle, speed = np.transpose([row[:3] for row in cell.rows])
    reference, position, true = (np.array([row[n] for row in cell.rows]) for n in (3, 4, 5))
    none = np.full_like(position, np.nan)
    run = Run(
        joints,
        program.duration,
        rounds,
        time - time[0],
        cycle.astype(int),
        reference,
        position,
        effort=none,
        disturbance=none,
        true_position=true,
        prismatic_joints=tuple(compress(joints, corrector.limits.prismatic)),
        speed=speed,
    )
    errors, lags = np.reshape(cell.figures, (rounds, -1, 2)).transpose(2, 0, 1)
    remarks = tuple(dict.fromkeys([*cell.remarks, *corrector.notices]))
    return CorrectedRun(run, errors, lags, tuple(cell.errors), remarks)


class _Cell:
    """The arm, the corrector, and the client that sends the goals."""

    def __init__(self, arm: PositionArm, corrector: Corrector) -> None:
        self._arm, self._corrector, self.round = arm, corrector, 0
        self.rows: list[tuple[float, int, float, Array, Array, Array]] = []
        """Each state's stamp, round, speed factor, reference, position and true position."""
        self.figures: list[tuple[float, float]] = []
        self.errors: list[Array] = []
        self.remarks: list[str] = []
        self._curve, self._elapsed = Spline.resting(arm.command), 0.0
        self._first: int | None = None
        self._sample()

    def take(self, step: Step) -> None:
        arm = self._arm
        if isinstance(step, Goal):
            self._move(step)
        elif isinstance(step, Speed):
            arm.speed = step.factor
        elif isinstance(step, Grip):
            arm.rig.grip(step.mass, step.announced)
        else:
            self._wait(step.time)

    def finish_goal(self) -> None:
        """Have the corrector learn from the last goal's run, and measure what the arm truly did."""
        if self._first is None:
            return
        rows, corrector = self.rows[self._first :], self._corrector
        stamps, positions, true = (np.array([row[n] for row in rows]) for n in (0, 4, 5))
        if reason := corrector.learn(stamps, positions).not_learned:
            self.remarks.append(f"Nothing was learned from a run, as {reason}.")
        try:
            times = self._arm.sample_time * np.arange(len(rows))
            measured = measure(self._curve, times, true, corrector.limits)
        except UnusableRunError:
            self.figures.append((math.nan, math.nan))
            self.errors.append(np.full_like(true[:1], np.nan))
        else:
            self.figures.append((measured.rms, measured.start))
            self.errors.append(measured.error)

    def _move(self, goal: Goal) -> None:
        self.finish_goal()
        arm, corrector, position = self._arm, self._corrector, self.rows[-1][4]
        waypoints = goal.waypoints(arm.arm.joints, position)
        arm.send(corrector.correct(waypoints, position))
        if corrector.remark:
            self.remarks.append(f"A goal was not corrected: {corrector.remark}")
        self._curve, self._elapsed = curve_from(waypoints, arm.arm.joints, position), 0.0
        self._first, pause = len(self.rows) - 1, goal.pause
        while arm.busy:
            self._sample()
            if pause and arm.goal_time >= pause[0]:
                speed, arm.speed = arm.speed, 0.0
                self._wait(pause[1])
                arm.speed, pause = speed, None

    def _wait(self, duration: float) -> None:
        for _ in range(round(duration / self._arm.sample_time)):
            self._sample()

    def _sample(self) -> None:
        arm, state = self._arm, self._arm.sample()
        self._elapsed += arm.speed * arm.sample_time
        values = self._curve.at(self._elapsed)[0], state.position, arm.arm.position
        self.rows.append((state.stamp_ns / 1e9, self.round, arm.speed, *values))
