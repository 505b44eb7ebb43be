"""Searches for the parameters of all joints that meet given demands at the least cost.

If every joint gets the same law, scaled by its nominal inertia, the coupled arm splits exactly into
modes. Each is a single joint whose inertia is an eigenvalue of the mass matrix over the nominal
inertias. So one small search over the range of those tunes an arm of any size, and fixes the filter
and the lead, which the joints share. Each joint is then tuned again for its own range, noise and
resonances, and keeps the result if the coupled arm passes the stability test with it.

The widest range then decides the filter. So all is tried again with the filter that suits a typical
joint, and with the one that suits the joint with the most error. If both cost the other joints too
much, a filter halfway there is tried.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import differential_evolution

from qdob_ros.arrays import Array, Mask
from qdob_ros.design.inertia_bounds import inertia_bounds
from qdob_ros.design.tuning_cost import INFEASIBLE, Demand, Demands, Scorer
from qdob_ros.design.tuning_space import DIMENSIONS, SHARED, Candidates, Space
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.failure import CONTROL
from qdob_ros.stability.poses import Coupling
from qdob_ros.stability.verdict import failures, laws_of

_GENERATIONS = 140  # at most; it bounds the time of a search whose costs have not yet converged
_GENERATIONS_TO_REFINE = 50  # fewer, as it starts from a good point and two coordinates are fixed
_GROUPS = 8  # of joints, at most; each costs a search of its own


class _Found(NamedTuple):
    point: Array
    cost: float
    broken: tuple[Demand, ...]


class ArmSearch:
    """Holds what each joint must stand. `report` is told each step."""

    def __init__(
        self,
        config: ControllerConfig,
        coupling: Coupling | None,
        noise_gains: Array,
        least_kp: Array,
        report: Callable[[str], None],
    ) -> None:
        """`noise_gains` are as in `Demands`, and `least_kp` is in N·m/rad."""
        self._coupling, self._report = coupling, report
        self._noise_gains, self._stiffness = noise_gains, least_kp / config.gains.inertia
        self._lightest, self._heaviest = inertia_bounds(coupling, config.gains.inertia)
        doubted = coupling and coupling.doubted(config)
        self._least = inertia_bounds(doubted or coupling, config.gains.inertia)[0]
        self._space = Space(config, float(noise_gains.min()))
        self._groups = _groups(self._lightest, self._heaviest)

    def narrowed(self, demands: Demands, joints: Mask | None = None) -> Demands:
        """Return `demands` with the figures of `joints`, or of all."""
        joints = self._lightest > 0 if joints is None else joints
        # The inertia error is a margin for that very doubt, so the two are not added up.
        lightest = np.minimum(self._lightest, self._least / (1 - demands.inertia_error))
        return replace(
            demands,
            joints=tuple(np.flatnonzero(joints).tolist()),
            inertia=(float(lightest[joints].min()), float(self._heaviest[joints].max())),
            noise_gain=float(self._noise_gains[joints].min()),
            stiffness=float(self._stiffness[joints].max()),
        )

    def best(self, demands: Demands, persist: bool) -> ControllerConfig | tuple[Demand, ...]:
        """Return the tuned parameters, or the demands that are in the way.

        With `persist`, a law for each joint is looked for even if no one law suits them all.
        """
        self._report("searching for the filter and the lead, which the joints share")
        common = _search(self._space, self.narrowed(demands))
        if common.broken and not (persist and len(self._groups) > 1):
            return common.broken
        tries = [self._each_joint(demands, common.point) if len(self._groups) > 1 else [common]]
        if len(self._groups) > 2:
            tries += self._with_other_filters(demands, common.point, tries[0])
        sound = sorted((found for found in tries if _error(found) < math.inf), key=_error)
        points = [np.transpose(self._groups) @ [each.point for each in found] for found in sound]
        if not common.broken:
            same = np.tile(common.point, (len(self._lightest), 1))
            points += [(own + same) / 2 for own in points if (own == same)[:, :SHARED].all()]
            points.append(same)
        for each in points:
            tuned = self._space.config.replace(_changes(self._space, self._space.candidates(each)))
            if _stands(tuned, self._coupling, demands):
                return tuned
        return next((each.broken for each in tries[0] if each.broken), (Demand.STABILITY,))

    def _with_other_filters(
        self, demands: Demands, common: Array, first: list[_Found]
    ) -> list[list[_Found]]:
        """Return more tries like `first`, which has the filter and the lead of `common`."""
        ranked, tries, start = np.argsort([each.cost for each in first]), [], common.copy()
        for kind, rank in (("a typical", len(ranked) // 2), ("the worst", -1)):
            self._report(f"searching for a filter that suits {kind} joint")
            alone = self.narrowed(demands, self._groups[ranked[rank]])
            start[:SHARED] = _search(self._space, alone).point[:SHARED]
            tries.append(self._each_joint(demands, start))
        if min(map(_error, tries)) >= _error(first):
            tries.append(self._each_joint(demands, (start + common) / 2))
        return tries

    def _each_joint(self, demands: Demands, start: Array) -> list[_Found]:
        found = []
        for number, joints in enumerate(self._groups, start=1):
            names = ", ".join(np.array(self._space.config.joints)[joints])
            self._report(f"tuning {names} ({number} of {len(self._groups)})")
            found.append(_search(self._space, self.narrowed(demands, joints), start))
        return found


def _error(joints: list[_Found]) -> float:
    """Return the sum of the joints' squared errors, which is infinite if one breaks a demand."""
    if any(each.broken for each in joints):
        return math.inf
    return sum(math.exp(2 * each.cost) for each in joints)


def _groups(lightest: Array, heaviest: Array) -> list[Mask]:
    """Return each joint alone, or if they are many, those with a like range of inertia together."""
    ranks = np.argsort(np.argsort(heaviest / lightest)) * _GROUPS // len(lightest)
    return [ranks == rank for rank in dict.fromkeys(ranks)]


def _search(space: Space, demands: Demands, start: Array | None = None) -> _Found:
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
    return _Found(point, result.fun, () if result.fun < INFEASIBLE else scorer.broken(point))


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
    compensating = config.replace({"observer": "qdob", "qdob.compensate": True})
    laws = laws_of(compensating)
    plain = laws[CONTROL].conventional
    groups = [(laws | {"none": plain(0)}, demands.inertia_error, config.loop_delay + 1)]
    if demands.dob_error is not None:
        groups.append(({"dob": plain(config.dob.cutoff)}, demands.dob_error, config.loop_delay))
    return not any(
        any(failures(config, laws, coupling, delays=range(most + 1), inertias=(1 - x, 1 + x)))
        for laws, x, most in groups
    )
