"""An effort that is held at its limit, or changes as fast as it may."""

from dataclasses import replace

import numpy as np

from qdob_ros.analysis.findings.finding import Evidence, Finding
from qdob_ros.analysis.numbers import number, percent
from qdob_ros.analysis.settings import rounded
from qdob_ros.arrays import Array, Mask

_LEAST_AT_LIMIT = 0.005  # of the time; a touch at one reversal costs no accuracy
_LEAST_AT_RATE = 0.05  # of the time; each step of friction meets the rate for a few samples
_LONG_AT_RATE = 0.1  # s; in a collision, the effort has reached its limit sooner
_AT_LIMIT = 1 - 1e-6  # a file may have rounded the effort
_AT_RATE = 0.98  # the limiter goes by the stamps, which a file may have rounded
_FLAT_SAMPLES = 5  # in a row at the very same peak, which no feedback gives while the error changes
_SUDDEN = 0.5  # s; the controller finds a collision or a wrong sign sooner
_ROOM = 2  # times the limit; how much more the joint wanted is hidden by the limit itself


def lasting_saturation(evidence: Evidence) -> Finding | None:
    """Find an effort at its limit, unless that came only in the last moment before a fault."""
    return _saturation(evidence, sudden=False)


def sudden_saturation(evidence: Evidence) -> Finding | None:
    """Find an effort that reached its limit as a fault came, and so is more its effect."""
    return _saturation(evidence, sudden=True)


def _saturation(evidence: Evidence, sudden: bool) -> Finding | None:
    """Look at the joint that spends the most time at its limit."""
    log = evidence.log
    if log.effort is None or log.error is None:
        return None
    efforts, errors = log.effort[evidence.rows].T, log.error[evidence.rows].T
    masks = [
        _at_limit(evidence, joint, efforts[joint], errors[joint]) for joint in range(len(efforts))
    ]
    joint = int(np.argmax([mask.mean() for mask in masks]))
    lead = evidence.time[-1] - evidence.time[masks[joint].argmax()]
    is_sudden = evidence.fault is not None and lead < _SUDDEN
    if masks[joint].mean() < _LEAST_AT_LIMIT or sudden != is_sudden:
        return None
    finding = _effort_finding(evidence, joint, masks[joint], efforts[joint], errors[joint])
    # More torque would only make a collision or a wrong sign worse.
    advice = "It came with the fault, so remove the fault's cause first, and leave the limit."
    return replace(finding, advice=advice, changes={}) if sudden else finding


def fatal_rate_saturation(evidence: Evidence) -> Finding | None:
    """Find an effort that was at its rate limit for long enough to have caused the fault."""
    return _rate_saturation(evidence, fatal=True)


def rate_saturation(evidence: Evidence) -> Finding | None:
    """Find an effort that is at its rate limit, and has caused no fault."""
    return _rate_saturation(evidence, fatal=False)


def _rate_saturation(evidence: Evidence, fatal: bool) -> Finding | None:
    """Look at the joint whose effort is most often held back by its rate limit."""
    if evidence.log.effort is None:
        return None
    efforts = evidence.log.effort[evidence.rows].T
    shares = [_share_at_rate(evidence, joint, effort) for joint, effort in enumerate(efforts)]
    joint = int(np.argmax(shares))
    is_fatal = evidence.fault is not None and shares[joint] * np.ptp(evidence.time) > _LONG_AT_RATE
    if shares[joint] < _LEAST_AT_RATE or fatal != is_fatal:
        return None
    return _rate_finding(evidence, joint, shares[joint])


def _at_limit(evidence: Evidence, joint: int, effort: Array, error: Array) -> Mask:
    """Mark the samples at the limit. That may be the URDF's or unknown, so a flat top counts."""
    size = np.abs(np.nan_to_num(effort))
    limit = evidence.settings.number(f"limits.{evidence.log.joints[joint]}.effort")
    top: Mask = (size >= _AT_LIMIT * size.max()) & (size > 0)
    if limit and size.max() >= _AT_LIMIT * limit:
        return np.asarray(size >= _AT_LIMIT * limit)
    flat = np.lib.stride_tricks.sliding_window_view(top, _FLAT_SAMPLES).all(axis=1)
    is_clipped = flat.any() and np.ptp(error[top]) > evidence.floor[joint] and not top.all()
    return top & (is_clipped and np.ptp(size[top]) <= 1e-12 * size.max())


def _share_at_rate(evidence: Evidence, joint: int, effort: Array) -> float:
    rate = evidence.settings.number(f"limits.{evidence.log.joints[joint]}.effort_rate")
    steps = np.abs(np.diff(np.nan_to_num(effort))) / np.diff(evidence.time)
    return float(np.mean(steps >= _AT_RATE * rate)) if rate else 0.0


def _effort_finding(
    evidence: Evidence, joint: int, limited: Mask, effort: Array, error: Array
) -> Finding:
    name, limit = evidence.log.joints[joint], float(np.abs(effort[limited]).max())
    key = f"limits.{name}.effort"
    return Finding(
        "saturation",
        "warning",
        f"The effort of {name} is at its limit",
        f"It is at {number(limit)} {evidence.units(joint).effort} for {percent(limited.mean())} "
        f"of the time, first at {evidence.time[limited.argmax()]:.5g} s. The joint's error "
        f"reaches {evidence.size(np.abs(error).max(), joint)}.",
        f"Slow the motion down, or lighten the load. Raise {key}, and the URDF's limit, only as "
        "far as the drive and the gear allow.",
        {key: rounded(_ROOM * limit)} if evidence.settings.number(key) else {},
        name,
    )


def _rate_finding(evidence: Evidence, joint: int, share: float) -> Finding:
    name = evidence.log.joints[joint]
    key = f"limits.{name}.effort_rate"
    return Finding(
        "saturation",
        "warning",
        f"The effort of {name} changes as fast as its limit lets it",
        f"It changes at {key}, {number(evidence.settings.number(key) or 0)} "
        f"{evidence.units(joint).effort}/s, for {percent(share)} of the time. That delays the "
        "feedback, and can make the joint ring.",
        f"Raise {key} as far as the drive allows, or make the motion smoother.",
        evidence.settings.scaled([key], _ROOM**2),
        name,
    )
