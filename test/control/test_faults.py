import math

import numpy as np
import pytest
from support.rigid_joints import (
    MAY_BE_BLOCKED,
    STEP,
    STEP_NS,
    WEIGHT,
    Bench,
    Model,
    config,
    cycle,
    each_joint,
    move,
)

from qdob_ros.control.joint_controller import JointController
from qdob_ros.errors import QdobError, TrajectoryError
from qdob_ros.trajectory.state import State

MODELLED = {"urdf": "bench", "feedforward.gravity": True}


def cycling(changes=None, duration=4.2, **options):
    bench = Bench({"initial_effort": [1.0, 0.5]} | (changes or {}), **options)
    bench.controller.repeat(cycle())
    bench.run(duration)
    return bench


@pytest.mark.parametrize("changes", [{}, MODELLED], ids=["low-passed effort", "model"])
def test_ros2_controllers_514_fault_holds_the_arm_with_its_load_carried(changes):
    bench = cycling(changes)
    bench.controller.trip("Test.")
    pose = bench.position
    assert bench.largest_step(3) < 0.2
    assert (bench.controller.state, bench.controller.fault) == (State.FAULT, "Test.")
    # Plain PD alone would sag by 0.11 rad.
    np.testing.assert_allclose(bench.position, bench.controller.reference.position, atol=0.003)
    np.testing.assert_allclose(bench.position, pose, atol=0.08, err_msg="slowing from 1.2 rad/s")


def test_ros2_controllers_757_hold_target_does_not_follow_a_sagging_arm():
    bench = cycling()
    bench.controller.trip("Test.")
    bench.run(0.31)
    target = bench.controller.reference.position
    bench.outside = lambda time: -0.5
    bench.controller.trip("Another.")
    bench.run(0.15)
    assert bench.position[0] < target[0] - 0.03
    bench.run(2)
    assert bench.position[0] == pytest.approx(target[0], abs=0.003)
    np.testing.assert_array_equal(bench.controller.reference.position, target)
    assert bench.controller.fault == "Test."


def test_fault_latches_until_a_reset_which_holds_without_a_step():
    bench = cycling()
    controller = bench.controller
    controller.trip("Test.")
    bench.run(1)
    with pytest.raises(TrajectoryError, match="Reset it first"):
        controller.repeat(cycle())
    controller.reset()
    pose = bench.position
    assert bench.largest_step(2.5) < 1e-3
    assert (controller.state, controller.fault) == (State.HOLDING, None)
    np.testing.assert_allclose(bench.position, pose, atol=1e-3)


def test_fault_before_the_first_command_still_carries_the_initial_effort():
    bench = Bench({"initial_effort": [1.0, 0.5]})
    bench.controller.trip("Test.")
    assert bench.peak(0.5) < 1e-9


def test_fault_survives_deactivation():
    controller = cycling(duration=0.1).controller
    controller.trip("Test.")
    controller.torque.deactivate()
    with pytest.raises(QdobError, match="latched"):
        controller.activate()
    controller.reset()
    controller.activate()
    assert controller.state is State.HOLDING


def test_collision_faults_and_the_hold_does_not_keep_pushing():
    bench = cycling(each_joint("limits.{}.position_error", 0.1) | MAY_BE_BLOCKED)
    bench.free[0] = 0
    bench.run(1.5)
    assert "a has a position error" in bench.controller.fault
    assert bench.efforts[-1][0] == pytest.approx(math.cos(bench.position[0]), abs=0.2)
    rows = bench.controller.torque.post_mortem.csv().splitlines()
    assert "format 2: a has a position error" in rows[0]
    last = dict(zip(rows[1].split(","), map(float, rows[-1].split(",")), strict=True))
    assert last["a.reference"] - last["a.position"] > 0.1
    assert len(rows) > 2000


