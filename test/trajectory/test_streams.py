"""Streams of short trajectories, in the forms that MoveIt Servo sends."""

import itertools

import numpy as np
import pytest
from support import rigid_joints
from support.stand_in_loop import FILES, MODEL, POSE, STEP, Loop, move, waypoints

from qdob_ros.control import checks
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import StaleTrajectoryError, TrajectoryError
from qdob_ros.trajectory.state import State

PUSH = np.array([0.3, 0.3, 0.2, 0.02, 0.02, 0.004])


def swing(times):
    """Return positions and velocities: each joint sets off at time 0, and reaches 0.45 rad/s."""
    angle = 3 * np.maximum(times, 0)[:, None] * np.ones(6)
    return POSE + 0.15 * (1 - np.cos(angle)), 0.45 * np.sin(angle)


def every(samples, send):
    count = itertools.count()
    return lambda: next(count) % samples or send()


def single_points(loop, samples=1, fields=2):
    """Humble's: unstamped, and one publishing period ahead."""
    ahead = samples * STEP

    def send():
        point = swing(np.array([loop.time + ahead]))[:fields]
        loop.controller.follow(waypoints([ahead], *point))

    return every(samples, send)


def rolling_window(loop, samples=5, fields=2):
    """Jazzy's: stamped 0.1 s ago, and as far ahead, with the times of a sender that jitters."""
    jitter = np.random.default_rng(1).uniform(0, 0.4 * samples * STEP, 1000)

    def send():
        slots = round((loop.time - 0.1) / (samples * STEP)) + np.arange(round(0.2 / samples / STEP))
        meant = slots * samples * STEP
        times = meant + jitter[slots] - 0.2 * samples * STEP
        stamp = loop.controller.gate.stamp_ns + round((times[0] - loop.time) * 1e9)
        loop.controller.follow(waypoints(times - times[0], *swing(meant)[:fields]), stamp)

    return every(samples, send)


@pytest.fixture(scope="module")
def whole_errors():
    """The largest errors of each file when the swing comes as one trajectory."""
    errors, times = {}, np.linspace(0, 2 * np.pi / 3, 50)
    for file in FILES:
        loop = Loop(file)
        loop.controller.follow(waypoints(times, *swing(times)))
        errors[file] = np.abs(loop.run(0.6)).max(axis=0)
    return errors


@pytest.mark.parametrize(
    ("file", "form", "samples", "fields"),
    [
        ("shipped", single_points, 1, 2),
        ("plain", single_points, 1, 1),
        ("shipped", single_points, 17, 1),
        ("shipped", rolling_window, 5, 2),
        ("plain", rolling_window, 5, 1),
    ],
)
def test_stream_is_tracked_and_ends_by_braking_onto_its_last_point(
    whole_errors, file, form, samples, fields
):
    loop = Loop(file)
    errors = loop.run(0.6, form(loop, samples, fields))
    assert loop.controller.state is State.MOVING
    meant = swing(STEP * np.arange(len(loop.references)))[0]
    assert np.abs(loop.references - meant).max() < 0.0025
    assert np.all(np.abs(errors).max(axis=0) < 1.2 * whole_errors[file] + 0.001)
    last = loop.controller.active_trajectory.shape[-1]
    assert loop.controller.reference.velocity.min() > 0.4
    loop.run(0.6)
    assert loop.controller.state is State.HOLDING
    np.testing.assert_array_equal(loop.controller.reference.position, last)
    assert loop.peaks(2).max() < 20.001
    assert (np.array(loop.references) - last).max() < 0.04


def pushed(file, repeat):
    """Return how far a push moves each joint, while `repeat` is done on every sample."""
    loop = Loop(file)
    count = itertools.count()
    loop.run(0.02, lambda: repeat(loop.controller, next(count)))
    loop.arm.external_effort[:] = PUSH
    loop.run(0.25, lambda: repeat(loop.controller, next(count)))
    return np.abs(loop.positions - POSE).max(axis=0)


def retune(controller, count):
    kp = controller.config["gains.joint1.kp"] * (1.01 if count % 2 else 1 / 1.01)
    controller.retune(controller.config.replace({"gains.joint1.kp": kp}))


def rest_for(period):
    return waypoints([0, period], [POSE, POSE], np.zeros((2, 6)))


REPEATED = {
    "pieces": lambda controller, _: controller.follow(waypoints([STEP], [POSE])),
    "moves": lambda controller, _: controller.follow(move(POSE, 1.0)),
    "moves and stops": lambda controller, _: (controller.follow(move(POSE, 1)), controller.stop()),
    "periods": lambda controller, count: controller.repeat(rest_for(4.0 + count % 2)),
    "parameters": retune,
}


@pytest.fixture(scope="module")
def held():
    return {file: pushed(file, lambda *_: None) for file in FILES}


