"""Two runs side by side, harmonic by harmonic."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qdob_ros.analysis.examination import Examination
from qdob_ros.arrays import Array, Mask
from qdob_ros.errors import InputError
from qdob_ros.units import main_joints

_SAME_PERIOD = 1e-3  # relative; it moves harmonic 50 by only a twentieth of the spacing


@dataclass(frozen=True)
class Comparison:
    """The joints and harmonics that two runs share. The first axis is the run."""

    joints: tuple[str, ...]

    rms: Array
    """Runs by joints."""

    harmonics: Array
    """Runs by joints by harmonics. There are none unless both runs have a period."""

    notes: tuple[str, ...]

    prismatic: Mask
    """The joints that slide. The totals leave them out, unless all do."""

    is_error: bool
    """False if the runs have only measured signals."""

    is_fair: bool
    """False if a run faulted. Its error is then of a part of the work, and cannot win."""

    parameters: dict[str, tuple[Any, Any]]
    """Those that differ, with their value in each run."""

    @property
    def total_rms(self) -> Array:
        """Of each run, over the shared joints."""
        return self.rms_over(main_joints(self.prismatic))

    def rms_over(self, joints: Mask) -> Array:
        """Return the RMS of each run over `joints` of one kind."""
        return np.sqrt(np.mean(self.rms[:, joints] ** 2, axis=1))

    @property
    def total_harmonics(self) -> Array:
        """Runs by harmonics: the amplitudes summed over the shared joints."""
        return self.harmonics[:, main_joints(self.prismatic)].sum(axis=1)


def ratio(pair: Array) -> Array:
    """Return the second run's values over the first's. Below 1, the second is better."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(pair[1] / pair[0])


def compare(one: Examination, other: Examination) -> Comparison:
    """Match the joints of two runs by name."""
    first, second = one.analysis, other.analysis
    joints = tuple(name for name in first.joints if name in second.joints)
    if not joints:
        raise InputError(
            f"The two logs share no joint: one has {', '.join(first.joints)}, and the other "
            f"{', '.join(second.joints)}. For a CSV file, name the joints with --column."
        )
    if first.is_error != second.is_error:
        raise InputError(
            "One log holds errors and the other only measured signals, so they cannot be "
            "compared. Analyse them one at a time."
        )
    notes = []
    if lone := sorted(set(first.joints) ^ set(second.joints)):
        notes.append(f"Only one of the runs has {', '.join(lone)}.")
    count = min(first.harmonics.shape[1], second.harmonics.shape[1])
    harmonics = [run.harmonics[:, :count] for run in (first, second)]
    if count and abs(second.period / first.period - 1) > _SAME_PERIOD:
        notes.append(
            f"The periods differ, {first.period:.6g} s and {second.period:.6g} s, so harmonics of "
            "the same number are at different frequencies."
        )
    runs = [(run, [run.joints.index(name) for name in joints]) for run in (first, second)]
    return Comparison(
        joints,
        rms=np.array([run.rms[rows] for run, rows in runs]),
        harmonics=np.array([each[rows] for each, (_, rows) in zip(harmonics, runs, strict=True)]),
        notes=tuple(notes),
        prismatic=np.logical_or(*(run.prismatic[rows] for run, rows in runs)),
        is_error=first.is_error,
        is_fair=not (one.fault or other.fault),
        parameters={
            name: (value, second.parameters.get(name))
            for name, value in first.parameters.items()
            if second.parameters and second.parameters.get(name) != value
        },
    )
