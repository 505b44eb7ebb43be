"""Picks, from many poses, the few whose mass matrices are hardest on the loop."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array
from qdob_ros.errors import ParameterError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.linear_arm import LinearArm
from qdob_ros.stability.poles import relative_masses

_MOST_CANDIDATES = 256  # poses; each costs a mass matrix, and a motion's neighbours are alike
_ALIKE = 0.01  # poses whose inertias all agree to this fraction would give the same verdict
_NUDGE = 1e-6  # rad; small against gravity's curvature, and large against rounding
_LINK_ERROR = 0.12  # of a URDF's masses; cables and covers are often left out
_MEASURING_ERROR = 0.05  # of an inertia; it also stands for the drive's lag, a part of a sample


@dataclass(frozen=True)
class Coupling:
    """Poses of an arm, the most telling first."""

    poses: Array
    """Poses by joints, in rad."""

    masses: Array
    """The mass matrix at each, in kg·m²."""

    stiffness: Array | None = None
    """Gravity's ∂g/∂q at each, in N·m/rad. None for an arm that carries its own weight."""

    def arm(self, config: ControllerConfig) -> LinearArm:
        """Return the plant at these poses, with the resonances in `config`."""
        return LinearArm.coupled(config, self.masses, self.stiffness)

    def doubted(self, config: ControllerConfig) -> "Coupling | None":
        """Return the lightest arm that would have measured the same, or None if none was measured.

        `qdob identify` puts all that a joint has beyond its URDF into the rotor. If it is really in
        the links, they are more strongly coupled, and the arm's lightest mode is lighter.
        """
        if not any(map(len, config.model.response)):
            return None
        rotor, one = config.model.rotor_inertia, np.eye(len(config.joints))
        links = self.masses - rotor * one
        rotors = np.maximum(rotor - _LINK_ERROR * links, 0) * one
        return replace(self, masses=(1 - _MEASURING_ERROR) * ((1 + _LINK_ERROR) * links + rotors))

    def inertia_ratios(self, inertia: Array) -> Array:
        """Return, poses by modes, the inertia of each mode over what the law takes it to be."""
        return np.asarray(np.linalg.eigvalsh(relative_masses(self.masses, inertia)))


def checked_poses(poses: ArrayLike, joints: int) -> Array:
    """Return one pose or many as rows, or raise `ParameterError`."""
    rows = np.array(poses, dtype=float, ndmin=2)
    if rows.shape[1:] != (joints,) or not rows.size or not np.isfinite(rows).all():
        raise ParameterError(f"Each pose must have {joints} finite angles, one per joint.")
    return rows


def pose_text(pose: Iterable[float]) -> str:
    """Return the angles as a message shows them."""
    return f"[{', '.join(f'{angle:.2f}' for angle in pose)}]"


def gravity_at(model: ArmModel, poses: Array) -> tuple[Array, Array]:
    """Return g in N·m and ∂g/∂q in N·m/rad at each of `poses`."""
    count = poses.shape[1]
    nudged = poses[:, None] + _NUDGE * np.eye(count + 1, count, -1)
    efforts = np.array([model.gravity(pose) for pose in nudged.reshape(-1, count)])
    if not np.isfinite(efforts).all():
        raise ParameterError("The URDF's gravity torque is not finite. Check its links' masses.")
    efforts = efforts.reshape(nudged.shape)
    slopes = (efforts[:, 1:] - efforts[:, :1]) / _NUDGE
    return efforts[:, 0], (slopes + slopes.swapaxes(1, 2)) / 2


def has_masses(config: ControllerConfig, model: ArmModel) -> bool:
    """Tell whether the model knows any inertia. Some URDFs have only kinematics and limits."""
    return bool(model.mass_matrix(np.zeros(len(config.joints))).any())


def coupling_at(config: ControllerConfig, model: ArmModel, poses: ArrayLike, most: int) -> Coupling:
    """Return at most `most` of `poses`: the lightest, the heaviest, then the least alike."""
    inertia = config.gains.inertia
    rows = checked_poses(poses, len(inertia))
    rows = rows[:: math.ceil(len(rows) / _MOST_CANDIDATES)]
    every = Coupling(rows, np.array([model.mass_matrix(pose) for pose in rows]))
    modes = every.inertia_ratios(inertia) if np.isfinite(every.masses).all() else np.zeros((1, 1))
    if modes.min() <= 1e-9 * modes.max():
        raise ParameterError(
            "The URDF's mass matrix is singular, so the coupled loop cannot be tested. "
            "Give a mass and an inertia to every link that a controlled joint moves, or give "
            "that joint a rotor_inertia."
        )
    # What a joint feels with the others locked, and with the others free.
    felt = [
        np.diagonal(each, axis1=1, axis2=2) for each in (every.masses, np.linalg.inv(every.masses))
    ]
    traits = np.log(np.hstack([modes, *felt]))
    chosen: list[int] = []
    distance = np.full(len(rows), np.inf)
    extremes = [int(modes[:, 0].argmin()), int(modes[:, -1].argmax())]
    while len(chosen) < most and distance.max() > _ALIKE:
        index = extremes.pop(0) if extremes else int(distance.argmax())
        if distance[index] > 0:
            chosen.append(index)
            distance = np.minimum(distance, np.abs(traits - traits[index]).max(axis=1))
    stiffness = None if config.carries_own_weight else gravity_at(model, rows[chosen])[1]
    return Coupling(rows[chosen], every.masses[chosen], stiffness)
