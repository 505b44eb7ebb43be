import json
import math
from pathlib import Path

import numpy as np
import pytest

from qdob_ros import ParameterError, Qdob, QdobParameters

AUTHOR = json.loads((Path(__file__).parent / "author_outputs.json").read_text())
SMALL = {"period": 0.5, "sample_time": 0.002, "inertia": 0.03}


def small(**changes):
    return QdobParameters(**(SMALL | changes))


@pytest.mark.parametrize("case", AUTHOR["cases"], ids=lambda case: case["name"])
def test_outputs_equal_those_of_the_authors_program(case):
    parameters = QdobParameters(**case["parameters"])
    design = parameters.filter_design()
    derived = [design.period_samples, list(design.strides), design.order, design.newest_age]
    assert derived == list(case["derived"].values())
    qdob = Qdob(parameters)
    outputs = []
    for k in range(case["k"][-1] + 1):
        outer = math.sin(case["a"] * k) + 0.5 * math.cos(0.0113 * k)
        position = 0.001 * (math.sin(0.021 * k) + 0.3 * math.sin(0.9 * k))
        outputs.append((qdob.step(outer, position), qdob.disturbance))
    expected = np.transpose([case["effort"], case["disturbance"]])
    np.testing.assert_allclose(np.array(outputs)[case["k"]], expected, rtol=0, atol=1e-9)


def test_measured_frequency_response_is_the_papers_transfer_function():
    period, step, inertia, rho = 0.5, 0.002, 0.03, 2.0
    frequencies = np.pi * np.array([1, 2, 4, 5, 8, 12, 15, 16, 24, 60])
    parameters = small(inertia=[inertia] * 10, separation_frequency=rho, compensate=False)
    qdob = Qdob(parameters)
    times = np.arange(6000) * step
    estimates = []
    for time in times:
        qdob.step(np.zeros(10), np.sin(frequencies * time))
        estimates.append(qdob.disturbance)
    phasors = np.exp(-1j * np.outer(times, frequencies))
    measured = 2j * np.mean((estimates * phasors)[-1000:], axis=0)

    s = (1 - np.exp(-1j * frequencies * step)) / step
    phi = parameters.filter_design().gain(frequencies) * np.exp(-1j * frequencies * period)
    wcl = 2 * math.tan(period * rho / 2)
    q_filter = wcl * (1 + phi) / ((wcl + 2) + (wcl - 2) * phi)
    expected = q_filter * inertia * s**2 * 100 / (s + 100)
    np.testing.assert_allclose(measured, expected, rtol=1e-6, atol=1e-6)


def test_joints_are_independent_observers():
    rng = np.random.default_rng(1)
    inertias, rhos = [0.03, 0.5], [1.0, 4.0]
    both = Qdob(small(inertia=inertias, separation_frequency=rhos))
    alone = [Qdob(small(inertia=inertias[j], separation_frequency=rhos[j])) for j in (0, 1)]
    for outer, position in rng.normal(size=(600, 2, 2)) * 1e-3:
        expected = [alone[j].step(outer[j], position[j]) for j in (0, 1)]
        np.testing.assert_allclose(both.step(outer, position), expected, atol=1e-10)


def test_position_history_starts_at_the_first_measurement():
    assert Qdob(small()).step(0.0, 1.5) == 0.0


def test_late_sample_does_not_look_like_an_acceleration():
    qdob = Qdob(small(period=4.0))
    time = 0.0
    for elapsed in [0.002] * 200 + [0.0026, 0.0014, 0.006, 0.002]:
        time += elapsed
        effort = qdob.step(0.0, time, elapsed)
        assert time < 0.4 or abs(effort) < 1e-4


def test_missed_sample_still_advances_the_delay_line():
    qdob = Qdob(small())
    efforts = {}
    for k in (k for k in range(400) if not 100 <= k < 120):
        efforts[k] = qdob.step(float(k == 50), 0.0, 0.042 if k == 120 else None)
    assert max(range(200, 400), key=efforts.get) == 50 + 250


