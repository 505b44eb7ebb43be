import tracemalloc

import numpy as np
import pytest
from support.known_signals import JOINTS, assert_known_harmonics, error_at, reference_at, stamps

from qdob_ros.analysis.live import LiveSpectrum


def feed(live, time, phase, gain=1.0, kind="mean"):
    """Feed a motion of period 1 in `phase`, a few samples at a time."""
    reference, error = reference_at(phase, 1.0), error_at(phase, 1.0) * np.reshape(gain, (-1, 1))
    batches = [slice(first, first + 37) for first in range(0, len(time), 37)]
    results = [x for rows in batches for x in live.add(time[rows], reference[rows], error[rows])]
    return [getattr(result, kind) for result in results]


def test_newest_period_shows_an_error_that_grows_in_full():
    live, time = LiveSpectrum(JOINTS, 2.0, 0.0), stamps(40.1, 0.004)
    results = feed(live, time, time / 2, np.where(time < 37.999, 1, 32), "newest")
    assert_known_harmonics(results[-1] / 32)


@pytest.mark.parametrize(("name", "restarts"), [("gains.elbow.kp", True), ("payload.mass", False)])
def test_new_tuning_restarts_the_mean(name, restarts):
    live, time = LiveSpectrum(JOINTS, 2.0, 2.0), stamps(40.1, 0.004)
    before, after = time[time < 33], time[time >= 33]
    live.set_parameters({name: 1.0})
    feed(live, before, before / 2)
    live.set_parameters({name: 2.0})
    mean = feed(live, after, after / 2, 32)[-1]
    newest = (
        np.abs(mean).max() / np.abs(feed(LiveSpectrum(JOINTS, 2, 0), after, after / 2, 32)).max()
    )
    assert (newest == pytest.approx(1, rel=1e-3)) == restarts
    (event,) = live.stretch().log.events
    assert (event.time, event.text) == (pytest.approx(33, abs=0.01), f"{name}: 1.0 → 2.0")


def test_each_period_gives_harmonics_and_the_settling_time_is_not_averaged_in():
    live, time = LiveSpectrum(JOINTS, 2.0, 4.0), stamps(12.1, 0.004, jitter=0.3, loss=0.02)
    results = feed(live, time, time / 2, np.where(time < 3.9, 10, 1))
    assert len(results) == 6
    assert_known_harmonics(results[0] / 10)
    assert_known_harmonics(results[-1])
    assert live.stretch().window == pytest.approx((4, 12))


@pytest.mark.parametrize("new_period", [2.2, 2.01, 0.9, 4.0, 7.3])
def test_period_follows_the_reference(new_period):
    live, time = LiveSpectrum(JOINTS, 2.0, 2.0), stamps(9 + 7 * max(new_period, 2), 0.004)
    results = feed(live, time, np.where(time < 9, time / 2, 4.5 + (time - 9) / new_period))
    assert live.period == pytest.approx(new_period, rel=1e-6)
    assert_known_harmonics(results[-1])
    assert live.stretch().window[0] > 9


def test_motion_whose_period_is_halved_is_followed_although_it_still_repeats():
    live, time = LiveSpectrum(JOINTS, 2.0, 2.0), stamps(24, 0.004)
    results = feed(live, time, np.where(time < 9, time / 2, time - 4.5))
    assert live.period == pytest.approx(1.0, rel=1e-6)
    assert_known_harmonics(results[-1])


def test_period_is_found_when_none_is_given():
    live, time = LiveSpectrum(JOINTS, None, 0.0), stamps(25, 0.005)
    assert_known_harmonics(feed(live, time, time / 3.1)[-1])


def test_settling_counts_from_the_start_of_the_motion():
    live, time = LiveSpectrum(JOINTS, 2.0, 6.0), stamps(30, 0.005)
    feed(live, time, np.maximum(time - 11, 0) / 2)
    assert 17 <= live.stretch().window[0] <= 18


def test_motion_is_still_reported_after_the_arm_has_rested_for_long():
    live, time = LiveSpectrum(JOINTS, 1.0, 2.0), stamps(60, 0.02)
    feed(live, time, np.minimum(time, 7.5))
    assert live.stretch().window == pytest.approx((2, 7))
    assert np.ptp(live.stretch().log.reference[:, 0]) > 0.9


def test_jump_of_the_clock_and_values_that_are_not_finite_are_survived():
    live, time = LiveSpectrum(JOINTS, 2.0, 0.0), stamps(20, 0.005)
    gain = np.where(np.arange(len(time)) % 501 == 0, np.nan, 1)
    assert_known_harmonics(feed(live, time + 1e8 * (time > 7), time / 2, gain)[-1])


def test_memory_does_not_grow():
    live, time = LiveSpectrum(JOINTS, 1.0, 0.0), stamps(50, 0.02)
    tracemalloc.start()
    try:
        sizes = []
        for start in (0, 50, 100):
            feed(live, start + time, time)
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    kept = len(live.stretch().log.time)
    assert kept < 40 * 50
    assert sizes[2] - sizes[1] < 0.2 * len(time) * 5 * 8
