"""From a log to everything that a report says about it."""

import math
from dataclasses import replace
from itertools import compress

import numpy as np

from qdob_ros.analysis.end_effector import Kinematics, end_effector_errors
from qdob_ros.analysis.logs.log import Log
from qdob_ros.analysis.period import idle_channels, turning_channels
from qdob_ros.analysis.period_choice import NoPeriodError, check_length, period_of
from qdob_ros.analysis.prediction import predict
from qdob_ros.analysis.result import Analysis
from qdob_ros.analysis.sampling import Gaps, find_gaps, interpolate, sample_time_of
from qdob_ros.analysis.settings import parameters_at, tunings
from qdob_ros.analysis.spectrum import (
    Periods,
    fold,
    harmonics_of,
    spectrum_of,
    whole_periods,
)
from qdob_ros.analysis.steady_state import (
    FEWEST_PERIODS,
    SAME_REFERENCE,
    repeating_periods,
    settling_periods,
)
from qdob_ros.analysis.totals import (
    MEASURED_NOTE,
    analysed_signal,
    extremes,
    missing_note,
    prismatic_mask,
)
from qdob_ros.arrays import Array
from qdob_ros.errors import InputError

__all__ = ["NoPeriodError", "analyze"]

_ADVANCE_POINTS = 1001  # pairs of samples from which a spindle's mean speed is taken
_SAME_MEASUREMENT = 0.2  # of the motion's size; a measured signal has noise and a transient too
_LEAST_MEASURED = 0.25  # of the analysed periods; with less, the result is mostly interpolation
_MOST_UNSEEN = 0.01  # of the period; the harmonics are then uncertain by about that share


def analyze(
    log: Log,
    period: float | None = None,
    start: float | None = None,
    end: float | None = None,
    model: Kinematics | None = None,
) -> Analysis:
    """Analyse the whole periods of `log` between `start` and `end`, in s from its first sample.

    Without `period` it is found. Without `start`, the periods before the error settles are left
    out. Periods in which the commanded motion does not repeat are always left out at the end.
    """
    notes = list(log.notes)
    signal = analysed_signal(log)
    sample_time = sample_time_of(log.time)
    if period is None:
        period = period_of(log, start, end)
    check_length(log, period, sample_time, start or 0.0, end)
    if log.error is None:
        signal = _measured(log, signal, period, notes)

    # The periods before `start` are kept too, to show how the error settled.
    skipped = math.floor((start or 0.0) / period + 1e-6)
    origin = (start or 0.0) - skipped * period
    count = whole_periods(min(log.time[-1], end or math.inf) - origin, period, sample_time)
    error = fold(log.time, signal, origin, period, count, sample_time)
    reference = None
    if log.reference is not None:
        reference = fold(log.time, log.reference, origin, period, count, sample_time).unwound()
    motion = error if log.error is None else reference
    steady = _steady_periods(log, error, motion, None if start is None else skipped, notes)
    settled, parked = error.part(steady.start, steady.stop), np.zeros(len(log.joints), bool)
    if log.error is None:
        mean = settled.mean.mean(axis=0)
        signal, settled = signal - mean, replace(settled, values=settled.values - mean)
        parked = idle_channels(settled.values.reshape(-1, len(mean)))

    edges = np.searchsorted(log.time, origin + period * np.arange(count + 1) - sample_time / 100)
    period_rms, period_peak = _period_statistics(signal, edges)
    rows = slice(edges[steady.start], edges[steady.stop])
    if settled.measured.mean() < _LEAST_MEASURED or rows.start == rows.stop:
        raise InputError(f"{log.source} is mostly gaps in the periods to analyse. Change --start.")
    gaps = find_gaps(log.time, sample_time)
    notes += _gap_notes(gaps, settled, len(log.time))
    spectrum = spectrum_of(settled.newest(), period)

    window = (settled.start, settled.start + len(steady) * period)
    prismatic, parameters = prismatic_mask(log, model), parameters_at(log, window[1])
    commanded = None if reference is None else reference.part(steady.start, steady.stop)
    prediction = end_effector = None
    if log.error is not None:
        repeats = commanded is not None and repeating_periods(commanded, SAME_REFERENCE)
        amplitudes = (
            harmonics_of(_without_rotation(commanded.mean)) if commanded and repeats else None
        )
        prediction = predict(log.joints, spectrum, amplitudes, period, parameters, prismatic)
    if model is not None and commanded and log.reference is not None:
        trace = (log.time, log.reference, signal)
        end_effector = end_effector_errors(model, commanded, settled, trace)
    elif model is not None:
        notes.append("The end effector's error needs both the reference and the position.")
    return Analysis(
        log.source,
        log.joints,
        log.error is not None,
        sample_time,
        gaps,
        window=window,
        period=period,
        cycle_starts=origin + period * np.arange(count),
        cycle_rms=period_rms,
        cycle_peak=period_peak,
        steady=steady,
        rms=_even_rms(log.time[rows], signal[rows], settled),
        peak=np.nanmax(period_peak[steady.start : steady.stop], axis=0),
        harmonics=harmonics_of(settled.mean),
        spectrum=spectrum,
        mean_cycle=settled.mean,
        repeating_share=_repeating_share(settled),
        prediction=prediction,
        end_effector=end_effector,
        trace_time=extremes(log.time[:, None])[:, 0],
        trace=extremes(signal),
        parameters=parameters,
        notes=tuple(notes),
        prismatic=prismatic,
        parked_joints=tuple(compress(log.joints, parked)),
    )


