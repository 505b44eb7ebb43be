from dataclasses import replace

import numpy as np
import pytest
from support.known_signals import (
    AMPLITUDES,
    JOINTS,
    assert_known_harmonics,
    error_at,
    known_log,
    reference_at,
    stamps,
)

from qdob_ros.analysis.logs.log import Log
from qdob_ros.analysis.run_analysis import NoPeriodError, analyze
from qdob_ros.errors import InputError
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.urdf import STAND_IN_JOINTS, STAND_IN_URDF

KNOWN_RMS = np.sqrt((AMPLITUDES**2).sum(axis=1) / 2)


def test_whole_periods_of_even_samples_give_the_exact_harmonics():
    analysis = analyze(known_log(stamps(8, 0.01), 2.0), period=2.0)
    assert_known_harmonics(analysis.harmonics, 1e-9)
    assert analysis.steady == range(4)
    np.testing.assert_allclose(analysis.cycle_rms, [KNOWN_RMS] * 4)
    assert analysis.gaps.missing == 0
    assert analysis.notes == ()


@pytest.mark.parametrize("given", [3.9973, None])
@pytest.mark.parametrize("with_reference", [True, False])
def test_harmonics_survive_jitter_loss_and_a_period_between_samples(given, with_reference):
    time = stamps(41, 0.002, jitter=0.3, loss=0.02)
    analysis = analyze(known_log(time, 3.9973, with_reference), period=given)
    assert_known_harmonics(analysis.harmonics, 1e-3)
    np.testing.assert_allclose(analysis.rms, KNOWN_RMS, rtol=0.01)
    assert analysis.gaps.missing == pytest.approx(20500 - len(time), abs=3)


def test_bag_whose_first_messages_and_a_stretch_are_missing_gives_whole_periods_and_its_gaps():
    time = stamps(21.3, 0.005)
    time = time[(time > 0.77) & ((time < 6.2) | (time > 9.4))]
    analysis = analyze(replace(known_log(time, 2.0), time=time - time[0]))
    assert_known_harmonics(analysis.harmonics, 1e-3)
    np.testing.assert_allclose(analysis.rms, KNOWN_RMS, rtol=0.005)
    assert len(analysis.cycle_starts) == 10
    np.testing.assert_allclose(analysis.gaps.lengths, [3.2], atol=0.011)
    assert any("longest of 3.2" in note for note in analysis.notes)


def test_stamps_that_come_in_bursts_do_not_amplify_noise():
    time = stamps(20, 0.002)
    time[1::7] = time[0:-1:7][: len(time[1::7])] + 1e-7
    log = known_log(time, 2.0)
    noise = 1e-5 * np.random.default_rng(0).normal(size=log.error.shape)
    assert_known_harmonics(analyze(replace(log, error=log.error + noise), 2.0).harmonics)


def test_settling_and_rest_before_and_after_the_motion_are_left_out():
    time = stamps(50, 0.01)
    moving = np.clip(time - 3.3, 0, 37.1)
    error = error_at(moving, 2.0) * (1 + 50 * np.exp(-moving))[:, None]
    analysis = analyze(Log(JOINTS, time, reference_at(moving, 2.0), error=error))
    assert analysis.period == pytest.approx(2.0, rel=1e-7)
    assert_known_harmonics(analysis.harmonics)
    assert analysis.window[1] == pytest.approx(40)
    assert len(analysis.steady) >= 5


def test_start_is_obeyed_and_the_periods_before_it_are_still_listed():
    log = known_log(stamps(13, 0.01), 2.0)
    log.error[:500] *= 10
    analysis = analyze(log, 2.0, start=5.0)
    assert analysis.window == pytest.approx((5, 13))
    np.testing.assert_allclose(analysis.cycle_rms[:3], np.outer([10, 10, 1], KNOWN_RMS))
    np.testing.assert_allclose(analysis.peak, np.abs(log.error[500:]).max(axis=0))


@pytest.mark.parametrize("periods", [3, 30])
def test_repeating_share_is_unbiased_however_few_the_periods(periods):
    log = known_log(stamps(2 * periods, 0.002), 2.0)
    noise = np.random.default_rng(1).normal(size=log.error.shape) * KNOWN_RMS * [1, 3]
    analysis = analyze(replace(log, error=log.error + noise), 2.0, start=0)
    np.testing.assert_allclose(analysis.repeating_share, [0.5, 0.1], atol=0.03)


def test_period_of_an_outside_disturbance_is_found_while_the_reference_rests():
    log = known_log(stamps(20, 0.01), 1.7)
    assert analyze(replace(log, reference=0 * log.reference)).period == pytest.approx(1.7, rel=1e-5)


def test_wrong_period_is_pointed_out():
    assert "does not repeat every 2.3 s" in analyze(known_log(stamps(20, 0.01), 2), 2.3).notes[0]


def test_signal_without_a_period_and_one_that_is_too_short_are_refused():
    noise = np.random.default_rng(0).normal(size=(2000, 2))
    with pytest.raises(NoPeriodError, match="has no period"):
        analyze(Log(JOINTS, stamps(20, 0.01), error=noise))
    with pytest.raises(InputError, match="too short"):
        analyze(known_log(stamps(3.9, 0.01), 2.0), period=2.0)


def test_end_effector_sums_agree_with_the_jacobian():
    model = RobotModel(STAND_IN_URDF, STAND_IN_JOINTS)
    pose, time = np.array([0.2, -0.3, 0.4, 0.1, 0.3, -0.2]), stamps(4, 0.002)
    direction = 1e-5 * np.array([1, -2, 3, 1, 2, -1])
    # Harmonic 197 would land on the third if the error were thinned out without a filter.
    wave = np.sin(3 * np.pi * time) + np.sin(197 * np.pi * time)
    log = Log(model.joints, time, np.tile(pose, (len(time), 1)), error=np.outer(wave, direction))
    tool = analyze(log, 2.0, model=model).end_effector
    turned = model.pose(pose + direction)[3:] - model.pose(pose)[3:]
    moved = model.jacobian(pose)[:3] @ direction
    assert tool.position_harmonics[2] == pytest.approx(np.abs(moved).sum(), rel=1e-3)
    assert tool.orientation_harmonics[2] == pytest.approx(np.abs(turned).sum(), rel=1e-3)
    assert np.delete(tool.position_harmonics, 2).max() < 1e-3 * tool.position_harmonics[2]
    assert tool.spectrum.amplitudes[0, 6] == pytest.approx(tool.position_harmonics[2])
