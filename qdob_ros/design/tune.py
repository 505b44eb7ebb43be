"""Finds the PD gains and observer parameters that suppress the most and stay stable.

`search.py` finds the gains. This module decides what to demand of them.

Over a wide range of inertia that search can settle on gains near zero, which are stable but hold
nothing. A result that is too soft is therefore searched for again, with a floor on K_p.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.design.inertia_bounds import inertia_bounds
from qdob_ros.design.robustness import ModelError
from qdob_ros.design.search import ArmSearch
from qdob_ros.design.tuning_cost import Demand, Demands
from qdob_ros.errors import ParameterError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.carrying import MOST_SAG, Weight, overload_problem, softness
from qdob_ros.stability.poses import Coupling

INERTIA_ERROR = 0.2
"""The default fraction: twice the widest interval that `qdob identify` lets through."""

ENCODER_COUNTS = 500_000
"""The default for one turn of a joint, which is what the simulated arm has."""

APERIODIC_SHARE = 0.15
"""The default for how much of the disturbance is new in each period, in RMS."""

NOISE_OVER_LIMIT = 0.0025
"""The most RMS effort that encoder noise may cause, over the joint's effort limit.

Without such a bound, a loop with little delay would be tuned until its drives hum.
"""

FIRM_SAG = 0.1
"""The sag in rad that is aimed for, well inside the most that the controller accepts."""

FIRM_FREQUENCY = 10.0
"""The least √(K_p/M) that is aimed for, in rad/s. Friction stops a softer joint far off target."""

_FIRM_BY_RESONANCE = 0.05  # of a joint's resonance, where that leaves no room for FIRM_FREQUENCY
_ROUNDING = 1.001  # Gains are written with four digits, and must stay above their floor.
_NOISE_OVER_RATE_LIMIT = 0.1  # RMS, of the step that effort_rate allows; noise must not reach it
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
    # Gains that gravity tips over fail as unstable, and a floor may yet cure that.
    if free.config is None and not (weight and free.in_the_way == (Demand.STABILITY,)):
        return free
    # A joint alone has no wide range of inertia, so only its delay or its noise makes it soft.
    resonances = [rows[:, 0].min(initial=math.inf) for rows in config.model.resonances]
    frequency = np.minimum(FIRM_FREQUENCY, _FIRM_BY_RESONANCE * np.array(resonances))
    firm_kp = config.gains.inertia * frequency**2 if coupling else no_floor
    for firm, least_kp, most_sag in ((True, firm_kp, FIRM_SAG), (False, no_floor, MOST_SAG)):
        found = free
        if not _is_stiff(found, least_kp, weight, most_sag):
            carrying_kp = weight.sufficient_kp(most_sag) if weight else no_floor
            found = above(_ROUNDING * np.maximum(least_kp, carrying_kp))
        if _is_stiff(found, least_kp, weight, most_sag):
            return replace(found, firm=firm)
    assert weight is not None  # Without one, the second round takes the first result.
    if free.config is None:
        return replace(found, config=None)
    problem = softness(free.config, weight)
    return replace(found, config=None, firm=False, carrying_problem=problem)


def _is_stiff(
    tuning: TuningResult, least_kp: Array, weight: Weight | None, most_sag: float
) -> bool:
    if tuning.config is None or np.any(tuning.config.gains.kp < least_kp):
        return False
    return weight is None or bool(weight.scaled_sag(tuning.config.gains.kp).max() <= most_sag)


def _best_above(
    config: ControllerConfig,
    coupling: Coupling | None,
    aims: Aims,
    noise_gains: Array,
    least_kp: Array,
    report: Callable[[str], None],
) -> TuningResult:
    """Search among the designs that give each joint at least `least_kp`, in N·m/rad."""
    search = ArmSearch(config, coupling, noise_gains, least_kp, report)
    # A long delay may leave no room for the DOB's cutoff, so that is given up step by step.
    for dob_error in dict.fromkeys((aims.inertia_error, 0.0, None)):
        demands = search.narrowed(Demands(aims.inertia_error, dob_error, aims.aperiodic_share))
        found = search.best(demands, persist=dob_error is None)
        if found == (Demand.STABILITY,):
            # The search's grid is coarser than the test's, and now and then misses a peak.
            cautious = replace(demands, convergence_factor=_CAUTIOUS_FACTOR)
            found = search.best(cautious, persist=dob_error is None)
        if isinstance(found, ControllerConfig):
            return TuningResult(found, dob_error is not None, demands.worst)
        in_the_way = found
    return TuningResult(None, False, demands.worst, in_the_way=in_the_way)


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
