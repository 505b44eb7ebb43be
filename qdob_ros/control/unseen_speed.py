"""How fast a joint may be moving whose reading has just stopped dead.

If its brakes have closed, the answer does no harm. If its encoder has frozen, it is all that the
hold has to slow it down by.
"""

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array, Mask
from qdob_ros.control.history import History, Signal
from qdob_ros.parameters.config import ControllerConfig

_LONGEST_RECKONING = 0.03  # s; over a longer time, friction decides what has become of an effort


def unseen_speed(
    config: ControllerConfig, model: ArmModel | None, history: History, load: Array, blocked: Mask
) -> Array:
    """Return each joint's momentum over its nominal inertia in rad/s, or 0 where it is seen.

    A `blocked` joint that has stood for longer has at least what its newest efforts beyond the
    `load` in N·m have given it.
    """
    times, signals = history.newest(round(_LONGEST_RECKONING / config.sample_time) + 3)
    positions, efforts = signals[:, Signal.POSITION], signals[:, Signal.EFFORT]
    velocity, impulse = np.zeros((2, len(config.joints)))
    spans = np.diff(times)
    for joint, steps in enumerate(np.diff(positions, axis=0).T):
        moved = steps.nonzero()[0]
        if len(moved) and moved[-1] < len(steps) - 1:
            last = moved[-1]
            velocity[joint] = steps[last] / spans[last]
            impulse[joint] = (efforts[last + 2 :, joint] - efforts[last, joint]) @ spans[last + 1 :]
        elif blocked[joint] and not len(moved):
            impulse[joint] = (efforts[1:, joint] - load[joint]) @ spans
    inertia = config.gains.inertia
    coupling = model.mass_matrix(positions[-1]) if model and velocity.any() else np.diag(inertia)
    np.fill_diagonal(coupling, inertia)
    speed: Array = ((velocity != 0) * (coupling @ velocity) + impulse) / inertia
    return speed
