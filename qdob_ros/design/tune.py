"""Finds the PD gains and observer parameters that suppress the most and stay stable.

First every joint gets the same law, scaled by its nominal inertia. The coupled arm then splits
exactly into modes, each a single joint whose inertia is an eigenvalue of the mass matrix over the
nominal inertias, so one small search over the range of those tunes an arm of any size. That fixes
the filter and the lead, which the joints share. Each joint is then tuned again for its own range,
noise and resonances, and keeps the result if the coupled arm passes the stability test with it.

Over a wide range of inertia that search can settle on gains near zero, which are stable but hold
nothing. A result that is too soft is therefore searched for again, with a floor on K_p.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from qdob_ros.arrays import Array, Mask
from qdob_ros.design.inertia_bounds import inertia_bounds
from qdob_ros.design.robustness import ModelError
from qdob_ros.design.tuning_cost import INFEASIBLE, Demand, Demands, Scorer
from qdob_ros.design.tuning_space import DIMENSIONS, SHARED, Candidates, Space
from qdob_ros.errors import ParameterError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.carrying import MOST_SAG, Weight, overload_problem, softness
from qdob_ros.stability.holding import hold_law
from qdob_ros.stability.linear_arm import LinearArm
from qdob_ros.stability.margins import is_stable
from qdob_ros.stability.poses import Coupling
from qdob_ros.stability.verdict import doubtful_frequency, laws_to_test

INERTIA_ERROR = 0.2
"""The default fraction: twice the widest interval that `qdob identify` lets through."""

ENCODER_COUNTS = 500_000
"""The default for one turn of a joint, which is what the simulated arm has."""

APERIODIC_SHARE = 0.1
"""The default for how much of the disturbance is new in each period, in RMS."""

NOISE_OVER_LIMIT = 0.0025
"""The most RMS effort that encoder noise may cause, over the joint's effort limit.

Without such a bound, a loop with little delay would be tuned until its drives hum.
"""

FIRM_SAG = 0.1
"""The sag in rad that is aimed for, well inside the most that the controller accepts."""

FIRM_FREQUENCY = 10.0
"""The least √(K_p/M) that is aimed for, in rad/s. Friction stops a softer joint far off target."""

_ROUNDING = 1.001  # Gains are written with four digits, and must stay above their floor.
_NOISE_OVER_RATE_LIMIT = 0.1  # RMS, of the step that effort_rate allows; noise must not reach it
_GENERATIONS = 140  # at most; it bounds the time of a search whose costs have not yet converged
_GENERATIONS_TO_REFINE = 50  # fewer, as it starts from a good point and two coordinates are fixed
_GROUPS = 8  # of joints, at most; each costs a search of its own
_CAUTIOUS_FACTOR = 0.8  # convergence factor of a second try; it leaves room for a missed peak
_UNSAFE_RATIO = 0.35  # lightest over nominal inertia; below it the DOB's gain about triples
_SAFE_RATIO = 0.42  # what that is raised to; well clear, so that tuning again lowers nothing


@dataclass(frozen=True)
class TuningResult:
    """What the search found."""

    config: ControllerConfig | None
    """None if no design meets the demands."""

    suits_dob: bool
    """Whether the gains are also stable with `observer: dob` at `dob.cutoff`."""

    inertia_ratios: tuple[float, float]
    """The range of true over nominal inertia that was demanded."""

    firm: bool = True
    """False if gains were found, but none that reach `FIRM_SAG` and `FIRM_FREQUENCY`."""

    carrying_problem: str | None = None
    """Why there is no `config`, if the arm's weight is the reason."""

    in_the_way: tuple[Demand, ...] = ()
    """With no `config`, the demands that the best design still broke."""


@dataclass(frozen=True)
class Aims:
    """What the user says of the arm and its work."""

    inertia_error: float = INERTIA_ERROR

    encoder_counts: float = ENCODER_COUNTS
    """In one turn, or in one metre of a joint that slides."""

    aperiodic_share: float = APERIODIC_SHARE

    def __post_init__(self) -> None:
        ModelError(inertia=self.inertia_error)
        if not 1 <= self.encoder_counts < math.inf:
            raise ParameterError(
                f"The encoder has {self.encoder_counts:g} counts, but needs at least 1."
            )
        if not 0 <= self.aperiodic_share <= 1:
            raise ParameterError(
                f"The aperiodic share is {self.aperiodic_share:g}, but must be from 0 to 1."
            )


