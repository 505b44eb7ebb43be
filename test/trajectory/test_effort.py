"""A motion that needs more effort than a joint has is refused, with a speed that fits."""

import pickle

import numpy as np
import pytest
from support.designs import joints
from support.geared_ur5 import JOINTS, STRETCHED, UR5, holding, run, ur5_config
from support.small_arms import RAIL, write_arm

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.parameter_file import load_config
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import OverloadError, ParameterError
from qdob_ros.robot.model import RobotModel
from qdob_ros.trajectory.checks import MAX_POINTS
from qdob_ros.trajectory.effort import MOST_STATES

UP = -np.eye(6)[1]
LADEN = {"payload.mass": 4.0}


def lift(distance=0.8, spacing=0.01):
    """Return the time-optimal move of the shoulder at 1.5 rad/s and 20 rad/s²."""
    ramp, duration = 1.5 / 20, distance / 1.5 + 1.5 / 20
    times = np.append(np.arange(0, duration - 1e-6, spacing), duration)
    rising, falling = times.clip(max=ramp), (times - duration + ramp).clip(min=0)
    position = 20 * (rising * (times - rising / 2) - falling**2 / 2)
    acceleration = 20 * ((times < ramp) * 1.0 - (falling > 0))
    rows = np.multiply.outer([position, 20 * (rising - falling), acceleration], UP)
    return Waypoints(JOINTS, times, STRETCHED + rows[0], *rows[1:])


def swing(size=0.08, period=0.45, points=41, periods=1):
    """Return a periodic motion of the shoulder, from rest."""
    times, rate = np.linspace(0, period * periods, points), 2 * np.pi / period
    wave = [1 - np.cos(rate * times), rate * np.sin(rate * times), rate**2 * np.cos(rate * times)]
    rows = size * np.multiply.outer(wave, UP)
    return Waypoints(JOINTS, times, STRETCHED + rows[0], *rows[1:])


def goal(distance, duration, fields=3):
    points = [[STRETCHED + distance * UP], np.zeros((1, 6)), np.zeros((1, 6))][:fields]
    return Waypoints(JOINTS, np.array([duration]), *np.array(points))


def at_speed(motion, speed):
    fields = motion.positions, motion.velocities, motion.accelerations
    slower = (None if x is None else x * speed**order for order, x in enumerate(fields))
    return Waypoints(motion.joints, motion.times / speed, *slower)


def refusal(controller, motion, periodic=False):
    with pytest.raises(OverloadError) as caught:
        controller.start(controller.plan(motion, periodic))
    assert controller.active_trajectory is None
    return caught.value


def followed(motion, duration, changes=()):
    def send(time, controller, arm):
        if time == 0.1:
            controller.follow(motion)

    return run(ur5_config(changes), STRETCHED, duration, send)


def test_time_optimal_move_of_the_stretched_arm_is_refused_and_is_followed_at_the_named_speed():
    error = refusal(holding(ur5_config(), STRETCHED), lift())
    assert "shoulder_lift_joint needs 2" in str(error) and "effort is 150 N·m" in str(error)
    assert f"It fits at {error.speed:g} times its speed." in str(error)
    assert pickle.loads(pickle.dumps(error)).speed == error.speed
    record = followed(at_speed(lift(), error.speed), 1.2)
    assert 125 < np.abs(record.efforts).max() <= 150 and np.abs(record.errors).max() < 0.005


@pytest.mark.parametrize(
    ("motion", "periodic", "where"),
    [
        (lift(spacing=0.1), False, "On the trajectory"),
        (Waypoints(JOINTS, lift().times / 0.85, lift().positions), False, "On the trajectory"),
        (swing(), True, "On the trajectory"),
        (goal(0.4, 0.51), False, "On the way into"),
        (goal(0.4, 0.51, fields=2), False, "On the way into"),
    ],
    ids=["sparse plan", "positions only", "periodic", "goal", "goal without accelerations"],
)
def test_named_speed_fits_and_wastes_little(motion, periodic, where):
    controller = holding(ur5_config({"payload.mass": 5.0}), STRETCHED)
    error = refusal(controller, motion, periodic)
    assert str(error).startswith(where)
    refusal(controller, at_speed(motion, min(1.15 * error.speed, 1)), periodic)
    controller.start(controller.plan(at_speed(motion, error.speed), periodic))


@pytest.mark.parametrize(
    ("changes", "slower"),
    [
        (LADEN, True),
        ({"model.shoulder_lift_joint.rotor_inertia": 5.0}, True),
        ({"model.shoulder_lift_joint.coulomb_friction": 20.0}, True),
        ({"model.shoulder_lift_joint.viscous_friction": 10.0}, True),
        ({"carries_own_weight": True, "feedforward.gravity": False, "initial_effort": ""}, False),
    ],
)
def test_all_that_the_file_knows_of_the_arm_counts(changes, slower):
    usual, changed = (refusal(holding(ur5_config(x), STRETCHED), lift()) for x in ({}, changes))
    assert changed.speed < usual.speed if slower else changed.speed > usual.speed


