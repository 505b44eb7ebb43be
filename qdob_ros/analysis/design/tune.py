"""Finds the PD gains and observer parameters that suppress the most and stay stable.

Every joint gets the same law, scaled by its nominal inertia. The coupled arm then splits exactly
into modes, each a single joint whose inertia is an eigenvalue of the mass matrix over the nominal
inertias. So one small search, over the range of those eigenvalues, tunes an arm of any size.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from qdob_ros.analysis.design.robustness import ModelError
from qdob_ros.analysis.design.tuning_cost import INFEASIBLE, Demands, Scorer
from qdob_ros.control.arrays import Array
from qdob_ros.control.config import ControllerConfig
from qdob_ros.control.errors import ParameterError
from qdob_ros.control.stability import laws_to_test
from qdob_ros.control.stability_loop import loop_margins
from qdob_ros.control.stability_poses import Coupling

INERTIA_ERROR = 0.2
ENCODER_COUNTS = 500_000

NOISE_OVER_LIMIT = 0.005
"""The most RMS effort that encoder noise may cause, over the joint's effort limit."""

_NOISE_OVER_RATE_LIMIT = 0.1
_DIMENSIONS = 8
_GENERATIONS = 100


@dataclass(frozen=True)
class Tuning:
    """What the search found."""

    config: ControllerConfig | None
    """None if no design meets the demands."""

    suits_dob: bool
    """Whether the gains are also stable with `observer: dob` at `dob.cutoff`."""

    matches_dob: bool
    """Whether a disturbance that is new is met at least as well as by that DOB."""

    inertia_ratios: tuple[float, float]
    """The range of true over nominal inertia that was demanded."""


def tune(
    config: ControllerConfig,
    coupling: Coupling | None = None,
    inertia_error: float = INERTIA_ERROR,
    encoder_counts: float = ENCODER_COUNTS,
) -> Tuning:
    """Return `config` with new gains, stable over `inertia_error` and one more cycle of delay.

    `qdob.aperiodic_cutoff` and `qdob.lead` are tuned only where they are above 0.
    """
    ModelError(inertia=inertia_error)
    if not 1 <= encoder_counts < math.inf:
        raise ParameterError(f"The encoder has {encoder_counts:g} counts, but needs at least 1.")
    ratios = np.append(1.0, coupling.inertia_ratios(config.inertia) if coupling else [])
    usual = float(ratios.min()), float(ratios.max())
    worst = usual[0] * (1 - inertia_error), usual[1] * (1 + inertia_error)
    noise_gain = _noise_gain(config, encoder_counts)
    # A long delay may leave no room for the DOB's cutoff, so what concerns it is given up in steps.
    steps = [(worst, True), (usual, True)] if np.any(config["qdob.aperiodic_cutoff"]) else []
    for conventional, first_period in [*steps, (worst, False), (usual, False), (None, False)]:
        tuned = _search(config, Demands(usual, worst, conventional, first_period, noise_gain))
        if tuned is not None and _stands(tuned, coupling, inertia_error):
            return Tuning(tuned, conventional is not None, first_period, worst)
    return Tuning(None, False, False, worst)


def _noise_gain(config: ControllerConfig, encoder_counts: float) -> float:
    allowed = np.minimum(
        NOISE_OVER_LIMIT * config.per_joint("limits.{joint}.effort"),
        _NOISE_OVER_RATE_LIMIT
        * config.per_joint("limits.{joint}.effort_rate")
        * config.sample_time,
    )
    return float(np.min(allowed / config.inertia)) / (2 * math.pi / encoder_counts / math.sqrt(12))


def _search(config: ControllerConfig, demands: Demands) -> ControllerConfig | None:
    scorer = Scorer(config, demands)

    def whole_generation(_: Callable[..., float], points: Iterable[Array]) -> Array:
        return scorer.costs(np.array(list(points)))

    # SciPy's `vectorized` is newer than Ubuntu 22.04's SciPy, and a map does the same.
    result = differential_evolution(
        lambda point: scorer.costs(point[None])[0],
        [(0, 1)] * _DIMENSIONS,
        strategy="randtobest1bin",
        maxiter=_GENERATIONS,
        popsize=6,
        tol=0,
        atol=0.002,
        recombination=0.9,
        seed=0,
        polish=False,
        updating="deferred",
        workers=whole_generation,
    )
    return None if result.fun >= INFEASIBLE else config.replace(_changes(config, scorer, result.x))


def _changes(config: ControllerConfig, scorer: Scorer, point: Array) -> dict[str, Any]:
    def rounded(value: Array) -> float:
        return float(f"{value.item():.4g}")

    design = scorer.candidates(point[None])
    law = design.law
    switches = np.greater(config["qdob.aperiodic_cutoff"], 0)
    aperiodic = rounded(law.aperiodic_cutoff) * (1.0 if switches.all() else switches)
    changes: dict[str, Any] = {
        "qdob.separation_frequency": rounded(2 * np.arctan(law.learning_gain) / config.qdob.period),
        "qdob.harmonic_cutoff": scorer.cutoffs[design.filters.item()],
        "qdob.inverse_model_cutoff": rounded(law.inverse_model_cutoff),
        "qdob.aperiodic_cutoff": np.asarray(aperiodic).tolist(),
        "qdob.lead": design.leads.item(),
    }
    for joint, inertia in zip(config.joints, config.inertia, strict=True):
        changes[f"gains.{joint}.kp"] = rounded(law.kp * inertia)
        changes[f"gains.{joint}.kd"] = rounded(law.kd * inertia)
        changes[f"gains.{joint}.derivative_cutoff"] = rounded(law.derivative_cutoff)
    return changes


def _stands(config: ControllerConfig, coupling: Coupling | None, inertia_error: float) -> bool:
    """Put the rounded result to the full test, as the search saw only a few corners."""
    learning = config.replace({"observer": "qdob", "qdob.compensate": True})
    laws = laws_to_test(learning)
    cases = [(law.apart(), config.inertia[:, None, None]) for law in laws]
    cases += [(law, coupling.masses) for law in laws] if coupling else []
    return all(
        loop_margins(law, masses * scale, delay, verdict_only=True).stable.all()
        for law, masses in cases
        for scale in (1 - inertia_error, 1 + inertia_error)
        for delay in {0, config.loop_delay + 1}
    )
