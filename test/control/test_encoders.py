"""What the steps of the positions tell."""

import numpy as np
import pytest

from qdob_ros.control.encoders import Encoders

STEP = 0.002


def noted(positions):
    encoders, problems = Encoders(("a",), STEP), []
    for sample, travel in enumerate(np.diff(positions)):
        encoders.note(sample * STEP, np.array([travel]))
        problems.append(encoders.problem)
    return encoders, problems


def swing(times, count=1e-5):
    return np.round(0.2 * (1 - np.cos(2 * times)) / count) * count


@pytest.mark.parametrize("rate", [100, 125, 200, 250])
def test_driver_with_a_slower_source_is_found_with_about_its_rate(rate):
    times = np.floor(np.arange(500) * STEP * rate + 1e-9) / rate
    problem = noted(swing(times))[1][-1]
    assert float(problem.split("only ")[1].split()[0]) == pytest.approx(rate, rel=0.15)


@pytest.mark.parametrize("count", [1e-5, 1e-4, 1.5e-3, 6e-3])
def test_coarse_encoder_that_repeats_its_counts_is_no_problem(count):
    encoders, problems = noted(swing(np.arange(3000) * STEP, count))
    assert not any(problems)
    assert encoders.resolution == [pytest.approx(count)]


def test_source_that_only_beats_against_the_rate_is_no_problem():
    times = np.floor(np.arange(2000) * STEP * 490) / 490
    assert not any(noted(swing(times))[1])


def test_problem_is_forgotten_at_rest_so_that_a_reset_is_possible():
    moving = swing(np.arange(300) // 4 * 4 * STEP)
    problems = noted(np.append(moving, np.full(600, moving[-1])))[1]
    assert problems[298] and not problems[-1]
