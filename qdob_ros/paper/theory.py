"""The paper's claims that follow from its transfer functions alone."""

from dataclasses import dataclass

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.design.observer_response import ObserverResponse, decibels, observer_response
from qdob_ros.observer.parameters import QdobParameters
from qdob_ros.paper.claims import UNAMPLIFIED, Claim
from qdob_ros.paper.designs import (
    MOTOR_FUNDAMENTAL,
    MOTOR_SEPARATIONS,
    illustrated_design,
    predicted_sensitivity,
    two_motor_design,
)

BAND_SEPARATIONS = (0.1, 0.2, 0.3, 0.4)
"""ρ in rad/s for the bandwidth figure. The paper's text gives none; all are below π/L = 0.5."""


@dataclass(frozen=True)
class Theory:
    """The transfer functions of the paper's two designs."""

    illustrated: ObserverResponse

    motor: dict[float, ObserverResponse]
    """By ρ."""

    harmonic_gains: dict[float, Array]
    """|S| of the two-motor design at harmonics 1 to 10 in dB, by ρ."""

    bands: dict[float, ObserverResponse]
    """The illustrated design up to its seventh harmonic, by ρ."""

    edge_gains: Array
    """Its |S| at n·ω₀ ± ρ in dB, for each ρ and n = 1 to 7."""


def band_edges(separation: float) -> Array:
    """Return n·ω₀ ± ρ of the illustrated design in rad/s, for n = 1 to 7."""
    return np.add.outer(np.arange(1, 8), [-separation, separation]).ravel()


def evaluate_theory() -> Theory:
    """Evaluate the transfer functions."""
    harmonics = MOTOR_FUNDAMENTAL * np.arange(1, 11, dtype=np.float64)
    motor = {rho: two_motor_design(rho) for rho in MOTOR_SEPARATIONS}
    bands = {rho: illustrated_design(rho) for rho in BAND_SEPARATIONS}
    return Theory(
        illustrated=_whole_response(illustrated_design()),
        motor={rho: _whole_response(design) for rho, design in motor.items()},
        harmonic_gains={rho: predicted_sensitivity(motor[rho], harmonics) for rho in motor},
        bands={rho: observer_response(bands[rho], np.linspace(0.5, 7.5, 2801)) for rho in bands},
        edge_gains=np.array([predicted_sensitivity(bands[rho], band_edges(rho)) for rho in bands]),
    )


def theory_claims(theory: Theory) -> list[Claim]:
    """Return the claims of the paper's section on design and analysis."""
    return [*_suppression_claims(theory), *_stability_claims(theory.illustrated)]


def _whole_response(design: QdobParameters) -> ObserverResponse:
    """Sample densely where the delay line acts, and sparsely from there to Nyquist's frequency."""
    knee = 2 * design.harmonic_cutoff
    low = np.linspace(0, knee, 10_001)[5:-1]
    return observer_response(design, [*low, *np.geomspace(knee, np.pi / design.sample_time, 2000)])


def _suppression_claims(theory: Theory) -> list[Claim]:
    narrow, wide = (theory.harmonic_gains[rho] for rho in MOTOR_SEPARATIONS)
    peaks = [decibels(theory.motor[rho].sensitivity).max() for rho in MOTOR_SEPARATIONS]
    miss = np.abs(theory.edge_gains + 3).max()
    response = theory.motor[2.0]
    plateau = (response.frequencies >= 60) & (response.frequencies <= 100)
    expected = decibels(1 / (1 + two_motor_design(2.0).loop_gain[0]))
    found = decibels(response.sensitivity[plateau])
    return [
        Claim(
            "harmonic_depth",
            "The two-motor design suppresses harmonics 1 to 8 sharply (we ask for −40 dB).",
            f"S is at most {narrow[:8].max():.1f} dB with ρ = 0.5, "
            f"and {wide[:8].max():.1f} dB with ρ = 2",
            max(narrow[:8].max(), wide[:8].max()),
            bool(max(narrow[:8].max(), wide[:8].max()) < -40),
        ),
        Claim(
            "last_harmonics",
            "Its stop bands are sharp up to the tenth harmonic, at ω_a.",
            f"harmonics 9 and 10 have {narrow[8]:.1f} and {narrow[9]:.1f} dB with ρ = 0.5, and "
            f"{wide[8]:.1f} and {wide[9]:.1f} dB with ρ = 2, as Φ passes only half at ω_a",
            max(narrow[9], wide[9]),
            bool(max(narrow[9], wide[9]) < -40),
        ),
        Claim(
            "sensitivity_peak",
            f"Aperiodic disturbances are not amplified (we allow {UNAMPLIFIED} dB).",
            f"S peaks at {peaks[0]:+.2f} dB with ρ = 0.5 and {peaks[1]:+.2f} dB with ρ = 2, "
            "between the higher harmonics, as ω_b is only twice ω_a",
            max(peaks),
            bool(max(peaks) <= UNAMPLIFIED),
        ),
        Claim(
            "bandwidth",
            "The gain at n·ω₀ ± ρ is about −3 dB for n = 1 to 7 (we allow 0.4 dB).",
            f"{theory.edge_gains.min():.2f} to {theory.edge_gains.max():.2f} dB, for ρ from "
            f"{BAND_SEPARATIONS[0]} to {BAND_SEPARATIONS[-1]} rad/s",
            float(theory.edge_gains.flat[np.abs(theory.edge_gains + 3).argmax()]),
            bool(miss <= 0.4),
        ),
        Claim(
            "middle_range",
            "Between ω_a and ω_b, S is about 2/(ω_c·L + 2) (we allow 3 dB).",
            f"{found.min():.1f} to {found.max():.1f} dB from 60 to 100 rad/s with ρ = 2, "
            f"against {expected:.1f} dB",
            float(np.abs(found - expected).max()),
            bool(np.abs(found - expected).max() <= 3),
        ),
    ]


def _stability_claims(response: ObserverResponse) -> list[Claim]:
    excess = np.abs(response.filter).max() - 1
    # Γ has a pole where Φ = 1 and a zero where Φ = −1, and its phase there means nothing.
    phases = np.degrees(np.angle(response.open_loop[np.abs(1 - response.filter**2) > 0.01]))
    return [
        Claim(
            "filter_gain",
            "|Φ| never exceeds 1, as the proof of nominal stability assumes.",
            f"the window's ripple takes it to 1 + {excess:.1e}, too little to matter",
            1 + excess,
            bool(excess <= 1e-12),
        ),
        Claim(
            "open_loop_phase",
            "With ω_a ≪ ω_b, the open loop's phase stays within about ±90° (we allow 10°).",
            f"{phases.min():.1f}° to {phases.max():.1f}°, but for the jumps at its poles and zeros",
            float(np.abs(phases).max()),
            bool(np.abs(phases).max() <= 100),
        ),
    ]
