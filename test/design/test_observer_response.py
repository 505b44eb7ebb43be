"""The observer's transfer functions give the paper's figures, and match the real observer."""

import numpy as np
import pytest

from qdob_ros import Qdob, QdobParameters
from qdob_ros.design.observer_response import (
    decibels,
    harmonic_frequencies,
    observer_response,
    suppression_bands,
)


@pytest.mark.parametrize(("rho", "depth"), [(0.5, -52), (2.0, -71)])
def test_two_motor_design_suppresses_eight_harmonics_and_hardly_amplifies(rho, depth):
    parameters = QdobParameters(2 * np.pi / 5, 2e-4, 56.13e-4, rho)
    at_harmonics = observer_response(parameters, 5.0 * np.arange(1, 9)).sensitivity
    everywhere = observer_response(parameters, np.linspace(0.1, 200, 20_000)).sensitivity
    assert decibels(at_harmonics).max() < depth
    assert decibels(everywhere).max() == pytest.approx(0.7, abs=0.15)


@pytest.mark.parametrize("rho", [0.05, 0.25, 0.4])
def test_bands_reach_rho_to_either_side_of_the_first_seven_harmonics(rho):
    parameters = QdobParameters(2 * np.pi, 1e-4, 1.0, rho, harmonic_cutoff=10.0)
    harmonics = harmonic_frequencies(parameters)[:7]
    edges = harmonics[:, None] + [-rho, rho]
    assert decibels(observer_response(parameters, edges.ravel()).sensitivity) == pytest.approx(
        -3, abs=0.4
    )
    assert suppression_bands(parameters, harmonics) == pytest.approx(edges, abs=0.015)


@pytest.mark.parametrize("lead", [0, 3])
def test_q_filter_is_the_estimate_of_an_observer_on_a_joint_that_stands_still(lead):
    parameters = QdobParameters(0.5, 0.002, [1.0] * 3, compensate=False, lead=lead)
    omega, time = np.array([7.0, 25.0, 70.0]), 0.002 * np.arange(3000)
    observer, estimates = Qdob(parameters), []
    for now in time:
        observer.step(-np.cos(omega * now), np.zeros(3))
        estimates.append(observer.disturbance)
    expected = observer_response(parameters, omega).q_filter * np.exp(1j * np.outer(time, omega))
    assert estimates[-200:] == pytest.approx(expected.real[-200:], abs=1e-3)
