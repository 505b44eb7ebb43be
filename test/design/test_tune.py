"""A tuning stands what it promises, keeps the file's switches, and beats tuning by hand."""

import runpy
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from support.designs import coupled, joints, shoulder_and_elbow

from qdob_ros.design.check import check
from qdob_ros.design.joint_demands import NOISE_OVER_LIMIT, noise_gains
from qdob_ros.design.poses import poses_to_test
from qdob_ros.design.tune import Aims, tune
from qdob_ros.design.tuning_cost import Demand, Demands, Scorer
from qdob_ros.design.tuning_space import DIMENSIONS, Space
from qdob_ros.robot.motion import END_EFFECTOR_MOTION
from qdob_ros.simulation.closed_loop import simulate
from qdob_ros.stability.carrying import Weight
from qdob_ros.stability.linear_arm import LinearArm
from qdob_ros.stability.loop import nominal_joints, whole_loop
from qdob_ros.stability.poles import loop_matrix
from qdob_ros.stability.poses import Coupling

DELAYS = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "tuned_delays.py"))


@pytest.mark.parametrize(("delay", "additions"), [(0, False), (4, True)])
def test_tuning_stands_the_inertia_error_and_another_sample_and_keeps_the_switches(
    delay, additions
):
    switches = {"qdob.lead": int(additions), "qdob.aperiodic_cutoff": float(additions)}
    config = joints({"loop_delay": delay, **switches})
    tuned = tune(config, aims=Aims(inertia_error=0.3, encoder_counts=100_000)).config
    joint = check(tuned.replace({"loop_delay": delay + 1})).joints["a"]
    assert (
        joint.stable and joint.inertia_range[0] < 0.7 * 0.03 < 1.3 * 0.03 < joint.inertia_range[1]
    )
    assert check(tuned.replace({"observer": "dob"})).stable
    assert [bool(tuned[name]) for name in switches] == [additions] * 2
    assert tuned.gains.inertia == config.gains.inertia

    # The effort is the acceleration that the noise causes, T/P, through the hold.
    omega = np.linspace(1, 0.98 * np.pi / 0.002, 4000)
    plant = np.cos(omega * 0.001) / (0.03 * (np.sin(omega * 0.001) / 0.001) ** 2)
    loop = whole_loop(tuned, nominal_joints(tuned, omega), omega)
    gain = np.abs(1 - loop.sensitivity[:, 0]) / plant
    noise = np.sqrt(np.mean(gain**2)) * 2 * np.pi / 100_000 / np.sqrt(12)
    assert noise < 1.1 * NOISE_OVER_LIMIT * 4.0


@pytest.mark.long
def test_tuned_stand_in_arm_beats_the_hand_tuning_under_the_same_law():
    by_hand = DELAYS["hand_tuning"]()
    tuned = tune(by_hand, poses_to_test(by_hand).coupling).config
    ours, theirs = (simulate(config, END_EFFECTOR_MOTION, 4) for config in (tuned, by_hand))
    assert ours.fault is None and np.all(ours.cycle_rms < theirs.cycle_rms)


@pytest.mark.long
def test_strongly_coupled_joints_suit_every_observer():
    config = shoulder_and_elbow({"qdob.aperiodic_cutoff": [1.0, 0.0]})
    coupling = coupled(config, 0.75)
    tuned = tune(config, coupling).config
    assert (tuned.qdob.aperiodic_cutoff > 0).tolist() == [True, False]
    for observer in ("qdob", "dob", "none"):
        assert check(tuned.replace({"observer": observer}), coupling).stable


def test_a_wide_range_of_inertia_does_not_draw_the_gains_towards_zero(monkeypatch):
    monkeypatch.setattr("qdob_ros.design.search._GENERATIONS", 30)
    # A shoulder from folded to stretched out. The search with no floor ends near kp = 0.14.
    coupling = Coupling(np.zeros((2, 1)), 0.03 * np.array([0.41, 9.3]).reshape(2, 1, 1))
    weight = Weight(None, np.array([[2.0]]), np.array([[[-2.0]]]), np.array([4.0]))
    tuned = tune(joints(), coupling, weight=weight).config
    assert 0 < 0.2 * 2.0 / (tuned.gains.kp[0] - 1.2 * 2.0) <= 0.1  # The sag with 20 % more weight.
    assert check(tuned, coupling, weight=weight).stable


def test_noise_that_each_drive_gets_from_all_encoders_is_just_within_its_bound():
    config = shoulder_and_elbow({"urdf": "arm", "feedback.mass_matrix": True})
    coupling, counts = coupled(config, 0.75), np.array([1e-5, 4e-5])
    gains = noise_gains(config, coupling, counts)
    noise = np.sqrt(coupling.masses[0] ** 2 @ (gains * counts) ** 2 / 12)
    assert noise.max() == pytest.approx(NOISE_OVER_LIMIT * 4.0) and gains[0] > gains[1]


@pytest.mark.parametrize("resonances", ["", [400.0, 0.1, -0.5], [150.0, 0.05, 2.0]])
def test_searchs_quick_stability_test_agrees_with_the_poles(resonances):
    config = joints({"qdob.aperiodic_cutoff": 1.0, "model.a.resonances": resonances})
    space = Space(config, [1e6])
    scorer = Scorer(space, Demands(0, (1.0, 1.0), (1.0, 1.0), 0.0, 0.15, 1.0, 1e6))
    points = np.random.default_rng(0).random((200, DIMENSIONS))
    law, rows = space.candidates(points, slice(1)).law, config.model.resonances[0]
    factors = (0.6, 0.9, 1.1) if np.any(rows[:, 2] < 0) else (0.9, 1.1)
    radii = []
    for factor, delay in product(factors, (0, 3)):
        modes = np.tile((rows * (factor, 0.7, 1))[:, None], (200, 1, 1, 1)) if len(rows) else None
        matrices = loop_matrix(law, LinearArm(np.ones((200, 1, 1)), None, modes), delay)
        radii.append(np.abs(np.linalg.eigvals(matrices)).max(axis=1))
    unstable = np.max(radii, axis=0) >= 1
    called = scorer._judge(points)[1][Demand.STABILITY] > 0
    assert 10 < unstable.sum() < 190 and np.mean(called != unstable) <= 0.02


def test_a_period_of_fifty_samples_with_its_blunt_filter_is_tuned_too():
    assert check(tune(joints({"qdob.period": 0.1})).config.replace({"loop_delay": 3})).stable


@pytest.mark.long
def test_one_joint_with_a_wide_range_of_inertia_does_not_narrow_the_filter_of_all(monkeypatch):
    monkeypatch.setattr("qdob_ros.design.search._GENERATIONS", 40)
    monkeypatch.setattr("qdob_ros.design.search._GENERATIONS_TO_REFINE", 15)
    switches = {"loop_delay": 2, "qdob.period": 4.0, "qdob.lead": 1, "qdob.aperiodic_cutoff": 1.0}
    config = joints(switches, **dict.fromkeys(("base", "shoulder", "wrist"), (3.0, 0.5, 0.03)))
    ratios = np.array([[1.0, 0.53, 0.95], [5.84, 1.74, 1.05]])  # as on a Kinova
    coupling = Coupling(np.zeros((2, 3)), 0.03 * ratios[:, None] * np.eye(3))
    tuned = tune(config, coupling, Aims(encoder_counts=490_000)).config
    # One law for all three needs a filter at about 40 rad/s, and the wrist's own ruins the base.
    assert 55 < tuned.qdob.harmonic_cutoff < 100
