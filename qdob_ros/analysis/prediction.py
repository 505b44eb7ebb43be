"""What the paper's QDOB would leave of an error that was recorded without one.

Two things remain. One is the recorded spectrum times the sensitivity S of the observer
alone: what does not repeat, and what lies above ω_a. The other is the observer's own: its inverse
model W lags, so it makes the joint follow a late acceleration, and the PD law has to make up
M·s² − W times the reference.

This is linear theory. It knows nothing of how friction changes once the arm follows better, and
nothing of stability, which `qdob check` tests.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qdob_ros.analysis.settings import Settings
from qdob_ros.analysis.spectrum import Spectrum
from qdob_ros.arrays import Array, Mask
from qdob_ros.stability.loop import ideal_inertia, loop_around
from qdob_ros.stability.transfer import LinearLaw
from qdob_ros.units import main_joints

_PAPER_CUTOFF = 50.0  # rad/s; the ω_a of the paper's arm
_FEWEST_HARMONICS = 10.5  # below ω_a for a short period; the half keeps ω_a off a harmonic


@dataclass(frozen=True)
class Prediction:
    """A QDOB for the recorded error, and what it would leave."""

    period: float
    """L, in s."""

    separation_frequency: float
    """ρ = π/(2L), in rad/s. Less learns more slowly, and more costs margin of stability."""

    harmonic_cutoff: float
    """ω_a, in rad/s."""

    rms: Array
    """Of each joint's error, once settled."""

    caveat: str
    """What had to be assumed, if anything."""

    total_rms: float
    """Over the revolute joints, or over all if all are prismatic."""


def predict(
    joints: Sequence[str],
    error: Spectrum,
    reference: Array | None,
    period: float,
    parameters: Mapping[str, Any],
    prismatic: Mask | None = None,
) -> Prediction | None:
    """Return the suggested QDOB, or None if the run had one.

    `reference` is the commanded motion's amplitudes, joints by harmonics, where it is known.
    `parameters` are those of the recorded controller, and may be empty.
    """
    settings = Settings(parameters)
    if settings.observer == "qdob":
        return None
    frequencies = error.frequencies[1:]
    nyquist = float(frequencies[-1])
    usual = min(max(_PAPER_CUTOFF, _FEWEST_HARMONICS * 2 * math.pi / period), nyquist / 2)
    cutoff = settings.number("qdob.harmonic_cutoff") or usual
    model_cutoff = np.array(
        [settings.number("qdob.inverse_model_cutoff", name) or 2 * cutoff for name in joints]
    )
    # At the suggested ρ, tan(Lρ/2) is 1.
    law = LinearLaw.observer_alone(model_cutoff, learning_gain=1.0, lead=0, sample_time=0.0)

    plant = ideal_inertia(frequencies)
    ideal_filter = np.where(frequencies < cutoff, np.exp(-1j * frequencies * period), 0)
    sensitivity = loop_around(law, ideal_filter, plant, frequencies).sensitivity
    if settings.observer == "dob" and (dob := settings.number("dob.cutoff")):
        # The QDOB takes the DOB's place, so what that removed comes back first.
        recorded = loop_around(law.conventional(dob), ideal_filter, plant, frequencies)
        sensitivity = sensitivity / recorded.direct_sensitivity

    own, caveat = np.zeros(len(joints)), "Without a reference that repeats, it is too low."
    if reference is not None:
        gains = _gains_per_inertia(joints, settings)
        caveat = ""
        if gains is None:
            # At the paper's ω_a, this is about the mean of √(Kp/M) over the shipped tunings.
            natural = cutoff / 3
            gains = np.tile([natural**2, 2 * natural], (len(joints), 1))
            caveat = (
                f"It assumes a critically damped PD loop of {natural:.3g} rad/s, as the gains "
                "are not known; --config gives them."
            )
        lag = 1 / model_cutoff + (settings.number("sample_time") or 0.0)
        law = replace(law, kp=gains[None, :, 0], kd=gains[None, :, 1])
        own = _lag_power(
            replace(law, inverse_model_cutoff=1 / lag[None]), reference, period, cutoff
        )

    rms = np.sqrt(np.sum(np.abs(error.amplitudes[:, 1:] * sensitivity.T) ** 2 / 2, axis=1) + own)
    main = rms if prismatic is None else rms[main_joints(prismatic)]
    total = float(np.sqrt(np.mean(main**2)))
    return Prediction(period, math.pi / (2 * period), cutoff, rms, caveat, total)


def _lag_power(law: LinearLaw, reference: Array, period: float, cutoff: float) -> Array:
    """Return each joint's mean square error from the lag of the inverse model."""
    harmonics = 2 * np.pi / period * np.arange(1, reference.shape[1] + 1)
    pd, inverse_model = (term[0] for term in law.terms(*law.sines(harmonics)))
    response = (ideal_inertia(harmonics) - inverse_model) / (pd + inverse_model)
    return np.asarray(np.abs(response.T * reference) ** 2 @ (harmonics < cutoff) / 2)


def _gains_per_inertia(joints: Sequence[str], settings: Settings) -> Array | None:
    """Return Kp/M and Kd/M of each joint, if the parameters have them all."""
    rows = []
    for joint in joints:
        kp, kd, inertia = (
            settings.number(f"gains.{joint}.{name}") for name in ("kp", "kd", "inertia")
        )
        if kp is None or kd is None or inertia is None:
            return None
        rows.append([kp / inertia, kd / inertia])
    return np.array(rows)
