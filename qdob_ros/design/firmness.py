"""How stiff a joint must be to be of use, whatever weight it carries.

The measure is √(K_p/M), the frequency at which it swings on its spring.
"""

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.parameters.config import ControllerConfig

FIRM_SAG = 0.1
"""The sag in rad that is aimed for, well inside the most that the controller accepts."""

FIRM_FREQUENCY = 10.0
"""The least that is aimed for, in rad/s. Friction stops a softer joint far off its target."""

_LIMP = 0.3  # of the firm frequency; with a tenth of the stiffness, a joint hardly follows at all
_BY_RESONANCE = 0.05  # of a joint's resonance, where that leaves no room for FIRM_FREQUENCY
_BY_DELAY = 0.25  # times the inverse of the loop's lag, likewise


def firm_kp(config: ControllerConfig) -> Array:
    """Return the K_p in N·m/rad that `qdob tune` aims to pass."""
    resonances = np.array([rows[:, 0].min(initial=np.inf) for rows in config.model.resonances])
    most = min(FIRM_FREQUENCY, _BY_DELAY / ((config.loop_delay + 1.5) * config.sample_time))
    return np.asarray(config.gains.inertia * np.minimum(most, _BY_RESONANCE * resonances) ** 2)


def least_kp(config: ControllerConfig) -> Array:
    """Return the K_p in N·m/rad below which a joint is limp."""
    return _LIMP**2 * firm_kp(config)


def limpness(config: ControllerConfig) -> str | None:
    """Say which joints are limp and what they need, if any are."""
    needed = firm_kp(config)
    limp = [
        f"gains.{config.joints[joint]}.kp from {config.gains.kp[joint]:.3g} to {needed[joint]:.3g}"
        for joint in np.flatnonzero(config.gains.kp < least_kp(config))
    ]
    if not limp:
        return None
    return (
        f"The arm is too limp to follow a motion. Raise {' and '.join(limp)}, or run `qdob tune`."
    )
