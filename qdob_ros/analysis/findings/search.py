"""Runs every check, and puts causes before their effects."""

from collections.abc import Callable, Iterable

from qdob_ros.analysis.findings import learning, repetition
from qdob_ros.analysis.findings.finding import Evidence, Finding
from qdob_ros.analysis.findings.friction import friction
from qdob_ros.analysis.findings.lag import path_error
from qdob_ros.analysis.findings.payload import changing_payload
from qdob_ros.analysis.findings.reference import unrelated_reference
from qdob_ros.analysis.findings.ringing import ringing
from qdob_ros.analysis.findings.saturation import (
    fatal_rate_saturation,
    lasting_saturation,
    rate_saturation,
    sudden_saturation,
)
from qdob_ros.analysis.findings.timing import late_commands, uneven_samples
from qdob_ros.analysis.period import FEWEST_SAMPLES
from qdob_ros.analysis.settings import SOFTER
from qdob_ros.faults import FaultCode

MOST_FINDINGS = 5

# Late commands make a loop ring, a loop that rings saturates, and each may end in a fault. Uneven
# samples make the effort jump, and any of these spoils what is learned.
_CAUSES_OF_FAULTS = (late_commands, ringing, lasting_saturation, fatal_rate_saturation)
_LIMITS = (sudden_saturation, uneven_samples, rate_saturation)
_LEARNING = (
    changing_payload,
    repetition.wrong_period,
    learning.growing_error,
    learning.stalled,
    repetition.doubtful_period,
)
_ADVICE = (
    learning.far_from_settled,
    learning.unlearned,
    repetition.aperiodic_error,
    friction,
    learning.nearly_settled,
)


def findings_of(evidence: Evidence) -> tuple[Finding, ...]:
    """Return the findings, the most urgent first."""
    if len(evidence.time) < 2 * FEWEST_SAMPLES:
        return tuple(_fault(evidence))

    def run(checks: Iterable[Callable[[Evidence], Finding | None]]) -> list[Finding]:
        return [finding for check in checks if (finding := check(evidence))]

    if unrelated := unrelated_reference(evidence):
        return (unrelated,)
    if evidence.lags:  # The other checks advise on gains that such an arm does not offer.
        return (*_fault(evidence), *run([ringing, path_error]))
    found = run(_CAUSES_OF_FAULTS) + _fault(evidence) + run(_LIMITS)
    # An arm that gives up, rings or diverges shows nothing of how it would track.
    for checks in (_LEARNING, _ADVICE):
        if not (evidence.fault or any(each.cause in ("ringing", "growing") for each in found)):
            found += run(checks)
    return tuple(found[:MOST_FINDINGS])


def _fault(evidence: Evidence) -> list[Finding]:
    if not (faults := evidence.faults):
        return []
    more = f" {len(faults) - 1} more are marked in the plots." if len(faults) > 1 else ""
    cause, changes = faults[0].cause, {}
    advice = "Remove the cause as the message says, and then call the controller's ~/reset."
    if cause and cause.code is FaultCode.THROWN:
        advice += " Until you have found it, halve the joint's kp, kd and inertia together."
        gains = [f"gains.{cause.joint}.{gain}" for gain in ("kp", "kd", "inertia")]
        changes = evidence.settings.scaled(gains, SOFTER)
    return [
        Finding(
            "fault",
            "warning",
            f"There was a fault at {faults[0].time:.5g} s",
            faults[0].text + more,
            advice,
            changes,
            cause.joint or None if cause else None,
        )
    ]
