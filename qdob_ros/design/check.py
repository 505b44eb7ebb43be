"""Says whether a parameter file gives a stable loop that carries the arm, and by what margin.

The coupled loop is tested at up to 24 poses, or 12 through the mass matrix, and the weight at up to
256. A joint is limp if √(kp/inertia) is under 3 rad/s, or less with a long delay or a low
resonance.

A measured arm must also pass with each response anywhere within its uncertainty, with a resonance
up to 30 % lower if the encoder is on the link, as backlash lowers it at small swings, and with
links that are 12 % heavier while the rotors are lighter, or the other way round.

Errors that the user states are judged by the condition for robust stability, |T·Δ| < 1. Its result
for the QDOB alone is only for comparison with the paper.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.design.fallback import Fallback
from qdob_ros.design.firmness import limpness
from qdob_ros.design.moves import MovesCheck, check_moves
from qdob_ros.design.observer_response import decibels, harmonic_frequencies, sweep
from qdob_ros.design.pid_checks import PidCheck, check_fallback, check_holds
from qdob_ros.design.robustness import (
    Condition,
    ModelError,
    loop_conditions,
    observer_conditions,
)
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.carrying import Weight, weight_problem
from qdob_ros.stability.failure import Failure
from qdob_ros.stability.linear_arm import LinearArm
from qdob_ros.stability.loop import Loop, nominal_joints, whole_loop
from qdob_ros.stability.margins import loop_margins
from qdob_ros.stability.poses import Coupling
from qdob_ros.stability.transfer import LinearLaw
from qdob_ros.stability.verdict import NO_JOINT, backlash_failures, failures, laws_of

LONGEST_DELAY = 50
"""Where the search for the largest delay ends, in samples: the most that `loop_delay` takes."""

WIDEST_INERTIA_RATIO = 100.0
"""Where the search for the range of inertia ends, either way: far beyond any payload."""

_INERTIA_STEPS = 24  # of 21 % each; a bisection alone could jump over an unstable stretch
_BISECTIONS = 6  # of the last step, which leaves 0.3 %


@dataclass(frozen=True)
class JointCheck:
    """One joint alone, with its nominal inertia. An unstable one has no steady figures."""

    stable: bool
    """At every delay up to `loop_delay`, under the control law and in the hold."""

    convergence_factor: float
    """Bound on what a period leaves of the error still to be learned; 0 with no learning."""

    max_delay: int
    """In samples; −1 if the joint is unstable even with no delay."""

    inertia_range: tuple[float, float] | None = None
    """The true inertias that it stands, in kg·m²."""

    sensitivity_peak: float | None = None
    """The most that the whole loop amplifies a disturbance."""

    suppression: Array | None = None
    """Steady error at each harmonic over that of the PD law alone, in dB."""

    observer_condition: Condition | None = None
    """The paper's robust-stability condition, if an error was stated and a QDOB compensates."""

    loop_condition: Condition | None = None
    """The same for the whole loop."""


@dataclass(frozen=True)
class CoupledCheck:
    """All joints together, with the URDF's mass matrix."""

    stable: bool
    convergence_factor: float
    max_delay: int
    poses: int

    inertia_ratios: tuple[float, float]
    """Of the lightest and the heaviest mode, over what the law takes it to be."""


@dataclass(frozen=True)
class Check:
    """The verdict on a parameter file."""

    config: ControllerConfig
    joints: dict[str, JointCheck]
    coupled: CoupledCheck | None
    failures: tuple[Failure, ...]

    harmonics: Array
    """The frequencies of `JointCheck.suppression`, in rad/s."""

    carrying_problem: str | None
    """Why the arm would sag under its weight, or be limp without one, and the way out."""

    holds: dict[str, PidCheck]
    """By hold level. Only the stiff one must pass: the others are for when the model is wrong."""

    fallback: PidCheck | None
    """None if its gains were not given."""

    moves: MovesCheck

    @property
    def robust(self) -> bool:
        """False if an error was stated, and a joint's whole loop is not sure to stand it."""
        conditions = (joint.loop_condition for joint in self.joints.values())
        return all(condition.holds for condition in conditions if condition)

    @property
    def stable(self) -> bool:
        """True if every test passed: no loop diverges, and the arm stays up."""
        held = self.fallback is None or self.fallback.stable
        return not self.failures and self.carrying_problem is None and self.robust and held


