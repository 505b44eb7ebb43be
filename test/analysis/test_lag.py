"""A position controller's log is told apart into lags and path error."""

import numpy as np
import pytest

from qdob_ros.analysis.examination import examine
from qdob_ros.analysis.logs.log import Log

JOINTS = ("a", "b", "c")
TIME = np.arange(0, 30, 0.02)


def waves(time):
    return np.transpose([0.4 * np.sin(1.1 * time), 0.3 * np.sin(1.7 * time + 1), 0 * time])


def log_of(reference, position, **more):
    return Log(JOINTS, TIME, reference, position, reference - position, **more)


def test_each_joint_has_its_lag_and_their_difference_is_the_finding():
    position = np.transpose([waves(TIME - lag)[:, n] for n, lag in enumerate((0.046, 0.117, 0))])
    run = examine(log_of(waves(TIME), position))
    np.testing.assert_allclose(run.lags.of_joints, [0.046, 0.117, np.nan], atol=0.003)
    (finding,) = run.findings
    assert (
        finding.title == "The joints lag by different times" and "b lags by 11" in finding.evidence
    )
    assert run.lags.left < 0.3


def test_each_goal_may_start_late_by_another_time_without_a_path_error():
    def goals(delays):
        shares = [(TIME - 1 - 3 * n - delay).clip(0, 2) / 2 for n, delay in enumerate(delays)]
        ways = [(-1) ** n * x**3 * (10 - 15 * x + 6 * x**2) for n, x in enumerate(shares)]
        return np.outer(sum(ways), [0.5, -0.3, 0.2])

    run = examine(log_of(goals(np.zeros(9)), goals(np.random.default_rng(1).uniform(0.1, 0.14, 9))))
    logged, path, _ = run.lags.totals
    assert run.lags.shared == pytest.approx(0.12, abs=0.02) and path < logged / 500
    assert max(move.rms.max() for move in run.moves.each) < logged / 500


def test_log_with_efforts_or_without_a_lag_has_none():
    late = waves(TIME - 0.05)
    assert examine(log_of(waves(TIME), late, effort=late)).lags is None
    assert examine(log_of(waves(TIME), 0.99 * waves(TIME))).lags is None
