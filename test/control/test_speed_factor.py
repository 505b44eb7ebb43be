"""The speed factor slows and pauses a motion on its path, and a stop brakes along that."""

import math

import numpy as np
import pytest
from support.repeated_moves import LEARNING, OUT_AND_BACK, Cell
from support.rigid_joints import JOINTS, STEP, Bench, cycle, each_joint, move

from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import ParameterError, TrajectoryError
from qdob_ros.robot.program import Goal
from qdob_ros.trajectory.state import State

LIMITED = {"observer": "none", **each_joint("limits.{}.acceleration", 8.0)}
BENT = Goal(np.array([0.6, 0.0]), 1.2, np.array([0.0, 0.2]))
# Its acceleration is at the limit for all of the time.
BANG_BANG = Waypoints(
    JOINTS,
    np.array([0, 0.3, 0.6]),
    np.outer([0, 0.36, 0.72], [1, 1]),
    np.outer([0, 2.4, 0], [1, 1]),
)


def held(changes=()):
    bench = Bench(LIMITED | dict(changes))
    bench.run(0.01)
    return bench


def references(bench, duration, each_sample=lambda _: None):
    """Return samples by (position, velocity, acceleration) by joints."""
    rows = []
    for index in range(round(duration / STEP)):
        each_sample(index * STEP)
        bench.run(STEP)
        rows.append(bench.controller.reference)
    assert bench.controller.fault is None
    return np.array(rows)


def off_the_bend(rows):
    share = rows[:, 0, 0] / 0.6
    return np.abs(rows[:, 0, 1] - 0.8 * share * (1 - share)).max()


def slider(bench, seed):
    random = np.random.default_rng(seed)

    def move_it(_):
        if random.random() < 0.01:
            bench.controller.set_speed(random.choice([0.0, 1.0, random.random()]))

    return move_it


def test_move_at_half_the_speed_takes_twice_as_long():
    full, half = held(), held()
    half.controller.set_speed(0.5)
    for bench in (full, half):
        bench.controller.follow(BENT.waypoints(JOINTS, np.zeros(2)))
    scaled = references(full, 1.2) * np.array([1, 0.5, 0.25])[:, None]
    np.testing.assert_allclose(references(half, 2.4)[1::2], scaled, atol=1e-6)


@pytest.mark.parametrize("seed", [1, 2])
def test_reference_keeps_its_path_and_its_own_derivatives_whatever_the_slider_does(seed):
    bench = held()
    bench.controller.follow(BENT.waypoints(JOINTS, np.zeros(2)))
    rows = references(bench, 2.0, slider(bench, seed))
    assert off_the_bend(rows) < 1e-6 and np.diff(rows[:, 0, 0]).min() > -1e-12
    slopes = np.gradient(rows[:, :2], STEP, axis=0)[1:-1]
    np.testing.assert_allclose(slopes[:, 0], rows[1:-1, 1], atol=1e-3)
    np.testing.assert_allclose(slopes[:, 1], rows[1:-1, 2], atol=0.15)


@pytest.mark.parametrize("at", [0.1, 0.25, 0.35])
@pytest.mark.parametrize("how", ["stop", "pause"])
def test_time_optimal_move_keeps_its_acceleration_limit(at, how):
    bench = held()
    bench.controller.follow(BANG_BANG)
    before = references(bench, at)
    bench.controller.stop() if how == "stop" else bench.controller.set_speed(0)
    paused = references(bench, 0.7)
    assert not paused[-1, 1].any()
    bench.controller.set_speed(1)
    positions = np.vstack([before, paused, references(bench, 0.9)])[:, 0]
    assert np.abs(np.diff(positions, 2, axis=0)).max() / STEP**2 < 8.05
    assert positions[-1, 0] == pytest.approx(paused[-1, 0, 0] if how == "stop" else 0.72)


def test_stop_brakes_no_harder_than_the_effort_allows():
    heavy = each_joint("gains.{}.inertia", 1.0) | each_joint("gains.{}.kp", 1.0)
    bench = held(heavy | {"verify_stability": False} | each_joint("gains.{}.kd", 0.1))
    bench.controller.follow(move([3.0, 0.0], 3.0))
    generator = bench.controller.generator
    times = bench.controller.gate.time + STEP * np.arange(1, 1200)
    for time in times[:750]:
        generator.step(time, STEP)
    generator.stop()
    braking = np.array([generator.step(time, STEP) for time in times[750:]])
    assert 3.0 < np.abs(braking[:, 2]).max() <= 3.7 and not braking[-1, 1].any()


def test_stop_stays_on_the_path_and_is_as_quick_as_half_the_limit_allows():
    bench = held()
    bench.controller.follow(BENT.waypoints(JOINTS, np.zeros(2)))
    speed = references(bench, 0.5)[-1, 1, 0]
    bench.controller.stop()
    rows = references(bench, speed / 4.0 + 0.1)
    assert bench.controller.state is State.HOLDING and off_the_bend(rows) < 1e-6
    assert bench.controller.speed == 1


