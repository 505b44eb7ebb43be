"""Learning that is off, that has not settled, or that makes the error grow."""

import math
from typing import NamedTuple

import numpy as np

from qdob_ros.analysis.findings.finding import Evidence, Finding
from qdob_ros.analysis.findings.repetition import LEAST_REPEATING
from qdob_ros.analysis.numbers import percent
from qdob_ros.analysis.settings import retuned_at, rounded
from qdob_ros.arrays import Array

_FEWEST = 3  # periods or runs; two that differ are no trend
_STILL_FALLING = 0.85  # of the RMS, over the last third; a smaller gain is not worth waiting for
_GROWN = 2.0  # times the lowest RMS; the scatter of a sound run stays below that
_STEADILY = 0.75  # share of the steps that go the trend's way
_WORTH_LEARNING = 5  # times the error that is not worth mending; a learned move ends below that
_FASTER = 3  # times the separation frequency, and so about that many times as fast


class _Trend(NamedTuple):
    rms: Array
    """Of each period or run since the last new tuning, in rad."""

    each: str

    @property
    def tail(self) -> Array:
        return self.rms[-max(len(self.rms) // 3, _FEWEST) :]


def _trend(evidence: Evidence) -> _Trend | None:
    analysis, moves = evidence.analysis, evidence.moves
    since = retuned_at(evidence.log, analysis.window[1])
    if analysis.period and analysis.is_error:
        rms = np.sqrt(np.mean(analysis.cycle_rms[:, analysis.main] ** 2, axis=1))
        rms = rms[: analysis.steady.stop][analysis.cycle_starts[: analysis.steady.stop] >= since]
        trend = _Trend(rms[np.isfinite(rms)], "period")
    elif moves is not None and moves.repeated:
        runs = [move.rms[move.starts >= since] for move in moves.repeated]
        usual = int(np.median([len(each) for each in runs]))
        newest = [each[len(each) - usual :] for each in runs if len(each) >= usual]
        trend = _Trend(np.sqrt(np.mean(np.square(newest), axis=0)), "run")
    else:
        return None
    if len(trend.rms) < _FEWEST or trend.rms[-1] < evidence.floor[analysis.main].max():
        return None
    return trend


def growing_error(evidence: Evidence) -> Finding | None:
    """Find an error that keeps rising."""
    if not (trend := _trend(evidence)):
        return None
    tail, floor = trend.tail, evidence.floor[evidence.analysis.main].max()
    # A motion that sets off from rest makes the error rise too, but only once.
    goes_on = _STILL_FALLING**0.5 * tail[-1] > tail[(len(tail) - 1) // 2]
    rising = np.mean(np.diff(tail) > 0) >= _STEADILY and _STILL_FALLING * tail[-1] > tail[0]
    if not (goes_on and rising) or tail[-1] < _GROWN * max(trend.rms.min(), floor):
        return None
    learns = evidence.settings.observer == "qdob"
    return Finding(
        "growing",
        "warning",
        f"The error grows from {trend.each} to {trend.each}",
        f"It was down to {evidence.size(trend.rms.min())} RMS. Over the last {len(tail)} "
        f"{trend.each}s it rose from {evidence.size(tail[0])} to {evidence.size(tail[-1])}.",
        "Stop the arm, as the loop may be unstable. "
        + "Lower qdob.harmonic_cutoff. " * learns
        + "Measure the arm with qdob identify, and run qdob check on the result.",
        evidence.settings.scaled(["qdob.harmonic_cutoff"] * learns, 0.5),
    )


def stalled(evidence: Evidence) -> Finding | None:
    """Find moves whose error repeats and stays, although they are being learned."""
    settings, moves = evidence.settings, evidence.moves
    learns = settings.observer == "qdob" and settings.get("qdob.learn_moves")
    if not (learns and moves and moves.repeating_share >= LEAST_REPEATING):
        return None
    trend, floor = _trend(evidence), evidence.floor[evidence.analysis.main].max()
    if not trend or trend.rms[-1] < max(_STILL_FALLING * trend.rms[0], _WORTH_LEARNING * floor):
        return None
    return Finding(
        "stalled",
        "warning",
        "Learning is on, but gains nothing",
        f"Over {len(trend.rms)} {trend.each}s the error went from {evidence.size(trend.rms[0])} to "
        f"{evidence.size(trend.rms[-1])} RMS, though {percent(moves.repeating_share)} of its mean "
        "square is the same in each run.",
        "See with qdob moves whether the moves are frozen, or come as new ones each time. Nothing "
        "is learned while the arm presses on something, or an effort is at its limit. If all that "
        "is well, the error is faster than qdob.harmonic_cutoff: run qdob tune.",
    )


def far_from_settled(evidence: Evidence) -> Finding | None:
    """Find an error that falls quickly when the log ends, or a QDOB that could learn faster."""
    trend = _falling(evidence)
    return _unsettled(evidence, trend) if trend and _is_far(evidence, trend) else None


def nearly_settled(evidence: Evidence) -> Finding | None:
    """Find an error that still falls, but so slowly that other advice is worth more."""
    trend = _falling(evidence)
    return _unsettled(evidence, trend) if trend and not _is_far(evidence, trend) else None


def _falling(evidence: Evidence) -> _Trend | None:
    if not (trend := _trend(evidence)) or evidence.settings.observer in ("dob", "none"):
        return None
    tail = trend.tail
    # A run that has learned all in its first steps only creeps after them.
    goes_on = tail[-1] < _STILL_FALLING**0.5 * tail[(len(tail) - 1) // 2]
    steadily = np.mean(np.diff(tail) < 0) >= _STEADILY
    return trend if goes_on and steadily and tail[-1] < _STILL_FALLING * tail[0] else None


def _is_far(evidence: Evidence, trend: _Trend) -> bool:
    slow = trend.each == "period" and _faster_learning(evidence)
    return bool(slow or trend.rms[-1] < _STILL_FALLING * trend.rms[-2])


def _unsettled(evidence: Evidence, trend: _Trend) -> Finding:
    tail = trend.tail
    advice = f"Run more {trend.each}s. With qdob.warm_start, what was learned outlasts a restart."
    changes = _faster_learning(evidence) if trend.each == "period" else {}
    if changes:
        advice += " A higher qdob.separation_frequency learns faster; test it with qdob check."
    return Finding(
        "unsettled",
        "advice",
        "Learning has not settled",
        f"Over the last {len(tail)} of {len(trend.rms)} {trend.each}s the error still fell, from "
        f"{evidence.size(tail[0])} to {evidence.size(tail[-1])} RMS.",
        advice,
        changes,
    )


def _faster_learning(evidence: Evidence) -> dict[str, object]:
    """Return a higher separation frequency ρ, if that stays below the default of π/(2L)."""
    settings, name = evidence.settings, "qdob.separation_frequency"
    period, joints = settings.number("qdob.period"), settings.get("joints")
    if not period or not isinstance(joints, list) or not joints:
        return {}
    values = [_FASTER * (settings.number(name, joint) or math.inf) for joint in joints]
    if max(values) > math.pi / (2 * period):
        return {}
    return {name: [*map(rounded, values)] if len(set(values)) > 1 else rounded(values[0])}


def unlearned(evidence: Evidence) -> Finding | None:
    """Find an error that repeats, in a run of ours that was told to learn nothing."""
    analysis, settings, moves = evidence.analysis, evidence.settings, evidence.moves
    changes: dict[str, object] = {}
    if settings.observer in ("dob", "none"):
        changes = (
            {"qdob.compensate": True}
            if settings.get("observer") == "qdob"
            else {"observer": "qdob"}
        )
    # Goals teach nothing without learn_moves, even if they come in an exact rhythm.
    if moves is not None and moves.repeated and (changes or not analysis.period):
        share, each = moves.repeating_share, "run of a move"
        if settings and not settings.get("qdob.learn_moves"):
            changes["qdob.learn_moves"] = True
    elif analysis.period:
        share, each = analysis.total_repeating_share, "period"
    else:
        return None
    worst = analysis.worst
    if not changes or share < LEAST_REPEATING or analysis.rms[worst] < evidence.floor[worst]:
        return None
    return Finding(
        "unlearned",
        "advice",
        "The error repeats, but nothing learns it",
        f"{percent(share)} of the mean square is the same in each {each}.",
        "Turn learning on, and test the parameter file with qdob check.",
        changes,
    )
