"""Each figure of a check is where the loop's behaviour really changes."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from support.designs import coupled, held_against, joints, shoulder_and_elbow

from qdob_ros.design.check import check
from qdob_ros.design.robustness import ModelError
from qdob_ros.stability.loop import nominal_joints, whole_loop

VERDICTS = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "stability_verdicts.py"))


@pytest.mark.long
def test_verdicts_on_random_designs_are_those_of_time_simulation():
    verdicts = [each for seed in (2, 3) for each in VERDICTS["verdicts"](seed, periods=15)]
    assert {(each.coupled, each.diverged) for each in verdicts} == set(np.ndindex(2, 2))
    assert [each.called_stable for each in verdicts] == [not each.diverged for each in verdicts]


def test_joint_diverges_just_outside_its_range_of_inertia_and_delay_but_not_inside():
    config = joints({"qdob.period": 1.0}, a=(6.0, 1.5, 0.03))
    joint = check(config).joints["a"]
    lightest, heaviest = joint.inertia_range
    trials = [(config, mass) for mass in (0.97 * lightest, 1.03 * lightest)]
    trials += [(config, mass) for mass in (1.5 * heaviest, 0.9 * heaviest)]
    trials += [(config.replace({"loop_delay": joint.max_delay + more}), 0.03) for more in (1, 0)]
    designs = [VERDICTS["Design"](each, np.array([[mass]])) for each, mass in trials]
    assert VERDICTS["diverges"](designs, 24).tolist() == [True, False] * 3


def test_suppression_of_each_harmonic_is_that_of_the_real_law():
    config = joints({"qdob.period": 0.5, "qdob.aperiodic_cutoff": 10.0, "qdob.lead": 2})
    result = check(config)

    def amplitudes(config):
        loads = np.sin(np.outer(0.002 * np.arange(3000), result.harmonics)).sum(axis=1)
        angles = held_against(config, loads)
        return np.abs(np.fft.rfft(angles[-250:]))[1 : 1 + len(result.harmonics)]

    measured = amplitudes(config) / amplitudes(config.replace({"observer": "none"}))
    assert measured == pytest.approx(
        10 ** (result.joints["a"].suppression / 20), rel=0.02, abs=1e-4
    )


def test_sensitivity_peak_is_the_highest_point_of_a_dense_sweep():
    config = joints({"qdob.period": 8.0})
    omega = np.linspace(0.01, 400, 40_000)
    dense = np.abs(whole_loop(config, nominal_joints(config, omega), omega).sensitivity).max()
    assert check(config).joints["a"].sensitivity_peak == pytest.approx(dense, rel=0.01)


def test_complementary_ceiling_is_the_highest_point_around_each_harmonic():
    config = joints({"qdob.period": 40.0, "qdob.lead": 2})
    for centre in (5.0, 20.0, 40.0):
        omega = centre + np.linspace(-0.5, 0.5, 2001) * 2 * np.pi / 40.0
        loop = whole_loop(config, nominal_joints(config, omega), omega)
        highest = np.abs(1 - loop.sensitivity).max()
        assert loop.complementary_ceiling[1000, 0] == pytest.approx(highest, rel=0.01)


def test_coupling_alone_can_make_the_verdict_negative():
    config = shoulder_and_elbow()
    result = check(config, coupled(config, 0.7))
    assert all(joint.stable for joint in result.joints.values())
    assert not result.stable and result.coupled.max_delay < 2
    assert result.coupled.inertia_ratios == pytest.approx((0.3, 1.7))


@pytest.mark.parametrize(
    ("mild", "severe"),
    [
        (ModelError(inertia=0.1), ModelError(inertia=0.8)),
        (ModelError(delay=0.5), ModelError(delay=12)),
        (ModelError(resonance=1500, damping=0.2), ModelError(resonance=300, damping=0.001)),
    ],
)
def test_robust_stability_holds_for_a_mild_error_and_fails_for_a_severe_one(mild, severe):
    for error, holds in ((mild, True), (severe, False)):
        joint = check(joints({"loop_delay": 1}), error=error).joints["a"]
        assert (joint.observer_condition.holds, joint.loop_condition.holds) == (holds, holds)


def test_papers_condition_at_a_resonance_is_its_closed_form():
    error = ModelError(resonance=900.0, damping=0.002)
    found = check(joints({"loop_delay": 0}), error=error).joints["a"].observer_condition
    complementary = 2 * 100 / np.hypot(2 * 900, (2 + 2) * 100)  # ω_c·L = 2, ω_b = 100
    assert (found.peak, found.frequency) == pytest.approx((complementary * 250, 900), rel=0.01)


def test_measured_rotors_are_doubted_where_they_alone_keep_the_coupled_loop_stable():
    config = shoulder_and_elbow({"observer": "none"})
    rotors = {"model.shoulder.rotor_inertia": 0.003, "model.elbow.rotor_inertia": 0.002}
    response = {"model.elbow.response": [20.0, 1.0, 0.0, 0.02]}
    guessed, measured = config.replace(rotors), config.replace(rotors | response)
    strongest = max(x for x in np.arange(0.7, 0.9, 0.01) if not failures(guessed, x))
    (failure,) = failures(measured, strongest)
    assert failure.doubtful and not failures(measured, strongest - 0.15)


def test_a_measured_joint_must_stand_a_resonance_that_backlash_has_lowered():
    changes = {"sample_time": 0.001, "observer": "none", "gains.a.derivative_cutoff": 63.0}
    guessed = joints(changes | {"model.a.resonances": [115.0, 0.06, -1.0]}, a=(170.0, 27.0, 1.4))
    (failure,) = check(guessed.replace({"model.a.response": [20.0, 1.03, 0.0, 0.02]})).failures
    assert "backlash" in failure.describe(guessed) and not check(guessed).failures


def failures(config, coupling):
    return check(config, coupled(config, coupling)).failures