def _without_rotation(angles: Array) -> Array:
    """Take the steady turning of continuous joints out of one period, as it has no harmonics."""
    turns = np.round((angles[-1] - angles[0]) / math.tau) * math.tau
    return angles - np.outer(np.arange(len(angles)) / len(angles), turns)


def _measured(log: Log, position: Array, period: float, notes: list[str]) -> Array:
    """Return measured positions without the steady turning of continuous joints."""
    notes.append(MEASURED_NOTE)
    if not (turning := turning_channels(position)).any():
        return position
    names = ", ".join(compress(log.joints, turning))
    notes.append(f"The steady turning of {names} was left out.")
    # Positions a whole number of periods apart give the advance, however uneven the speed.
    span = max(int(log.time[-1] / period / 2), 1) * period
    at = np.linspace(0, log.time[-1] - span, _ADVANCE_POINTS)
    early, late = (interpolate(log.time, position, x, math.inf)[0] for x in (at, at + span))
    return position - np.outer(log.time, turning * np.median(late - early, axis=0) / span)


def _steady_periods(
    log: Log, error: Periods, motion: Periods | None, first: int | None, notes: list[str]
) -> range:
    chosen = range(first or 0, len(error))
    if motion is not None:
        tolerance = _SAME_MEASUREMENT if log.error is None else SAME_REFERENCE
        run = repeating_periods(motion.part(chosen.start), tolerance)
        if run is not None:
            chosen = chosen[run.start if first is None else 0 : run.stop]
        elif log.error is not None:
            notes.append(f"The reference does not repeat every {error.period:.6g} s.")
    if chosen.stop < len(error):
        notes.append(
            f"The motion stops or changes by {error.start + (chosen.stop + 1) * error.period:.5g} "
            "s. What follows its last whole period was left out; --start reaches a later motion."
        )
    if first is None:
        chosen = _of_one_tuning(log, error, chosen)
        chosen = chosen[settling_periods(error.part(chosen.start, chosen.stop)) :]
    return chosen


def _of_one_tuning(log: Log, error: Periods, chosen: range) -> range:
    """Return the last of the chosen periods that ran with the same parameters, if enough did."""
    for start, end in reversed(tunings(log)):
        first = max(math.ceil((start - error.start) / error.period), chosen.start)
        stop = int(min((end - error.start) / error.period, chosen.stop))
        if stop - first >= FEWEST_PERIODS:
            return range(first, stop)
    raise NoPeriodError(
        f"The parameters in {log.source} never stay the same for {FEWEST_PERIODS} whole periods. "
        "Record for longer after a change, or give --start to mix the periods after that time."
    )


def _period_statistics(signal: Array, edges: np.ndarray) -> tuple[Array, Array]:
    rms, peak = np.full((2, len(edges) - 1, signal.shape[1]), np.nan)
    for index in np.flatnonzero(np.diff(edges)):
        samples = signal[edges[index] : edges[index + 1]]
        rms[index], peak[index] = np.sqrt(np.mean(samples**2, axis=0)), np.abs(samples).max(axis=0)
    return rms, peak


def _even_rms(time: Array, signal: Array, folded: Periods) -> Array:
    """Return the RMS of the samples themselves, with a phase that gaps hid counted in full."""
    coverage = folded.measured.sum(axis=0)
    phases = np.round((time - folded.start) / folded.period * len(coverage)).astype(int)
    weights = 1 / np.maximum(coverage, 1)[phases % len(coverage)]
    return np.sqrt(np.einsum("n,nj,nj->j", weights, signal, signal) / weights.sum())


def _repeating_share(folded: Periods) -> Array:
    scatter = np.nanmean(folded.scatter(folded.mean), axis=0)
    pattern = np.mean(folded.mean**2, axis=0)
    # The mean of K periods still holds 1/K of what does not repeat.
    aperiodic = scatter * len(folded) / (len(folded) - 1)
    total = pattern + scatter
    return np.where(total > 0, np.clip(1 - aperiodic / np.maximum(total, 1e-300), 0, 1), 0.0)


def _gap_notes(gaps: Gaps, steady: Periods, samples: int) -> list[str]:
    notes = missing_note(gaps, samples)
    if len(gaps.starts):
        longest = np.argmax(gaps.lengths)
        notes.append(
            f"Gaps: {len(gaps.starts)}, the longest of {gaps.lengths[longest]:.3g} s at "
            f"{gaps.starts[longest]:.6g} s. The harmonics come from the other periods there."
        )
    unseen = 1 - steady.measured.any(axis=0).mean()
    if unseen > _MOST_UNSEEN:
        notes.append(
            f"{100 * unseen:.2g} % of the period is in a gap in every period, so the harmonics are "
            "uncertain."
        )
    return notes