def test_without_a_urdf_the_nominal_inertia_and_the_stated_weight_count():
    controller = JointController(joints({"initial_effort": [1.0]}, a=(30.0, 5.0, 0.5)))
    rows = np.array([[[0.0], [1.0]], [[0.0], [0.0]]])
    with pytest.raises(OverloadError, match=r"a needs 4 N·m") as caught:
        controller.plan(Waypoints(("a",), np.array([0.0, 1.0]), *rows), False)
    assert caught.value.speed == pytest.approx(np.sqrt((3.6 - 1) / 3), abs=0.01)


def test_rail_is_refused_in_newtons(tmp_path):
    config = load_config(write_arm(tmp_path, RAIL)[0])
    rows = np.array([[[0.0], [0.15]], [[0.0], [0.0]]])
    with pytest.raises(OverloadError, match=r"slide needs 270 N to follow it, but .* is 200 N,"):
        JointController(config, RobotModel.of(config)).plan(
            Waypoints(("slide",), np.array([0.6, 0.8]), *rows), False
        )


def test_slow_move_is_accepted_where_the_weight_takes_the_reserve():
    weight = abs(RobotModel(UR5, JOINTS).gravity(STRETCHED)[1]) + 6.515
    config = ur5_config({"limits.shoulder_lift_joint.effort": weight / 0.95})
    holding(config, STRETCHED).follow(goal(0.2, 4.0))


@pytest.mark.parametrize(
    "motion",
    [
        goal(0.6, 1.2, fields=1),
        Waypoints(JOINTS, np.array([0, 0.6, 1.2]), STRETCHED + np.outer([0, 0.15, 0], UP)),
    ],
    ids=["one point", "there and back"],
)
def test_corners_of_lines_are_taken_as_gently_as_the_arm_needs(motion):
    record = followed(motion, 1.6, LADEN)
    assert np.abs(record.errors).max() < 0.01
    assert record.positions[-1] == pytest.approx(motion.positions[-1], abs=0.005)


def test_stream_that_sets_off_too_hard_lags_instead_of_saturating():
    def send(time, controller, arm):
        if time >= 0.1 and round(time / 0.002) % 10 == 0:
            controller.follow(goal(min(1.2 * (time - 0.08), 0.4), 0.02, fields=1))

    record = run(ur5_config(LADEN), STRETCHED, 1.6, send)
    assert np.abs(record.efforts).max() < 150 and np.abs(record.errors).max() < 0.005
    assert record.positions[-1, 1] == pytest.approx(-0.4, abs=0.005)


def test_stop_brakes_no_harder_than_the_arm_can():
    def send(time, controller, arm):
        if time == 0.1:
            controller.follow(goal(-0.8, 1.2))
        if time == 0.6:
            controller.stop()

    record = run(ur5_config(LADEN), STRETCHED, 1.1, send)
    assert np.abs(record.efforts).max() < 150 and np.abs(record.errors).max() < 0.005


def test_payload_is_refused_while_a_motion_runs_that_it_would_saturate():
    controller = holding(ur5_config(), STRETCHED)
    controller.repeat(swing(period=0.6))
    controller.set_payload(0.5)
    with pytest.raises(ParameterError, match=r"with that payload, shoulder_lift_joint needs"):
        controller.set_payload(4.0)
    controller.stop()
    controller.set_payload(4.0)


def test_plan_is_checked_again_for_a_payload_that_came_before_its_start():
    controller = holding(ur5_config(), STRETCHED)
    plan = controller.plan(swing(period=0.6), periodic=True)
    controller.set_payload(4.0)
    with pytest.raises(OverloadError):
        controller.start(plan)


def test_one_hard_moment_is_found_among_the_most_points_with_bounded_work(monkeypatch):
    motion = swing(period=2.0, points=MAX_POINTS, periods=50)
    motion.accelerations[31_415, 1] = -19.0
    controller, calls = (
        holding(ur5_config({"limits.shoulder_lift_joint.acceleration": 99.0}), STRETCHED),
        [],
    )
    monkeypatch.setattr("qdob_ros.trajectory.effort._MOST_TRIES", 0)
    dynamics = controller.setup.model.inverse_dynamics
    monkeypatch.setattr(
        controller.setup.model,
        "inverse_dynamics",
        lambda *state: calls.append(1) or dynamics(*state),
    )
    assert "shoulder_lift_joint needs" in str(refusal(controller, motion))
    assert len(calls) < 1.1 * MOST_STATES
