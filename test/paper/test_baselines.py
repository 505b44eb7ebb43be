import numpy as np
import pytest

from qdob_ros.design.observer_response import decibels
from qdob_ros.observer.parameters import QdobParameters
from qdob_ros.paper.baselines import (
    FourthOrderObserver,
    NoControl,
    PeriodicDisturbanceObserver,
    RepetitiveControl,
)
from qdob_ros.paper.designs import two_motor_design
from qdob_ros.paper.sweep import measure_sensitivity

# A shorter period and a longer sample time than the paper's keep the runs short.
FREQUENCIES = 4 * np.pi * np.array([0.5, 1, 1.1, 1.5, 2, 2.5, 3.2])
DESIGN = QdobParameters(period=0.5, sample_time=5e-4, inertia=[0.01] * len(FREQUENCIES))
PLANT = ([1], [0.01, 0, 0])


@pytest.mark.parametrize(
    "make",
    [
        NoControl,
        RepetitiveControl,
        lambda design: RepetitiveControl(design, alpha=0.4 ** (1 / 1000)),
        PeriodicDisturbanceObserver,
        FourthOrderObserver,
    ],
)
def test_simulated_baseline_follows_its_transfer_function(make):
    observer = make(DESIGN)
    measured = measure_sensitivity(observer, PLANT, FREQUENCIES, DESIGN.sample_time, 6.0)
    expected = np.abs(observer.sensitivity(FREQUENCIES))
    assert 10 ** (measured / 20) == pytest.approx(expected, rel=0.03, abs=1e-3)


@pytest.mark.parametrize(
    "kind", [RepetitiveControl, PeriodicDisturbanceObserver, FourthOrderObserver]
)
def test_baseline_estimates_a_constant_load_and_passes_the_outer_effort_on(kind):
    design = QdobParameters(period=0.25, sample_time=1e-3, inertia=[0.01])
    observer, outer = kind(design), np.array([0.002])
    position, velocity = np.array([3.0]), 0.0
    for _ in range(2000):
        effort = observer.step(outer, position)
        assert abs(effort[0]) < 1, "starting away from zero must not kick"
        acceleration = (effort + 0.3) / 0.01
        position = position + 1e-3 * (velocity + acceleration * 1e-3 / 2)
        velocity = velocity + acceleration * 1e-3
    assert observer.disturbance == pytest.approx([0.3], rel=1e-3)
    assert effort + observer.disturbance == pytest.approx(outer)


def test_pdob_delay_is_the_period_less_the_filters_lag():
    observer = PeriodicDisturbanceObserver(two_motor_design(2.0))
    assert observer.delay_samples == round((2 * np.pi / 5 - 1 / (50 * 0.5)) / 2e-4)


def test_alpha_of_each_sample_doubles_what_lies_between_the_harmonics():
    sensitivity = RepetitiveControl(two_motor_design(2.0)).sensitivity(np.array([7.5]))
    assert decibels(sensitivity) == pytest.approx([6.02], abs=0.01)
