"""Puts decoded controller states back into the order in which they came."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qdob_ros.analysis.logs.decoding import Samples
from qdob_ros.analysis.logs.repair import add_error
from qdob_ros.arrays import Array


class TrackingSample(NamedTuple):
    """One controller state. The reference is zero if the state has none."""

    joints: tuple[str, ...]
    stamp_ns: int
    reference: Array
    error: Array

    effort: Array
    """NaN if none was commanded."""


def unbroken_samples(groups: Iterable[Samples]) -> list[list[TrackingSample]]:
    """Return the states that tell the error, split where the joints change or time goes back."""
    found: dict[int, TrackingSample] = {}
    for group in groups:
        if (error := add_error(group.signals).get("error")) is not None:
            reference = group.signals.get("reference", np.zeros_like(error))
            effort = group.signals.get("effort", np.full_like(error, np.nan))
            stamps = group.stamps.tolist()
            rows = zip(group.indices.tolist(), stamps, reference, error, effort, strict=True)
            found.update((index, TrackingSample(group.joints, *row)) for index, *row in rows)
    parts: list[list[TrackingSample]] = []
    for _, sample in sorted(found.items()):
        last = parts[-1][-1] if parts else None
        if not last or last.joints != sample.joints or last.stamp_ns > sample.stamp_ns:
            parts.append([])
        parts[-1].append(sample)
    return parts
