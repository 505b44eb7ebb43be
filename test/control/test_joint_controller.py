"""The controller's law, activation and handling of joint states."""

import math

import numpy as np
import pytest
from support.rigid_joints import (
    INERTIA,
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

from qdob_ros import Qdob
from qdob_ros.control.joint_controller import JointController
from qdob_ros.errors import ParameterError, QdobError
from qdob_ros.trajectory.state import State

MODELLED = {"urdf": "bench", "feedforward.gravity": True, "initial_effort": "model"}
LIMITS = {
    f"limits.{joint}.{name}": 50.0
    for joint in "ab"
    for name in ("effort_rate", "position_error", "velocity", "acceleration")
}


def active(changes=None):
    controller = JointController(config(changes))
    controller.activate()
    return controller


def test_minimal_parameters_give_exactly_the_papers_law():
    bench = Bench()
    bench.controller.repeat(cycle())
    qdob, settings = Qdob(config().qdob), config()
    filtered = np.zeros(2)
    for _ in range(1500):
        position = bench.position
        bench.run(STEP)
        error, acceleration = bench.errors[-1], bench.controller.reference.acceleration
        filtered = (filtered + 200 * STEP * error) / (1 + 200 * STEP)
        outer = settings.gains.kp * error + settings.gains.kd * 200 * (error - filtered)
        expected = qdob.step(outer + INERTIA * acceleration, position)
        np.testing.assert_allclose(bench.efforts[-1], expected, atol=1e-9)


@pytest.mark.long
def test_each_observer_beats_the_one_before():
    peaks = []
    for observer in ("none", "dob", "qdob"):
        bench = Bench({"observer": observer, "urdf": "bench", "feedforward.dynamics": True})
        bench.controller.repeat(cycle())
        bench.run(6)
        peaks.append(bench.peak(1))
    assert peaks[0] > 10 * peaks[1] > 100 * peaks[2]


def test_estimate_only_mode_finds_the_load_and_leaves_the_effort_to_pd():
    estimating, plain = Bench({"qdob.compensate": False}), Bench({"observer": "none"})
    estimating.run(4)
    plain.run(4)
    np.testing.assert_array_equal(estimating.efforts, plain.efforts)
    load = -WEIGHT * np.cos(estimating.position)
    np.testing.assert_allclose(estimating.controller.disturbance, load, atol=0.01)


def test_inactive_controller_is_silent_follows_the_arm_and_learns_nothing():
    controller = JointController(config())
    for k in range(700):
        assert controller.step(k * STEP_NS, [0.3 * math.sin(min(k, 680) / 50), 0.1]) is None
    resting = controller.reference.position
    assert resting[0] == 0.3 * math.sin(680 / 50)
    controller.activate()
    assert not any(controller.step(k * STEP_NS, resting).any() for k in range(700, 1400))


@pytest.mark.parametrize(
    "changes",
    [MODELLED, {"urdf": "bench", "initial_effort": "model"}, {"initial_effort": [0.9, 0.45]}],
)
def test_initial_effort_keeps_the_arm_from_dropping(changes):
    assert Bench(changes).peak(2.5) < Bench().peak(2.5) / 5


def test_initial_effort_last_needs_a_command_to_have_been_seen():
    controller = JointController(config({"initial_effort": "last"}))
    with pytest.raises(QdobError, match="no command has been seen"):
        controller.activate()
    controller.torque.observe_command([0.7, -0.2])
    controller.activate()
    assert controller.step(0, [0.5, 0.5]) == pytest.approx([0.7, -0.2])


def test_ros2_control_2318_reactivation_starts_from_the_measured_pose():
    bench = Bench()
    bench.controller.repeat(cycle())
    bench.run(3.3)
    bench.controller.torque.deactivate()
    bench.run(0.1)
    bench.controller.activate()
    pose, last = bench.position, bench.efforts[-1]
    bench.run(STEP)
    assert bench.controller.state is State.HOLDING
    np.testing.assert_array_equal(bench.controller.reference.position, pose)
    np.testing.assert_allclose(bench.efforts[-1], last)


def test_libfranka_196_rate_is_limited_from_the_first_command():
    changes = MODELLED | {"initial_effort": "zero"} | each_joint("limits.{}.effort_rate", 50.0)
    bench = Bench(changes)
    bench.run(0.5)
    steps = np.abs(np.diff([[0, 0], *bench.efforts], axis=0))
    assert steps[0] == pytest.approx(0.1)
    assert steps.max() <= 0.1 + 1e-12


def test_hardware_needs_every_limit_the_initial_effort_and_a_proven_rate():
    with pytest.raises(QdobError, match=r"limits\.a\.effort_rate"):
        active({"hardware": True})
    with pytest.raises(QdobError, match="Set initial_effort"):
        active({"hardware": True} | LIMITS)
    controller = JointController(config({"hardware": True, "initial_effort": "zero"} | LIMITS))
    assert "Too few" in controller.activation_problem()
    for k in range(100):
        controller.step(k * 1_400_000, [0, 0])
    assert "714.3 Hz" in controller.activation_problem()
    for k in range(100, 200):
        controller.step(k * STEP_NS, [0, 0])
    assert controller.activation_problem() is None


def test_urdf_without_masses_cannot_give_the_initial_effort():
    model = Model()
    model.mass_matrix = lambda position: np.diag([0.03, 0.0])
    with pytest.raises(ParameterError, match="none beyond b"):
        JointController(config(MODELLED), model)


def test_joints_that_fail_together_at_the_first_pose_get_no_command():
    model = Model()
    model.mass_matrix = lambda position: np.array([[0.03, 0.022], [0.022, 0.02]])
    controller = JointController(config(MODELLED), model)
    controller.activate()
    assert controller.step(0, [0.0, 0.0]) is None
    assert controller.state is State.INACTIVE
    assert "coupled loop" in controller.fault


def test_unstable_gains_stop_the_start_unless_the_test_is_off():
    with pytest.raises(ParameterError, match=r"\bb\b"):
        JointController(config({"gains.b.kd": 9.0}))
    assert active({"gains.b.kd": 9.0, "verify_stability": False}).state is State.HOLDING


@pytest.mark.parametrize("position", [[math.nan, 0], [0, math.inf], [0.0], [0, 0, 0], [1e300, 0]])
def test_invalid_state_gets_no_command_and_leaves_no_trace(position):
    controller, twin = active(), active()
    for k in range(5):
        assert controller.step(k * STEP_NS - 1000, position) is None
        efforts = [each.step(k * STEP_NS, [1e-4 * k, 0]) for each in (controller, twin)]
        np.testing.assert_array_equal(*efforts)


def test_repeated_and_slightly_old_stamps_count_as_no_state():
    controller = active()
    answers = [controller.step(k * STEP_NS, [0, 0]) is not None for k in (0, 1, 2, 2, 1, 3)]
    assert answers == [True, True, True, False, False, True]


@pytest.mark.parametrize("multiple", [2, 4])
def test_states_at_a_multiple_of_the_rate_are_thinned_out(multiple):
    controller = active()
    stamps = range(0, 200 * STEP_NS, STEP_NS // multiple)
    answered = [stamp for stamp in stamps if controller.step(stamp, [0, 0]) is not None]
    assert set(np.diff(answered)) == {STEP_NS}


def test_states_republished_at_30_hz_are_a_fault():
    controller = active()
    for k in range(40):
        controller.step(k * 33_333_333, [0, 0])
    assert "30 Hz" in controller.fault


def test_stale_first_state_is_not_the_pose_to_hold():
    controller = active()
    controller.step(10**9, [0.0, 0.0])
    assert not controller.step(60 * 10**9, [0.8, 0.1]).any()
    assert controller.reference.position.tolist() == [0.8, 0.1]


def test_lost_states_keep_the_motion_on_time():
    bench, twin = Bench(), Bench()
    for each, lose in ((bench, True), (twin, False)):
        each.controller.repeat(cycle())
        each.run(2.25)
        each.run(0.02, lose=lose)
        each.run(STEP)
    np.testing.assert_allclose(*(each.controller.reference.position for each in (bench, twin)))
    assert bench.controller.gate.missed == 10


@pytest.mark.parametrize("jump", [-3600.0, -0.05, 0.05, 3600.0])
def test_ros2_control_1311_clock_jump_makes_no_torque_step_and_is_reported(jump):
    bench = Bench()
    bench.controller.repeat(cycle())
    bench.run(4.25)
    usual = bench.largest_step(1)
    bench.clock_ns += round(jump * 1e9)
    assert bench.largest_step(1.5) < 3 * usual
    assert "clock jumped" in bench.controller.notices.pop()
    assert bench.controller.state is State.CYCLING


def test_ros2_controllers_172_wrapping_joint_takes_the_short_way_without_a_step():
    bench = Bench(each_joint("limits.{}.continuous", True), (3.0, -3.0), weight=np.zeros(2))
    bench.encoder = lambda position: (position + math.pi) % math.tau - math.pi
    bench.run(0.1)
    bench.controller.follow(move([-3.0, 3.0]))
    assert bench.largest_step(2) < 0.01
    np.testing.assert_allclose(bench.position, [math.tau - 3, 3 - math.tau], atol=2e-3)