def test_observer_that_sees_the_effort_sent_does_not_wind_up():
    told, untold = Qdob(small()), Qdob(small())
    for _ in range(2500):
        told.applied(min(told.step(1.0, 0.0), 2.0))
        untold.step(1.0, 0.0)
    assert told.disturbance == pytest.approx(-2.0)
    assert untold.disturbance < -15


def test_lead_brings_the_echo_forward():
    qdob = Qdob(small(lead=5))
    efforts = [qdob.step(float(k == 50), 0.0) for k in range(400)]
    assert 100 + np.argmax(efforts[100:]) == 50 + 250 - 5


def test_exact_period_puts_the_echo_between_samples():
    qdob = Qdob(small(period=0.5006, period_range=0.0))
    echo = np.array([qdob.step(float(k == 0), 0.0) for k in range(500)])
    curvature, slope, _ = np.polyfit([249, 250, 251], echo[249:252], 2)
    assert -slope / (2 * curvature) == pytest.approx(250.3, abs=0.01)


def test_nominal_model_of_an_inertia_equals_the_inertia():
    plain, general = Qdob(small()), Qdob(small(inertia=None, nominal_model=([1], [0.03, 0, 0])))
    for k in range(600):
        inputs = (math.sin(0.1 * k), 0.01 * math.cos(0.03 * k), 0.002 + 0.0003 * math.sin(k))
        assert general.step(*inputs) == pytest.approx(plain.step(*inputs), abs=1e-9)


def test_nominal_model_with_a_zero_recovers_the_disturbance():
    # (s + 3)/((s + 1)(s + 6)) = 0.4/(s + 1) + 0.6/(s + 6)
    qdob = Qdob(small(inertia=None, nominal_model=([1, 3], [1, 7, 6]), compensate=False))
    modes = np.zeros(2)
    for _ in range(2000):
        modes = (modes + 0.002 * np.array([0.4, 0.6]) * 0.7) / (1 + 0.002 * np.array([1, 6]))
        qdob.step(0.0, modes.sum())
    assert qdob.disturbance == pytest.approx(0.7, abs=2e-3)


@pytest.mark.parametrize("inputs", [(0.0, math.nan), (math.inf, 0.1), ([0, 0], [0, 0]), (0, 0, 0)])
def test_bad_sample_is_refused_and_changes_nothing(inputs):
    qdob, twin = Qdob(small()), Qdob(small())
    assert qdob.step(0.1, 0.2) == twin.step(0.1, 0.2)
    with pytest.raises(ValueError, match="must be"):
        qdob.step(*inputs)
    assert qdob.step(0.1, 0.3) == twin.step(0.1, 0.3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"period": 4.0, "separation_frequency": 2.0}, "behaves the same is 0.4292"),
        ({"period": 4.0, "separation_frequency": 1.0}, "Lower it"),
        ({"separation_frequency": 0.0}, "separation_frequency"),
        ({"period": 0.02}, "order of 0"),
        ({"period": 1e4}, "at most 200000 samples"),
        ({"harmonic_cutoff": math.pi / 0.002}, "Nyquist"),
        ({"inertia": -1}, "inertia"),
        ({"inertia": []}, "inertia"),
        ({"inertia": None}, "give one of them"),
        ({"sample_time": math.nan}, "sample_time"),
        ({"stages": 2.5}, "stages"),
        ({"inertia": [1, 2], "inverse_model_cutoff": [90, 90, 90]}, "3 values"),
        ({"inertia": None, "nominal_model": ([1, -1], [1, 2, 1])}, "left half-plane"),
        ({"inertia": None, "nominal_model": ([1, 1], [1, 2])}, "strictly proper"),
    ],
)
def test_bad_parameters_are_refused_with_the_reason(changes, message):
    with pytest.raises(ParameterError, match=message):
        small(**changes)


def test_cutoffs_in_the_wrong_order_give_a_warning():
    with pytest.warns(UserWarning, match="not below inverse_model_cutoff"):
        small(harmonic_cutoff=100.0)
