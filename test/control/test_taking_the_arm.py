"""Whoever takes the arm starts from the present: its pose, its velocity and its load."""

import numpy as np
import pytest
from support.rigid_joints import STEP, STEP_NS, WEIGHT, Bench, Model, config, cycle, move

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import ParameterError, TrajectoryError
from qdob_ros.trajectory.state import State

MODELLED = {"urdf": "bench", "feedforward.gravity": True, "initial_effort": "model"}
YEAR_NS = 365 * 86_400 * 10**9


def carry_to(bench, pose):
    """Someone else moves the arm slowly, while the controller sees every state."""
    for position in np.linspace(bench.position, pose, 500):
        effort = bench.controller.step(bench.stamp_ns, position)
        bench.samples += 1
    bench.position, bench.velocity = np.array(pose), np.zeros(2)
    for _ in range(20):
        effort = bench.controller.step(bench.stamp_ns, bench.position)
        bench.samples += 1
    return effort


@pytest.mark.parametrize("initial_effort", ["model", "last", ""])
def test_first_command_after_the_arm_was_moved_is_that_of_the_present_pose(initial_effort):
    bench = Bench(MODELLED | {"initial_effort": initial_effort}, activate=False)
    bench.controller.torque.observe_command(WEIGHT)
    bench.controller.activate()
    bench.run(2)
    bench.controller.torque.deactivate()
    carry_to(bench, [1.2, -1.2])
    bench.controller.activate()
    bench.run(STEP)
    # At the old pose it was three times as much.
    np.testing.assert_allclose(bench.efforts[-1], WEIGHT * np.cos(1.2), atol=0.08)


def test_while_standing_by_it_offers_the_load_and_then_holds_where_the_arm_is():
    bench = Bench(MODELLED)
    bench.controller.repeat(cycle())
    bench.run(3.3)
    bench.controller.trip("Switched off.")
    bench.controller.torque.stand_by()
    offered = carry_to(bench, [0.9, 0.9])
    np.testing.assert_allclose(offered, WEIGHT * np.cos(0.9), atol=0.06)
    bench.controller.torque.resume()
    bench.run(1)
    np.testing.assert_allclose(bench.position, 0.9, atol=0.01)
    assert bench.controller.state is State.FAULT


def test_effort_that_carries_the_arm_now_wins_over_initial_effort():
    bench = Bench(MODELLED, activate=False)
    bench.run(0.1)
    bench.controller.activate()
    bench.controller.torque.stand_by()
    bench.controller.torque.carry_on(WEIGHT)
    bench.controller.torque.resume()
    assert bench.peak(0.5) < 1e-9 < 1e-3 < Bench(MODELLED).peak(0.5)


def test_hold_of_a_fault_keeps_what_the_model_does_not_know_of_the_load():
    bench = Bench(MODELLED)
    bench.outside = lambda time: -0.3
    bench.run(6)
    bench.controller.trip("Test.")
    assert bench.peak(1) < 0.002


@pytest.mark.parametrize("drift", [0.0, 0.1], ids=["braked", "drifted"])
@pytest.mark.parametrize("timed_out", [False, True])
def test_velocity_from_before_a_pause_of_the_states_makes_no_pulse(timed_out, drift):
    bench = Bench(MODELLED | {"observer": "none"})
    controller = bench.controller
    controller.repeat(cycle())
    bench.run(2.25)
    assert abs(bench.velocity[0]) > 1
    controller.trip("No states.")
    if timed_out:
        for _ in range(100):
            controller.torque.coast(STEP)
    else:
        bench.run(STEP)
    pose, later = controller.gate.position + drift, bench.stamp_ns + 300_000_000
    controller.torque.deactivate()
    controller.torque.take_over("No states.")
    efforts = np.array([controller.step(later + k * STEP_NS, pose) for k in range(100)])
    assert np.abs(efforts - efforts[-1]).max() <= np.abs(efforts[0] - efforts[-1]).max() + 0.01


def test_arm_that_moved_during_a_long_pause_is_held_where_it_is_in_a_fault():
    bench = Bench(MODELLED)
    bench.run(1)
    bench.samples += 200
    bench.position = bench.position + 0.2
    assert bench.largest_step(0.5) < 0.05
    assert "the arm moved meanwhile" in bench.controller.fault


def test_reset_is_refused_at_a_pose_where_the_loop_is_unstable():
    model = Model()
    controller = JointController(config(MODELLED), model)
    controller.step(0, [0.0, 0.0])
    controller.activate()
    controller.trip("Test.")
    model.mass_matrix = lambda position: np.array([[0.03, 0.022], [0.022, 0.02]])
    with pytest.raises(ParameterError, match="coupled loop"):
        controller.reset()
    assert controller.state is State.FAULT


def test_gains_that_cannot_carry_the_arm_are_refused_at_activation_and_live():
    soft = {"gains.a.kp": 0.3}
    bench = Bench(MODELLED | soft, activate=False)
    bench.run(STEP)
    with pytest.raises(ParameterError, match="kp"):
        bench.controller.activate()
    bench = Bench(MODELLED)
    bench.run(STEP)
    with pytest.raises(ParameterError, match="kp"):
        bench.controller.retune(bench.controller.config.replace(soft))


@pytest.mark.parametrize("words", [{"carries_own_weight": True}, {"initial_effort": "zero"}])
def test_arm_that_carries_its_own_weight_gets_no_gravity_and_needs_no_effort_for_it(words):
    bench = Bench({"urdf": "bench", "limits.a.effort": 0.2} | words, weight=np.zeros(2))
    bench.run(0.1)
    bench.controller.trip("Test.")
    bench.controller.torque.stand_by()
    assert not carry_to(bench, [1.0, 1.0]).any()


def test_gravity_is_never_added_twice():
    with pytest.raises(ParameterError, match="a second time"):
        config(MODELLED | {"carries_own_weight": True})


@pytest.mark.parametrize("years", [50, -50])
@pytest.mark.parametrize("periodic", [False, True])
def test_moveit2_1480_stamp_of_another_clock_is_refused_at_once(years, periodic):
    bench = Bench()
    bench.clock_ns = 55 * YEAR_NS
    bench.run(0.1)
    start = bench.controller.repeat if periodic else bench.controller.follow
    with pytest.raises(TrajectoryError, match=r"sender's clock.*states' clock.*use_sim_time"):
        start(cycle() if periodic else move([0.1, 0.1]), bench.stamp_ns + years * YEAR_NS)
    assert bench.controller.state is State.HOLDING


@pytest.mark.parametrize("held_for", [0.0, 0.5])
def test_gz_ros2_control_165_joint_that_rests_past_its_limit_can_be_led_back(held_for):
    bench = Bench({"urdf": "bench"}, (2.004, 0.0), activate=False, weight=np.zeros(2))
    bench.run(0.1)
    bench.controller.activate()
    bench.run(held_for)
    # A planner begins at its own reading of the pose.
    poses, rest = np.array([[2.0045, 0.0], [1.5, 0.0]]), np.zeros((2, 2))
    bench.controller.follow(Waypoints(("a", "b"), np.array([0.0, 1.0]), poses, rest, rest))
    bench.run(2)
    assert bench.controller.fault is None
    assert bench.position[0] == pytest.approx(1.5, abs=0.01)
    with pytest.raises(TrajectoryError, match="upper limit"):
        bench.controller.follow(move([2.1, 0.0]))
