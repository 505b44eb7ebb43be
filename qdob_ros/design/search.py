"""Searches for the parameters of all joints that meet given demands at the least cost.

Each joint is searched for alone, as a unit inertia. Only the filter, the lead and the learning gain
are shared, so those that suit some telling joints are each tried on all. If the coupled arm then
fails the stability test, the joints that it names must stand a wider range of inertia.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import differential_evolution

from qdob_ros.arrays import Array
from qdob_ros.design.tuning_cost import INFEASIBLE, Demand, Demands, Scorer
from qdob_ros.design.tuning_space import DIMENSIONS, SHARED, Space
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.failure import CONTROL, Failure
from qdob_ros.stability.poses import Coupling
from qdob_ros.stability.verdict import NO_JOINT, failures, laws_of

_GENERATIONS = 120  # at most; it bounds the time of a search whose costs have not yet converged
_GENERATIONS_TO_REFINE = 45  # fewer, as it starts from a good point and the shared part is fixed
_ROUNDS = 6  # of widening, after which the range is 1.3⁶ = 5 times as wide either way
_WIDER = 1.3

_Point = tuple[float, ...]


class _Found(NamedTuple):
    point: _Point
    cost: float


def best_design(
    config: ControllerConfig,
    coupling: Coupling | None,
    demands: Sequence[Demands],
    report: Callable[[str], None],
) -> ControllerConfig | tuple[Demand, ...]:
    """Return `config` tuned to each joint's `demands`, or those that are in the way.

    `report` is told each step.
    """
    space = Space(config, [each.noise_gain for each in demands])
    scorer = cache(lambda own: Scorer(space, own))
    search = cache(lambda own, start, seed=0: _search(scorer(own), start, seed))

    def each_joint(seed: int, leader: Demands) -> list[_Found]:
        report(f"tuning every joint with the filter that suits {config.joints[leader.joint]}")
        first = search(leader, None, seed)
        return [first if own is leader else search(own, first.point) for own in demands]

    def cost(joints: list[_Found]) -> tuple[float, float]:
        """Return by how far the demands are broken, and else the arm's squared error."""
        costs = np.array([each.cost for each in joints])
        errors = np.exp(costs.clip(max=INFEASIBLE)) * [each.disturbance for each in demands]
        return costs[costs >= INFEASIBLE].sum(), errors @ errors

    for _ in range(_ROUNDS):
        found = min(starmap(each_joint, enumerate(_leaders(demands))), key=cost)
        worst = max(range(len(found)), key=lambda joint: found[joint].cost)
        if found[worst].cost >= INFEASIBLE:
            return scorer(demands[worst]).broken(np.array(found[worst].point))
        tuned = config.replace(_changes(space, np.array([each.point for each in found])))
        report("testing the joints together")
        if not (names := {x for each in _failures(tuned, coupling, demands) for x in each.joints}):
            return tuned
        demands = [
            replace(own, worst=(own.worst[0] / _WIDER, own.worst[1] * _WIDER))
            if config.joints[own.joint] in names
            else own
            for own in demands
        ]
    return (Demand.STABILITY,)


def _leaders(demands: Sequence[Demands]) -> list[Demands]:
    """Return the joints with the least room, with the most error to expect, and a typical one.

    A joint that comes twice is searched from another seed, as a resonance makes several optima.
    """
    by_room = sorted(demands, key=lambda own: own.noise_gain * own.worst[0] / own.worst[1])
    by_error = sorted(demands, key=lambda own: own.disturbance / own.noise_gain**0.8)
    return [by_room[0], by_error[-1], by_room[len(demands) // 2]]


def _search(scorer: Scorer, start: _Point | None, seed: int) -> _Found:
    """Return a joint's best point. `start` fixes what is shared."""
    kept = start[:SHARED] if start else ()

    def whole_generation(_: Callable[..., float] | None, free: Iterable[Array]) -> Array:
        return scorer.costs(np.array([[*kept, *point] for point in free]))

    # SciPy's `vectorized` is newer than Ubuntu 22.04's SciPy, and a map does the same.
    result = differential_evolution(
        lambda point: whole_generation(None, [point])[0],
        [(0, 1)] * (DIMENSIONS - len(kept)),
        x0=start[SHARED:] if start else None,
        strategy="randtobest1bin",
        maxiter=_GENERATIONS_TO_REFINE if start else _GENERATIONS,
        popsize=6,
        tol=0,
        atol=0.002,
        recombination=0.9,
        seed=seed,
        polish=False,
        updating="deferred",
        workers=whole_generation,
    )
    return _Found((*kept, *result.x.tolist()), result.fun)


def _changes(space: Space, points: Array) -> dict[str, Any]:
    """Return the parameters for one point per joint."""

    def rounded(values: Array) -> list[float]:
        return [float(f"{value:.4g}") for value in values.ravel()]

    def setting(values: Array) -> float | list[float]:
        return rounded(values) if len(set(rounded(values))) > 1 else rounded(values)[0]

    config, (law, filters) = space.config, space.candidates(points, slice(None))
    changes: dict[str, Any] = {
        "qdob.separation_frequency": setting(2 * np.arctan(law.learning_gain) / config.qdob.period),
        "qdob.harmonic_cutoff": list(space.filters)[filters[0]],
        "qdob.inverse_model_cutoff": setting(law.inverse_model_cutoff),
        "qdob.aperiodic_cutoff": setting(law.aperiodic_cutoff),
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


def _failures(
    config: ControllerConfig, coupling: Coupling | None, demands: Sequence[Demands]
) -> list[Failure]:
    """Put the rounded result to the real test, as the search saw single joints on a grid."""
    laws = laws_of(config.replace({"observer": "qdob", "qdob.compensate": True}))
    laws["none"], error = laws[CONTROL].conventional(0), demands[0].inertia_error
    delays, inertias = range(config.loop_delay + config.delay_spread + 1), (1 - error, 1 + error)
    found = list(failures(config, laws, delays=delays, inertias=inertias))
    # A law through the mass matrix is tested on wrong models anyway, and two doubts do not add up.
    coupled = (1.0,) if config.feedback.mass_matrix else inertias
    return found or list(
        failures(config, laws, coupling, alone=NO_JOINT, delays=delays[::-1], inertias=coupled)
    )
