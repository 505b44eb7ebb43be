"""Finds the PD gains and observer parameters that suppress the most and stay stable.

`search.py` finds the gains. This module decides what to demand of them.

The loop must be stable with `delay_spread` more delay, with every inertia off by the inertia error,
at every point of a measured response, and with each resonance 10 % off, or 40 % lower with the
encoder on the link. The PD gains must be stable in the hold and with no observer, and carry the
arm. The sensitivity peak stays below 12 dB. The encoder's noise takes at most 0.25 % of each effort
limit, and a tenth of what `effort_rate` allows in a sample.

It also aims for a sag of at most 0.1 rad and a bandwidth of 10 rad/s, but settles for less and says
why.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.design.firmness import FIRM_SAG, firm_kp, least_kp
from qdob_ros.design.joint_demands import disturbances, inertia_ranges, noise_gains
from qdob_ros.design.robustness import ModelError
from qdob_ros.design.search import best_design
from qdob_ros.design.tuning_cost import Demand, Demands
from qdob_ros.errors import ParameterError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.carrying import MOST_SAG, Weight, overload_problem, softness
from qdob_ros.stability.poses import Coupling
from qdob_ros.stability.transfer import LinearLaw
from qdob_ros.stability.verdict import failures

INERTIA_ERROR = 0.2
"""The default fraction: twice the widest interval that `qdob identify` lets through."""

ENCODER_COUNTS = 500_000
"""For one turn of a joint whose encoder has not been measured. The simulated arm has so many."""

APERIODIC_SHARE = 0.15
"""The default for how much of the disturbance is new in each period, in RMS."""

_ROUNDING = 1.001  # Gains are written with four digits, and must stay above their floor.
_DOB_STEPS = 0.8 ** np.arange(30)  # of dob.cutoff, which are tried in turn


@dataclass(frozen=True)
class TuningResult:
    """What the search found."""

    config: ControllerConfig | None
    """None if no design meets the demands."""

    inertia_ratios: tuple[float, float] = (1.0, 1.0)
    """The range of true over nominal inertia that was demanded."""

    firm: bool = True
    """False if gains were found, but none that are as firm as `firmness.py` asks."""

    carrying_problem: str | None = None
    """Why there is no `config`, if the arm's weight is the reason."""

    in_the_way: tuple[Demand, ...] = ()
    """The demands that the best design, or the best firm one, still broke."""


@dataclass(frozen=True)
class Aims:
    """What the user says of the arm and its work."""

    inertia_error: float = INERTIA_ERROR

    encoder_counts: float | None = None
    """In one turn, or in one metre of a joint that slides. It goes before what the file says."""

    aperiodic_share: float = APERIODIC_SHARE

    def __post_init__(self) -> None:
        ModelError(inertia=self.inertia_error)
        if self.encoder_counts is not None and not 1 <= self.encoder_counts < math.inf:
            raise ParameterError(
                f"The encoder has {self.encoder_counts:g} counts, but needs at least 1."
            )
        if not 0 <= self.aperiodic_share <= 1:
            raise ParameterError(
                f"The aperiodic share is {self.aperiodic_share:g}, but must be from 0 to 1."
            )

    def encoder_steps(self, config: ControllerConfig, prismatic: Mask | bool) -> Array:
        """Return the size of each joint's count, in rad."""
        given = np.where(prismatic, 1.0, math.tau) / (self.encoder_counts or ENCODER_COUNTS)
        measured = config.model.encoder_step
        return np.where((measured > 0) & (self.encoder_counts is None), measured, given)


def tune(
    config: ControllerConfig,
    coupling: Coupling | None = None,
    aims: Aims | None = None,
    weight: Weight | None = None,
    prismatic: Mask | bool = False,
    report: Callable[[str], None] = lambda _: None,
) -> TuningResult:
    """Return `config` with new gains, stable over the inertia error and `delay_spread`.

    The gains carry `weight`. `qdob.aperiodic_cutoff` and `qdob.lead` are tuned only where they
    are above 0. `report` is told each step.
    """
    if weight and (problem := overload_problem(config, weight)):
        return TuningResult(None, carrying_problem=problem)
    demands = _demands(config, coupling, aims or Aims(), prismatic)
    ratios = min(each.worst[0] for each in demands), max(each.worst[1] for each in demands)

    def above(kp: Array) -> TuningResult:
        floors = (_ROUNDING * kp / config.gains.inertia).tolist()
        stiff = [replace(own, stiffness=floors[own.joint]) for own in demands]
        found = best_design(config, coupling, stiff, report)
        if isinstance(found, ControllerConfig):
            return TuningResult(_with_stable_dob(found, coupling), ratios)
        return TuningResult(None, ratios, in_the_way=found)

    free, in_the_way = above(least_kp(config)), ()
    # Gains that gravity tips over fail as unstable, and a floor may yet cure that.
    if free.config is None and not (weight and free.in_the_way == (Demand.STABILITY,)):
        return free
    for kp, most_sag in ((firm_kp(config), FIRM_SAG), (least_kp(config), MOST_SAG)):
        found = free
        if not _is_stiff(found, kp, weight, most_sag):
            found = above(np.maximum(kp, weight.sufficient_kp(most_sag) if weight else 0))
        if _is_stiff(found, kp, weight, most_sag):
            return replace(found, firm=most_sag == FIRM_SAG, in_the_way=in_the_way)
        in_the_way = found.in_the_way  # type: ignore[assignment]
    problem = softness(free.config, weight) if free.config and weight else None
    return replace(found, config=None, carrying_problem=problem)


def _demands(
    config: ControllerConfig, coupling: Coupling | None, aims: Aims, prismatic: Mask | bool
) -> list[Demands]:
    usual, error = inertia_ranges(config, coupling), aims.inertia_error
    worst = usual * (1 - error, 1 + error)
    if coupling and config.feedback.mass_matrix:
        # The inertia error is a margin for that very doubt, so the two are not added up.
        lightest, heaviest = inertia_ranges(config, coupling.doubted(config)).T
        worst = np.column_stack([np.fmin(worst[:, 0], lightest), np.fmax(worst[:, 1], heaviest)])
    sizes = disturbances(config, coupling)
    noise = noise_gains(config, coupling, aims.encoder_steps(config, prismatic))
    return [
        Demands(
            joint,
            inertia=tuple(usual[joint]),
            worst=tuple(worst[joint]),
            inertia_error=error,
            aperiodic_share=aims.aperiodic_share,
            disturbance=sizes[joint],
            noise_gain=noise[joint],
        )
        for joint in range(len(config.joints))
    ]


def _is_stiff(tuning: TuningResult, kp: Array, weight: Weight | None, most_sag: float) -> bool:
    if tuning.config is None or np.any(tuning.config.gains.kp < kp):
        return False
    return weight is None or bool(weight.scaled_sag(tuning.config.gains.kp).max() <= most_sag)


def _with_stable_dob(config: ControllerConfig, coupling: Coupling | None) -> ControllerConfig:
    """Lower `dob.cutoff` until the same PD gains suit `observer: dob`."""
    law = LinearLaw.of(config)
    for cutoff in (float(f"{each:.3g}") for each in config.dob.cutoff * _DOB_STEPS):
        if not any(failures(config, {"dob": law.conventional(cutoff)}, coupling)):
            return config if cutoff >= config.dob.cutoff else config.replace({"dob.cutoff": cutoff})
    return config
