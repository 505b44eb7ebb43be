import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import BPoly
from support.rigid_joints import (
    INERTIA,
    JOINTS,
    STEP,
    STEP_NS,
    Bench,
    config,
    cycle,
    each_joint,
    move,
)

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import StaleTrajectoryError, TrajectoryError
from qdob_ros.trajectory.spline import Spline
from qdob_ros.trajectory.state import State

LIMITED = (
    {"urdf": "bench", "initial_effort": "model"}
    | each_joint("limits.{}.velocity", 1.5)
    | each_joint("limits.{}.acceleration", 9.0)
)


def references(bench, duration):
    rows = []
    for _ in range(round(duration / STEP)):
        bench.run(STEP)
        rows.append(bench.controller.reference)
    return np.array(rows)


def points(times, positions):
    return Waypoints(JOINTS, np.array(times, float), np.array(positions, float))


@pytest.mark.parametrize("given", [1, 2, 3], ids=["lines", "cubics", "quintics"])
def test_spline_equals_scipys_hermite_interpolation(given):
    rng = np.random.default_rng(given)
    times, values = np.cumsum(rng.uniform(0.1, 1, 5)), rng.normal(size=(given, 5, 2))
    spline, expected = Spline(times, *values), BPoly.from_derivatives(times, values.swapaxes(0, 1))
    at = rng.uniform(times[0], times[-1], 30)
    for order in range(3):
        np.testing.assert_allclose(spline.sample(at)[:, order], expected(at, order), atol=1e-8)
    np.testing.assert_allclose(spline.at(at[0]), spline.sample(at)[0])


def test_blend_into_a_distant_motion_is_smooth_and_keeps_the_limits():
    bench = Bench(LIMITED, (1.0, -1.0))
    bench.controller.repeat(cycle())
    rows = references(bench, 12)
    assert -0.001 < rows[:, 0, 0].min() <= rows[:, 0, 0].max() < 1.001
    assert np.abs(np.diff(rows[:, 0], axis=0)).max() < 1.502 * STEP
    assert np.abs(np.diff(rows[:, 1], axis=0)).max() < 9.02 * STEP
    np.testing.assert_allclose(rows[-500::10, 0], cycle().positions[:-1], atol=1e-9)


def test_joints_are_matched_by_name():
    bench = Bench()
    bench.controller.follow(replace(move([0.1, 0.3]), joints=("b", "a")))
    bench.run(1.1)
    assert bench.controller.reference.position == pytest.approx([0.3, 0.1])
    assert bench.controller.state is State.HOLDING


def test_lines_get_the_papers_filtered_acceleration():
    controller = JointController(config({"observer": "none"}))
    controller.activate()
    controller.step(0, [0.0, 0.0])
    controller.follow(points([1.0], [[0.1, 0.0]]))
    efforts = [controller.step(k * STEP_NS, [0.1 * k * STEP, 0.0])[0] for k in range(1, 99)]
    assert sum(efforts) * STEP == pytest.approx(INERTIA[0] * 0.1, rel=1e-3)
    assert np.argmax(efforts) in (1, 2)


def test_trajectory_stamped_in_the_future_waits_and_starts_on_time():
    bench = Bench()
    bench.run(0.1)
    bench.controller.follow(move([0.5, 0.5]), bench.stamp_ns + 10**9)
    waiting = references(bench, 1)
    assert bench.controller.state is State.WAITING
    assert not waiting[:, 1].any()
    halfway = references(bench, 0.502)[-1, 0]
    np.testing.assert_allclose(halfway, (waiting[-1, 0] + 0.5) / 2)


def test_trajectory_that_ended_in_the_past_is_refused():
    bench = Bench()
    bench.run(0.1)
    with pytest.raises(StaleTrajectoryError):
        bench.controller.follow(move([0.1, 0.1], 0.5), bench.stamp_ns - 10**9)


def test_stop_brakes_within_the_acceleration_limit():
    bench = Bench(LIMITED)
    bench.controller.repeat(cycle())
    bench.run(1.25)
    bench.controller.stop()
    rows = references(bench, 0.5)
    assert rows[0, 1, 0] > 1.2
    assert np.abs(np.diff(rows[:, 1], axis=0)).max() < 9 * STEP
    assert bench.controller.state is State.HOLDING


def test_stop_does_not_carry_the_reference_out_of_range():
    bench = Bench({"urdf": "bench", "observer": "none"}, (1.8, 0.0), weight=np.zeros(2))
    bench.controller.follow(move([2.0, 0.0], 0.2))
    bench.run(0.1)
    bench.controller.stop()
    assert 1.9 < references(bench, 0.5)[:, 0, 0].max() <= 2.0


@pytest.mark.parametrize(
    ("waypoints", "periodic", "message"),
    [
        (replace(cycle(), joints=("a", "x")), True, r"unknown joints \(x\)"),
        (replace(cycle(), joints=("a",)), True, "lacks b"),
        (replace(cycle(), joints=("a", "b", "b")), True, "twice"),
        (points([], np.zeros((0, 2))), False, "0 points"),
        (points(range(50_001), np.zeros((50_001, 2))), False, "1 to 50000"),
        (points([1, 1], [[0, 0], [0, 0]]), False, "must increase"),
        (points([math.nan], [[0, 0]]), False, "time_from_start"),
        (points([1], [[math.nan, 0]]), False, "finite"),
        (points([1], [[0, 0, 0]]), False, "one value for each joint"),
        (points([0, 1], [[0, 0], [0.1, 0]]), True, "does not close: a"),
        (points([1, 2], [[0, 0], [0, 0]]), True, "time_from_start 0"),
        (points([0], [[1, 0]]), False, "at once"),
        (points([0, 0.01, 0.02], [[0, 0], [0.01, 0], [0, 0]]), True, "acceleration limit"),
        (replace(move([0, 0]), velocities=np.ones((1, 2))), False, "at rest"),
        (move([2.5, 0], 9), False, "a would reach 2.5 rad, past its upper limit"),
        (move([0, 1.9], 1), False, "On the way.*b .*velocity limit"),
        (cycle(amplitude=0.3), True, "velocity limit"),
        (cycle(0.5, 0.1), True, "acceleration limit"),
    ],
)
def test_bad_trajectory_is_refused_and_the_motion_goes_on(waypoints, periodic, message):
    bench, twin = (
        Bench(LIMITED | {"verify_stability": False}),
        Bench({"initial_effort": [0.9, 0.45]}),
    )
    for each in (bench, twin):
        each.controller.repeat(cycle())
        each.run(0.05)
    with pytest.raises(TrajectoryError, match=message):
        bench.controller.start(bench.controller.plan(waypoints, periodic))
    np.testing.assert_allclose(bench.run(0.05), twin.run(0.05), atol=1e-12)


@pytest.mark.parametrize(
    ("period", "reported"), [(1.0, False), (0.5, False), (1.1, True), (2, True)]
)
def test_motion_that_does_not_fit_the_observers_period_is_reported(period, reported):
    bench = Bench()
    bench.controller.repeat(cycle(period))
    bench.run(STEP)
    assert any("does not fit qdob.period" in text for text in bench.controller.notices) == reported
    assert bench.controller.state is State.CYCLING
