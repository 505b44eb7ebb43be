"""The analysis of a periodic motion allows for a speed factor."""

from dataclasses import replace

import numpy as np
import pytest
from support.example_bags import STATE, TOPIC, stamp_of, state_message, write_bag

from qdob_ros.analysis.examination import examine
from qdob_ros.analysis.logs.log import Log, speed_signal
from qdob_ros.analysis.logs.read import read_log

TIME = np.arange(0, 40, 0.004)
SETTINGS = {"joints": ["a"], "observer": "qdob", "qdob.period": 2.0, "qdob.compensate": True}


def slowed_log():
    """Two periods of 2 s, a pause, and the rest at half the speed."""
    speed = np.interp(TIME, [4, 4.5, 9, 9.5], [1, 0, 0, 0.5])
    phase = np.pi * np.cumsum(speed)[:, None] * 0.004
    reference, error = 0.3 * np.sin(phase), 1e-3 * np.sin(3 * phase)
    signals = {"reference": reference, "position": reference - error, "error": error}
    return Log(("a",), TIME, **signals, parameters=SETTINGS, speed=speed_signal(TIME, speed))


def test_periods_are_those_of_the_longest_stretch_at_one_speed_and_no_wrong_period_is_found():
    run = examine(slowed_log())
    assert run.analysis.period == pytest.approx(4.0, rel=1e-3) and run.analysis.window[0] >= 9.5
    assert "period" not in [finding.cause for finding in run.findings] and run.moves is None
    assert "0 for 4.50 s" in " ".join(run.analysis.notes)
    blind = examine(replace(slowed_log(), speed=None))
    assert "period" in [finding.cause for finding in blind.findings]


def test_factor_that_a_controller_leaves_at_zero_is_no_pause():
    assert replace(slowed_log(), speed=speed_signal(TIME, 0 * TIME)).speeds() is None


def test_factor_is_read_from_a_bag(tmp_path):
    speeds = np.interp(np.arange(60), [10, 20, 30, 35], [1, 0, 0, 0.4])
    messages = [
        (TOPIC, STATE, stamp, state_message("kilted", stamp, "a", speed=speed, error=[0.0]))
        for stamp, speed in zip(map(stamp_of, TIME), speeds, strict=False)
    ]
    write_bag(tmp_path / "bag", messages, "kilted")
    np.testing.assert_allclose(read_log(tmp_path / "bag").speeds(), speeds, atol=1e-3)
