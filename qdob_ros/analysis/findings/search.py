"""Runs every check, and puts causes before their effects."""

from qdob_ros.analysis.findings import learning, repetition
from qdob_ros.analysis.findings.finding import Evidence, Finding
from qdob_ros.analysis.findings.friction import friction
from qdob_ros.analysis.findings.ringing import ringing
from qdob_ros.analysis.findings.saturation import saturation
from qdob_ros.analysis.findings.timing import late_commands, uneven_samples
from qdob_ros.analysis.period import FEWEST_SAMPLES

MOST_FINDINGS = 5

# Late commands make a loop ring, a loop that rings saturates, and either makes the error grow.
_WARNINGS = (
    late_commands,
    ringing,
    saturation,
    uneven_samples,
    repetition.wrong_period,
    learning.growing_error,
    repetition.doubtful_period,
)
_ADVICE = (learning.unsettled, learning.unlearned, repetition.aperiodic_error, friction)


def findings_of(evidence: Evidence) -> tuple[Finding, ...]:
    """Return the findings, the most urgent first."""
    found = [*_fault(evidence)]
    if len(evidence.time) >= 2 * FEWEST_SAMPLES:
        found += [finding for check in _WARNINGS if (finding := check(evidence))]
        # An arm that faults or rings shows nothing of how it would track.
        if not any(finding.cause in ("fault", "ringing", "growing") for finding in found):
            found += [finding for check in _ADVICE if (finding := check(evidence))]
    return tuple(found[:MOST_FINDINGS])


def _fault(evidence: Evidence) -> list[Finding]:
    if not (faults := evidence.faults):
        return []
    more = f" {len(faults) - 1} more are marked in the plots." if len(faults) > 1 else ""
    return [
        Finding(
            "fault",
            "warning",
            f"There was a fault at {faults[0].time:.5g} s",
            faults[0].text + more,
            "Remove the cause, and then call the controller's ~/reset. docs/faults.md gives the "
            "cause and the cure of each message.",
        )
    ]