def tune(
    config: ControllerConfig,
    coupling: Coupling | None = None,
    aims: Aims | None = None,
    weight: Weight | None = None,
    prismatic: Mask | bool = False,
    report: Callable[[str], None] = lambda _: None,
) -> TuningResult:
    """Return `config` with new gains, stable over the inertia error and one more sample of delay.

    The gains carry `weight`. `qdob.aperiodic_cutoff` and `qdob.lead` are tuned only where they
    are above 0. `report` is told each step.
    """
    aims = aims or Aims()
    if weight and (problem := overload_problem(config, weight)):
        return TuningResult(None, False, (1.0, 1.0), carrying_problem=problem)
    config = _with_safe_inertias(config, coupling)
    count = np.where(prismatic, 1.0, math.tau) / aims.encoder_counts
    noise_gains = _noise_gains(config, count)

    def above(least_kp: Array) -> TuningResult:
        return _best_above(config, coupling, aims, noise_gains, least_kp, report)

    no_floor = np.zeros(len(config.joints))
    free = above(no_floor)
    if free.config is None:
        return free
    # A joint alone has no wide range of inertia, so only its delay or its noise makes it soft.
    firm_kp = config.gains.inertia * FIRM_FREQUENCY**2 if coupling else no_floor
    for firm, least_kp, most_sag in ((True, firm_kp, FIRM_SAG), (False, no_floor, MOST_SAG)):
        found = free
        if not _is_stiff(found, least_kp, weight, most_sag):
            carrying_kp = weight.sufficient_kp(most_sag) if weight else no_floor
            found = above(_ROUNDING * np.maximum(least_kp, carrying_kp))
        if _is_stiff(found, least_kp, weight, most_sag):
            return replace(found, firm=firm)
    assert weight is not None  # Without one, the second round takes the first result.
    problem = softness(free.config, weight)
    return replace(found, config=None, firm=False, carrying_problem=problem)


def _is_stiff(
    tuning: TuningResult, least_kp: Array, weight: Weight | None, most_sag: float
) -> bool:
    if tuning.config is None or np.any(tuning.config.gains.kp < least_kp):
        return False
    return weight is None or bool(weight.sag(tuning.config.gains.kp).max() <= most_sag)


def _best_above(
    config: ControllerConfig,
    coupling: Coupling | None,
    aims: Aims,
    noise_gains: Array,
    least_kp: Array,
    report: Callable[[str], None],
) -> TuningResult:
    """Search among the designs that give each joint at least `least_kp`, in N·m/rad."""
    lightest, heaviest = inertia_bounds(coupling, config.gains.inertia)
    space = Space(config, float(noise_gains.min()))
    groups = _groups(lightest, heaviest)

    def narrowed(demands: Demands, joints: Mask) -> Demands:
        return replace(
            demands,
            joints=tuple(np.flatnonzero(joints).tolist()),
            inertia=(float(lightest[joints].min()), float(heaviest[joints].max())),
            noise_gain=float(noise_gains[joints].min()),
            stiffness=float((least_kp / config.gains.inertia)[joints].max()),
        )

    def attempt(demands: Demands, shared: Array, broken: bool) -> TuningResult | tuple[Demand, ...]:
        """Refine each group. If no one law suits them all, one for each may still be found."""
        common = np.tile(shared, (len(config.joints), 1))
        refined = common.copy()
        for number, joints in enumerate(groups if len(groups) > 1 else (), start=1):
            report(
                f"tuning {', '.join(np.array(config.joints)[joints])} ({number} of {len(groups)})"
            )
            for each in dict.fromkeys((replace(demands, dob_error=aims.inertia_error), demands)):
                refined[joints], in_the_way = _search(space, narrowed(each, joints), shared)
                if not in_the_way:
                    break
            else:
                return in_the_way
        for share in (1.0,) if broken else (1.0, 0.5, 0.0):
            designs = space.candidates(common + share * (refined - common))
            tuned = config.replace(_changes(space, designs))
            if _stands(tuned, coupling, demands):
                return TuningResult(tuned, demands.dob_error is not None, demands.worst)
        return (Demand.STABILITY,)

    # A long delay may leave no room for the DOB's cutoff, so that is given up step by step.
    for dob_error in dict.fromkeys((aims.inertia_error, 0.0, None)):
        demands = Demands(aims.inertia_error, dob_error, aims.aperiodic_share)
        demands = narrowed(demands, lightest > 0)
        # The search's grid is coarser than the test's, and now and then misses a peak.
        for trial in (demands, replace(demands, convergence_factor=_CAUTIOUS_FACTOR)):
            report("searching for the filter and the lead, which the joints share")
            shared, in_the_way = _search(space, trial)
            last_resort = dob_error is None and len(groups) > 1
            if not in_the_way or last_resort:
                found = attempt(trial, shared, bool(in_the_way))
                if isinstance(found, TuningResult):
                    return found
            if in_the_way:
                break
    return TuningResult(None, False, demands.worst, in_the_way=in_the_way or (Demand.STABILITY,))


