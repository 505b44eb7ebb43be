"""The gains of the hold, which has the arm in a fault. `control/hold.py` runs them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.transfer import LinearLaw

BANDWIDTHS = {"stiff": np.inf, "soft": 10.0, "softest": 5.0}
"""By level, in rad/s. The soft one stands three times the torque, 30 ms of delay or a resonance."""

_DAMPING_RATIO = 0.8
_FILTER_RATIO = 4.0  # derivative's cutoff over the bandwidth; higher would pass a resonance on
_ESTIMATE_RATIO = 3.0  # the PD law's slowest pole over the estimate's, which so costs little phase


class HoldGains(NamedTuple):
    """A PD law, and the rate in 1/s at which its spring's effort goes into the load."""

    kp: Array
    kd: Array
    derivative_cutoff: Array
    estimate_rate: Array


def hold_gains(config: ControllerConfig, bandwidth: Array | float) -> HoldGains:
    """Return the gains for a `bandwidth` in rad/s. None is ever above the tuned one."""
    gains = config.gains
    kp = np.minimum(gains.kp, gains.inertia * bandwidth**2)
    kd = np.minimum(gains.kd, gains.inertia * 2 * _DAMPING_RATIO * bandwidth)
    cutoff = np.minimum(gains.derivative_cutoff, _FILTER_RATIO * bandwidth)
    return HoldGains(kp, kd, cutoff, estimate_rate(kp, kd, gains.inertia))


def estimate_rate(kp: Array, kd: Array, inertia: Array) -> Array:
    """Return `HoldGains.estimate_rate` for a PD law."""
    return np.minimum(kp / np.maximum(kd, 1e-12), kd / inertia) / _ESTIMATE_RATIO


def hold_law(config: ControllerConfig, level: str) -> LinearLaw:
    """Return the law of one of `BANDWIDTHS`."""
    kp, kd, cutoff, rate = hold_gains(config, BANDWIDTHS[level])
    law = LinearLaw.pid(config, kp, rate * kp, kd, cutoff)
    return replace(law, through_mass=config.feedback.mass_matrix)
