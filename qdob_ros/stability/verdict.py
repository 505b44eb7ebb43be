"""Refuses parameters that would make the loop unstable. `margins.py` has the mathematics."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arm_model import ArmModel
from qdob_ros.errors import ParameterError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.margins import Margins, critical_joints, loop_margins
from qdob_ros.stability.poses import Coupling, coupling_at, pose_text
from qdob_ros.stability.transfer import LinearLaw

_MOST_POSES = 6  # each costs a few milliseconds, for which a trajectory or a new gain waits
_MOST_REPORTED = 6  # failures in one error; enough for each joint of a six-axis arm
_PART_OF_MODE = 0.15  # of the leading joint's energy; a joint with less is not worth naming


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

    holding: bool
    """True if it is the plain PD law that fails, which holds the arm after a fault."""

    pose: tuple[float, ...] | None
    """Where the coupled loop fails, in rad. None for a joint alone."""

    def describe(self, config: ControllerConfig) -> str:
        """Return what fails and the way out, in sentences."""
        subject = " and ".join(self.joints)
        if self.pose is not None:
            subject = f"At the pose {pose_text(self.pose)}, the coupled loop of {subject}"
        delay = f"{self.delay} sample{'' if self.delay == 1 else 's'}"
        law = " under the plain PD law that holds the arm after a fault" if self.holding else ""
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
        # Below the corner K_p/K_d the spring leads the loop, and more damping helps it.
        if self.frequency * config.gains.kd[index] < config.gains.kp[index]:
            return f"Lower {gains}.kp, or raise its kd and derivative_cutoff"
        law = LinearLaw.of(config)
        lower = [f"{gains}.kd"]
        if not self.holding and law.aperiodic_cutoff[0, index]:
            lower.append("dob.cutoff" if config.observer == "dob" else "qdob.aperiodic_cutoff")
        if not self.holding and law.band is not None:
            lower.append("qdob.separation_frequency")
        return "Lower " + " or ".join(lower)


def verify_stability(
    config: ControllerConfig, model: ArmModel | None = None, poses: ArrayLike | None = None
) -> None:
    """Raise `ParameterError` unless the loop is stable at every delay up to `loop_delay`.

    Each joint is tested alone with its nominal inertia, under the configured observer and under
    the plain PD law. With a `model` and `poses` (rows of angles in rad), so is the coupled loop,
    at the poses whose mass matrices differ most.
    """
    failures = list(joint_failures(config))
    if not failures and model is not None and poses is not None:
        coupling = coupling_at(model, poses, config.gains.inertia, _MOST_POSES)
        failures = list(coupled_failures(config, coupling))
    if failures:
        lines = [failure.describe(config) for failure in failures[:_MOST_REPORTED]]
        raise ParameterError("\n".join([*lines, "`qdob tune` finds parameters that are stable."]))


def joint_failures(config: ControllerConfig) -> Iterator[Failure]:
    """Yield the first failure of each joint that fails alone."""
    passing = np.ones(len(config.joints), dtype=bool)
    for law, delay, holding in _trials(config):
        margins = loop_margins(law.apart(), config.gains.inertia[:, None, None], delay)
        for index in np.flatnonzero(passing & ~margins.stable).tolist():
            yield _failure((config.joints[index],), delay, margins, index, holding, None)
        passing &= margins.stable
        if not passing.any():
            return


def coupled_failures(config: ControllerConfig, coupling: Coupling) -> Iterator[Failure]:
    """Yield the first failure of the coupled loop, if it has one."""
    for law, delay, holding in _trials(config):
        margins = loop_margins(law, coupling.masses, delay, verdict_only=True)
        if margins.stable.all():
            continue
        index = np.lexsort((margins.pole_radius, margins.convergence_factor))[-1]
        shares = critical_joints(law, coupling.masses[index], delay, margins.frequency[index])
        order = np.argsort(-shares)
        joints = tuple(config.joints[i] for i in order if shares[i] >= _PART_OF_MODE * shares.max())
        pose = tuple(coupling.poses[index].tolist())
        yield _failure(joints, delay, margins, index, holding, pose)
        return


def laws_to_test(config: ControllerConfig) -> list[LinearLaw]:
    """Return the configured law and, unless it is just that, the plain PD law of a fault."""
    law = LinearLaw.of(config)
    return [law, law.conventional(0)] if law.band or law.aperiodic_cutoff.any() else [law]


def _trials(config: ControllerConfig) -> Iterator[tuple[LinearLaw, int, bool]]:
    laws = laws_to_test(config)
    for delay in range(config.loop_delay + 1):
        for index, law in enumerate(laws):
            yield law, delay, index > 0


def _failure(
    joints: tuple[str, ...],
    delay: int,
    margins: Margins,
    case: int,
    holding: bool,
    pose: tuple[float, ...] | None,
) -> Failure:
    frequency, factor = float(margins.frequency[case]), float(margins.convergence_factor[case])
    return Failure(joints, delay, frequency, factor, holding, pose)
