"""A geared UR5 under the file that `qdob init`, `identify` and `tune` gave for it."""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from support.small_arms import example_urdf

from qdob_ros.control.joint_controller import JointController
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.urdf import read_urdf
from qdob_ros.simulation.plants import PlantChoice
from qdob_ros.simulation.rig import Rig

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
from rehearsal import Rehearsal

UR5 = example_urdf("ur5_robot")
JOINTS = read_urdf(UR5).joints
STRETCHED = np.array([0.0, 0.0, 0.0, -1.57, -1.57, 0.0])
BENT = np.array([0.0, -1.1, 1.5, -1.97, -1.57, 0.0])

_BY_JOINT = {
    "gains.{}.kp": (6709.0, 6896.0, 2120.0, 1208.0, 887.4, 335.9),
    "gains.{}.kd": (152.0, 184.8, 51.31, 28.27, 20.53, 9.391),
    "gains.{}.inertia": (4.868, 7.142, 1.855, 0.7979, 0.525, 0.3203),
    "gains.{}.derivative_cutoff": (348.0, 291.2, 1682.0, 448.2, 1049.0, 1589.0),
    "limits.{}.effort": (150.0,) * 3 + (28.0,) * 3,
    "limits.{}.position_error": (0.022, 0.022, 0.071, 0.023, 0.032, 0.083),
    "limits.{}.velocity": (1.5,) * 6,
    "limits.{}.acceleration": (20.0,) * 6,
    "model.{}.rotor_inertia": (2.056, 3.204, 1.018, 0.5566, 0.2724, 0.3031),
    "model.{}.coulomb_friction": (4.529, 6.515, 4.988, 0.8449, 0.8383, 0.8401),
    "model.{}.viscous_friction": (1.902, 0.0, 1.905, 0.3338, 0.3402, 0.3282),
}
_SHARED = {
    "joints": list(JOINTS),
    "sample_time": 0.002,
    "urdf": UR5,
    "verify_stability": False,
    "feedforward.gravity": True,
    "feedforward.dynamics": True,
    "initial_effort": "model",
    "qdob.period": 4.0,
    "qdob.separation_frequency": 0.12,
    "qdob.harmonic_cutoff": 103.0,
    "qdob.inverse_model_cutoff": 11.0,
    "qdob.aperiodic_cutoff": [11.36, 6.227, 16.63, 10.4, 15.09, 45.32],
    "qdob.lead": 9,
    "qdob.follow_period": True,
}
_AS_INIT_WRITES = {
    "qdob.learn_moves": True,
    "qdob.learn_only_recurring": True,
    **{
        f"limits.{joint}.effort_rate": 100 * each
        for joint, each in zip(JOINTS, _BY_JOINT["limits.{}.effort"], strict=True)
    },
}


class Record(NamedTuple):
    """Samples by joints."""

    errors: np.ndarray
    efforts: np.ndarray
    positions: np.ndarray


def ur5_config(changes=()):
    each = {
        pattern.format(joint): value
        for pattern, values in _BY_JOINT.items()
        for joint, value in zip(JOINTS, values, strict=True)
    }
    return ControllerConfig(_SHARED | each | dict(changes))


def holding(config, pose):
    """Return the controller, which has had one state at `pose`."""
    controller = JointController(config, RobotModel(UR5, JOINTS))
    controller.activate()
    controller.step(0, pose)
    return controller


def run(config, pose, duration, each_sample):
    """Simulate without a fault. `each_sample` gets the time, the controller and the arm."""
    controller = JointController(config, RobotModel(UR5, JOINTS))
    controller.activate()
    arm = PlantChoice.parse("geared:seed=1").build(UR5, JOINTS, pose, 1, config=config)
    rig, rows = Rig(arm, config.sample_time, config.loop_delay), []
    for index in range(round(duration / config.sample_time)):
        sample = rig.sample()
        effort = controller.step(sample.stamp_ns, sample.position)
        assert controller.fault is None, controller.fault
        rig.command(effort)
        rows.append((controller.error, effort, sample.position))
        each_sample(round(index * config.sample_time, 6), controller, arm)
    return Record(*np.swapaxes(rows, 0, 1))


def rehearsal(changes=(), *hazards, pose=BENT, **link):
    """Return the arm with its tool pointing down, which has settled there."""
    config = ur5_config(_AS_INIT_WRITES | dict(changes))
    arm = Rehearsal(config, None, *hazards, plant="geared:seed=1", pose=pose, **link)
    arm.run(0.3)
    return arm


def tool_velocity(arm, linear):
    """Return the joint velocities that move the tool at `linear` in m/s, without turning it."""
    return np.linalg.solve(
        arm.model.jacobian(arm.controller.reference.position), [*linear, 0, 0, 0]
    )
