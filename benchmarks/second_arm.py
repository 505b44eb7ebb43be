"""Tunes a UR5 with no gears, as a second arm for hazards.py.

Its joints are far more strongly coupled than a geared arm's. It is tuned from the URDF's inertias,
measured, and tuned again. The URDF is that of the example-robot-data package.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml
from new_arms import example_urdf, qdob

from qdob_ros.control.parameter_file import dump_config
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.urdf import read_urdf

WORKING_POSE = (0.0, -1.2, 1.4, -1.8, -1.5, 0.0)
"""The elbow bent and the tool pointing down, in rad."""

ADDITIONS = {"feedforward.dynamics": True, "qdob.aperiodic_cutoff": 1.0, "qdob.lead": 1}
"""Any value above 0 asks `qdob tune` to choose one."""


@dataclass(frozen=True)
class Commissioned:
    config: Path
    motion: Path


def moved_to_ur5(name, joints, folder):
    """Copy a shipped motion of joint angles to the UR5's joints and working pose."""
    motion = yaml.safe_load(shipped_file(f"motions/{name}").read_text(encoding="utf-8"))
    motion["joints"] = {
        joint: curve | {"offset": curve.get("offset", 0.0) + angle}
        for joint, curve, angle in zip(joints, motion["joints"].values(), WORKING_POSE, strict=True)
    }
    (folder / name).write_text(yaml.safe_dump(motion), encoding="utf-8")
    return folder / name


def untuned(urdf, switches):
    """Return what the URDF alone tells, with no gains."""
    model = RobotModel(urdf, read_urdf(urdf).joints)
    parameters = {
        "joints": list(model.joints),
        "sample_time": 0.002,
        "loop_delay": 2,
        "urdf": str(urdf),
        "qdob.period": 4.0,
        "feedforward.gravity": True,
        "initial_effort": "model",
        **switches,
    }
    inertias = np.diag(model.mass_matrix(WORKING_POSE))
    for joint, inertia, effort in zip(model.joints, inertias, model.effort_limit, strict=True):
        parameters |= {f"gains.{joint}.kp": 0.0, f"gains.{joint}.kd": 0.0}
        parameters |= {f"gains.{joint}.inertia": inertia, f"limits.{joint}.effort": effort}
    return ControllerConfig(parameters)


def commission(folder, switches=ADDITIONS):
    """Write the UR5's tuned parameter file and its motion into `folder`."""
    config = untuned(example_urdf("ur5_robot"), switches)
    gentle, motion = (
        moved_to_ur5(name, config.joints, folder)
        for name in ("identification.yaml", "joint_angles.yaml")
    )
    start, first, measured, tuned = (
        folder / f"{name}.yaml" for name in ("untuned", "first", "measured", "ur5")
    )
    log = folder / "identification.csv"
    start.write_text(dump_config(config), encoding="utf-8")
    qdob("tune", start, "--motion", gentle, "--out", first)
    qdob("simulate", first, "--motion", gentle, "--cycles", 3, "--log", log)
    qdob("identify", log, "--config", first, "--out", measured)
    qdob("tune", measured, "--motion", motion, "--out", tuned)
    return Commissioned(tuned, motion)
