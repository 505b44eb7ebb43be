"""Turns a motion file into the joint waypoints of one period."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import QdobError, TrajectoryError
from qdob_ros.parameters.shipped import resolve_path
from qdob_ros.parameters.yaml_file import read_yaml
from qdob_ros.robot.motion_file import MotionFile, parse_motion
from qdob_ros.units import units_of

if TYPE_CHECKING:
    from qdob_ros.robot.model import RobotModel

END_EFFECTOR_MOTION = "package://qdob_ros/config/motions/end_effector.yaml"
JOINT_ANGLE_MOTION = "package://qdob_ros/config/motions/joint_angles.yaml"


def load_motion(
    path: str | Path, joints: Sequence[str], model: "RobotModel | None" = None
) -> Waypoints:
    """Return one period of the motion in a file, with velocities and accelerations.

    With a `model` of the same joints, the motion is checked against the URDF's position and
    velocity limits. A motion of the end effector needs one.
    """
    if model is not None and tuple(model.joints) != tuple(joints):
        raise TrajectoryError(f"The model has the joints {model.joints}, not {tuple(joints)}.")
    document = read_yaml(resolve_path(path))
    try:
        motion = parse_motion(document, joints)
        positions, velocities, accelerations = _in_joint_space(motion, model)
        if model is not None:
            _refuse_beyond_limits(model, motion.times, positions, velocities)
    except QdobError as error:
        raise TrajectoryError(f"{path}: {error}") from None
    turns = np.round((positions[-1] - positions[0]) / math.tau) * math.tau
    for values, advance in ((positions, turns), (velocities, 0), (accelerations, 0)):
        # They are equal but for rounding, and receivers may compare them exactly.
        values[-1] = values[0] + advance
    # A JointTrajectory carries whole nanoseconds, and a run over ROS must equal one without.
    times = np.rint(motion.times * 1e9) / 1e9
    return Waypoints(tuple(joints), times, positions, velocities, accelerations)


def _in_joint_space(motion: MotionFile, model: "RobotModel | None") -> tuple[Array, Array, Array]:
    def path(times: Array, derivative: int = 0) -> Array:
        return np.column_stack([curve(times, derivative) for curve in motion.curves])

    if motion.guess is None:
        return path(motion.times), path(motion.times, 1), path(motion.times, 2)
    if model is None:
        raise TrajectoryError("a motion of the end effector needs the arm's URDF. Set `urdf`.")
    from qdob_ros.robot.inverse_kinematics import solve_closed_path  # Only this needs Pinocchio.

    return solve_closed_path(model, path, motion.times, motion.guess, motion.link)


def _refuse_beyond_limits(
    model: "RobotModel", times: Array, positions: Array, velocities: Array
) -> None:
    for values, lower, upper, rate, remedy in (
        (positions, model.lower, model.upper, "", "Make the motion smaller"),
        (velocities, -model.velocity_limit, model.velocity_limit, "/s", "Lengthen the period"),
    ):
        excess = np.maximum(lower - values, values - upper)
        if excess.max() > 0:
            index, joint = np.unravel_index(excess.argmax(), excess.shape)
            unit = units_of(model.prismatic[joint]).position + rate
            raise TrajectoryError(
                f"at {times[index]:.3g} s {model.joints[joint]} reaches "
                f"{values[index, joint]:.4g} {unit}, but the URDF allows "
                f"{lower[joint]:.4g} to {upper[joint]:.4g}. {remedy}."
            )
