"""Runs the torque test on the simulated arm, which rests on a support, and keeps the truth."""

from functools import cache
from typing import NamedTuple

import numpy as np
from support.small_arms import example_urdf

from qdob_ros.commissioning.runner import TorqueTest
from qdob_ros.control.parameter_file import load_config
from qdob_ros.nodes.torque_test.parameters import TRAVEL
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.urdf import read_urdf
from qdob_ros.simulation.arm import MASS_SCALE, SimulatedArm
from qdob_ros.simulation.hazards import Hazard
from qdob_ros.simulation.rig import Rig

STAND_IN_POSE = (0.05, 0.1, -0.1, 0.15, 0.1, -0.05)
UR5_POSE = (0.0, -1.2, 1.4, -1.8, -1.5, 0.0)
OWN_WEIGHT = {"carries_own_weight": True, "feedforward.gravity": False}


class Outcome(NamedTuple):
    test: TorqueTest
    inertia: np.ndarray
    """The true diagonal of the mass matrix."""
    travel: np.ndarray
    """The farthest that each joint truly got from its start, also after the test's end."""
    efforts: np.ndarray
    """Every command."""


def stand_in(changes=None):
    return load_config(shipped_file("yaskawa_microtech.yaml"), changes)


@cache
def ur5():
    """Return a first day's file: the URDF's inertias, soft gains, and half the rated efforts."""
    urdf = example_urdf("ur5_robot")
    model = RobotModel(urdf, read_urdf(urdf).joints)
    parameters = {"joints": list(model.joints), "sample_time": 0.002, "urdf": urdf}
    parameters |= {"qdob.period": 4.0, "qdob.compensate": False, "feedforward.gravity": True}
    inertias = np.diag(model.mass_matrix(UR5_POSE))
    for joint, inertia, rated in zip(model.joints, inertias, model.effort_limit, strict=True):
        gains = {"kp": 400 * inertia, "kd": 30 * inertia, "inertia": inertia}
        parameters |= {f"gains.{joint}.{name}": value for name, value in gains.items()}
        parameters |= {
            f"limits.{joint}.effort": rated / 2,
            f"limits.{joint}.effort_rate": 50 * rated,
        }
    return ControllerConfig(parameters)


def run_test(config, hazards="support", joints=None, *, prepare=None, wiring=None, **options):
    """`prepare` gets the arm first. `wiring` gives the command that each drive receives.

    The other options are the test's `travel`, the `pose`, a `rotor` inertia, and the rig's.
    """
    model = RobotModel(config.urdf, config.joints)
    pose = options.pop("pose", STAND_IN_POSE if model.is_stand_in else UR5_POSE)
    arm = SimulatedArm(config.urdf, config.joints, pose, weightless=config.carries_own_weight)
    rotor = options.pop("rotor", 0.0)
    arm._model.dof_armature[:] += rotor
    if prepare:
        prepare(arm)
    test = TorqueTest(config, model, joints, options.pop("travel", TRAVEL.default))
    hazards = map(Hazard.parse, hazards.split())
    rig = Rig(arm, config.sample_time, **{"delay": 2} | options, hazards=hazards)
    positions, efforts, afterwards = [], [], 50
    while afterwards:
        afterwards -= test.done
        sample = rig.sample()
        positions.append(arm.position)
        effort = None if sample.lost else test.step(sample.stamp_ns, sample.position)
        if effort is not None:
            efforts.append(effort)
            rig.command(effort if wiring is None else effort[wiring])
    inertia = MASS_SCALE * np.diag(model.mass_matrix(pose)) + rotor
    return Outcome(test, inertia, np.abs(np.array(positions) - pose).max(axis=0), np.array(efforts))
