"""The stand-in arm around the JointController, stepped by the test."""

from pathlib import Path

import numpy as np

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.parameter_file import load_config
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.urdf import STAND_IN_JOINTS, STAND_IN_URDF
from qdob_ros.simulation.arm import SimulatedArm
from qdob_ros.simulation.rig import Rig

STEP = 0.002
POSE = np.array([0.05, 0.1, -0.1, 0.15, 0.1, -0.05])
MODEL = RobotModel(STAND_IN_URDF, STAND_IN_JOINTS)
FILES = {"shipped": "yaskawa_microtech.yaml", "plain": "paper.yaml"}


def each_joint(pattern, value):
    return {pattern.format(joint): value for joint in STAND_IN_JOINTS}


def waypoints(times, *fields):
    return Waypoints(STAND_IN_JOINTS, np.array(times, float), *map(np.array, fields))


def move(target, duration):
    return waypoints([duration], [target], *np.zeros((2, 1, 6)))


class Loop:
    """Keeps every reference, position and effort."""

    def __init__(self, file="shipped", changes=None, pose=POSE):
        usual = {"initial_effort": (1.12 * MODEL.gravity(pose)).tolist(), "verify_stability": False}
        config = load_config(
            Path(__file__).parents[2] / "config" / FILES[file], usual | (changes or {})
        )
        self.controller = JointController(config, MODEL)
        self.controller.activate()
        self.arm = SimulatedArm(
            STAND_IN_URDF, STAND_IN_JOINTS, pose, weightless=config.carries_own_weight
        )
        self.rig = Rig(self.arm, STEP, config.loop_delay)
        self.references, self.positions, self.efforts = [], [], []
        self.run(STEP)

    @property
    def time(self):
        return self.controller.gate.time

    def run(self, duration, each_sample=lambda: None):
        """Let time pass, and return the errors meanwhile."""
        first = len(self.positions)
        for _ in range(round(duration / STEP)):
            each_sample()
            sample = self.rig.sample()
            self.efforts.append(self.controller.step(sample.stamp_ns, sample.position))
            assert self.controller.fault is None, self.controller.fault
            self.rig.command(self.efforts[-1])
            self.references.append(self.controller.reference.position)
            self.positions.append(sample.position)
        return np.array(self.references[first:]) - self.positions[first:]

    def peaks(self, order):
        """Return the reference's largest velocity or acceleration so far, by joints."""
        return np.abs(np.diff(self.references, order, axis=0)).max(axis=0) / STEP**order


def largest_step(rows):
    return np.abs(np.diff(rows, axis=0)).max(axis=0)
