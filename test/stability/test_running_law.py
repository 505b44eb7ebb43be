"""The transfer functions and the poles are those of the running `JointController`."""

import numpy as np
import pytest
from support.designs import held_against, joints, mass_matrix, shoulder_and_elbow

from qdob_ros.stability.linear_arm import LinearArm
from qdob_ros.stability.loop import nominal_joints, sampled_inertia, whole_loop
from qdob_ros.stability.margins import loop_margins
from qdob_ros.stability.poles import loop_matrix
from qdob_ros.stability.transfer import LinearLaw

STEP = 0.002
WINDOW = 400  # samples; two periods, so that every other frequency lies between two harmonics
BINS = np.array([1, 2, 3, 4, 5, 8, 9, 14, 25, 60, 150])
OMEGA = 2 * np.pi * BINS / (WINDOW * STEP)

LAWS = {
    "PD": {"observer": "none"},
    "DOB": {"observer": "dob"},
    "QDOB": {},
    "QDOB with additions": {"qdob.aperiodic_cutoff": 15.0, "qdob.lead": 2},
}
each_law = pytest.mark.parametrize("changes", LAWS.values(), ids=LAWS)


def quick_to_settle(changes):
    return joints({"qdob.period": WINDOW * STEP / 2, **changes}, a=(12.0, 1.0, 0.03))


def measured_compliance(config, spring=0.0):
    loads = np.sin(np.outer(STEP * np.arange(12 * WINDOW), OMEGA)).sum(axis=1)
    angles = held_against(config, loads, spring)
    return np.fft.rfft(angles[-WINDOW:])[BINS] / np.fft.rfft(loads[-WINDOW:])[BINS]


def margins(config):
    return loop_margins(LinearLaw.of(config), LinearArm.apart(config), config.loop_delay)


def kicked(config, samples):
    return held_against(config, np.arange(samples) == 0)


@each_law
@pytest.mark.parametrize("delay", [0, 2])
def test_joint_answers_sines_with_the_gain_and_phase_of_the_transfer_functions(changes, delay):
    config = quick_to_settle({"loop_delay": delay, **changes})
    plant = nominal_joints(config, OMEGA)
    expected = (whole_loop(config, plant, OMEGA).sensitivity / plant)[:, 0]
    np.testing.assert_allclose(measured_compliance(config), expected, rtol=1e-3)


def test_transfer_functions_hold_for_a_plant_that_is_not_the_nominal_one():
    config, spring = quick_to_settle(LAWS["QDOB with additions"]), 5.0
    plant = nominal_joints(config, OMEGA)
    plant += spring * np.exp(1j * OMEGA[:, None] * STEP * config.loop_delay)
    expected = (whole_loop(config, plant, OMEGA).sensitivity / plant)[:, 0]
    np.testing.assert_allclose(measured_compliance(config, spring), expected, rtol=1e-3)


@each_law
def test_every_pole_of_coupled_joints_solves_the_transfer_function(changes):
    config = shoulder_and_elbow(changes)
    law, mass = LinearLaw.of(config), mass_matrix(config, 0.4)
    poles = np.linalg.eigvals(loop_matrix(law, LinearArm(mass[None]), 2)[0])
    omega = np.log(poles[poles.imag > 1e-3]) / (1j * STEP)
    assert len(omega) >= 2
    plants = sampled_inertia(omega, STEP, 2)
    for direct, plant in zip(law.response(omega)[0][0], plants, strict=True):
        sizes = np.linalg.svd(mass * plant + np.diag(direct), compute_uv=False)
        assert sizes[-1] < 1e-7 * sizes[0]


@each_law
def test_joint_diverges_as_fast_as_the_worst_pole_says(changes):
    config = joints(changes)
    for kd in np.geomspace(0.5, 10, 200):
        config = config.replace({"gains.a.kd": kd})
        if (radius := margins(config).pole_radius[0]) > 1.01:
            break
    angles = kicked(config, 700)
    growth = np.std(angles[600:700]) / np.std(angles[500:600])
    assert growth == pytest.approx(radius**100, rel=0.05)


def test_joint_replays_a_growing_error_as_the_convergence_factor_says():
    config = joints({"qdob.period": 1.0, "qdob.harmonic_cutoff": 95.0, "qdob.lead": 10})
    found = margins(config)
    assert found.pole_radius[0] < 1 < found.convergence_factor[0]
    periods = np.std(kicked(config, 6000).reshape(-1, 500), axis=1)
    assert periods[-1] / periods[-2] == pytest.approx(found.convergence_factor[0], rel=0.08)
