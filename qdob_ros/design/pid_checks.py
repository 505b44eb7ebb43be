"""Tests the laws that have the arm when the controller's does not: the hold and the fallback."""

from dataclasses import dataclass

import numpy as np

from qdob_ros.design.fallback import Fallback
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.failure import HOLD
from qdob_ros.stability.holding import BANDWIDTHS, hold_law
from qdob_ros.stability.poses import Coupling
from qdob_ros.stability.transfer import LinearLaw
from qdob_ros.stability.verdict import failures

_FALLBACK_BANDWIDTHS = 40.0 * 0.85 ** np.arange(17)  # rad/s, from the shipped one down to 3


@dataclass(frozen=True)
class PidCheck:
    """The verdict on one law."""

    unstable: dict[str, float]
    """The joints that fail, each with the frequency in rad/s; 0 if it tips over."""

    @property
    def stable(self) -> bool:
        """Whether no joint fails."""
        return not self.unstable


def check_holds(config: ControllerConfig, coupling: Coupling | None) -> dict[str, PidCheck]:
    """Test each hold level."""
    return {
        level: _check(config, {HOLD: hold_law(config, level)}, coupling) for level in BANDWIDTHS
    }


def check_fallback(
    config: ControllerConfig, gains: Fallback, coupling: Coupling | None, inertia_error: float = 0.0
) -> PidCheck:
    """Test the fallback's `gains`, on an arm whose inertia may be off by a fraction."""
    return _check(config, {"fallback": gains.law(config)}, coupling, inertia_error)


def stiffest_fallback(
    config: ControllerConfig, coupling: Coupling | None, inertia_error: float
) -> Fallback | None:
    """Return gains that pass with `inertia_error`, or None if even the softest fail."""
    lightest, heaviest = coupling.felt_inertias() if coupling else [config.gains.inertia] * 2
    steps = np.zeros(len(config.joints), dtype=int)
    while steps.max() < len(_FALLBACK_BANDWIDTHS):
        fallback = Fallback.for_bandwidth(lightest, _FALLBACK_BANDWIDTHS[steps], heaviest)
        if not (unstable := check_fallback(config, fallback, coupling, inertia_error).unstable):
            return fallback
        steps += np.isin(config.joints, list(unstable))
    return None


def _check(
    config: ControllerConfig,
    laws: dict[str, LinearLaw],
    coupling: Coupling | None,
    inertia_error: float = 0.0,
) -> PidCheck:
    found = failures(config, laws, coupling, inertias=[*{1 - inertia_error, 1 + inertia_error}])
    return PidCheck({failure.joints[0]: failure.frequency for failure in found})
