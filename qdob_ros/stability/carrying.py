"""Says whether the gains can carry the arm's weight when the URDF has it wrong.

The effort against gravity, from the feedforward or the load, is that of the reference pose, and it
is never exact. So a joint sags until its spring makes up the difference:

    (K_p + ∂g/∂q)·sag = error of g

Where the arm stands up, ∂g/∂q is negative. If it outweighs K_p, the arm tips over.

This is the plain PD law, which runs with μ = 0. It settles the matter for the observers too: at
rest they only add to its spring, and the QDOB's learning of a constant load converges just when
K_p + ∂g/∂q is positive.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arm_model import ArmModel, prismatic_joints
from qdob_ros.arrays import Array, Mask
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.poses import checked_poses, gravity_at, pose_text, softest_modes, to_nominal
from qdob_ros.trajectory.effort import commands_weight
from qdob_ros.units import Units, threshold_scale, units_of

WEIGHT_ERROR = 0.2
"""The share by which the true weight may differ: as much as `qdob tune` allows for inertias."""

MOST_SAG = 0.35
"""In rad. The paper's gains, which are soft but work, come to 0.28 on the stand-in arm."""

_MOST_SAG_OF_RANGE = 0.25  # of a joint with a short stroke, which could otherwise sag to its end
_MOST_POSES = 12  # each costs a gravity torque for every joint, while an activation waits
_NO_STIFFNESS = 1e-6  # N·m/rad; above rounding, so that a joint with no weight and no kp passes


@dataclass(frozen=True)
class Weight:
    """What the joints must carry, at some poses."""

    poses: Array | None
    """Poses by joints, in rad. None if the weight is known only from `initial_effort`."""

    effort: Array
    """g, poses by joints, in N·m."""

    stiffness: Array
    """∂g/∂q at each pose, in N·m/rad."""

    effort_limit: Array
    """The most that each joint may give, in N·m."""

    prismatic: Mask | None = None

    scale: Array | float = 1.0
    """The factor by which a bound on the sag in rad holds for each joint."""

    to_nominal: Array | None = None
    """With `feedback.mass_matrix`, what turns an effort at each pose into one against K_p."""

    def units(self, joint: int) -> Units:
        """Return the units of the joint with this index."""
        return units_of(self.prismatic is not None and self.prismatic[joint])

    def sag(self, kp: Array) -> Array:
        """Return, poses by joints, the worst sag in rad. It is infinite where the arm tips over."""
        springs = np.diag(kp + _NO_STIFFNESS) + self.extreme_stiffnesses()
        tips = softest_modes(springs)[0][..., None] <= 0
        compliance = np.linalg.inv(np.where(tips[..., None], np.eye(len(kp)), springs))
        sag = (np.abs(compliance) @ self._error()[..., None])[..., 0]
        return np.where(tips, np.inf, sag).max(axis=0)

    def scaled_sag(self, kp: Array) -> Array:
        """Return `sag` over `scale`, so that one bound in rad serves every joint."""
        return self.sag(kp) / self.scale

    def sufficient_kp(self, most_sag: float) -> Array:
        """Return gains in N·m/rad that keep `scaled_sag` below `most_sag` in rad, at every pose.

        Each spring bears its joint's error even when all the other joints sag that far too.
        """
        stiffness = self.extreme_stiffnesses()
        own = np.diagonal(stiffness, axis1=-2, axis2=-1)
        sags = most_sag * self.scale
        others = (np.abs(stiffness) * sags).sum(axis=-1) - np.abs(own) * sags
        needed = (self._error() + others) / sags - own
        return np.maximum(needed.max(axis=(0, 1)), 0)

    def extreme_stiffnesses(self) -> Array:
        """Return what adds to K_p at each pose, with the least weight and then with the most."""
        stiffness = self.stiffness if self.to_nominal is None else self.to_nominal @ self.stiffness
        return np.multiply.outer([1 - WEIGHT_ERROR, 1 + WEIGHT_ERROR], stiffness)

    def _error(self) -> Array:
        error = WEIGHT_ERROR * self.effort[..., None]
        return np.abs(error if self.to_nominal is None else self.to_nominal @ error)[..., 0]


def carrying_problem(
    config: ControllerConfig, model: ArmModel | None, poses: ArrayLike
) -> str | None:
    """Say why the arm would not be carried at `poses`, and the way out, or return None.

    `poses` is one pose or rows of poses, in rad. Of many, the first and those that lie farthest
    apart are tested, so that this takes about a millisecond.
    """
    weight = weight_at(config, model, poses, _MOST_POSES)
    return weight_problem(config, weight) if weight else None


def weight_at(
    config: ControllerConfig, model: ArmModel | None, poses: ArrayLike, most: int
) -> Weight | None:
    """Return the weight at up to `most` of `poses`, or None if we know of none to carry."""
    if model is None or config.carries_own_weight:
        return stated_weight(config)
    prismatic, scale = prismatic_joints(model, len(config.joints)), sag_scale(model)
    rows = checked_poses(poses, len(config.joints))
    rows = rows[_farthest_apart(rows / threshold_scale(prismatic), most)]
    limit = np.minimum(config.limits.effort, model.effort_limit)
    back = None
    if config.feedback.mass_matrix:
        back = to_nominal(config, np.array([model.mass_matrix(pose) for pose in rows]))
    return Weight(rows, *gravity_at(model, rows), limit, prismatic, scale, back)


