"""A simulated arm behind its own controller, which takes goals and reports joint states."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arrays import Array
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.robot.model import RobotModel
from qdob_ros.simulation.hazards import Hazard
from qdob_ros.simulation.plant import Plant
from qdob_ros.simulation.plants import CASCADE, COMPLIANT, MJCF, PlantChoice
from qdob_ros.simulation.rig import Rig, Sample
from qdob_ros.simulation.servo import Cascade, JointPd, Servo
from qdob_ros.trajectory.checks import curve_from
from qdob_ros.trajectory.spline import Spline

_SERVOS: dict[str, Callable[[Plant, Array], Servo]] = {
    CASCADE: Cascade,
    COMPLIANT: JointPd.compliant,
    MJCF: JointPd.stiff,
}
_LONGEST_STEP = 0.002  # s; the states' interval is a whole number of these
_MOST_DAMPING = 0.7  # of a speed, that a servo may take away in one step and still be exact enough
_START_DELAYS = (0.005, 0.04)  # s from a goal's arrival to its start
_SETTLING = 0.6  # s before the first state, in which the arm sags into its servos


class PositionArm:
    """Call `sample` for each next joint state. Times are in s."""

    def __init__(
        self,
        plant: PlantChoice,
        urdf: str | Path,
        joints: Sequence[str],
        position: ArrayLike,
        hazards: Iterable[Hazard] = (),
        seed: int = 0,
    ) -> None:
        self.arm = arm = plant.behind_servo(urdf, joints, position)
        mass = RobotModel(urdf, joints).mass_matrix(arm.position) + np.diag(arm.rotor_inertia)
        self._servo = _SERVOS[plant.name](arm, np.diag(mass))
        fastest = np.abs(np.linalg.eigvals(np.linalg.solve(mass, np.diag(self._servo.damping))))
        parts = 2 ** max(math.ceil(math.log2(fastest.max() * _LONGEST_STEP / _MOST_DAMPING)), 0)
        self._step = _LONGEST_STEP / parts
        self._steps = parts * max(round(1 / (plant.settings.get("rate", 500) * _LONGEST_STEP)), 1)
        self.sample_time = self._steps * self._step
        self.rig = Rig(arm, self._step, seed=seed)
        self._random = np.random.default_rng([seed, 5])
        self.command = arm.position
        """What the servos follow, in rad."""
        self.speed = 1.0
        """The arm's own speed override."""
        self.goal_time = 0.0
        """The running goal's own time, which is negative until it starts."""
        self._goal: Spline | None = None
        for _ in range(math.ceil(_SETTLING / self.sample_time)):
            self.sample()
        self._origin = self.rig.time + self.sample_time
        for hazard in hazards:
            self.rig.add(replace(hazard, at=hazard.at + self._origin))

    @property
    def time(self) -> float:
        """When the newest state was due, from the first."""
        return self.rig.time - self._origin

    @property
    def busy(self) -> bool:
        """Whether a goal runs."""
        return self._goal is not None

    def send(self, waypoints: Waypoints) -> None:
        """Run a goal in place of any other, as joint_trajectory_controller does."""
        self._goal = curve_from(waypoints, self.arm.joints, self.command)
        self.goal_time = -self._random.uniform(*_START_DELAYS)

    def cancel(self) -> None:
        """Keep the present command."""
        self._goal = None

    def sample(self) -> Sample:
        """Run the arm up to its next state, and return that."""
        for _ in range(self._steps):
            state = self.rig.sample()
            if goal := self._goal:
                self.goal_time += self._step * (self.speed if self.goal_time > 0 else 1.0)
                if self.goal_time >= 0:
                    self.command = goal.at(self.goal_time)[0]
                self._goal = goal if self.goal_time < goal.end else None
            effort = self._servo.effort(self.command, state.position, state.velocity, self._step)
            self.rig.command(effort)
        return state
