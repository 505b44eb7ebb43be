"""A payload that changes, of which the controller is neither told nor learns."""

import numpy as np

from qdob_ros.analysis.findings.finding import Evidence, Finding
from qdob_ros.analysis.numbers import number

_ENDS = (0.15, 0.85)  # quantiles; they pass over the moments in which a part is being found
_LEVEL = 0.15  # of the change; within that, the payload is at one of its two ends
_AT_ENDS = 0.6  # of the time; an estimate that only wanders spends less there
_OF_WEIGHT = 0.01  # of the arm's own mass; the fit of a bare arm varies by less
_SUDDEN = 1.0  # s from one level to the other; a fit that only settles drifts for longer


def changing_payload(evidence: Evidence) -> Finding | None:
    """Find a fitted payload that goes to and fro between two levels."""
    fit, analysis = evidence.model, evidence.analysis
    is_told = any("payload.mass" in event.subjects for event in evidence.log.events)
    if fit is None or is_told or evidence.settings.get("learn_model"):
        return None
    light, heavy = np.quantile(fit.payload, _ENDS)
    if heavy - light < _OF_WEIGHT * fit.arm_mass:
        return None
    near = np.abs(fit.payload[:, None] - [light, heavy]) < _LEVEL * (heavy - light)
    level = near.any(axis=1)
    steps = np.diff(near[level, 1].astype(int))[np.diff(fit.times[level]) < _SUDDEN]
    changes = np.count_nonzero(steps)
    if level.mean() < _AT_ENDS or not {-1, 1} <= set(steps.tolist()):
        return None
    if analysis.rms[analysis.worst] < evidence.floor[analysis.worst]:
        return None
    return Finding(
        "payload",
        "advice",
        "The payload changes, and the controller does not know",
        f"From {fit.times[0]:.5g} s to {fit.times[-1]:.5g} s the efforts show {changes} changes "
        f"of about {number(heavy - light)} kg.",
        "Turn learn_model on, which finds each part, or set payload.mass at each grip.",
        {"learn_model": True} if evidence.settings else {},
    )
