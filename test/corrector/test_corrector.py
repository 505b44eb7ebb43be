"""What the corrector sends, and what it learns from, on servos that are only filters."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.rigid_joints import config as torque_config
from support.servos import JOINTS, Bench, Servos, corrector_of, random_goals

from qdob_ros import Corrector, ParameterError
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import InputError
from qdob_ros.robot.program import Goal
from qdob_ros.trajectory.checks import curve_from

HOME, AWAY = np.zeros(3), np.array([0.5, -0.4, 0.3])
THERE, BACK = Goal(AWAY, 1.5), Goal(HOME, 1.5)
OUT = THERE.waypoints(JOINTS, HOME)
TIMES = np.arange(0, 2.0, 0.001)


def trained(rounds=3, changes=(), **servos):
    bench = Bench(Servos(**servos), changes)
    bench.history = bench.errors([THERE, BACK] * rounds)
    return bench


def states_of(waypoints, times=TIMES):
    return curve_from(waypoints, JOINTS, None).sample(times)


def next_goal(bench):
    """Return the positions that the next goal would have, without sending it."""
    sent = bench.corrector.correct(OUT)
    bench.corrector.abandon()
    return states_of(sent)[100:, 0]


def test_repeated_move_ends_far_below_the_uncorrected_error():
    errors = trained(5, sag=0.003, dead_band=5e-4).history
    assert np.all(errors[-2:] < errors[:2] / 20)


def test_new_moves_gain_from_the_others():
    goals = random_goals(1, 8)
    ours, plain = (Bench(changes={"qdob.compensate": on}).errors(goals) for on in (True, False))
    assert np.all(ours[4:] < plain[4:] / 10)


def test_lag_that_all_joints_share_is_reported_and_not_corrected():
    bench = trained(lag=np.full(3, 1e-3), delay=0.2, resonance=np.full(3, 500.0))
    began = bench.servos.time - BACK.time - 0.6
    assert 0.2 < bench.report.start - began < 0.26
    assert np.abs(states_of(bench.sent) - states_of(bench.goal))[:, 0].max() < 1e-4


def test_known_move_is_corrected_at_a_slightly_other_speed_and_with_other_points():
    bench = trained(5, dead_band=2e-3)
    error = bench.run(Goal(AWAY, 1.6, spacing=0.013))
    assert bench.corrector.goal.recall.entry.number == 1 and error < bench.history[0] / 10


def test_goals_pass_unchanged_while_it_only_measures_and_then_gain_at_once():
    bench = trained(changes={"qdob.compensate": False})
    assert bench.sent is bench.goal and bench.corrector.remark is None
    assert bench.report.error == pytest.approx(bench.history[-1], rel=0.01)
    bench.corrector.config = bench.corrector.config.replace({"qdob.compensate": True})
    assert bench.run(THERE) < bench.history[0] / 5


@pytest.mark.parametrize("bound", [0.02, 0.001])
def test_correction_keeps_within_its_bound(bound):
    bench = trained(4, {"max_correction": bound}, lag=np.array([0.02, 0.1, 0.2]))
    gap = np.abs(states_of(bench.sent) - states_of(bench.goal))[:, 0].max()
    assert 0.7 * bound < gap <= bound and bench.history[-1] < bench.history[1]


@pytest.mark.parametrize(("name", "row"), [("velocity", 1), ("acceleration", 2)])
def test_corrected_goal_keeps_a_limit_that_the_goal_just_reaches(name, row):
    peaks = np.abs(states_of(OUT)[:, row]).max(axis=0) * 1.002
    free = trained()
    assert np.any(np.abs(states_of(free.sent)[:, row]).max(axis=0) > 1.01 * peaks)
    bench = trained(
        changes={f"limits.{x}.{name}": peak for x, peak in zip(JOINTS, peaks, strict=True)}
    )
    assert bench.sent is not bench.goal
    assert np.all(np.abs(states_of(bench.sent)[:, row]) <= 1.001 * peaks)


def test_correction_does_not_push_a_joint_into_its_end_stop():
    bench = trained(sag=0.005)
    assert bench.corrector.correct(OUT).positions[-1, 0] > AWAY[0] + 0.001
    bench.corrector.abandon()
    bench.corrector.limits = replace(bench.corrector.limits, upper=np.full(3, AWAY[0]))
    assert states_of(bench.corrector.correct(OUT))[:, 0, 0].max() <= AWAY[0] + 1e-6


def test_goal_suits_motoros2_and_starts_on_the_last_command():
    bench = trained(changes={"max_points": 200, "interpolation": "cubics"}, sag=0.01)
    bench.run(THERE)
    command, measured = bench.sent.positions[-1], bench.corrector.goal.seen_at
    assert np.abs(command - AWAY).max() > 0.004 and np.abs(measured - AWAY).max() < 3e-4
    sent = bench.corrector.correct(Goal(HOME, 30.0004, spacing=0.01).waypoints(JOINTS, measured))
    np.testing.assert_allclose(sent.positions[0], command, atol=1e-12)
    assert len(sent.times) <= 200 and sent.times[0] == 0 and not sent.velocities[[0, -1]].any()
    np.testing.assert_allclose(1e3 * sent.times, np.rint(1e3 * sent.times), atol=1e-6)


def test_last_command_is_given_up_if_the_arm_has_been_moved():
    bench = trained(sag=0.01)
    bench.run(THERE)
    sent = bench.corrector.correct(BACK.waypoints(JOINTS, AWAY - 0.008))
    np.testing.assert_allclose(sent.positions[0], AWAY - 0.008)


def test_turning_it_off_takes_the_last_correction_away_without_a_step():
    bench = trained(sag=0.01)
    bench.run(THERE)
    command = bench.sent.positions[-1]
    bench.corrector.config = bench.corrector.config.replace({"qdob.compensate": False})
    bench.run(BACK)
    np.testing.assert_allclose(bench.sent.positions[[0, -1]], [command, HOME], atol=1e-12)
    bench.run(THERE)
    assert bench.sent is bench.goal


def test_move_is_recognised_although_its_planner_starts_where_the_arm_has_sagged_to():
    bench = Bench(Servos(sag=0.018))
    for goal in [THERE, BACK] * 5:
        bench.run(goal)
        bench.pose = bench.corrector.goal.seen_at
    assert [entry.runs for entry in bench.corrector.store.entries] == [5, 5]


@pytest.mark.parametrize(
    ("waypoints", "reason"),
    [
        (replace(OUT, joints=("a", "b", "x")), "unknown joints"),
        (replace(OUT, positions=OUT.positions * math.nan), "must be finite"),
        (replace(OUT, velocities=OUT.velocities + 0.1), "still moves"),
        (replace(OUT, has_efforts=True), "has efforts"),
        (Goal(AWAY, 0.2).waypoints(JOINTS, HOME), "past its velocity limit"),
        (Goal(AWAY, 400.0).waypoints(JOINTS, HOME), "It takes 400 s"),
        (Waypoints(JOINTS, np.zeros(0), np.zeros((0, 3))), "0 points"),
    ],
)
def test_goal_that_cannot_be_corrected_comes_back_with_the_reason(waypoints, reason):
    corrector = trained().corrector
    assert corrector.correct(waypoints) is waypoints and reason in corrector.remark


def test_goals_in_another_order_of_joints_or_of_positions_alone_are_corrected():
    bench = trained()
    expected = next_goal(bench)
    columns = {x: getattr(OUT, x)[:, ::-1] for x in ("positions", "velocities", "accelerations")}
    sent = bench.corrector.correct(replace(OUT, joints=JOINTS[::-1], **columns))
    np.testing.assert_allclose(states_of(sent)[100:, 0], expected)
    bench.corrector.abandon()
    sent = bench.corrector.correct(Waypoints(JOINTS, np.array([3.0]), AWAY[None] / 2), HOME)
    assert sent.velocities is not None
    np.testing.assert_allclose(sent.positions[-1], AWAY / 2, atol=1e-4)


TROUBLES = {
    "slowed": {"pace": lambda times: 0.9 * times},
    "barely slowed": {"pace": lambda times: 0.97 * times},
    "paused": {"pace": lambda times: times - (times - 0.6).clip(0, 0.1)},
    "cancelled": {"pace": lambda times: times.clip(max=1.2)},
    "pushed": {
        "push": lambda times: np.array([0, 0.004, 0]) * np.exp(-(((times - 0.8) / 0.15) ** 2))
    },
}


@pytest.mark.parametrize("known", [True, False], ids=["known move", "new move"])
@pytest.mark.parametrize("trouble", TROUBLES)
def test_nothing_is_learned_from_a_troubled_run(trouble, known):
    bench = trained(5)
    before, model = next_goal(bench), bench.corrector.estimate.coefficients
    aim = AWAY if known else np.array([-0.4, 0.5, 0.2])
    bench.run(Goal(aim, 1.5), **TROUBLES[trouble])
    assert bench.report.not_learned
    assert bench.corrector.estimate.coefficients is model
    np.testing.assert_allclose(next_goal(bench), before, atol=2e-6)


@pytest.mark.parametrize("trouble", TROUBLES)
def test_troubled_first_run_leaves_no_trace(trouble):
    bench, sound = Bench(), trained(4).history
    bench.run(THERE, **TROUBLES[trouble])
    bench.servos.run(Goal(AWAY, 0.5).waypoints(JOINTS, bench.servos.command))
    errors = bench.errors([BACK, THERE] * 4)
    assert errors.max() < 1.02 * sound.max() and errors[-1] < sound[0] / 20


@pytest.mark.parametrize(
    "kept",
    [slice(0), slice(3), slice(100), slice(70, None), np.r_[:60, 85:200]],
    ids=["none", "three", "the start", "the end", "a gap"],
)
def test_nothing_is_learned_from_a_run_that_is_short_of_states(kept):
    corrector = corrector_of()
    stamps, counts, _ = Servos().run(corrector.correct(OUT))
    assert "joint states" in corrector.learn(stamps[kept], counts[kept]).not_learned
    assert not corrector.estimate.runs


def test_lasting_change_of_the_arm_is_learned_anew():
    bench = trained(5)
    bench.servos.sag = 0.01
    errors = bench.errors([THERE, BACK] * 6)
    assert errors[-2:].max() < errors[0] / 15


def test_correction_that_makes_a_run_worse_is_taken_back():
    bench = trained(4)
    store, best = bench.corrector.store, bench.history[-2]
    entry = store.get(1)
    wave = 0.002 * np.sin(np.arange(len(entry.correction.best)) / 8)[:, None]
    store.put(
        replace(entry, correction=entry.correction._replace(upcoming=entry.correction.best + wave))
    )
    worse, _, after = bench.errors([THERE, BACK, THERE])
    assert worse > 5 * best and after < 1.5 * best and store.get(1).correction.setbacks == 1


def test_model_that_makes_a_new_move_worse_is_taken_back():
    bench = trained()
    estimate = bench.corrector.estimate
    bench.corrector.store.put_model(estimate._replace(coefficients=-4 * estimate.coefficients))
    first, second = (Goal(pose * AWAY, 1.7) for pose in (-0.9, 0.5))
    assert bench.run(first) > 2 * bench.history[0]
    bench.run(second)
    assert not bench.corrector.goal.corrected


@pytest.mark.parametrize("seed", [7, 12, 47, 68, 87, 291, 1099])
def test_no_run_is_much_worse_on_a_resonant_or_coarse_servo(seed):
    goals = random_goals(seed, 7, trapezoids=True)
    goals = goals[:6] + [goals[6], replace(goals[6], pose=goals[5].pose)] * 5
    ours, plain = (
        Bench(Servos.drawn(seed), {"qdob.compensate": on}).errors(goals) for on in (True, False)
    )
    assert np.all(ours < 1.5 * plain) and np.all(ours[-2:] < 1.02 * plain[-2:])


def test_states_may_be_wrapped_repeated_shuffled_and_on_any_clock():
    far = Goal(np.array([4.0, -4.0, 1.0]), 3.0).waypoints(JOINTS, HOME)
    stamps, counts, _ = Servos(every=1).run(far)
    random = np.random.default_rng(1)
    repeated = counts[
        np.maximum.accumulate(np.arange(len(counts)) * (random.random(len(counts)) > 0.3))
    ]
    wrapped = (repeated + math.pi) % math.tau - math.pi
    wrapped[5] = math.nan
    order, reports = random.permutation(len(stamps)), []
    for states in ((stamps, counts), (stamps[order] + 1.8e9, wrapped[order])):
        (corrector := corrector_of()).correct(far)
        reports.append(corrector.learn(*states))
    assert reports[1].not_learned is None
    assert reports[1].error == pytest.approx(reports[0].error, rel=0.02)


@pytest.mark.parametrize("jitter", [0.0, 3e-4])
def test_driver_that_reports_its_command_is_noticed(jitter):
    corrector = corrector_of()
    times = TIMES[::10]
    positions = states_of(corrector.correct(OUT), times - 0.033)[:, 0]
    report = corrector.learn(
        times + np.random.default_rng(1).uniform(-jitter, jitter, len(times)), positions
    )
    assert "only the command" in report.not_learned and "open_loop" in corrector.notices[0]
    exact = Bench(Servos(count=1e-12))
    exact.run(THERE, wait=2.0)
    assert not exact.corrector.notices and exact.report.not_learned is None


def test_frozen_store_acts_and_learns_nothing():
    bench = trained()
    bench.corrector.store.frozen, before = True, next_goal(bench)
    assert bench.errors([THERE, BACK]).max() < bench.history[0] / 5
    np.testing.assert_allclose(next_goal(bench), before, atol=2e-6)


def test_what_was_learned_outlasts_a_restart_and_a_damaged_file_is_kept(tmp_path):
    file = {"qdob.warm_start": str(tmp_path / "learned.npz")}
    bench = trained(changes=file)
    bench.corrector.save()
    again = Bench(changes=file)
    np.testing.assert_allclose(next_goal(again), next_goal(bench), atol=5e-5)
    assert again.run(THERE) < bench.history[0] / 10

    damaged = (tmp_path / "learned.npz").read_bytes()[:-2000]
    (tmp_path / "learned.npz").write_bytes(damaged)
    cold = corrector_of(file)
    assert "damaged" in cold.notices[0] and cold.correct(OUT) is OUT
    cold.save()
    assert (tmp_path / "learned.npz.1").read_bytes() == damaged


def test_bad_calls_are_explained():
    with pytest.raises(ParameterError, match="--command position"):
        Corrector(torque_config())
    with pytest.raises(InputError, match="a row of 3 positions"):
        corrector_of().learn(np.arange(9.0), np.zeros((9, 2)))
    assert "no goal" in corrector_of().learn(np.arange(9.0), np.zeros((9, 3))).not_learned
