"""Refuses parameters that would make the loop unstable. `margins.py` has the mathematics."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arm_model import ArmModel
from qdob_ros.errors import ParameterError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.linear_arm import LinearArm
from qdob_ros.stability.margins import Margins, critical_joints, loop_margins
from qdob_ros.stability.measured import MeasuredResponse
from qdob_ros.stability.poses import Coupling, coupling_at, has_masses, pose_text
from qdob_ros.stability.transfer import LinearLaw

_MOST_POSES = 6  # each costs a few milliseconds, for which a trajectory or a new gain waits
_MOST_REPORTED = 6  # failures in one error; enough for each joint of a six-axis arm
_PART_OF_MODE = 0.15  # of the leading joint's energy; a joint with less is not worth naming
_NO_STIFFNESS = 1e-6  # N·m/rad; above the rounding of a joint that carries no weight
_NEAR_RESONANCE = 0.4  # of its frequency; feedback moves a resonance about this far
_SOFTENINGS = (0.85, 0.7)  # of a resonance's frequency, at swings of about the backlash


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
        law = " under the plain PD law that holds the arm after a fault" if self.holding else ""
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
    if not failures and model is not None and poses is not None and has_masses(config, model):
        coupling = coupling_at(config, model, poses, _MOST_POSES)
        failures = list(coupled_failures(config, coupling))
    if failures:
        lines = [failure.describe(config) for failure in failures[:_MOST_REPORTED]]
        raise ParameterError("\n".join([*lines, "`qdob tune` finds parameters that are stable."]))


def joint_failures(config: ControllerConfig) -> Iterator[Failure]:
    """Yield the first failure of each joint that fails alone."""
    passing, arm = np.ones(len(config.joints), dtype=bool), LinearArm.apart(config)
    for law, delay, holding in _trials(config):
        margins = loop_margins(law.apart(), arm, delay)
        for index in np.flatnonzero(passing & ~margins.stable).tolist():
            yield _failure((config.joints[index],), delay, margins, index, holding, None)
        passing &= margins.stable
        if not passing.any():
            return
    for index in np.flatnonzero(passing).tolist():
        for order, law in enumerate(laws_to_test(config)):
            if frequency := doubtful_frequency(config, law, index, config.loop_delay):
                found = config.loop_delay, frequency, np.inf, order > 0
                yield Failure((config.joints[index],), *found, None, doubtful=True)
                break


def backlash_failures(config: ControllerConfig) -> Iterator[Failure]:
    """Yield a failure for each measured joint that backlash may drive into a limit cycle.

    That needs an encoder on the link, which makes a resonance's strength negative.
    """
    model = config.model
    failed: set[str] = set()
    exposed = {
        joint: rows
        for joint, rows, response in zip(
            config.joints, model.resonances, model.response, strict=True
        )
        if len(response) and np.any(rows[:, 2] < 0)
    }
    for factor in _SOFTENINGS if exposed else ():
        changes: dict[str, object] = {f"model.{joint}.response": "" for joint in exposed}
        for joint, rows in exposed.items():
            changes[f"model.{joint}.resonances"] = (rows * (factor, 1, 1)).ravel().tolist()
        for failure in joint_failures(config.replace(changes)):
            if failure.joints[0] in exposed.keys() - failed:
                failed.add(failure.joints[0])
                yield replace(failure, by_backlash=True)


def doubtful_frequency(
    config: ControllerConfig, law: LinearLaw, joint: int, delay: int
) -> float | None:
    """Return where in rad/s the measured response fails, if it does. `joint` is an index."""
    if not (response := MeasuredResponse.of(config, joint)):
        return None
    filters = law.band.ceiling(response.frequencies) if law.band else 0.0
    own = law.apart(slice(joint, joint + 1))
    risks = response.risks(own, config.gains.inertia[joint], delay, filters)[0]
    return float(response.frequencies[risks.argmax()]) if risks.max() >= 1 else None


def coupled_failures(config: ControllerConfig, coupling: Coupling) -> Iterator[Failure]:
    """Yield the first failure of the coupled loop, if it has one."""
    if tipping := _tipping(config, coupling):
        yield tipping
        return
    arm = coupling.arm(config)
    for law, delay, holding in _trials(config):
        margins = loop_margins(law, arm, delay, verdict_only=True)
        if margins.stable.all():
            continue
        index = np.lexsort((margins.pole_radius, margins.convergence_factor))[-1]
        shares = critical_joints(law, arm.case(index), delay, margins.frequency[index])
        order = np.argsort(-shares)
        joints = tuple(config.joints[i] for i in order if shares[i] >= _PART_OF_MODE * shares.max())
        pose = tuple(coupling.poses[index].tolist())
        yield _failure(joints, delay, margins, index, holding, pose)
        return


def _tipping(config: ControllerConfig, coupling: Coupling) -> Failure | None:
    """Return the pose at which gravity outweighs the springs by the most, if there is one."""
    if coupling.stiffness is None:
        return None
    springs, modes = np.linalg.eigh(np.diag(config.gains.kp) + coupling.stiffness)
    index = int(springs[:, 0].argmin())
    mode = modes[index, :, 0]
    joint = int(np.abs(mode).argmax())
    pull = float(config.gains.kp[joint] - springs[index, 0])
    pose = tuple(coupling.poses[index].tolist())
    failure = Failure((config.joints[joint],), 0, 0.0, np.inf, False, pose, pull)
    return failure if springs[index, 0] < -_NO_STIFFNESS else None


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
