"""Tests the laws that have the arm when the controller's does not: the hold and the fallback."""

from dataclasses import dataclass, replace

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.design.fallback import Fallback
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.holding import BANDWIDTHS, hold_law
from qdob_ros.stability.linear_arm import LinearArm
from qdob_ros.stability.margins import critical_joints, loop_margins
from qdob_ros.stability.poses import Coupling
from qdob_ros.stability.transfer import LinearLaw
from qdob_ros.stability.verdict import doubtful_frequency

_FALLBACK_BANDWIDTHS = 40.0 * 0.85 ** np.arange(17)  # rad/s, from the shipped one down to 3


@dataclass(frozen=True)
class HolderCheck:
    """The verdict on one law."""

    unstable: dict[str, float]
    """The joints that fail, each with the frequency in rad/s; 0 if it tips over."""

    @property
    def stable(self) -> bool:
        """Whether no joint fails."""
        return not self.unstable


def check_holds(config: ControllerConfig, coupling: Coupling | None) -> dict[str, HolderCheck]:
    """Test each rung. The hold supplies gravity at the present pose, so its stiffness drops out."""
    level = replace(coupling, stiffness=None) if coupling else None
    return {rung: check_holder(config, hold_law(config, rung), level) for rung in BANDWIDTHS}


def check_holder(
    config: ControllerConfig, law: LinearLaw, coupling: Coupling | None, inertia_error: float = 0.0
) -> HolderCheck:
    """Test a law on each joint alone and on the coupled arm, at no delay and at `loop_delay`."""
    unstable: dict[str, float] = {}
    trials = [
        (scale, delay)
        for scale in {1 - inertia_error, 1 + inertia_error}
        for delay in {0, config.loop_delay}
    ]
    for scale, delay in trials:
        margins = loop_margins(law.apart(), LinearArm.apart(config).scaled(scale), delay)
        for index in np.flatnonzero(~margins.stable).tolist():
            unstable[config.joints[index]] = float(margins.frequency[index])
    for index, joint in enumerate(config.joints):
        if frequency := doubtful_frequency(config, law, index, config.loop_delay):
            unstable.setdefault(joint, frequency)
    for scale, delay in trials if coupling and not unstable else ():
        assert coupling is not None
        arm = coupling.arm(config).scaled(scale)
        margins = loop_margins(law, arm, delay)
        if not margins.stable.all():
            case = int(margins.pole_radius.argmax())
            frequency = float(margins.frequency[case])
            joint = config.joints[critical_joints(law, arm.case(case), delay, frequency).argmax()]
            return HolderCheck({joint: frequency})
    return HolderCheck(unstable)


def stiffest_fallback(
    config: ControllerConfig, coupling: Coupling | None, inertia_error: float
) -> Fallback | None:
    """Return gains that pass with `inertia_error`, or None if even the softest fail."""
    steps = np.zeros(len(config.joints), dtype=int)
    while True:
        bandwidth: Array = _FALLBACK_BANDWIDTHS[steps]
        fallback = Fallback.for_bandwidth(config.gains.inertia, bandwidth)
        result = check_holder(config, fallback.law(config), coupling, inertia_error)
        steps += np.isin(config.joints, list(result.unstable))
        if result.stable:
            return fallback
        if steps.max() == len(_FALLBACK_BANDWIDTHS):
            return None
