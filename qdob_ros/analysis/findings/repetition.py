"""An error that does not repeat, or that repeats with another period than the QDOB's."""

import math

import numpy as np

from qdob_ros.analysis.findings.finding import Evidence, Finding
from qdob_ros.analysis.numbers import number, percent
from qdob_ros.analysis.period import find_period
from qdob_ros.analysis.result import Analysis
from qdob_ros.analysis.sampling import interpolate
from qdob_ros.analysis.settings import FIRMER, rounded

LEAST_REPEATING = 0.5
"""Share of the mean square. Removing less than that leaves over 0.7 of the RMS."""

_SAME_PERIOD = 3e-4  # relative; the tenth harmonic is then a hundredth of a turn out of phase
_TRACKED = 0.05  # relative; the reach of qdob.track_period
_OWN_PERIOD = 0.3  # mismatch below which an error has a period of its own
_APART = 0.01  # relative; the least difference between that period and the motion's
_SEARCH_POINTS = 20_000  # bounds the cost of looking for that
_SLOW_HARMONICS = 10  # an error whose own period is shorter than theirs is a ringing or a ripple
_EXACT = 0.005  # share of a motion's variance that may change from one period to the next
_COMPARED_PERIODS = 16  # the newest
_POINTS = 40  # in a period, at which two are compared
_AVERAGED = 10  # values for each of those, against a sensor's noise


def wrong_period(evidence: Evidence) -> Finding | None:
    """Find a `qdob.period` that is no whole number of the motion's, or of the error's."""
    analysis, settings, log = evidence.analysis, evidence.settings, evidence.log
    if not analysis.period or not analysis.is_error or settings.observer != "qdob":
        return None
    given = settings.number("qdob.period")
    if not given or analysis.total_rms < evidence.floor[analysis.main].max():
        return None
    moves = log.reference is not None and bool(np.ptp(log.reference[evidence.rows], axis=0).any())
    if moves and (speeds := log.speeds()) is not None and np.median(speeds[evidence.rows]) < 1:
        return None  # The QDOB has slowed down with the motion.
    if moves and (
        settings.get("qdob.follow_period") or (evidence.moves and settings.get("qdob.learn_moves"))
    ):
        given = analysis.period
    subject, true = ("motion" if moves else "error"), analysis.period
    if moves and _fits(given, true):
        subject, true = "error", _own_period(evidence, analysis) or given
    wanted = true * max(round(given / true), 1)
    tracked = settings.get("qdob.track_period") and abs(wanted / given - 1) < _TRACKED
    if _fits(given, true) or tracked or (subject == "error" and _SLOW_HARMONICS * true < given):
        return None
    changes: dict[str, object] = {"qdob.period": float(f"{wanted:.6g}")}
    advice = f"Set qdob.period to the {subject}'s period, or to a whole number of them."
    if subject == "motion":
        advice += " With qdob.follow_period, the controller takes it from each periodic trajectory."
    elif moves:
        advice, changes = (
            "Something disturbs the arm with a period of its own. Time the motion so that its "
            "period is a whole number of the disturbance's.",
            {},
        )
    else:
        advice += " If that period drifts, turn qdob.track_period on."
        if settings.get("qdob.follow_period") and not settings.get("qdob.track_period"):
            advice += " Turn qdob.follow_period off, as an arm at rest learns nothing with it."
            changes["qdob.follow_period"] = False
    return Finding(
        "period",
        "warning",
        f"The QDOB's period is not that of the {subject}",
        f"The {subject} repeats every {true:.6g} s, and the QDOB learns with {given:.6g} s. So "
        f"each correction acts {number(1e3 * abs(given - wanted))} ms "
        f"{'late' if given > wanted else 'early'}.",
        advice,
        changes,
    )


def _fits(given: float, true: float) -> bool:
    return abs(true * max(round(given / true), 1) / given - 1) <= _SAME_PERIOD


