import numpy as np
import pytest

from qdob_ros.design.observer_response import decibels
from qdob_ros.observer.qdob import Qdob
from qdob_ros.paper import figures, two_motors
from qdob_ros.paper.designs import two_motor_design
from qdob_ros.paper.manipulator import manipulator_claims, run_manipulator
from qdob_ros.paper.nominal_models import nominal_model_claims, run_nominal_models
from qdob_ros.paper.sweep import measure_sensitivity
from qdob_ros.paper.theory import evaluate_theory, theory_claims
from qdob_ros.paper.two_motor_claims import two_motor_claims


def failing(claims):
    return {claim.name for claim in claims if not claim.holds}


def test_transfer_functions_give_the_papers_depths_and_bands_and_a_slight_peak():
    theory = evaluate_theory()
    assert theory.harmonic_gains[0.5][:8].max() < -52
    assert theory.harmonic_gains[2.0][:8].max() < -71
    assert theory.edge_gains.shape == (4, 14)
    assert theory.edge_gains == pytest.approx(-3, abs=0.4)
    for response in theory.motor.values():
        assert decibels(response.sensitivity).max() == pytest.approx(0.7, abs=0.05)
    assert failing(theory_claims(theory)) == {"sensitivity_peak", "last_harmonics", "filter_gain"}


def test_simulated_two_motor_qdob_follows_its_transfer_function():
    frequencies = np.array([3.0, 7.5, 10.5, 21.0, 42.5, 50.0, 80.0])
    design = two_motor_design(0.5, len(frequencies))
    measured = measure_sensitivity(
        Qdob(design), two_motors.PLANT, frequencies, design.sample_time, 10.0
    )
    predicted = two_motors.predicted_gains(two_motors.NARROW, frequencies)
    assert measured == pytest.approx(predicted, abs=0.3)


def test_two_motor_run_too_short_to_settle_fails_our_own_check():
    done = []
    result = two_motors.run_two_motors(done.append, duration=0.1)
    assert sum(done) == pytest.approx(1)
    assert np.isin((10 ** (0.025 * np.arange(81))).round(9), result.frequencies).all()
    assert "follows_transfer_functions" in failing(two_motor_claims(result))


def test_two_motor_verdicts_follow_from_the_responses():
    frequencies = two_motors.excitation_frequencies()
    gains = {name: two_motors.predicted_gains(name, frequencies) for name in two_motors.METHODS}
    result = two_motors.TwoMotors(frequencies, gains)
    known = {"deepest_narrow", "pdob_amplifies_late", "dob_between_harmonics"}
    assert failing(two_motor_claims(result)) == known
    assert len(figures.draw_two_motors(result).axes[1].get_legend().get_texts()) == 4

    swapped = gains | {two_motors.WIDE: gains[two_motors.PERIODIC]}
    assert failing(two_motor_claims(two_motors.TwoMotors(frequencies, swapped))) >= {
        "wider_bands",
        "between_harmonics",
        "notches_on_harmonics",
        "deepest_wide",
    }


@pytest.mark.long
def test_nominal_models_give_the_same_suppression_on_other_plants():
    results = run_nominal_models(lambda fraction: None)
    claims = nominal_model_claims(results)
    assert [claim.name for claim in claims if claim.holds] == ["damped_joint", "first_order"]
    assert all(result.measured[7] < -60 for result in results)
    assert len(figures.draw_nominal_models(results).axes) == 2


@pytest.mark.long
def test_papers_gains_beat_the_dob_tenfold_and_at_each_of_nine_harmonics():
    result = run_manipulator(lambda fraction: None, periods=15, settling=48.0)
    assert failing(manipulator_claims(result)) == {"manipulator_separation"}
    assert result.runs["qdob"].steady_rms < result.runs["dob"].steady_rms / 10
    assert len(figures.draw_manipulator(result).axes) == 4