def check(
    config: ControllerConfig,
    coupling: Coupling | None = None,
    error: ModelError | None = None,
    weight: Weight | None = None,
    fallback: Fallback | None = None,
) -> Check:
    """Test each joint alone, all together given a `coupling`, and that they carry a `weight`."""
    found = list(failures(config)) or list(backlash_failures(config))
    first_failure = {failure.joints[0]: failure for failure in found}
    harmonics = harmonic_frequencies(config.qdob)
    with np.errstate(divide="ignore", invalid="ignore"):  # An unstable joint has poles anywhere.
        peaks = _nominal_loop(config, sweep(config.qdob)).sensitivity_ceiling.max(axis=0)
        plain = _nominal_loop(config.replace({"observer": "none"}), harmonics).sensitivity
        suppression = decibels(_nominal_loop(config, harmonics).sensitivity / plain)
        law = LinearLaw.of(config)
        observer = observer_conditions(config, error) if error and law.band else None
        whole = loop_conditions(config, error) if error else None

    joints = {}
    for index, name in enumerate(config.joints):
        alone = slice(index, index + 1)
        factor = _factor(law.apart(alone), LinearArm.apart(config, alone), config.loop_delay)
        max_delay = _max_delay(config, None, alone, first_failure.get(name))
        if name in first_failure:
            joints[name] = JointCheck(False, factor, max_delay)
            continue
        joints[name] = JointCheck(
            True,
            factor,
            max_delay,
            _inertia_range(config, alone),
            float(peaks[index]),
            suppression[:, index],
            observer[index] if observer else None,
            whole[index] if whole else None,
        )

    coupled = None
    if coupling is not None:
        failure = next(failures(config, coupling=coupling, alone=NO_JOINT), None)
        tested = coupling.doubted(config) if law.through_mass else coupling
        factor = _factor(law, tested.arm(config, law.through_mass), config.loop_delay)
        reserves = factor, _max_delay(config, coupling, NO_JOINT, failure)
        if failure is None and any(map(len, config.model.response)) and not law.through_mass:
            doubts = failures(config, coupling=coupling.doubted(config), alone=NO_JOINT)
            failure = next((replace(each, doubtful=True) for each in doubts), None)
        masses = tested.arm(config, law.through_mass).masses
        ratios = np.linalg.eigvals(masses / config.gains.inertia[:, None]).real
        extremes = float(ratios.min()), float(ratios.max())
        coupled = CoupledCheck(failure is None, *reserves, len(coupling.poses), extremes)
        if failure is not None and not first_failure.keys() & set(failure.joints):
            found.append(failure)
    carrying = (weight and weight_problem(config, weight)) or limpness(config)
    holds = check_holds(config, coupling)
    held = check_fallback(config, fallback, coupling) if fallback else None
    return Check(
        config,
        joints,
        coupled,
        tuple(found),
        harmonics,
        carrying,
        holds,
        held,
        check_moves(config),
    )


def _nominal_loop(config: ControllerConfig, frequencies: Array) -> Loop:
    return whole_loop(config, nominal_joints(config, frequencies), frequencies)


def _factor(law: LinearLaw, arm: LinearArm, delay: int) -> float:
    return float(loop_margins(law, arm, delay).convergence_factor.max())


def _max_delay(
    config: ControllerConfig, coupling: Coupling | None, alone: slice, failure: Failure | None
) -> int:
    """Return the longest delay in samples that passes, given a `failure` up to `loop_delay`."""
    longer = range(config.loop_delay + 1, LONGEST_DELAY + 1)
    failure = failure or next(failures(config, None, coupling, alone=alone, delays=longer), None)
    return failure.delay - 1 if failure else LONGEST_DELAY


def _inertia_range(config: ControllerConfig, alone: slice) -> tuple[float, float]:
    laws, delays = laws_of(config), (config.loop_delay, 0)

    def stands(exponent: float) -> bool:
        inertias = [math.exp(exponent)]
        return not any(failures(config, laws, alone=alone, delays=delays, inertias=inertias))

    nominal, widest = config.gains.inertia[alone].item(), math.log(WIDEST_INERTIA_RATIO)
    lowest, highest = (nominal * math.exp(_edge(stands, end)) for end in (-widest, widest))
    return lowest, highest


def _edge(stands: Callable[[float], bool], end: float) -> float:
    """Return how far from 0 towards `end` the test keeps passing."""
    step, reached = end / _INERTIA_STEPS, 0.0
    for _ in range(_INERTIA_STEPS):
        if not stands(reached + step):
            break
        reached += step
    else:
        return end
    for _ in range(_BISECTIONS):
        step /= 2
        reached += step * stands(reached + step)
    return reached