def _own_period(evidence: Evidence, analysis: Analysis) -> float | None:
    """Return the period of an error that does not repeat with the motion, if it has one."""
    if evidence.log.error is None or analysis.total_repeating_share >= LEAST_REPEATING:
        return None
    every = len(evidence.time) // _SEARCH_POINTS + 1
    found = find_period(
        evidence.time[::every], evidence.log.error[evidence.rows][::every, analysis.worst, None]
    )
    is_slow = found and found.length > analysis.period / _SLOW_HARMONICS
    if not found or not is_slow or found.mismatch > _OWN_PERIOD:
        return None
    # Noise makes the motion's own period look a little off, and sticking may double it.
    short, long = sorted((found.length, analysis.period))
    return found.length if abs(short * round(long / short) - long) > _APART * long else None


def doubtful_period(evidence: Evidence) -> Finding | None:
    """Find a motion that only nearly repeats, as the parts of a longer period do."""
    analysis, log = evidence.analysis, evidence.log
    motion = log.position if log.error is None else log.reference
    if not analysis.period or motion is None:
        return None
    starts = analysis.cycle_starts[: analysis.steady.stop + 1][-_COMPARED_PERIODS:]
    at = starts[:, None] + np.linspace(0, analysis.period, _POINTS * _AVERAGED, endpoint=False)
    values = interpolate(log.time, motion, at.ravel(), 0.0)[0][:, analysis.main]
    periods = values.reshape(len(starts), _POINTS, _AVERAGED, -1).mean(axis=2)
    sizes, changes = (x.var(axis=1).sum(axis=1) for x in (periods, np.diff(periods, axis=0)))
    moving = np.minimum(sizes[1:], sizes[:-1]) > sizes.max() / 10 + 1e-20
    # The lower median passes over a start, a stop and a gap.
    shares = np.sort(changes[moving] / (2 * sizes[1:][moving]))
    if not len(shares) or (share := shares[(len(shares) - 1) // 2]) < _EXACT:
        return None
    return Finding(
        "period",
        "warning",
        f"The log does not repeat exactly every {analysis.period:.4g} s",
        f"{percent(share)} of the motion's variance changes from one period to the next, and too "
        "slowly to be noise. The true period may be a multiple of this one, of which the log "
        "holds fewer than two.",
        "Record at least two whole periods. If you know the period, give --period.",
    )


def aperiodic_error(evidence: Evidence) -> Finding | None:
    """Find an error of which most is new in each period or run."""
    analysis, settings = evidence.analysis, evidence.settings
    if analysis.period:
        share, each = analysis.total_repeating_share, "period"
    elif evidence.moves is not None and evidence.moves.repeated:
        share, each = evidence.moves.repeating_share, "run of a move"
    else:
        return None
    joint, name = analysis.worst, analysis.joints[analysis.worst]
    if (
        not analysis.is_error
        or share >= LEAST_REPEATING
        or analysis.rms[joint] < evidence.floor[joint]
    ):
        return None
    changes: dict[str, object] = dict(
        settings.scaled([f"gains.{name}.{gain}" for gain in ("kp", "kd")], FIRMER)
    )
    kp, inertia = (settings.number(f"gains.{name}.{gain}") for gain in ("kp", "inertia"))
    advice = f"Raise the gains of {name}, as far as qdob check allows."
    if settings.observer == "qdob" and not settings.number("qdob.aperiodic_cutoff", name):
        advice = "Turn qdob.aperiodic_cutoff on, and test the value with qdob check."
        if kp and inertia:
            changes = {"qdob.aperiodic_cutoff": rounded(math.sqrt(kp / inertia) / 2)}
    return Finding(
        "aperiodic",
        "advice",
        "Most of the error does not repeat",
        f"Only {percent(share)} of the mean square is the same in each {each}, and no learning "
        f"can remove the rest. It is largest on {name}, with "
        f"{evidence.size(analysis.rms[joint], joint)} RMS.",
        f"Look for what changes, such as a cable, a load or a shaking floor. {advice}",
        changes,
        name,
    )
