"""What a QDOB would leave of an error that was recorded without one.

The recorded spectrum goes through the paper's sensitivity function S = 1 / (1 + Γ), with
Γ = tan(Lρ/2) · B · (1 + Φ) / (1 − Φ). That is linear theory: it knows nothing of how friction
changes once the arm follows better, and nothing of stability, which `qdob check` tests.
"""

from dataclasses import dataclass

import numpy as np

from qdob_ros.analysis.spectrum import Spectrum
from qdob_ros.control.arrays import Array

HARMONIC_CUTOFF = 50.0
"""ω_a of the paper's arm, in rad/s. It is raised where it would cover under ten harmonics."""

# Beyond Lρ = π/2 the observer more than doubles the loop's gain at high frequencies.
_BAND_SHARES = (0.2, 0.3, 0.4, 0.5)


@dataclass(frozen=True)
class Prediction:
    """A QDOB for the recorded error, and what it would leave."""

    period: float
    """L, in s."""

    separation_frequency: float
    """ρ, in rad/s: the least that comes within 10 % of the best result."""

    harmonic_cutoff: float
    """ω_a, in rad/s. ω_b is taken as twice that."""

    rms: Array
    """Of each joint's error, once settled."""

    @property
    def total_rms(self) -> float:
        """Over all joints."""
        return float(np.sqrt(np.mean(self.rms**2)))


def predict(spectrum: Spectrum, period: float, dob_cutoff: float | None = None) -> Prediction:
    """Return the suggested QDOB. With `dob_cutoff`, in rad/s, it replaces the run's DOB."""
    frequencies = spectrum.frequencies
    cutoff = min(max(HARMONIC_CUTOFF, 21 * np.pi / period), frequencies[-1] / 4)
    power = spectrum.amplitudes[:, 1:] ** 2 / 2
    s = 1j * frequencies[1:]
    if dob_cutoff is not None:
        power = power * np.abs((s + dob_cutoff) / s) ** 2
    delay_line = np.where(frequencies[1:] < cutoff, np.exp(-s * period), 0)
    inverse_model_filter = 2 * cutoff / (s + 2 * cutoff)

    candidates = []
    for share in _BAND_SHARES:
        loop = np.tan(share * np.pi / 2) * inverse_model_filter * (1 + delay_line)
        sensitivity = (1 - delay_line) / (1 - delay_line + loop)
        rms = np.sqrt(power @ np.abs(sensitivity) ** 2)
        candidates.append(Prediction(period, share * np.pi / period, float(cutoff), rms))
    best = min(candidate.total_rms for candidate in candidates)
    return next(candidate for candidate in candidates if candidate.total_rms <= 1.1 * best)