def test_goal_that_comes_in_a_pause_waits_and_a_fault_does_not_end_the_pause():
    bench = held()
    bench.controller.set_speed(0)
    bench.controller.trip("Test.")
    bench.run(0.01)
    bench.controller.reset()
    bench.controller.follow(move([0.1, 0.1], 0.5))
    assert np.ptp(references(bench, 0.3), axis=0).max() == 0
    bench.controller.set_speed(1)
    assert references(bench, 0.9)[-1, 0] == pytest.approx([0.1, 0.1])


@pytest.mark.parametrize("how", ["pause", "stop"])
def test_new_goal_from_where_the_arm_has_halted_does_not_take_up_the_old_velocity(how):
    bench = held()
    bench.controller.follow(BENT.waypoints(JOINTS, np.zeros(2)))
    bench.run(0.4)
    bench.controller.set_speed(0) if how == "pause" else bench.controller.stop()
    while abs(bench.controller.reference.velocity[0]) > (0 if how == "pause" else 0.02):
        bench.run(STEP)
    here = bench.controller.reference.position
    bench.controller.follow(Goal(np.zeros(2), 1.0).waypoints(JOINTS, here))
    bench.controller.set_speed(1)
    rows = references(bench, 1.4)
    assert rows[:, 0, 0].max() < here[0] + 0.002 and bench.controller.state is State.HOLDING


@pytest.mark.parametrize("factor", [-0.1, 1.5, 50, math.nan])
def test_factor_outside_its_range_changes_nothing(factor):
    bench = held()
    bench.controller.set_speed(0.5)
    with pytest.raises(ParameterError, match="from 0 to 1"):
        bench.controller.set_speed(factor)
    assert bench.controller.speed == 0.5


def test_stream_rests_in_a_pause_and_cannot_run_away_meanwhile():
    bench, refused = held(), []

    def send(time):
        bench.controller.set_speed(float(time < 0.3))
        try:
            bench.controller.follow(Waypoints(JOINTS, np.zeros(1), np.full((1, 2), 0.5 * time)))
        except TrajectoryError:
            refused.append(time)

    rows = references(bench, 1.4, send)
    assert not rows[450:, 1].any() and refused
    bench.controller.set_speed(1)
    assert np.abs(references(bench, 0.8)[:, 0] - rows[-1, 0]).max() < 0.12


@pytest.fixture
def cell():
    cell = Cell()
    cell.learn(runs=4)
    return cell


def learned(cell):
    return np.array(cell.controller.learned(complete=True).entries[0].memory.disturbance)


def test_memory_acts_at_the_same_point_of_the_path_at_half_the_speed(cell):
    learned(cell)
    cell.store.frozen, efforts = True, {1.0: [], 0.5: []}
    for speed, seen in efforts.items():
        cell.controller.set_speed(speed)
        cell.send(OUT_AND_BACK)
        references(
            cell, 2.6, lambda _, x=seen: x.append(cell.controller.torque.tracking.law.learned)
        )
    full, half = np.array(efforts[1.0][1:201]), np.array(efforts[0.5][2:401:2])
    assert np.abs(half - full).max() < 0.02 * np.ptp(full)


def test_pause_and_a_lower_speed_spoil_no_memory(cell):
    before, error = learned(cell), cell.go()
    cell.store.frozen, before = False, learned(cell)
    cell.send(OUT_AND_BACK)
    references(cell, 3.0, lambda time: cell.controller.set_speed(float(not 0.2 < time < 1.5)))
    assert cell.last.phase == "disturbed"
    cell.controller.set_speed(0.4)
    cell.go(wait=2.4)
    cell.controller.set_speed(1)
    assert np.array_equal(learned(cell), before) and cell.go() < 1.5 * error


def test_move_that_only_ever_runs_slowly_is_learned_at_that_speed():
    cell, errors = Cell(), []
    cell.controller.set_speed(0.6)
    for _ in range(4):
        cell.send(OUT_AND_BACK)
        errors.append(np.sqrt(np.mean(cell.run(1.8)[:660] ** 2)))
    assert errors[-1] < 0.3 * errors[0] and cell.last.phase == "finished"


def test_periodic_motion_goes_on_after_a_pause_with_what_it_has_learned():
    bench = Bench(LEARNING)
    bench.outside = lambda _: 0.1 * np.sin(12 * bench.position)
    bench.controller.repeat(cycle())
    first = bench.peak(2.0)
    bench.run(5.0)
    steady = bench.peak(1.0)
    for factor, duration in ((0.3, 1.13), (0.0, 1.57), (1.0, 0.9)):
        bench.controller.set_speed(factor)
        bench.run(duration)
    assert bench.peak(1.0) < min(3 * steady, 0.1 * first) and not bench.controller.notices
