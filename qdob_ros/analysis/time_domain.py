"""The error of a run that has no period, such as a post-mortem or a program of goals."""

import math
from itertools import compress

import numpy as np

from qdob_ros.analysis.end_effector import Kinematics
from qdob_ros.analysis.logs.log import Log
from qdob_ros.analysis.period import FEWEST_SAMPLES, idle_channels
from qdob_ros.analysis.result import Analysis
from qdob_ros.analysis.sampling import find_gaps, sample_time_of
from qdob_ros.analysis.settings import parameters_at
from qdob_ros.analysis.spectrum import mean_spectrum
from qdob_ros.analysis.totals import (
    MEASURED_NOTE,
    analysed_signal,
    extremes,
    missing_note,
    prismatic_mask,
)
from qdob_ros.errors import InputError

_STRETCH = 8.0  # s; the spectrum's lines are then 0.8 rad/s apart, well below any loop's bandwidth


def analyze_in_time(
    log: Log, start: float | None = None, end: float | None = None, model: Kinematics | None = None
) -> Analysis:
    """Analyse all of `log` between `start` and `end`, in s from its first sample."""
    signal = analysed_signal(log)
    rows = slice(*np.searchsorted(log.time, [start or 0.0, end or math.inf]))
    if len(time := log.time[rows]) < FEWEST_SAMPLES:
        raise InputError(
            f"{log.source} has {len(time)} samples to analyse, and ends at {log.time[-1]:.6g} s. "
            f"That is too short: it takes {FEWEST_SAMPLES}. Record for longer, or check --start."
        )
    notes, parked = list(log.notes), np.zeros(len(log.joints), bool)
    if log.error is None:
        notes.append(MEASURED_NOTE)
        signal, parked = signal - signal[rows].mean(axis=0), idle_channels(signal[rows])
    sample_time, values = sample_time_of(log.time), signal[rows]
    gaps, no_rows = find_gaps(log.time, sample_time), np.zeros((0, len(log.joints)))
    return Analysis(
        log.source,
        log.joints,
        log.error is not None,
        sample_time,
        gaps,
        window=(float(time[0]), float(time[-1])),
        rms=np.sqrt(np.einsum("nj,nj->j", values, values) / len(values)),
        peak=np.maximum(values.max(axis=0), -values.min(axis=0)),
        spectrum=mean_spectrum(time, values, sample_time, _STRETCH),
        trace_time=extremes(log.time[:, None])[:, 0],
        trace=extremes(signal),
        parameters=parameters_at(log, float(time[-1])),
        notes=(*notes, *missing_note(gaps, len(log.time))),
        prismatic=prismatic_mask(log, model),
        parked_joints=tuple(compress(log.joints, parked)),
        cycle_rms=no_rows,
        cycle_peak=no_rows,
        harmonics=no_rows.T,
        mean_cycle=no_rows,
        repeating_share=np.full(len(log.joints), np.nan),
    )
