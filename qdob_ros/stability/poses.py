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
_ROTOR_ERROR = (0.1, 0.03)  # of the rotor, and of the whole inertia from which it was told apart


@dataclass(frozen=True)
class Coupling:
    """Poses of an arm, the most telling first."""

    poses: Array
    """Poses by joints, in rad."""

    masses: Array
    """The mass matrix at each, in kg·m²."""

    stiffness: Array | None = None
    """Gravity's ∂g/∂q at each, in N·m/rad. None for an arm that carries its own weight."""

    assumed: Array | None = None
    """The model's mass matrices, if `masses` are those of an arm that differs from it."""

    def arm(self, config: ControllerConfig, through_mass: bool) -> LinearArm:
        """Return the plant that a law meets at these poses, with the resonances in `config`."""
        if not through_mass:
            return LinearArm.coupled(config, self.masses, self.stiffness)
        back = to_nominal(config, self.masses if self.assumed is None else self.assumed)
        stiffness = None if self.stiffness is None else back @ self.stiffness
        return LinearArm.coupled(config, back @ self.masses, stiffness)

    def doubted(self, config: ControllerConfig) -> "Coupling":
        """Return, for each pose, two arms that a measurement could mistake for the model.

        One has more in its links and less in its rotors. Its joints are more strongly coupled, and
        its lightest mode is lighter. The other is the reverse.
        """
        rotor, one = config.model.rotor_inertia, np.eye(len(config.joints))
        doubt = np.minimum(np.dot(_ROTOR_ERROR, [rotor, config.gains.inertia]), rotor)
        links = self.masses - rotor * one
        masses = [
            (1 - way * _MEASURING_ERROR)
            * ((1 + way * _LINK_ERROR) * links + (rotor - way * doubt) * one)
            for way in (1, -1)
        ]
        return replace(
            self.joined(self), masses=np.vstack(masses), assumed=np.vstack([self.masses] * 2)
        )

    def joined(self, other: "Coupling") -> "Coupling":
        """Return the poses of both."""
        parts = zip(vars(self).values(), vars(other).values(), strict=True)
        return Coupling(*(None if own is None else np.vstack([own, more]) for own, more in parts))  # type: ignore[arg-type]

    def felt_inertias(self) -> Array:
        """Return each joint's least inertia, with the others free, and its most, with them held."""
        free, locked = (
            np.diagonal(x, axis1=1, axis2=2) for x in (np.linalg.inv(self.masses), self.masses)
        )
        return np.abs([1 / free.max(axis=0), locked.max(axis=0)])

    def inertia_ratios(self, inertia: Array) -> Array:
        """Return, poses by modes, the inertia of each mode over what the law takes it to be."""
        return np.asarray(np.linalg.eigvalsh(relative_masses(self.masses, inertia)))


def to_nominal(config: ControllerConfig, masses: Array) -> Array:
    """Return the matrices that undo `feedback.mass_matrix`: from the arm's efforts to the law's."""
    return np.asarray(config.gains.inertia[:, None] * np.linalg.inv(masses))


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


def softest_modes(stiffness: Array) -> tuple[Array, Array]:
    """Return the lowest eigenvalue of each matrix in N·m/rad, and its mode."""
    values, modes = np.linalg.eig(stiffness)
    lowest = values.real.argmin(axis=-1)[..., None, None]
    return values.real.min(axis=-1), np.take_along_axis(modes, lowest, -1)[..., 0].real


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
