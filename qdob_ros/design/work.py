"""Reads the poses of an arm's work, from whichever file the user has of it."""

import numpy as np

from qdob_ros.analysis.logs.read import read_log
from qdob_ros.arrays import Array
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import InputError
from qdob_ros.parameters.shipped import resolve_path
from qdob_ros.parameters.yaml_file import read_yaml
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import load_motion
from qdob_ros.robot.program import load_program

_LOG_SUFFIXES = (".mcap", ".db3", ".zstd", ".csv", ".tsv", ".txt")
_MOST_POSES = 2000  # of a log; its neighbouring samples are alike


def work_in(name: str, model: RobotModel) -> tuple[Array, Waypoints | None]:
    """Return the poses in rad of a motion, a program or a log, and the period if it is a motion."""
    path, joints = resolve_path(name), model.joints
    if path.is_dir() or path.suffix.lower() in _LOG_SUFFIXES or path.name == "metadata.yaml":
        log = read_log(path)
        poses = log.position if log.position is not None else log.reference
        if poses is None or not set(joints) <= set(log.joints):
            raise InputError(
                f"{name} lacks the positions of some of {', '.join(joints)}. Give a log of this "
                "arm's joint states."
            )
        return poses[:: len(poses) // _MOST_POSES + 1, list(map(log.joints.index, joints))], None
    document = read_yaml(path)
    if isinstance(document, dict) and "steps" in document:
        moves = load_program(name, joints, model).moves()
        return np.vstack([each.positions for each in moves]), None
    motion = load_motion(name, joints, model)
    return motion.positions, motion
