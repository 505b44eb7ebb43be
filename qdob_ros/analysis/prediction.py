"""What the paper's QDOB would leave of an error that was recorded without one.

Two things remain. One is the recorded spectrum times the sensitivity S = 1 / (1 + Γ), with
Γ = tan(Lρ/2) · B · (1 + Φ) / (1 − Φ): what does not repeat, and what lies above ω_a. The other is
the observer's own: its inverse model lags, so it makes the joint follow a late acceleration, and
the PD law has to make up M·s²·(1 − B) times the reference.

This is linear theory. It knows nothing of how friction changes once the arm follows better, and
nothing of stability, which `qdob check` tests.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qdob_ros.analysis.spectrum import Spectrum
from qdob_ros.arrays import Array

_PAPER_CUTOFF = 50.0
_FEWEST_HARMONICS = 10.5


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

    @property
    def total_rms(self) -> float:
        """Over all joints."""
        return float(np.sqrt(np.mean(self.rms**2)))


def predict(
    joints: Sequence[str],
    error: Spectrum,
    reference: Array | None,
    period: float,
    parameters: Mapping[str, Any],
) -> Prediction | None:
    """Return the suggested QDOB, or None if the run had one.

    `reference` is the commanded motion's amplitudes, joints by harmonics, where it is known.
    `parameters` are those of the recorded controller, and may be empty.
    """
    if parameters.get("observer") == "qdob" and parameters.get("qdob.compensate", True):
        return None
    frequencies = error.frequencies[1:]
    nyquist = float(frequencies[-1])
    usual = min(max(_PAPER_CUTOFF, _FEWEST_HARMONICS * 2 * math.pi / period), nyquist / 2)
    cutoff = _positive(parameters.get("qdob.harmonic_cutoff")) or usual
    model_cutoff = np.array([[_model_cutoff(name, parameters) or 2 * cutoff] for name in joints])

    s = 1j * frequencies
    power = error.amplitudes[:, 1:] ** 2 / 2
    if parameters.get("observer") == "dob" and (dob := _positive(parameters.get("dob.cutoff"))):
        # The QDOB takes the DOB's place, so what that removed comes back first.
        power = power * np.abs((s + dob) / s) ** 2
    delay_line = np.where(frequencies < cutoff, np.exp(-s * period), 0)
    # At the suggested ρ, tan(Lρ/2) is 1.
    loop = model_cutoff / (s + model_cutoff) * (1 + delay_line)
    sensitivity = (1 - delay_line) / (1 - delay_line + loop)

    own, caveat = np.zeros(len(joints)), "Without a reference that repeats, it is too low."
    if reference is not None:
        gains = _gains_per_inertia(joints, parameters)
        caveat = ""
        if gains is None:
            # At the paper's ω_a, this is about the mean of √(Kp/M) over the shipped tunings.
            natural = cutoff / 3
            gains = np.tile([natural**2, 2 * natural], (len(joints), 1))
            caveat = (
                f"It assumes a critically damped PD loop of {natural:.3g} rad/s, as the gains "
                "are not known; --config gives them."
            )
        lag = 1 / model_cutoff + (_positive(parameters.get("sample_time")) or 0.0)
        own = _lag_power(reference, period, cutoff, lag, gains)

    rms = np.sqrt(np.sum(power * np.abs(sensitivity) ** 2, axis=1) + own)
    return Prediction(period, math.pi / (2 * period), cutoff, rms, caveat)


def _lag_power(reference: Array, period: float, cutoff: float, lag: Array, gains: Array) -> Array:
    """Return each joint's mean square error from an inverse model that is `lag` seconds late."""
    s = 2j * np.pi / period * np.arange(1, reference.shape[1] + 1)
    late = 1 / (1 + lag * s)
    response = s**2 * (1 - late) / (s**2 * late + gains[:, 1:] * s + gains[:, :1])
    return np.asarray(np.abs(response * reference) ** 2 @ (np.abs(s) < cutoff) / 2)


def _gains_per_inertia(joints: Sequence[str], parameters: Mapping[str, Any]) -> Array | None:
    """Return Kp/M and Kd/M of each joint, if the parameters have them all."""
    rows = []
    for joint in joints:
        kp, kd, inertia = (
            _positive(parameters.get(f"gains.{joint}.{name}")) for name in ("kp", "kd", "inertia")
        )
        if kp is None or kd is None or inertia is None:
            return None
        rows.append([kp / inertia, kd / inertia])
    return np.array(rows)


def _model_cutoff(joint: str, parameters: Mapping[str, Any]) -> float | None:
    """Return ω_b, which is one value or one for each of the controller's joints."""
    value, names = parameters.get("qdob.inverse_model_cutoff"), parameters.get("joints")
    if isinstance(value, list) and isinstance(names, list):
        value = next((x for name, x in zip(names, value, strict=False) if name == joint), None)
    return _positive(value)


def _positive(value: Any) -> float | None:
    """Return a recorded parameter, or None if it is unusable."""
    return float(value) if isinstance(value, int | float) and 1e-12 < value < 1e12 else None
