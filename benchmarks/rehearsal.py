"""Runs the controller on a simulated arm a stretch at a time, so that hazards can come between."""

from functools import cache
from typing import NamedTuple

import numpy as np

from qdob_ros.control.joint_controller import JointController
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import load_motion
from qdob_ros.simulation.hazards import Hazard
from qdob_ros.simulation.plants import RIGID, PlantChoice
from qdob_ros.simulation.rig import Rig


class Stretch(NamedTuple):
    """Samples by joints: what the arm truly did, and what the controller wanted and sent."""

    position: np.ndarray
    velocity: np.ndarray
    reference: np.ndarray
    effort: np.ndarray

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
    return model, load_motion(motion_file, joints, model)


class Rehearsal:
    """The arm starts at rest on the motion's first pose, and repeats it if `moving`."""

    def __init__(self, config, motion_file, *hazards, plant=RIGID, moving=True, **link):
        self.model, self.motion = _model_and_motion(config.urdf, config.joints, motion_file)
        self.controller = JointController(config, self.model)
        self.controller.activate()
        if moving:
            self.controller.repeat(self.motion)
        start, weightless = self.motion.positions[0], config.carries_own_weight
        self.arm = PlantChoice.parse(plant).build(
            config.urdf, config.joints, start, weightless=weightless
        )
        self.rig = Rig(self.arm, config.sample_time, config.loop_delay, **link)
        self.fault_time = None
        self.add(*hazards)

    def add(self, *hazards):
        """Each is a `Hazard` or its text. One whose time has passed begins now."""
        for hazard in hazards:
            self.rig.add(Hazard.parse(hazard) if isinstance(hazard, str) else hazard)

    def run(self, duration):
        """Let `duration` s pass."""
        controller, rig, arm = self.controller, self.rig, self.arm
        rows = np.zeros((round(duration / controller.config.sample_time), 4, len(arm.joints)))
        for row in rows:
            sample = rig.sample()
            effort = None if sample.lost else self.controller.step(sample.stamp_ns, sample.position)
            if effort is not None:
                rig.command(effort)
                self._effort = effort
            row[:] = arm.position, arm.velocity, controller.reference.position, self._effort
            if controller.fault and self.fault_time is None:
                self.fault_time = rig.time
        return Stretch(*rows.swapaxes(0, 1))