def test_leaving_the_joint_range_faults_and_the_arm_can_be_driven_back():
    bench = Bench({"urdf": "bench", "observer": "none"}, (1.95, 0.0), weight=np.zeros(2))
    bench.outside = lambda time: np.array([min(time, 0.8), 0.0])
    bench.run(2)
    assert "a is at 2.01 rad, outside its joint limits" in bench.controller.fault
    bench.controller.reset()
    bench.run(0.5)
    bench.controller.follow(move([1.0, 0.0]))
    bench.run(2)
    assert bench.controller.fault is None
    assert bench.position[0] == pytest.approx(1.0, abs=0.01)


def test_moving_faster_than_the_urdf_allows_is_a_fault(monkeypatch):
    monkeypatch.setattr(Model, "velocity_limit", np.full(2, 2.0))
    bench = Bench(
        {
            "urdf": "bench",
            "limits.a.effort": 0.1,
            "verify_stability": False,
            "initial_effort": "zero",
        }
    )
    bench.outside = lambda time: np.array([-2.0, 0.0])
    bench.run(0.1)
    assert "velocity limit" in bench.controller.fault


@pytest.mark.parametrize("delay", [7, 8, 10])
def test_growing_oscillation_faults_before_the_effort_limit(delay):
    bench = Bench({"initial_effort": [0.99, 0.5], "gains.a.kd": 1.3}, delay=delay)
    while not bench.controller.fault and bench.samples < 10_000:
        bench.run(0.02)
    assert "a is in a growing oscillation" in bench.controller.fault
    assert np.abs(bench.efforts).max() < 4.0
    bench.run(2)
    assert np.abs(bench.velocity).max() < 0.01


def test_hard_knock_is_no_oscillation():
    bench = cycling()
    bench.outside = lambda time: 3.0 * (4.5 < time < 4.55)
    bench.run(3)
    assert bench.controller.fault is None


def test_without_states_the_effort_ramps_to_the_load():
    bench = cycling(MODELLED, duration=4.5)
    bench.controller.trip("No states.")
    efforts = [bench.efforts[-1]] + [bench.controller.torque.coast(STEP) for _ in range(100)]
    assert 0 < np.abs(np.diff(efforts, axis=0)).max() <= 0.0401
    # The model alone is 10 % too light.
    expected = WEIGHT * np.cos(bench.controller.gate.position)
    np.testing.assert_allclose(efforts[-1], expected, rtol=0.03)


def test_zeros_among_the_states_never_reach_the_law_and_name_the_cause():
    bench = cycling(duration=4.5)
    for _ in range(200):
        effort = bench.controller.step(bench.stamp_ns - 1000, [0.0, 0.0])
        assert effort is None or np.abs(effort - bench.efforts[-1]).max() < 0.1
        assert bench.largest_step(STEP) < 0.1
    assert "second publisher" in bench.controller.fault
    with pytest.raises(QdobError, match="second publisher"):
        bench.controller.reset()


def test_encoder_that_jumps_for_good_is_held_where_it_now_reads():
    bench = cycling(duration=4.5)
    bench.encoder = lambda position: position + 1.0
    assert bench.largest_step(1) < 0.2
    assert "jumped" in bench.controller.fault
    assert np.abs(bench.errors[-1]).max() < 0.1


def test_watching_controller_takes_over_with_the_load_that_it_saw():
    guard = JointController(config())
    for k in range(500):
        guard.step(k * STEP_NS, [0.4, 0.2])
        guard.torque.observe_command([1.0 + 0.3 * (-1) ** k, 0.5])
    guard.torque.take_over("Commands stopped.")
    efforts = [guard.step(k * STEP_NS, [0.4, 0.2]) for k in range(500, 550)]
    assert efforts[0] == pytest.approx([0.7, 0.5])
    assert efforts[-1] == pytest.approx([1.0, 0.5], abs=0.01)


def test_model_that_gives_no_number_is_a_fault_and_no_command():
    bench = cycling(MODELLED, duration=0.5)
    bench.controller.setup.model.gravity = lambda position: position * math.nan
    bench.run(0.1)
    assert "not finite" in bench.controller.fault
    assert np.isfinite(bench.efforts).all()
