"""The error of a run that has no period, such as a post-mortem or a program of goals."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from qdob_ros.analysis.end_effector import Kinematics
from qdob_ros.analysis.logs.log import Log
from qdob_ros.analysis.period import FEWEST_SAMPLES, idle_channels
from qdob_ros.analysis.run_analysis import Analysis
from qdob_ros.analysis.sampling import Gaps, find_gaps, sample_time_of
from qdob_ros.analysis.spectrum import Spectrum, mean_spectrum
from qdob_ros.analysis.totals import (
    MEASURED_NOTE,
    Totals,
    analysed_signal,
    extremes,
    missing_note,
    prismatic_mask,
)
from qdob_ros.arrays import Array, Mask
from qdob_ros.errors import InputError

_STRETCH = 8.0  # s; the spectrum's lines are then 0.8 rad/s apart, well below any loop's bandwidth


@dataclass(frozen=True)
class TimeAnalysis(Totals):
    """The fields mean what they do in `Analysis`."""

    source: str
    joints: tuple[str, ...]
    is_error: bool
    sample_time: float
    gaps: Gaps

    window: tuple[float, float]
    """Start and end of what the figures describe, in s."""

    rms: Array
    peak: Array
    spectrum: Spectrum
    trace_time: Array
    trace: Array
    parameters: Mapping[str, Any]
    notes: tuple[str, ...]
    prismatic: Mask
    parked_joints: tuple[str, ...] = ()


AnyAnalysis = Analysis | TimeAnalysis


def analyze_in_time(
    log: Log, start: float | None = None, end: float | None = None, model: Kinematics | None = None
) -> TimeAnalysis:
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
    gaps = find_gaps(log.time, sample_time)
    return TimeAnalysis(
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
        parameters=log.parameters,
        notes=(*notes, *missing_note(gaps, len(log.time))),
        prismatic=prismatic_mask(log, model),
        parked_joints=tuple(compress(log.joints, parked)),
    )
