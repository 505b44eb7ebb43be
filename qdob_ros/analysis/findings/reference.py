"""A position that has nothing to do with its reference, as when the columns are mixed up."""

import math

import numpy as np

from qdob_ros.analysis.findings.finding import Evidence, Finding
from qdob_ros.units import threshold_scale

_FAR = 0.3  # rad RMS; more than the limpest gains that activate let a joint sag
_OF_MOTION = 0.5  # of the motion's own RMS; an arm that only lags stays nearer
_SAME_FACTOR = 0.1  # relative


def unrelated_reference(evidence: Evidence) -> Finding | None:
    """Find the joint that is farthest from following its reference."""
    log = evidence.log
    if log.reference is None or log.error is None or evidence.fault:
        return None
    reference, error = log.reference[evidence.rows], log.error[evidence.rows]
    position, rms = reference - error, np.sqrt(np.mean(error**2, axis=0))
    least = np.maximum(
        _FAR * threshold_scale(evidence.analysis.prismatic),
        _OF_MOTION * np.maximum(reference.std(axis=0), position.std(axis=0)),
    )
    if rms[joint := int((rms / least).argmax())] < least[joint]:
        return None
    name = log.joints[joint]
    text = f"They are {evidence.size(rms[joint], joint)} RMS apart, which is no tracking error."
    advice = (
        "Make sure that the two are of the same joint, and in the same unit. In a CSV file, name "
        "them with --column. If they are right, the joint is blocked or not driven."
    )
    signals = {"reference": reference[:, joint], "position": position[:, joint]}
    for (large, degrees), (small, radians) in (signals.items(), reversed(signals.items())):
        if np.linalg.norm(degrees * math.pi / 180 - radians) < _SAME_FACTOR * np.linalg.norm(
            radians
        ):
            text += f" The {large} is in degrees, and the {small} in radians."
            advice = f"Record both in radians, or end the {large}'s heading with [deg]."
    title = f"The position of {name} does not follow its reference"
    return Finding("reference", "warning", title, text, advice, joint=name)