def sag_scale(model: ArmModel) -> Array:
    """Return the factor by which a bound on the sag in rad holds for each joint."""
    own = threshold_scale(prismatic_joints(model, len(model.lower)))
    return np.minimum(own, _MOST_SAG_OF_RANGE * (model.upper - model.lower) / MOST_SAG)


def stated_weight(config: ControllerConfig) -> Weight | None:
    """Return the weight that a list in `initial_effort` states, if there is one."""
    if not isinstance(config.initial_effort, list):
        return None
    count = len(config.joints)
    return Weight(
        None,
        np.array([config.initial_effort]),
        np.zeros((1, count, count)),
        config.limits.effort,
    )


def weight_problem(config: ControllerConfig, weight: Weight) -> str | None:
    """Say why `weight` would not be carried, and the way out, or return None."""
    if problem := overload_problem(config, weight):
        return problem
    if not (problem := softness(config, weight)):
        return None
    needed = weight.sufficient_kp(MOST_SAG)
    raised = " and ".join(
        f"gains.{config.joints[index]}.kp to {_rounded_up(needed[index]):g}"
        for index in np.flatnonzero(needed > config.gains.kp + _NO_STIFFNESS)
    )
    return f"{problem} Raise {raised}, or run `qdob tune`."


def overload_at(
    config: ControllerConfig, model: ArmModel | None, poses: Array | None
) -> str | None:
    """Say so if the weight is above an effort limit at the first of `poses` in rad, if known."""
    if poses is None and model is not None and not config.carries_own_weight:
        return None
    weight = stated_weight(config) if poses is None else weight_at(config, model, poses, 1)
    return overload_problem(config, weight) if weight else None


def overload_problem(config: ControllerConfig, weight: Weight) -> str | None:
    """Say so if the weight is above an effort limit, which no gains can cure."""
    if weight.poses is not None and not commands_weight(config):
        return None
    shares = np.abs(weight.effort) / weight.effort_limit
    pose, joint = divmod(int(shares.argmax()), len(config.joints))
    if shares[pose, joint] <= 1:
        return None
    name, limit = config.joints[joint], weight.effort_limit[joint]
    source, unit = f"limits.{name}.effort", weight.units(joint).effort
    if limit < config[source]:
        source = "its limit in the URDF"
    return (
        f"{name} cannot carry the arm{_where(weight, pose)}: that takes "
        f"{abs(weight.effort[pose, joint]):.3g} {unit}, but {source} is {limit:.3g} {unit}. "
        f"Raise that limit if the drive allows it, or lighten the load.{_hint(config, weight)}"
    )


def softness(config: ControllerConfig, weight: Weight) -> str | None:
    """Say where and how the gains are too soft for the weight, if they are."""
    sag = weight.sag(config.gains.kp)
    most = np.broadcast_to(MOST_SAG * weight.scale, len(config.joints))
    pose, joint = divmod(int((sag / most).argmax()), len(config.joints))
    if sag[pose, joint] <= most[joint]:
        return None
    error = f"{100 * WEIGHT_ERROR:g} %"
    if math.isfinite(sag[pose, joint]):
        units = weight.units(joint)
        how = (
            f"an error of {error} in the weight, which is {abs(weight.effort[pose, joint]):.3g} "
            f"{units.effort} there, could sag it by {_amount(sag[pose, joint], units.position)}, "
            f"and {most[joint]:.3g} {units.position} is the most allowed"
        )
    else:
        pull = -weight.extreme_stiffnesses()[1, pose]
        mode = softest_modes(np.diag(config.gains.kp) - pull)[1]
        joint = int(np.abs(mode).argmax())
        # What the joint feels when the others give way with it.
        felt = pull[joint] @ mode / mode[joint]
        how = (
            f"with {error} more weight than the URDF's, gravity pulls it away with {felt:.3g} "
            f"{weight.units(joint).stiffness}, so it would tip over"
        )
    return (
        f"{config.joints[joint]} cannot carry the arm{_where(weight, pose)} with kp = "
        f"{config.gains.kp[joint]:.3g} {weight.units(joint).stiffness}: {how}."
        f"{_hint(config, weight)}"
    )


def _amount(sag: float, unit: str) -> str:
    """Past a radian the linear figure says nothing more."""
    return f"{sag:.3g} {unit}" if sag < 1 else f"1 {unit} or more"


def _rounded_up(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return (math.floor(value / unit) + 1) * unit


def _where(weight: Weight, pose: int) -> str:
    if weight.poses is None:
        return " as initial_effort gives its weight"
    return f" at the pose {pose_text(weight.poses[pose])}"


def _hint(config: ControllerConfig, weight: Weight) -> str:
    if weight.poses is None or config.feedforward.gravity or config.initial_effort == "model":
        return ""
    return " If the arm adds the torque against gravity itself, set carries_own_weight."


def _farthest_apart(rows: Array, most: int) -> list[int]:
    """Return the index of the first row, and then always of the farthest from those taken."""
    if len(rows) <= most:
        return list(range(len(rows)))
    squares = np.einsum("ij,ij->i", rows, rows)
    chosen, distance = [0], np.full(len(rows), np.inf)
    while len(chosen) < most:
        last = chosen[-1]
        distance = np.minimum(distance, squares + squares[last] - rows @ (2 * rows[last]))
        chosen.append(int(distance.argmax()))
    return chosen
