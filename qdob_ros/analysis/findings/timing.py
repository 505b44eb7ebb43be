"""Samples that are lost or uneven, and commands that come late."""

import math

import numpy as np

from qdob_ros.analysis.findings.finding import Evidence, Finding
from qdob_ros.analysis.numbers import number, percent
from qdob_ros.analysis.sampling import LATE, find_gaps

_MOST_LOST = 0.02  # of the samples; the controller bridges fewer with no loss worth naming
_MOST_JITTER = 0.15  # of the sample time, RMS; intervals then vary by about a quarter either way
_LATE_SHARE = 0.2  # of the reports; fewer are stalls, and no delay
_PRIORITY = 40  # what the launch on hardware asks for
_HOST = (
    "Give the driver and the controller real-time priority (realtime_priority, and an rtprio "
    "limit that allows it), and keep other load off their cores."
)


def uneven_samples(evidence: Evidence) -> Finding | None:
    """Find samples that are missing, or whose stamps jitter."""
    time, nominal = evidence.time, evidence.analysis.sample_time
    steps, missing = np.diff(time), find_gaps(time, nominal).missing
    lost = missing / (missing + len(time))
    jitter = float(np.sqrt(np.mean((np.minimum(steps, LATE * nominal) / nominal - 1) ** 2)))
    ours = bool(evidence.settings) and not evidence.settings.number("realtime_priority")
    changes = {"realtime_priority": _PRIORITY} if ours else {}
    if lost > _MOST_LOST:
        return Finding(
            "samples",
            "warning",
            f"{percent(lost)} of the samples are lost",
            f"{missing} of {missing + len(time)} samples are missing. The longest interval is "
            f"{number(1e3 * steps.max())} ms, where {number(1e3 * nominal)} ms is usual.",
            f"{_HOST} If missed_samples on /diagnostics stays at 0, only the recorder lost them.",
            changes,
        )
    if (
        jitter > _MOST_JITTER
        and evidence.analysis.is_error
        and not evidence.settings.get("even_sampling")
    ):
        low, high = 1e3 * np.quantile(steps, [0.05, 0.95])
        return Finding(
            "samples",
            "warning",
            "The samples come unevenly",
            f"Nine in ten intervals lie between {number(low)} and {number(high)} ms, around a "
            f"mean of {number(1e3 * nominal)} ms.",
            f"{_HOST} If the drives sample evenly and only the stamps jitter, it does no harm.",
            changes,
        )
    return None


def late_commands(evidence: Evidence) -> Finding | None:
    """Find a latency beyond the `loop_delay` that the gains were tested for."""
    latency, settings = evidence.log.latency, evidence.settings
    sample_time = settings.number("sample_time")
    # A simulator in lockstep waits for the controller, and runs it without a state_timeout.
    if latency is None or not sample_time or not settings.number("state_timeout"):
        return None
    recent = latency.values[
        (latency.time >= evidence.time[0]) & (latency.time <= evidence.time[-1]), 0
    ]
    delay = settings.number("loop_delay") or 0
    if not len(recent) or (late := np.quantile(recent, 1 - _LATE_SHARE)) <= delay * sample_time:
        return None
    return Finding(
        "latency",
        "warning",
        "The commands come later than loop_delay allows",
        f"For a fifth of the time the latency is {number(1e3 * late)} ms or more. loop_delay is "
        f"{delay:g} samples, which is {number(1e3 * delay * sample_time)} ms.",
        f"{_HOST} If the latency stays, raise loop_delay and run qdob tune again.",
        {"loop_delay": math.ceil(late / sample_time)},
    )
