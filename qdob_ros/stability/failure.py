"""One way in which a loop fails the stability test, and what to tell the user of it."""

from dataclasses import dataclass

import numpy as np

from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.poses import pose_text
from qdob_ros.stability.transfer import LinearLaw

CONTROL, HOLD = "control", "hold"
"""The names of the law that tracks, and of the one that holds the arm after a fault."""

_NEAR_RESONANCE = 0.4  # of its frequency; feedback moves a resonance about this far


@dataclass(frozen=True)
class Failure:
    """One way in which a loop fails the test."""

    joints: tuple[str, ...]

    delay: int
    """The shortest that fails, in samples."""

    frequency: float
    """Of the growing oscillation, in rad/s."""

    convergence_factor: float
    """Infinite if the loop diverges before anything is replayed."""

    law: str
    """The name of the law that fails."""

    pose: tuple[float, ...] | None
    """Where the coupled loop fails, in rad. None for a joint alone."""

    pull: float = 0.0
    """For a joint that tips over, how hard gravity pulls it away, in N·m/rad."""

    doubtful: bool = False
    """True if the model passes, and only what the measurement leaves open fails."""

    by_backlash: bool = False
    """True if it fails only at swings so small that backlash lowers its resonance."""

    def describe(self, config: ControllerConfig) -> str:
        """Return what fails and the way out, in sentences."""
        subject = " and ".join(self.joints)
        if self.pose is not None:
            subject = subject if self.pull else f"the coupled loop of {subject}"
            subject = f"At the pose {pose_text(self.pose)}, {subject}"
        if self.pull:
            kp = config[f"gains.{self.joints[0]}.kp"]
            return (
                f"{subject} is unstable: gravity's stiffness is {self.pull:.3g} N·m/rad, and kp is "
                f"{kp:.3g}, so it tips over. Raise gains.{self.joints[0]}.kp well above that. If "
                "the arm adds the torque against gravity itself, set carries_own_weight."
            )
        delay = f"{self.delay} sample{'' if self.delay == 1 else 's'}"
        law = " in the hold after a fault" if self.law == HOLD else ""
        if self.by_backlash:
            gains = f"gains.{self.joints[0]}"
            return (
                f"{subject} may keep oscillating at {self.frequency:.3g} rad/s{law}, as backlash "
                f"lowers its resonance at small swings. Lower {gains}.kd and its derivative_cutoff."
            )
        if self.doubtful and self.pose is not None:
            return (
                f"{subject} may be unstable at {self.frequency:.3g} rad/s{law}: it is so near the "
                f"edge that the error of the measured inertias decides. {self._way_out(config)}."
            )
        if self.doubtful:
            return (
                f"{subject} may be unstable at {self.frequency:.3g} rad/s{law}: its measured "
                "response is too far from its model there, or too uncertain, for these gains. "
                "Lower them, or record for longer and run `qdob identify` again."
            )
        if np.isfinite(self.convergence_factor):
            how = (
                f"an error at {self.frequency:.3g} rad/s can grow "
                f"{self.convergence_factor:.3g}-fold in each period"
            )
        else:
            how = f"it oscillates at {self.frequency:.3g} rad/s" if self.frequency else "it drifts"
        return f"{subject} is unstable at a delay of {delay}{law}: {how}. {self._way_out(config)}."

    def _way_out(self, config: ControllerConfig) -> str:
        index = config.joints.index(self.joints[0])
        gains = f"gains.{self.joints[0]}"
        if not config.gains.kp[index]:
            return f"Raise {gains}.kp above 0"
        if np.isfinite(self.convergence_factor):
            if self.frequency < config.qdob.harmonic_cutoff / 4:
                return f"Raise {gains}.kd, or lower qdob.separation_frequency"
            lead = ", or change qdob.lead" if config.qdob.lead else ""
            return f"Lower qdob.harmonic_cutoff below {self.frequency:.3g} rad/s{lead}"
        for resonance in config.model.resonances[index][:, 0]:
            if abs(self.frequency / resonance - 1) < _NEAR_RESONANCE:
                return f"That is its resonance. Lower {gains}.kd and its derivative_cutoff"
        # Below the corner K_p/K_d the spring leads the loop, and more damping helps it.
        if self.frequency * config.gains.kd[index] < config.gains.kp[index]:
            return f"Lower {gains}.kp, or raise its kd and derivative_cutoff"
        law = LinearLaw.of(config)
        lower = [f"{gains}.kd"]
        if self.law == CONTROL and law.aperiodic_cutoff[0, index]:
            lower.append("dob.cutoff" if config.observer == "dob" else "qdob.aperiodic_cutoff")
        if self.law == CONTROL and law.band is not None:
            lower.append("qdob.separation_frequency")
        return "Lower " + " or ".join(lower)
