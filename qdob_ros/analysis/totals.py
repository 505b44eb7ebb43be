"""What an analysis takes from a log, with a period or without one."""

import math

import numpy as np

from qdob_ros.analysis.end_effector import Kinematics
from qdob_ros.analysis.logs.log import Log
from qdob_ros.analysis.sampling import Gaps
from qdob_ros.arrays import Array, Mask
from qdob_ros.errors import InputError

MEASURED_NOTE = "The log has no reference and no error, so the measured signals are analysed."

_TRACE_BINS = 3000  # several to a pixel of the picture


def analysed_signal(log: Log) -> Array:
    """Return the error or, of a log that has none, the measured positions."""
    signal = log.position if log.error is None else log.error
    if signal is None:
        raise InputError(f"{log.source} has neither errors nor positions.")
    return signal


def prismatic_mask(log: Log, model: Kinematics | None) -> Mask:
    """Return the joints that slide. A model knows better than the log's headings."""
    return getattr(model, "prismatic", np.isin(log.joints, log.prismatic_joints))


def rms_over(rms: Array, joints: Mask) -> float:
    """Return the RMS over `joints`, given that of each joint."""
    return float(np.sqrt(np.mean(rms[joints] ** 2)))


def missing_note(gaps: Gaps, samples: int) -> list[str]:
    """Return the note on the samples that a log of `samples` lacks, if it lacks any."""
    share = gaps.missing / (gaps.missing + samples)
    return [f"{gaps.missing} samples are missing, which is {100 * share:.2g} %."] * (share > 0)


def extremes(values: Array, bins: int = _TRACE_BINS) -> Array:
    """Thin out samples by channels for drawing: each bin keeps its lowest and highest value."""
    size = math.ceil(len(values) / bins)
    if size <= 2:
        return values.copy()
    edges = np.arange(0, len(values), size)
    low, high = np.fmin.reduceat(values, edges), np.fmax.reduceat(values, edges)
    falls = values[edges] > values[np.minimum(edges + size, len(values)) - 1]
    pairs = np.stack([np.where(falls, high, low), np.where(falls, low, high)], axis=1)
    return pairs.reshape(-1, values.shape[1])
