from dataclasses import replace

import numpy as np
import pytest
from support.known_signals import JOINTS, known_log, stamps

from qdob_ros.analysis.examination import Examination
from qdob_ros.analysis.logs.log import Log
from qdob_ros.analysis.report.wording import summary
from qdob_ros.analysis.run_analysis import analyze
from qdob_ros.control.parameter_file import load_config
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.robot.motion import END_EFFECTOR_MOTION
from qdob_ros.simulation.closed_loop import simulate


def simulated(periods, changes):
    config = load_config(shipped_file("paper.yaml"), changes)
    run = simulate(config, END_EFFECTOR_MOTION, periods)
    assert run.fault is None
    error = run.reference - run.position
    return Log(run.joints, run.time, run.reference, error=error, parameters=config.parameters)


@pytest.mark.long
def test_prediction_from_a_pd_or_dob_run_is_within_three_times_of_the_qdob_that_it_suggests():
    logs = [simulated(3, {"observer": observer}) for observer in ("none", "dob")]
    logs += [replace(log, parameters={}) for log in logs]
    predictions = [analyze(log, start=4.0).prediction for log in logs]
    suggested = {
        "qdob.period": predictions[0].period,
        "qdob.separation_frequency": predictions[0].separation_frequency,
    }
    reached = analyze(simulated(15, suggested), start=52.0)
    for prediction in predictions:
        assert 1 / 3 < prediction.total_rms / reached.total_rms < 3
    np.testing.assert_allclose(predictions[1].rms, reached.rms, rtol=0.5)


def test_error_that_does_not_repeat_is_not_promised_away():
    time = stamps(40, 0.01)
    noise = np.random.default_rng(0).normal(size=(len(time), 2))
    analysis = analyze(Log(JOINTS, time, error=noise), period=2.0)
    assert analysis.prediction.total_rms > 0.6 * analysis.total_rms
    assert "would not help much" in summary(Examination(analysis))[0][-1]


def test_harmonic_above_the_cutoff_is_only_about_halved():
    log = known_log(stamps(8, 0.002), 2.0, with_reference=False)
    # The elbow's thirtieth harmonic is at 94 rad/s, where |S| = |s + 100| / |s + 200|.
    left = 2e-4 / np.sqrt(2) * abs(30j * np.pi + 100) / abs(30j * np.pi + 200)
    assert analyze(log, 2.0).prediction.rms == pytest.approx([0, left], abs=1e-9)
