"""The QDOB on plants other than an inertia, which the paper's theory covers."""

from dataclasses import dataclass

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.observer.parameters import QdobParameters
from qdob_ros.observer.qdob import Qdob
from qdob_ros.paper.claims import Claim
from qdob_ros.paper.designs import MOTOR_INERTIA, predicted_sensitivity
from qdob_ros.paper.sweep import Plant, Progress, measure_sensitivity

PLANTS: dict[str, tuple[str, Plant]] = {
    "damped_joint": (
        "a joint with viscous damping, 1/(0.005613·s² + 0.1·s)",
        ((1.0,), (MOTOR_INERTIA, 0.1, 0.0)),
    ),
    "first_order": ("a first-order plant, 2/(0.1·s + 1)", ((2.0,), (0.1, 1.0))),
}

_PERIOD = 1.25  # s; near the two motors' 2π/5, and a whole number of samples
_SAMPLE_TIME = 1e-3  # s; still over 100 samples to a wave of the twelfth harmonic
_STEPS_BETWEEN_HARMONICS = 8  # even, so that the sweep meets each harmonic and each midpoint


@dataclass(frozen=True)
class NominalModel:
    """The response of one plant under a QDOB that has its model."""

    name: str
    title: str

    frequencies: Array
    """In rad/s."""

    measured: Array
    """The simulated gain over the plant's own, in dB."""

    design: QdobParameters


def run_nominal_models(progress: Progress, duration: float = 20.0) -> list[NominalModel]:
    """Simulate each plant for `duration` s at each frequency up to the twelfth harmonic."""
    steps = _STEPS_BETWEEN_HARMONICS
    frequencies = 2 * np.pi / _PERIOD * np.arange(1, 12 * steps + 1) / steps
    results = []
    for name, (title, plant) in PLANTS.items():
        design = QdobParameters(
            _PERIOD,
            _SAMPLE_TIME,
            inverse_model_cutoff=(100.0,) * len(frequencies),
            nominal_model=plant,
        )
        measured = measure_sensitivity(
            Qdob(design),
            plant,
            frequencies,
            _SAMPLE_TIME,
            duration,
            lambda fraction: progress(fraction / len(PLANTS)),
        )
        results.append(NominalModel(name, title, frequencies, measured, design))
    return results


def nominal_model_claims(results: list[NominalModel]) -> list[Claim]:
    """Return one claim for each plant."""
    claims = []
    for result in results:
        predicted = predicted_sensitivity(result.design, result.frequencies)
        miss = np.abs(result.measured - predicted).max()
        depth = result.measured[_STEPS_BETWEEN_HARMONICS - 1 :: _STEPS_BETWEEN_HARMONICS][:8].max()
        claims.append(
            Claim(
                result.name,
                f"Given its model, the QDOB has the same S on {result.title} (we allow 1 dB).",
                f"harmonics 1 to 8 are at most {depth:.1f} dB, "
                f"and the response is within {miss:.2f} dB of S",
                miss,
                bool(miss <= 1),
                own_check=True,
            )
        )
    return claims
