"""What the observer learns, keeps and forgets."""

import math

import numpy as np
import pytest
from support.rigid_joints import MAY_BE_BLOCKED, Bench, cycle, move

from qdob_ros.errors import TrajectoryError

EXACT = {"urdf": "bench", "feedforward.dynamics": True, "initial_effort": "model"}
FOLLOWING = {"qdob.follow_period": True}


def settled(changes=None, duration=6.2, period=1.0):
    bench = Bench(EXACT | (changes or {}))
    bench.controller.repeat(cycle(period))
    bench.run(duration)
    return bench


def cam(period):
    return lambda time: sum(0.3 / n * math.sin(n * math.tau * time / period) for n in (1, 2, 3))


def test_blocked_joint_is_not_replayed():
    bench = settled({"gains.a.kp": 4.0} | MAY_BE_BLOCKED)
    bench.free[0] = 0
    blockage = bench.peak(2)
    assert bench.controller.torque.tracking.watch.contact.blocked.tolist() == [True, False]
    bench.free[0] = 1
    bench.run(1.2)
    assert bench.peak(3) < blockage / 50


def test_saturated_joint_learns_nothing():
    bench = Bench({"limits.a.effort": 1.5, "initial_effort": [1.0, 0.5]})
    bench.outside = lambda time: np.array([-0.7 * (1 < time < 1.3), 0.0])
    bench.run(1.9)
    assert np.max(bench.efforts) == 1.5
    torque = bench.controller.torque
    learned = (torque.load.beyond - torque.tracking.periodic.memory.history())[:, 0]
    saturated = np.array(bench.efforts)[-len(learned) :, 0] == 1.5
    assert saturated.sum() > 100
    np.testing.assert_allclose(learned[saturated], 1.0, atol=0.01)


@pytest.mark.parametrize("ending", ["stop", "pre-emption"])
def test_ended_motion_is_not_replayed(ending):
    bench = settled()
    bench.outside = lambda time: -0.3 * bench.velocity
    bench.run(4)
    if ending == "stop":
        bench.controller.stop()
    else:
        bench.controller.follow(move([0.2, -0.2]))
    bench.run(1.5)
    # Replayed, that friction would move the arm by 20 mrad.
    assert bench.peak(2) < 0.007


def test_push_comes_back_a_period_later_unless_only_what_recurs_is_learned():
    echoes = []
    for only_recurring in (False, True):
        bench = settled({"qdob.learn_only_recurring": only_recurring, "gains.a.kp": 12.0}, 6.0)
        bench.outside = lambda time: np.array([1.0 * (6.1 < time < 6.3), 0.0])
        push = bench.peak(0.95)
        echoes.append(bench.peak(2) / push)
    assert echoes[0] > 0.5
    assert echoes[1] < 0.05


def test_disturbance_that_recurs_is_learned_all_the_same():
    bench = settled({"qdob.learn_only_recurring": True})
    bench.outside = cam(1.0)
    first = bench.peak(1)
    bench.run(4)
    assert bench.peak(1) < first / 50


def test_beside_an_aperiodic_observer_nothing_is_learned_until_a_motion_repeats():
    bench = Bench(EXACT | FOLLOWING | {"qdob.aperiodic_cutoff": 20.0})
    bench.outside = cam(1.0)
    bench.run(1.5)
    memory = bench.controller.torque.tracking.periodic.memory
    assert np.ptp(memory.history(), axis=0).max() < 1e-9
    bench.controller.repeat(cycle())
    bench.run(1)
    assert np.ptp(memory.history(), axis=0).min() > 0.05


def test_aperiodic_observer_shrinks_the_first_period():
    plain, both = (
        np.sqrt(np.mean(Bench({"qdob.aperiodic_cutoff": cutoff}).run(1) ** 2)) for cutoff in (0, 20)
    )
    assert both < plain / 4


def test_observer_follows_a_period_that_is_no_whole_number_of_samples():
    following, rounding = (
        settled(changes, 9, 1.2009) for changes in (FOLLOWING, {"qdob.period": 1.2009})
    )
    assert following.controller.period == pytest.approx(1.2009)
    assert following.controller.config.qdob.loop_gain == pytest.approx(1.0)
    assert following.peak(1.2) < rounding.peak(1.2) / 3


def test_period_that_the_filter_cannot_hold_is_refused():
    with pytest.raises(TrajectoryError, match="order of 0"):
        Bench(FOLLOWING).controller.repeat(cycle(0.02, 1e-5))


def test_change_of_speed_keeps_the_phase_and_stretches_what_was_learned():
    bench = settled(FOLLOWING)
    bench.outside = lambda time: 0.5 * np.sin(10 * bench.position)
    cold = bench.peak(1)
    bench.run(5)
    phase = bench.controller.generator.path.phase(bench.controller.generator.time)
    bench.controller.repeat(cycle(1.1))
    assert bench.controller.generator.path.phase(bench.controller.generator.time) == pytest.approx(
        phase
    )
    assert bench.peak(2) < cold / 5


