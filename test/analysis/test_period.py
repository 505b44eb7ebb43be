import numpy as np
import pytest
from support.known_signals import error_at, stamps

from qdob_ros.analysis.period import find_period


@pytest.mark.parametrize("period", [3.9973, 0.37131, 11.0])
@pytest.mark.parametrize(("jitter", "loss"), [(0, 0), (0.3, 0.02)])
def test_twenty_periods_give_the_period_to_a_hundredth_of_a_per_cent(period, jitter, loss):
    time = stamps(20 * period, period / 413.7, jitter, loss)
    assert find_period(time, error_at(time, period)).length == pytest.approx(period, rel=1e-6)


@pytest.mark.parametrize(
    "amplitudes", [[0, 1, 1], [0.05, 1], [0.1, 0, 0, 0, 0, 0, 1], [1]], ids=str
)
def test_weak_or_absent_fundamental_does_not_shorten_the_period(amplitudes):
    time = stamps(30, 0.005)
    signal = error_at(time, 1.4567, np.array([amplitudes], dtype=float))
    assert find_period(time, signal).length == pytest.approx(1.4567, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_period_is_found_under_noise_and_beside_a_joint_that_is_only_noise(seed):
    time = stamps(40, 0.005)
    noise = np.random.default_rng(seed).normal(size=(len(time), 3))
    signal = np.column_stack([error_at(time, 1.9) + 3e-3 * noise[:, :2], noise[:, 2]])
    assert find_period(time, signal).length == pytest.approx(1.9, rel=1e-3)


def test_start_up_transient_and_a_long_gap_are_passed_over():
    time = stamps(60, 0.01)
    time = time[(time < 41) | (time > 46.3)]
    signal = error_at(time, 2.345) * (1 + 500 * np.exp(-time / 2))[:, None]
    assert find_period(time, signal).length == pytest.approx(2.345, rel=1e-4)


def test_two_periods_are_enough():
    time = stamps(8, 0.01)
    assert find_period(time, error_at(time, 4.0)).length == pytest.approx(4.0, rel=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_noise_drift_and_rest_have_no_period(seed):
    time = stamps(20, 0.01)
    noise = np.random.default_rng(seed).normal(size=(len(time), 2))
    smooth = np.column_stack([np.convolve(x, np.hanning(60), "same") for x in noise.T])
    for signal in (noise, smooth, noise.cumsum(axis=0), 0 * noise + 1, np.outer(time, [1, 2])):
        assert find_period(time, signal) is None
