"""Chooses `limits.JOINT.position_error` for a set of gains.

It is the error at which K_p alone asks for the whole effort limit. Friction, a first period and a
part that is gripped or dropped all take less than that effort, and so leave a smaller error. Beyond
it the joint is saturated, and no longer under control.
"""

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.limits import Limits

WIDEST_ERROR = 0.5
"""In rad. It leaves room for the most sag that the controller accepts of soft gains."""

_TIGHTEST_ERROR = 0.01  # rad; a state that is stamped 2 ms late at 3 rad/s seems 6 mrad off


def position_errors(given: ControllerConfig, tuned: ControllerConfig, limits: Limits) -> Array:
    """Return the limits in rad for the gains of `tuned`. A tighter one in `given` stays.

    One that follows from the gains of `given` is from an earlier tuning, and goes with those gains.
    """
    present, suited = given.limits.position_error, suited_errors(tuned, limits)
    return np.where(present == suited_errors(given, limits), suited, np.minimum(present, suited))


def suited_errors(config: ControllerConfig, limits: Limits) -> Array:
    """Return the limits in rad that follow from the gains of `config`, with two digits."""
    with np.errstate(divide="ignore"):
        saturating = limits.effort / config.gains.kp
    errors = saturating.clip(_TIGHTEST_ERROR * limits.scale, WIDEST_ERROR * limits.scale)
    return np.array([float(f"{error:.2g}") for error in errors])
