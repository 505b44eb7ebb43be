"""Chooses the poses at which an arm's coupled loop and its weight are tested."""

import math
from dataclasses import dataclass

import numpy as np

from qdob_ros.arm_model import ArmModel, prismatic_joints
from qdob_ros.arrays import Array
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import InputError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.carrying import Weight, stated_weight, weight_at
from qdob_ros.stability.poses import Coupling, coupling_at, has_masses
from qdob_ros.trajectory.limits import Limits
from qdob_ros.units import threshold_scale

_MOST_POSES = 24  # four times what the controller tests, as no arm waits here
_BEARABLE = 0.5  # of the poses; if fewer are, the limits or the masses are probably wrong
_SPREAD_POSES = 256  # as many as `coupling_at` chooses from


@dataclass(frozen=True)
class Poses:
    """The mass matrices and the weight to test, or the reason why there are none."""

    limits: Limits
    coupling: Coupling | None
    weight: Weight | None

    note: str
    """Where the poses come from, such as "along motion.yaml", or why there are none."""

    whole_range: bool = False

    motion: Waypoints | None = None
    """One period, if the poses are those of a periodic motion."""

    warnings: tuple[str, ...] = ()
    """What is amiss in the URDF."""


def poses_to_test(
    config: ControllerConfig, motion: str | None = None, payload: float | None = None
) -> Poses:
    """Take poses from `motion`, or the stand-in's own motion, or from all over the joint ranges.

    `motion` names a motion file, a program file or a log. Each pose is also taken with a `payload`
    in kg, if one is given.
    """
    without_model = Limits.of(config, None), None, stated_weight(config)
    if not config.urdf:
        if motion is not None or payload is not None:
            option = "--motion gives poses" if payload is None else "--payload gives a mass"
            raise InputError(f"{option} for the arm's URDF, but `urdf` is not set.")
        return Poses(*without_model, "the file names no `urdf`")
    try:
        from qdob_ros.robot.model import RobotModel
    except ModuleNotFoundError as error:
        if error.name != "pinocchio":
            raise
        return Poses(*without_model, "Pinocchio is missing (install qdob_ros[robot])")
    from qdob_ros.design.work import work_in
    from qdob_ros.robot.motion import END_EFFECTOR_MOTION

    model = RobotModel.of(config)
    if motion is None and model.is_stand_in and not model.description.locked_joints:
        motion = END_EFFECTOR_MOTION
    poses, path = (None, None) if motion is None else work_in(motion, model)
    limits, about = Limits.of(config, model), (path, tuple(model.description.warnings))
    if not has_masses(config, model):
        return Poses(limits, None, stated_weight(config), "the URDF has no masses", False, *about)
    note = "from all over the joint ranges" if motion is None else f"along {motion}"
    loaded = config if payload is None else config.replace({"payload.mass": payload})
    heavy = model if payload is None else model.completed(loaded)
    if poses is None:
        poses = _bearable(loaded, heavy, spread_poses(model))
    most = _MOST_POSES // (2 if config.feedback.mass_matrix else 1)  # Each is tested twice.
    coupling = coupling_at(config, model, poses, most)
    if payload is not None:
        coupling = coupling.joined(coupling_at(loaded, heavy, poses, most // 2))
        note += f", also with {payload:g} kg"
    weight = weight_at(loaded, heavy, poses, _SPREAD_POSES)
    return Poses(limits, coupling, weight, note, motion is None, *about)


def _bearable(config: ControllerConfig, model: ArmModel, poses: Array) -> Array:
    """Leave out the few poses at which the arm is too heavy, as no trajectory there is accepted."""
    if not (weight := weight_at(config, model, poses, len(poses))) or weight.poses is None:
        return poses
    bearable = (np.abs(weight.effort) <= weight.effort_limit).all(axis=1)
    return poses[bearable] if bearable.mean() >= _BEARABLE else poses


def spread_poses(model: ArmModel) -> Array:
    """Return poses from all over the joint ranges, in rad."""
    # One turn holds every pose of a joint that turns. One that slides is taken over its stroke.
    prismatic, stroke = prismatic_joints(model, len(model.lower)), model.upper - model.lower
    span = np.where(prismatic & np.isfinite(stroke), stroke, math.tau * threshold_scale(prismatic))
    lower = np.maximum(model.lower, np.minimum(-span / 2, model.upper - span))
    upper = np.minimum(model.upper, lower + span)
    poses = np.random.default_rng(0).uniform(lower, upper, (_SPREAD_POSES, len(lower)))
    poses[0] = np.clip(0, lower, upper)  # Many arms are stretched out there.
    return poses
