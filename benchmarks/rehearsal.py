"""Runs the controller on a simulated arm a stretch at a time, so that hazards can come between."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import load_motion
from qdob_ros.simulation.arm import SimulatedArm
from qdob_ros.simulation.hazards import Hazard
from qdob_ros.simulation.plants import RIGID, PlantChoice
from qdob_ros.simulation.rig import Rig


class Stretch(NamedTuple):
    """Samples by joints: what the arm truly did, and what the controller wanted and sent."""

    position: np.ndarray
    velocity: np.ndarray
    reference: np.ndarray
    effort: np.ndarray

    force: np.ndarray
    """That of the springs in N, with one value for each sample."""

    @property
    def speeds(self):
        return np.abs(self.velocity).max(axis=0)

    @property
    def speed(self):
        return float(self.speeds.max())

    @property
    def travel(self):
        """The farthest that any joint gets from where it began, in rad."""
        return float(np.abs(self.position - self.position[0]).max())


@cache
def _model_and_motion(urdf, joints, motion_file):
    model = RobotModel(urdf, joints)
    return model, motion_file and load_motion(motion_file, joints, model)


class Rehearsal:
    """The arm starts at rest on the motion's first pose, and repeats it if `moving`.

    Given a `pose`, it starts there instead and holds, and needs no motion.
    `unrest_seed` makes any plant restless.
    """

    def __init__(
        self,
        config,
        motion_file,
        *hazards,
        plant=RIGID,
        moving=True,
        pose=None,
        unrest_seed=None,
        **link,
    ):
        self.model, self.motion = _model_and_motion(config.urdf, config.joints, motion_file)
        self.controller = JointController(config, self.model)
        self.controller.activate()
        if moving and pose is None:
            self.controller.repeat(self.motion)
        start = self.motion.positions[0] if pose is None else pose
        self.arm = PlantChoice.parse(plant).build(
            config.urdf, config.joints, start, weightless=config.carries_own_weight
        )
        if unrest_seed is not None:
            mechanics = replace(self.arm.mechanics, unrest_seed=unrest_seed)
            self.arm = SimulatedArm(config.urdf, config.joints, start, mechanics=mechanics)
        self.rig = Rig(self.arm, config.sample_time, config.loop_delay, **link)
        self.fault_time = None
        self.add(*hazards)

    def add(self, *hazards):
        """Each is a `Hazard` or its text. One whose time has passed begins now."""
        for hazard in hazards:
            self.rig.add(Hazard.parse(hazard) if isinstance(hazard, str) else hazard)

    def cruise(self, velocity, duration, ramp=0.25):
        """Send a move that gains `velocity` in rad/s in `ramp` s, and keeps it for `duration` s."""
        times = np.cumsum([0.0, ramp, duration, ramp])
        progress = np.cumsum([0.0, ramp / 2, duration, ramp / 2])
        positions = self.controller.reference.position + np.outer(progress, velocity)
        velocities = np.outer([0, 1, 1, 0], velocity)
        self.controller.follow(Waypoints(self.arm.joints, times, positions, velocities))

    def run(self, duration):
        """Let `duration` s pass."""
        controller, rig, arm = self.controller, self.rig, self.arm
        rows = np.zeros((round(duration / controller.config.sample_time), 4, len(arm.joints)))
        forces = np.zeros(len(rows))
        for index, row in enumerate(rows):
            sample = rig.sample()
            effort = None if sample.lost else self.controller.step(sample.stamp_ns, sample.position)
            if effort is not None:
                rig.command(effort)
                self._effort = effort
            row[:] = arm.position, arm.velocity, controller.reference.position, self._effort
            forces[index] = sum(spring.force for spring in arm.springs)
            if controller.fault and self.fault_time is None:
                self.fault_time = rig.time
        return Stretch(*rows.swapaxes(0, 1), forces)
