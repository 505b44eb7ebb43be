"""Computes what the paper's analysis figures show, for one joint of a parameter file."""

from dataclasses import dataclass

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.design.observer_response import (
    ObserverResponse,
    harmonic_frequencies,
    observer_response,
    suppression_bands,
    sweep,
)
from qdob_ros.errors import InputError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.loop import nominal_joints, whole_loop
from qdob_ros.stability.transfer import ComplexArray
from qdob_ros.stability.verdict import failures

_CLOSE_UPS = 4  # harmonics; as many panels as fit side by side


@dataclass(frozen=True)
class Bode:
    """One joint's frequency responses. Frequencies are in rad/s."""

    joint: str
    response: ObserverResponse
    harmonics: Array

    at_harmonics: Array
    """|S| at each harmonic."""

    bands: Array
    """The −3 dB edges around each harmonic."""

    close_ups: dict[int, ObserverResponse]
    """Around a few harmonics, by their number."""

    cutoffs: tuple[float, float]
    """ω_a and ω_b."""

    separation_frequency: float

    whole_loop: dict[str, ComplexArray]
    """The sensitivity with the PD law and the delay, for each `observer`."""

    stable: bool
    """Whether the joint's whole loop with the QDOB passes the stability test."""


def bode(config: ControllerConfig, joint: str) -> Bode:
    """Return the responses of `joint` with a compensating QDOB, whichever observer is set."""
    if joint not in config.joints:
        raise InputError(f"The file has no joint {joint!r}, only {', '.join(config.joints)}.")
    config = config.replace({"observer": "qdob", "qdob.compensate": True})
    index, parameters = config.joints.index(joint), config.qdob
    harmonics = harmonic_frequencies(parameters)
    # A logarithmic grid alone would step over the notches, which are evenly spaced.
    omega = sweep(parameters)
    notches = harmonics[0] * np.arange(1, 24 * (len(harmonics) + 4)) / 24
    omega = np.union1d(omega, notches[notches < omega[-1]])
    numbers = np.unique(np.geomspace(1, len(harmonics), _CLOSE_UPS).round().astype(int))
    around = harmonics[0] * np.linspace(-0.5, 0.5, 401)
    plant = nominal_joints(config, omega)
    return Bode(
        joint,
        observer_response(parameters, omega, index),
        harmonics,
        np.abs(observer_response(parameters, harmonics, index).sensitivity),
        suppression_bands(parameters, harmonics, index),
        {n: observer_response(parameters, harmonics[n - 1] + around, index) for n in numbers},
        (parameters.harmonic_cutoff, config.qdob.inverse_model_cutoff[index]),
        config.qdob.separation_frequency[index],
        {
            name: whole_loop(config.replace({"observer": name}), plant, omega).sensitivity[:, index]
            for name in ("qdob", "dob", "none")
        },
        all(joint not in failure.joints for failure in failures(config)),
    )
