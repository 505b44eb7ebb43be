"""The units in which a joint's quantities are shown: of an angle, or of a length."""

from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array, Mask

METRES_PER_RADIAN = 0.2
"""A threshold in rad holds for a prismatic joint as the arc that it makes on a short forearm."""

SETTLED = 2e-4
"""In rad. A move has settled once every joint stays this near its goal."""


class Units(NamedTuple):
    """The words for one kind of joint. All are SI but `small`."""

    position: str

    small: str
    """A thousandth of `position`, for errors."""

    velocity: str
    acceleration: str
    effort: str
    inertia: str
    stiffness: str
    damping: str


REVOLUTE = Units("rad", "mrad", "rad/s", "rad/s²", "N·m", "kg·m²", "N·m/rad", "N·m·s/rad")
PRISMATIC = Units("m", "mm", "m/s", "m/s²", "N", "kg", "N/m", "N·s/m")


def units_of(prismatic: object) -> Units:
    """Return the units of a joint, given its entry in a `prismatic` mask."""
    return PRISMATIC if prismatic else REVOLUTE


def main_joints(prismatic: Mask) -> Mask:
    """Return the joints that a total is taken over: those that turn, or all if all slide."""
    return prismatic if prismatic.all() else ~prismatic


def threshold_scale(prismatic: Mask) -> Array:
    """Return the factor by which a threshold in rad, rad/s or rad/s² holds for each joint."""
    return np.where(prismatic, METRES_PER_RADIAN, 1.0)
