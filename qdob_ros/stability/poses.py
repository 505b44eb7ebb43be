"""Picks, from many poses, the few whose mass matrices are hardest on the loop."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array
from qdob_ros.errors import ParameterError
from qdob_ros.stability.poles import relative_masses

_MOST_CANDIDATES = 256  # poses; each costs a mass matrix, and a motion's neighbours are alike
_ALIKE = 0.01  # poses whose inertias all agree to this fraction would give the same verdict


@dataclass(frozen=True)
class Coupling:
    """Poses of an arm, the most telling first."""

    poses: Array
    """Poses by joints, in rad."""

    masses: Array
    """The mass matrix at each, in kg·m²."""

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


def coupling_at(model: ArmModel, poses: ArrayLike, inertia: Array, most: int) -> Coupling:
    """Return at most `most` of `poses`: the lightest, the heaviest, then the least alike."""
    rows = checked_poses(poses, len(inertia))
    rows = rows[:: math.ceil(len(rows) / _MOST_CANDIDATES)]
    every = Coupling(rows, np.array([model.mass_matrix(pose) for pose in rows]))
    modes = every.inertia_ratios(inertia) if np.isfinite(every.masses).all() else np.zeros((1, 1))
    if modes.min() <= 1e-9 * modes.max():
        raise ParameterError(
            "The URDF's mass matrix is singular, so the coupled loop cannot be tested. "
            "Give a mass and an inertia to every link that a controlled joint moves."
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
    return Coupling(rows[chosen], every.masses[chosen])
