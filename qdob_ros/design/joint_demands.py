"""Works out, from the whole arm, what each joint's design must stand."""

import math

import numpy as np
from scipy.optimize import minimize

from qdob_ros.arrays import Array
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.poses import Coupling

NOISE_OVER_LIMIT = 0.0025
"""The most RMS effort that encoder noise may cause, over the joint's effort limit.

Without such a bound, a loop with little delay would be tuned until its drives hum.
"""

_NOISE_OVER_RATE_LIMIT = 0.1  # RMS, of the step that effort_rate allows; noise must not reach it
_ERROR_BY_NOISE = 0.8  # exponent; the error falls with bandwidth², and noise grows with its 2.5th


def inertia_ranges(config: ControllerConfig, coupling: Coupling | None) -> Array:
    """Return each joint's lightest and heaviest inertia, over what its law takes it to be.

    It is lightest while the other joints give way, and heaviest while they are locked.
    """
    if coupling is None:
        return np.ones((len(config.joints), 2))
    masses = coupling.arm(config, config.feedback.mass_matrix).masses
    felt = Coupling(coupling.poses, masses).felt_inertias()
    ratios = np.vstack([felt, config.gains.inertia]) / config.gains.inertia
    return np.column_stack([ratios.min(axis=0), ratios.max(axis=0)])


def disturbances(config: ControllerConfig, coupling: Coupling | None) -> Array:
    """Return each joint's RMS acceleration from torques that go with the effort limits.

    Friction and ripple are such torques. Only the ratios between the joints count.
    """
    masses = coupling.masses if coupling else np.diag(config.gains.inertia)[None]
    sizes = np.sqrt(np.mean(np.linalg.inv(masses) ** 2 @ config.limits.effort**2, axis=0))
    return np.asarray(sizes / sizes.max())


def noise_gains(config: ControllerConfig, coupling: Coupling | None, counts: Array) -> Array:
    """Return each joint's `Demands.noise_gain`, given the size of an encoder's count in rad.

    Through the mass matrix, every encoder is heard in every drive. The noise that the drives may
    have is then shared out so that the arm's error is least.
    """
    limits = config.limits
    step_limit = _NOISE_OVER_RATE_LIMIT * limits.effort_rate * config.sample_time
    allowed = np.minimum(NOISE_OVER_LIMIT * limits.effort, step_limit) * math.sqrt(12)
    if not (coupling and config.feedback.mass_matrix):
        return np.asarray(allowed / config.gains.inertia / counts)
    # A row for each pose and drive: the share of its noise power that each joint's gain² takes.
    shares = (coupling.masses * counts / allowed[:, None]).reshape(-1, len(counts)) ** 2
    alone = 1 / np.sqrt(shares.max(axis=0))
    shares, errors = shares * alone**2, disturbances(config, coupling) / alone**_ERROR_BY_NOISE
    found = minimize(
        lambda logs: np.log(errors**2 @ np.exp(-2 * _ERROR_BY_NOISE * logs)),
        np.full(len(alone), -math.log(len(alone))),
        method="SLSQP",
        bounds=[(-5.0, 0.0)] * len(alone),
        constraints={"type": "ineq", "fun": lambda logs: -np.log(shares @ np.exp(2 * logs))},
    ).x
    return np.asarray(alone * np.exp(found) / np.sqrt((shares @ np.exp(2 * found)).max()))