def test_pause_and_a_move_in_between_keep_what_was_learned():
    peaks = []
    for changes in (FOLLOWING, {}):
        bench = settled(changes)
        bench.controller.follow(move([0.0, 0.0]))
        bench.run(2)
        assert (
            np.ptp(bench.controller.torque.tracking.periodic.memory.history(), axis=0).max() < 0.05
        )
        bench.controller.repeat(cycle())
        bench.run(1.2)
        peaks.append(bench.peak(1))
    assert peaks[0] < peaks[1] / 5


def test_same_motion_sent_again_changes_nothing():
    bench, twin = settled(), settled()
    bench.controller.repeat(cycle())
    np.testing.assert_allclose(bench.run(1), twin.run(1), atol=1e-9)


@pytest.mark.parametrize("period", [0.955, 1.02, 1.048])
def test_tracking_finds_the_period_of_an_outside_disturbance(period):
    bench = Bench({"qdob.track_period": True})
    bench.outside = cam(period)
    unlocked = np.abs(bench.run(2)[500:]).max()
    bench.run(8)
    assert bench.controller.period == pytest.approx(period, rel=1e-4)
    assert bench.peak(1) < unlocked / 50


@pytest.mark.long
def test_tracking_does_not_wander_when_nothing_repeats():
    rng = np.random.default_rng(0)
    for outside in (lambda time: 0.0, lambda time: rng.normal(0, 0.05, 2)):
        bench = Bench({"qdob.track_period": True})
        bench.outside = outside
        bench.run(10)
        assert bench.controller.period == 1.0


@pytest.fixture(scope="module")
def learned():
    return settled().controller.learned()


@pytest.fixture
def stored(learned, tmp_path):
    path = tmp_path / "learned.npz"
    Bench(EXACT | {"qdob.warm_start": str(path)}).controller.file.save(learned)
    return path


def first_period(path, changes=None, motion=None):
    bench = Bench(EXACT | {"qdob.warm_start": str(path)} | (changes or {}))
    bench.controller.repeat(motion or cycle())
    bench.run(1.2)
    return bench.run(1), " ".join(bench.controller.notices)


def test_warm_start_is_accurate_as_soon_as_the_arm_has_blended_in(stored):
    (warm, notices), (cold, _) = first_period(stored), first_period(stored.with_name("none yet"))
    assert not notices
    assert np.abs(warm).max() < np.abs(cold).max() / 10


@pytest.mark.parametrize(
    ("changes", "motion", "message"),
    [
        ({"feedforward.gravity": True}, None, "another arm"),
        ({}, cycle(amplitude=0.21), ""),
    ],
)
def test_start_is_cold_on_another_arm_or_with_another_motion(stored, changes, motion, message):
    errors, notices = first_period(stored, changes, motion)
    assert message in notices
    np.testing.assert_array_equal(errors, first_period("", changes, motion)[0])


def test_motions_that_take_turns_share_one_file_and_each_starts_warm(tmp_path):
    path, motions = tmp_path / "learned.npz", [cycle(), cycle(amplitude=0.15)]
    bench = Bench(EXACT | {"qdob.warm_start": str(path)})
    for motion in motions * 2:
        bench.controller.repeat(motion)
        bench.run(4.2)
        bench.controller.file.save(bench.controller.learned())
    assert list(tmp_path.iterdir()) == [path]
    for motion in motions:
        warm, cold = (first_period(each, motion=motion)[0] for each in (path, ""))
        assert np.abs(warm).max() < np.abs(cold).max() / 10


def held_by_friction(friction):
    """Return a bench with soft gains, whose first joint needs `friction` in N·m to move."""
    soft = {"gains.a.kp": 0.5, "gains.a.kd": 0.1, "qdob.harmonic_cutoff": 20.0}
    bench = Bench(soft | MAY_BE_BLOCKED, weight=np.zeros(2))

    def outside(_):
        effort, speed = bench.efforts[max(len(bench.efforts) - 3, 0)][0], bench.velocity[0]
        bench.free[0] = abs(speed) > 0.02 or abs(effort) > friction
        return np.array([-friction * np.sign(speed or effort), 0.0])

    bench.outside = outside
    bench.controller.repeat(cycle(amplitude=0.1))
    return bench


def test_joint_that_only_sticks_is_learned_free():
    bench = held_by_friction(0.35)
    assert bench.peak(1) > 0.19
    bench.run(6)
    assert bench.peak(1) < 0.05


def test_joint_that_is_held_harder_than_by_friction_does_not_wind_up():
    bench = held_by_friction(np.inf)
    bench.outside, bench.free[0] = (lambda _: 0.0), 0
    bench.run(9)
    assert bench.controller.torque.tracking.watch.contact.blocked.tolist() == [True, False]
    assert np.abs(bench.efforts)[:, 0].max() < 1.5
