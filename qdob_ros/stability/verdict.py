"""The one stability test, for the controller and every tool. `margins.py` has the mathematics.

The hold is tested too, as a PID, since it corrects its load. With a URDF, the coupled arm is tested
at poses along the motion. Friction is left out.

The law has no predictor across the delay. Two were tried, and each took a fifth off the steady
error, but only when it knew the delay exactly, while a real delay varies from sample to sample. The
one that made the paper's gains stable diverged with one sample more or less.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arm_model import ArmModel
from qdob_ros.errors import ParameterError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.failure import CONTROL, HOLD, Failure
from qdob_ros.stability.holding import hold_law
from qdob_ros.stability.linear_arm import LinearArm
from qdob_ros.stability.margins import critical_joints, loop_margins
from qdob_ros.stability.measured import MeasuredResponse
from qdob_ros.stability.poses import Coupling, coupling_at, has_masses, softest_modes
from qdob_ros.stability.transfer import LinearLaw

NO_JOINT = slice(0)
"""For `failures`, to test only the coupled arm."""

_MOST_POSES = 6  # each costs a few milliseconds, for which a trajectory or a new gain waits
_MOST_REPORTED = 6  # failures in one error; enough for each joint of a six-axis arm
_PART_OF_MODE = 0.15  # of the leading joint's energy; a joint with less is not worth naming
_NO_STIFFNESS = 1e-6  # N·m/rad; above the rounding of a joint that carries no weight
_SOFTENINGS = (0.85, 0.7)  # of a resonance's frequency, at swings of about the backlash

_Case = tuple[int, float, str, LinearLaw]
"""A delay in samples, a factor on the inertia, and a law with its name."""


def laws_of(config: ControllerConfig) -> dict[str, LinearLaw]:
    """Return the laws that `config` runs with its own gains, by their names."""
    return {CONTROL: LinearLaw.of(config), HOLD: hold_law(config, "stiff")}


def failures(
    config: ControllerConfig,
    laws: Mapping[str, LinearLaw] | None = None,
    coupling: Coupling | None = None,
    *,
    alone: slice = slice(None),
    delays: Sequence[int] | None = None,
    inertias: Sequence[float] = (1.0,),
) -> Iterator[Failure]:
    """Yield the first failure of each joint `alone` or, if none fails, that of the coupled arm.

    Each of `laws`, by default `laws_of(config)`, is tested at each of `delays` in samples, by
    default all up to `loop_delay`, and with each of `inertias` as a factor on the arm's. A law
    through the mass matrix is tested on coupled arms that its model has somewhat wrong.
    """
    laws = laws or laws_of(config)
    delays = range(config.loop_delay + 1) if delays is None else delays
    cases = [(*case, laws[case[-1]]) for case in product(delays, inertias, laws)]
    passed = True
    for failure in _joint_failures(config, cases, alone) if config.joints[alone] else ():
        passed = False
        yield failure
    if passed and coupling and (coupled := _coupled_failure(config, cases, coupling)):
        yield coupled


def verify_stability(
    config: ControllerConfig, model: ArmModel | None = None, poses: ArrayLike | None = None
) -> None:
    """Raise `ParameterError` if the loop has `failures`.

    With a `model` and `poses` (rows of angles in rad), the coupled arm is tested too, at the poses
    whose mass matrices differ most.
    """
    coupling = None
    if model is not None and poses is not None and has_masses(config, model):
        most = _MOST_POSES // (2 if config.feedback.mass_matrix else 1)  # Each is tested twice.
        coupling = coupling_at(config, model, poses, most)
    if lines := [each.describe(config) for each in failures(config, coupling=coupling)]:
        advice = "`qdob tune` finds parameters that are stable."
        raise ParameterError("\n".join([*lines[:_MOST_REPORTED], advice]))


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
        for failure in failures(config.replace(changes)):
            if failure.joints[0] in exposed.keys() - failed:
                failed.add(failure.joints[0])
                yield replace(failure, by_backlash=True)


def _joint_failures(
    config: ControllerConfig, cases: list[_Case], alone: slice
) -> Iterator[Failure]:
    """Test each joint's model and then, as it was measured at `loop_delay`, its response."""
    arm, indices = LinearArm.apart(config, alone), np.arange(len(config.joints))[alone]
    passing = np.ones(len(indices), dtype=bool)
    for delay, inertia, name, law in cases:
        margins = loop_margins(law.apart(alone), arm.scaled(inertia), delay)
        for case in np.flatnonzero(passing & ~margins.stable).tolist():
            found = float(margins.frequency[case]), float(margins.convergence_factor[case])
            yield Failure((config.joints[indices[case]],), delay, *found, name, None)
        passing &= margins.stable
    laws = {name: law for delay, _, name, law in cases if delay == config.loop_delay}
    for joint in indices[passing].tolist():
        for name, law in laws.items():
            if frequency := _doubtful_frequency(config, law, joint):
                how = config.loop_delay, frequency, np.inf, name
                yield Failure((config.joints[joint],), *how, None, doubtful=True)
                break


def _doubtful_frequency(config: ControllerConfig, law: LinearLaw, joint: int) -> float | None:
    """Return where in rad/s a joint's measured response fails, if it does."""
    if not (response := MeasuredResponse.of(config, joint)):
        return None
    filters = law.band.ceiling(response.frequencies) if law.band else 0.0
    own = law.apart(slice(joint, joint + 1))
    risks = response.risks(own, config.gains.inertia[joint], config.loop_delay, filters)[0]
    return float(response.frequencies[risks.argmax()]) if risks.max() >= 1 else None


def _coupled_failure(
    config: ControllerConfig, cases: list[_Case], coupling: Coupling
) -> Failure | None:
    if any(name == CONTROL for _, _, name, _ in cases) and (tipping := _tipping(config, coupling)):
        return tipping
    for delay, inertia, name, law in cases:
        # On its own model, a law through the mass matrix meets nothing but the joints alone.
        exact = law.through_mass and coupling.assumed is None
        tested = coupling.doubted(config) if exact else coupling
        arm = tested.arm(config, law.through_mass).scaled(inertia)
        if name == HOLD and config.feedforward.gravity:
            # The hold supplies the gravity of the present pose, which cancels its stiffness.
            arm = replace(arm, stiffness=None)
        margins = loop_margins(law, arm, delay, verdict_only=True)
        if margins.stable.all():
            continue
        case = np.lexsort((margins.pole_radius, margins.convergence_factor))[-1]
        found = float(margins.frequency[case]), float(margins.convergence_factor[case])
        shares = critical_joints(law, arm.case(case), delay, found[0])
        order = np.argsort(-shares)
        joints = tuple(config.joints[i] for i in order if shares[i] >= _PART_OF_MODE * shares.max())
        return Failure(joints, delay, *found, name, tuple(tested.poses[case].tolist()))
    return None


def _tipping(config: ControllerConfig, coupling: Coupling) -> Failure | None:
    """Return the pose at which gravity outweighs the springs by the most, if there is one."""
    if (stiffness := coupling.arm(config, config.feedback.mass_matrix).stiffness) is None:
        return None
    springs, modes = softest_modes(np.diag(config.gains.kp) + stiffness)
    index = int(springs.argmin())
    joint = int(np.abs(modes[index]).argmax())
    pull = float(config.gains.kp[joint] - springs[index])
    pose = tuple(coupling.poses[index].tolist())
    failure = Failure((config.joints[joint],), 0, 0.0, np.inf, CONTROL, pose, pull)
    return failure if springs[index] < -_NO_STIFFNESS else None