def _with_safe_inertias(config: ControllerConfig, coupling: Coupling | None) -> ControllerConfig:
    """Lower the nominal inertia of joints that share a far lighter mode.

    An observer's loop gain is its cutoff times nominal over true inertia. In such a mode the DOB
    alone would use up the whole margin, and leave none for the PD law.
    """
    lightest, _ = inertia_bounds(coupling, config.gains.inertia)
    return config.replace(
        {
            f"gains.{joint}.inertia": float(f"{inertia * ratio / _SAFE_RATIO:.4g}")
            for joint, inertia, ratio in zip(
                config.joints, config.gains.inertia, lightest, strict=True
            )
            if ratio < _UNSAFE_RATIO
        }
    )


def _noise_gains(config: ControllerConfig, count: Array) -> Array:
    """Return each joint's `Demands.noise_gain`, given the size of an encoder's count in rad."""
    step_limit = config.limits.effort_rate * config.sample_time
    allowed = np.minimum(
        NOISE_OVER_LIMIT * config.limits.effort,
        _NOISE_OVER_RATE_LIMIT * step_limit,
    )
    return allowed / config.gains.inertia / (count / math.sqrt(12))


def _groups(lightest: Array, heaviest: Array) -> list[Mask]:
    """Return each joint alone, or if they are many, those with a like range of inertia together."""
    ranks = np.argsort(np.argsort(heaviest / lightest)) * _GROUPS // len(lightest)
    return [ranks == rank for rank in dict.fromkeys(ranks)]


def _search(
    space: Space, demands: Demands, start: Array | None = None
) -> tuple[Array, tuple[Demand, ...]]:
    """Return the best point, and the demands that it breaks. `start` fixes what is shared."""
    scorer = Scorer(space, demands)
    kept = np.empty(0) if start is None else start[:SHARED]

    def whole_generation(_: Callable[..., float] | None, free: Iterable[Array]) -> Array:
        return scorer.costs(np.array([[*kept, *point] for point in free]))

    # SciPy's `vectorized` is newer than Ubuntu 22.04's SciPy, and a map does the same.
    result = differential_evolution(
        lambda point: whole_generation(None, [point])[0],
        [(0, 1)] * (DIMENSIONS - len(kept)),
        x0=None if start is None else start[SHARED:],
        strategy="randtobest1bin",
        maxiter=_GENERATIONS if start is None else _GENERATIONS_TO_REFINE,
        popsize=6,
        tol=0,
        atol=0.002,
        recombination=0.9,
        seed=0,
        polish=False,
        updating="deferred",
        workers=whole_generation,
    )
    point = np.append(kept, result.x)
    return point, () if result.fun < INFEASIBLE else scorer.broken(point)


def _changes(space: Space, designs: Candidates) -> dict[str, Any]:
    """Return the parameters for one design per joint."""

    def rounded(values: Array) -> list[float]:
        return [float(f"{value:.4g}") for value in values.ravel()]

    def setting(values: Array) -> float | list[float]:
        return rounded(values) if len(set(rounded(values))) > 1 else rounded(values)[0]

    law, config = designs.law, space.config
    switches = config.qdob.aperiodic_cutoff > 0
    changes: dict[str, Any] = {
        "qdob.separation_frequency": setting(2 * np.arctan(law.learning_gain) / config.qdob.period),
        "qdob.harmonic_cutoff": list(space.filters)[designs.filters[0]],
        "qdob.inverse_model_cutoff": setting(law.inverse_model_cutoff),
        "qdob.aperiodic_cutoff": setting(law.aperiodic_cutoff[:, 0] * switches),
        "qdob.lead": int(np.ravel(law.lead)[0]),
    }
    for name, values in (
        ("kp", law.kp[:, 0] * config.gains.inertia),
        ("kd", law.kd[:, 0] * config.gains.inertia),
        ("derivative_cutoff", law.derivative_cutoff),
    ):
        for joint, value in zip(config.joints, rounded(values), strict=True):
            changes[f"gains.{joint}.{name}"] = value
    return changes


def _stands(config: ControllerConfig, coupling: Coupling | None, demands: Demands) -> bool:
    """Put the rounded result to the real test, as the search saw only single joints."""
    laws = laws_to_test(config.replace({"observer": "qdob", "qdob.compensate": True}))
    hold = hold_law(config, "stiff")
    trials = [(law, demands.inertia_error, config.loop_delay + 1) for law in (*laws, hold)]
    if demands.dob_error is not None:
        dob = laws[0].conventional(config.dob.cutoff)
        trials.append((dob, demands.dob_error, config.loop_delay))
    for law, error, longest in trials:
        cases = [(law.apart(), LinearArm.apart(config))]
        if coupling:
            arm = coupling.arm(config)
            cases.append((law, replace(arm, stiffness=None) if law is hold else arm))
        if not all(
            is_stable(case, arm.scaled(scale), delay)
            for case, arm in cases
            for scale in (1 - error, 1 + error)
            for delay in (longest, 0)
        ):
            return False
    return not any(
        doubtful_frequency(config, law, joint, config.loop_delay)
        for law in (*laws, hold)
        for joint in range(len(config.joints))
    )
