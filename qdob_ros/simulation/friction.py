"""The friction and the ripple of the stand-in, and of other arms on the rigid plant."""

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.robot.urdf import STAND_IN_JOINTS, ArmDescription

BREAKAWAY = 1.3
"""Friction at rest, over Coulomb friction."""

VISCOUS = 0.4
"""Viscous friction over Coulomb friction, in s/rad."""

RIPPLE = 0.4
"""Amplitude of the torque ripple, over Coulomb friction."""

RIPPLE_WAVES = 12
"""Waves of the ripple in one turn, or in one metre of a prismatic joint."""

# Coulomb friction in N·m. It is part of the plant that plants.py describes, as are the above.
_STAND_IN = dict(zip(STAND_IN_JOINTS, (0.05, 0.05, 0.03, 0.005, 0.005, 0.002), strict=True))

_SHARE_OF_LIMIT = 0.02  # of another arm's effort limit; three times the stand-in's largest share
_DECELERATIONS = (1.5, 20)  # rad/s² by friction; the stand-in's range, as many limits are not real


def coulomb_friction(arm: ArmDescription, inertia: Array) -> Array:
    """Return each joint's Coulomb friction in N·m, given its inertia at the zero pose.

    An arm other than the stand-in gets a share of its effort limit, within bounds that its inertia
    sets. A higher figure in the URDF wins.
    """
    scaled = np.clip(_SHARE_OF_LIMIT * arm.effort_limit, *np.outer(_DECELERATIONS, inertia))
    friction = np.maximum(scaled, arm.friction)
    if arm.is_stand_in:
        return np.array([_STAND_IN.get(*pair) for pair in zip(arm.joints, friction, strict=True)])
    return friction