@pytest.mark.parametrize("file", FILES)
@pytest.mark.parametrize("repeated", REPEATED)
def test_push_is_resisted_as_in_a_hold_whatever_comes_on_every_sample(held, file, repeated):
    assert np.all(pushed(file, REPEATED[repeated]) < 1.15 * held[file] + 1e-4)


def test_changes_in_quick_succession_make_no_step():
    bench = rigid_joints.Bench({"observer": "none", "verify_stability": False})
    bench.run(1)
    controller, first = bench.controller, len(bench.efforts) - 1
    for changes in (
        {"gains.a.kp": 18.0},
        {"observer": "qdob"},
        {"gains.a.kp": 5.0},
        {"observer": "none"},
    ) * 3:
        controller.retune(controller.config.replace(changes))
        bench.run(STEP)
    # Each of those changes would make a step of about 1 N·m.
    assert np.abs(np.diff(bench.efforts[first:], axis=0)).max() < 0.02


def test_periodic_motion_that_is_sent_again_and_again_is_reached_all_the_same():
    bench, twin = (rigid_joints.Bench({"verify_stability": False}, (0.5, 0.0)) for _ in range(2))
    twin.controller.repeat(rigid_joints.cycle())
    for _ in range(20):
        bench.controller.repeat(rigid_joints.cycle())
        np.testing.assert_allclose(bench.run(0.02), twin.run(0.02), rtol=1e-12)


def test_stream_that_sets_off_and_runs_into_the_range_is_kept_within_the_limits():
    pose = np.where(np.arange(6) == 0, MODEL.upper - 0.8, POSE)
    loop, speed = Loop(pose=pose), 2.9 * np.eye(6)[0]

    def send():
        target = np.minimum(pose + speed * (loop.time + 0.01), MODEL.upper)
        loop.controller.follow(waypoints([0.01], [target], [speed]))

    loop.run(0.5, every(5, send))
    assert MODEL.upper[0] - 1e-3 < np.max(loop.references, axis=0)[0] <= MODEL.upper[0] + 1e-9
    assert loop.peaks(1).max() < 3.001 and loop.peaks(2).max() < 20.001


def test_last_piece_after_a_long_pause_is_not_run_far_past():
    loop, speed = Loop(), 0.5 * np.eye(1, 6)
    for _ in range(2):
        loop.controller.follow(waypoints([0.01], [POSE], speed))
        loop.run(0.24)
    assert (loop.references - POSE).max() < 0.04


def test_piece_stamped_far_ahead_is_waited_for_until_another_replaces_it():
    loop = Loop()
    loop.controller.follow(waypoints([0.01], [POSE + 0.01]), loop.controller.gate.stamp_ns + 10**10)
    loop.run(0.1)
    assert loop.controller.state is State.WAITING and not np.ptp(loop.references, axis=0).any()
    loop.controller.follow(waypoints([0.01], [POSE + 0.01]))
    assert loop.controller.state is State.MOVING


def test_continuous_joint_streams_across_half_a_turn():
    changes = {"limits.a.continuous": True, "verify_stability": False}
    bench = rigid_joints.Bench(changes, (3.1, 0.0), weight=np.zeros(2))
    for step in range(30):
        bench.run(0.01)
        wrapped = (3.1 + 0.005 * step + np.pi) % (2 * np.pi) - np.pi
        bench.controller.follow(Waypoints(("a", "b"), np.array([0.01]), np.array([[wrapped, 0]])))
    assert bench.controller.reference.position[0] == pytest.approx(3.24, abs=0.005)


@pytest.mark.parametrize(
    ("piece", "age", "message"),
    [
        (waypoints([0.01], [POSE + 0.3]), 0, r"joint1 0\.\d+ rad from where it is, in 0.01 s"),
        (waypoints([0.01], [POSE + 9]), 0, "past its upper limit"),
        (waypoints([0.01], [POSE]), 0.2, "ended 0.19 s ago"),
    ],
)
def test_bad_piece_is_refused_and_the_stream_goes_on(piece, age, message):
    loop, twin = Loop(), Loop()
    for each in (loop, twin):
        each.run(0.05, single_points(each))
    with pytest.raises(StaleTrajectoryError if age else TrajectoryError, match=message):
        loop.controller.follow(piece, loop.controller.gate.stamp_ns - round(age * 1e9))
    np.testing.assert_array_equal(*(each.run(0.05, single_points(each)) for each in (loop, twin)))


def test_loop_is_tested_as_a_stream_moves_on_and_not_for_each_piece(monkeypatch):
    loop, poses = Loop(changes={"verify_stability": True}), []
    monkeypatch.setattr(checks, "verify_stability", lambda _, __, pose: poses.append(pose))
    loop.run(0.8, single_points(loop, 5))
    assert np.array(poses)[:, 0] - POSE[0] == pytest.approx([0, 0.1, 0.2], abs=0.01)
