"""Points with positions only are joined by lines, whose corners are rounded."""

from dataclasses import replace

import numpy as np
import pytest
from support import rigid_joints
from support.stand_in_loop import FILES, POSE, STEP, Loop, each_joint, waypoints

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import TrajectoryError

LIMITED = each_joint("limits.{}.acceleration", 20.0)
TWO_JOINTS = (
    {"verify_stability": False, "observer": "none"}
    | rigid_joints.each_joint("limits.{}.velocity", 1.5)
    | rigid_joints.each_joint("limits.{}.acceleration", 9.0)
)


@pytest.mark.parametrize("file", FILES)
def test_sharp_corner_is_rounded_and_the_lines_keep_their_timing(file):
    loop, times, angles = Loop(file, LIMITED), [0, 0.2, 0.4, 0.8], [0, 0.1, 0.2, 0]
    loop.controller.follow(waypoints(times[1:], POSE + np.array(angles[1:])[:, None]))
    loop.run(1.0)
    assert 9 < loop.peaks(2).max() < 20.001
    # Where moves are learned, the reference sets off a few samples after the effort.
    late = (loop.controller.config.loop_delay + 2) * loop.controller.config.learns_moves
    cut = np.interp(STEP * (np.arange(501) - late), times, angles)
    cut = (cut - (loop.references - POSE)[:, 0])[late:]
    # Half of the limit turns 1 rad/s round in 0.1 s.
    assert cut[200] == pytest.approx(1.0 * 0.1 / 8, rel=0.05)
    assert np.abs(cut[230:385]).max() < 1e-9 and np.abs(cut[415:]).max() < 1e-9


def reference_along(points, periodic, moving=False):
    """Return the reference of each sample, from just before the lines begin."""
    controller = JointController(rigid_joints.config(TWO_JOINTS))
    controller.activate()
    controller.step(0, [0.0, 0.0])
    if moving:
        controller.follow(rigid_joints.move([0.3, -0.2], 0.6))
        for sample in range(1, 100):
            controller.step(sample * rigid_joints.STEP_NS, controller.reference.position)
    generator, now = controller.generator, controller.gate.time
    rows = [generator.path.at(now + STEP * sample).position for sample in (-1, 0)]
    points = replace(points, positions=points.positions + rows[-1])
    (controller.repeat if periodic else controller.follow)(points)
    times = now + np.arange(STEP, 2 * points.times[-1] + 2.5, STEP)
    return np.array(rows + [generator.path.at(time).position for time in times]) - rows[-1]


def test_any_lines_that_are_accepted_keep_the_limits_from_start_to_end_and_across_the_seam():
    accepted = 0
    for seed in range(48):
        rng, periodic = np.random.default_rng(seed), seed % 2 == 1
        spans = np.append(rng.choice([0.02, 0.11, 0.3], rng.integers(2, 6)), 0.6)
        times = spans.cumsum()
        positions = (rng.uniform(-1, 1, (len(spans), 2)) * spans[:, None]).cumsum(axis=0)
        if seed % 4:
            times, positions = times - times[0], positions - positions[0]
        if periodic:
            positions -= positions[-1] * times[:, None] / times[-1]
        try:
            rows = reference_along(Waypoints(("a", "b"), times, positions), periodic, seed % 3 == 0)
        except TrajectoryError:
            continue
        accepted += 1
        assert np.abs(np.diff(rows, axis=0)).max() < 1.502 * STEP, seed
        assert np.abs(np.diff(rows, 2, axis=0)).max() < 9.01 * STEP**2, seed
        assert periodic or rows[-1] == pytest.approx(positions[-1], abs=1e-9), seed
    assert accepted > 36


def test_line_at_the_velocity_limit_arrives_late_rather_than_too_fast():
    rows = reference_along(Waypoints(("a", "b"), np.array([1.0]), np.array([[1.5, 0.0]])), False)
    assert np.abs(np.diff(rows, axis=0)).max() < 1.502 * STEP
    assert rows[round(1.4 / STEP)] == pytest.approx([1.5, 0])


def test_sharp_corner_among_dense_points_is_rounded_and_a_fast_zigzag_is_refused():
    times = np.linspace(0, 1, 101)
    corner = np.outer(0.5 - np.abs(times - 0.5), [1, 0])
    rows = reference_along(Waypoints(("a", "b"), times, corner), periodic=True)
    assert np.abs(np.diff(rows, 2, axis=0)).max() < 9.01 * STEP**2
    assert 0.38 < rows[-500:, 0].max() < 0.45
    zigzag = np.outer(np.arange(101) % 2, [0.01, 0])
    with pytest.raises(TrajectoryError, match=r"a would reach .* acceleration limit of 9 "):
        reference_along(Waypoints(("a", "b"), times, zigzag), periodic=False)


def test_dense_lines_are_tracked_as_without_rounding_and_match_the_same_profile():
    times = np.linspace(0, 1, 101)
    dense = waypoints(times, POSE + 0.1 * (1 - np.cos(2 * np.pi * times))[:, None])
    errors, shapes = [], []
    for limit in (20.0, np.inf):
        loop = Loop(changes=each_joint("limits.{}.acceleration", limit))
        loop.controller.repeat(dense)
        errors.append(np.sqrt(np.mean(loop.run(1.0) ** 2)))
        shapes.append(loop.controller.active_trajectory.shape)
    assert errors[0] == pytest.approx(errors[1], rel=0.05)
    np.testing.assert_array_equal(*shapes)
