"""Feedback through the mass matrix behaves alike in every pose, in the law and in the hold."""

import numpy as np
import pytest
from support.geared_ur5 import BENT, JOINTS, STRETCHED, UR5, holding, ur5_config

from qdob_ros.control.hold_levels import HoldLevel, HoldLevels
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import ParameterError, TrajectoryError
from qdob_ros.faults import Cause, FaultCode
from qdob_ros.robot.model import RobotModel
from qdob_ros.stability.poses import coupling_at
from qdob_ros.stability.verdict import NO_JOINT, failures

UPRIGHT = np.array([0.0, -1.57, 0.0, -1.57, 0.0, 0.0])
STEP = 0.002


def through_mass(changes=(), rotor=0.1):
    """The UR5 with light rotors, so that its inertias vary widely. All joints have 30 rad/s."""
    values = {"feedback.mass_matrix": True, "qdob.aperiodic_cutoff": 8.0, "qdob.lead": 8}
    for joint, inertia in zip(JOINTS, (1.5, 2.5, 0.9, 0.35, 0.35, 0.12), strict=True):
        gains = {"kp": 900 * inertia, "kd": 30 * inertia, "inertia": inertia}
        values |= {f"gains.{joint}.{name}": value for name, value in gains.items()}
        values |= {f"model.{joint}.{kind}_friction": 0.0 for kind in ("coulomb", "viscous")}
        values |= {f"model.{joint}.rotor_inertia": rotor, f"limits.{joint}.blocking_effort": np.inf}
    return ur5_config(values | dict(changes))


def knocked(config, pose, fault=False):
    """Return the errors in rad after the elbow alone has been given some speed."""
    model, controller = RobotModel.of(config), holding(config, pose)
    if fault:
        controller.trip("To see the hold.")
    position, velocity, errors = pose.copy(), np.zeros(6), []
    sent = [model.gravity(pose)] * config.loop_delay
    for sample in range(1, 300):
        sent.append(controller.step(round(sample * STEP * 1e9), position))
        needed = model.inverse_dynamics(position, velocity, np.zeros(6))
        gained = STEP * np.linalg.solve(model.mass_matrix(position), sent.pop(0) - needed)
        gained[2] += 0.002 * (180 <= sample < 190)
        position, velocity = position + STEP * (velocity + gained / 2), velocity + gained
        errors.append(position - pose)
    assert controller.fault == ("To see the hold." if fault else None)
    return np.array(errors)


@pytest.mark.parametrize("fault", [False, True], ids=["law", "hold"])
def test_knock_on_one_joint_is_answered_alike_in_every_pose_and_moves_no_other(fault):
    config = through_mass({"observer": "none"})
    first, *others = (knocked(config, pose, fault) for pose in (BENT, STRETCHED, UPRIGHT))
    peak = np.abs(first[:, 2]).max()
    for errors in others:
        assert np.abs(errors[:, 2] - first[:, 2]).max() < 0.1 * peak
        assert np.abs(np.delete(errors, 2, axis=1)).max() < 0.1 * peak


def test_same_gains_without_it_move_the_other_joints():
    config = through_mass({"observer": "none", "feedback.mass_matrix": False, "loop_delay": 0})
    errors = np.abs(knocked(config, BENT))
    assert np.delete(errors, 2, axis=1).max() > 0.1 * errors[:, 2].max()


def test_what_the_observer_has_taken_up_keeps_its_effort_as_the_mass_matrix_changes():
    config = through_mass()
    feedback, load = holding(config, BENT).torque.tracking.law.feedback, np.arange(6.0)
    feedback.assume(load)
    feedback.take_mass_matrix(RobotModel.of(config).mass_matrix(UPRIGHT))
    np.testing.assert_allclose(feedback.aperiodic, load, atol=1e-9)


@pytest.mark.parametrize("through", [True, False])
def test_reach_with_the_rated_load_is_accepted_only_through_the_mass_matrix(through):
    limits = {f"limits.{joint}.effort": 150.0 for joint in JOINTS}
    controller = holding(through_mass({"feedback.mass_matrix": through, **limits}, 0.3), BENT)
    controller.set_payload(5.0, [0.0, 0.1, 0.0])
    controller.setup.config.verify_stability = True
    rest = np.zeros((2, 6))
    reach = Waypoints(JOINTS, np.array([0.0, 3.0]), np.array([BENT, STRETCHED]), rest, rest)
    if through:
        controller.follow(reach)
    else:
        with pytest.raises(TrajectoryError, match="unstable"):
            controller.follow(reach)


def test_joint_that_is_given_up_gets_none_of_the_others_feedback():
    config = through_mass()
    controller = holding(config, BENT)
    controller.torque.levels = HoldLevels(JOINTS, [HoldLevel.ZERO] + [HoldLevel.STIFF] * 5)
    controller.torque.take_over("Reversed.", Cause(FaultCode.REVERSED))
    for sample in range(1, 300):
        moved = 1e-5 * max(sample - 250, 0) * np.array([0, 1, 1, 1, 1, 1])
        effort = controller.step(round(sample * STEP * 1e9), BENT + moved)
    assert abs(effort[0]) < 1e-9 and abs(effort[1] - RobotModel.of(config).gravity(BENT)[1]) > 1


def test_gains_that_need_an_exact_model_pass_alone_and_fail_the_coupled_test():
    model = RobotModel.of(through_mass())
    for kd in np.arange(30.0, 300.0, 4.0):
        config = through_mass({"gains.elbow_joint.kd": 0.9 * kd})
        if any(failures(config, None, coupling_at(config, model, [BENT], 1), alone=NO_JOINT)):
            break
    assert kd > 40 and not any(failures(config))


def test_resonance_limits_its_joint_as_before():
    config = through_mass({"model.elbow_joint.resonances": [60.0, 0.02, -1.0]})
    coupling = coupling_at(config, RobotModel.of(config), [BENT], 1)
    (failure,) = failures(config, None, coupling, alone=NO_JOINT)
    assert "elbow_joint" in failure.joints and 30 < failure.frequency < 90


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"qdob.separation_frequency": [0.1] * 5 + [0.2]}, "Give one value for all"),
        ({"urdf": "", "feedforward.dynamics": False}, "feedback.mass_matrix needs the arm's model"),
    ],
)
def test_file_that_cannot_run_it_is_refused(changes, words):
    assert through_mass().urdf == UR5
    with pytest.raises(ParameterError, match=words):
        through_mass(changes)
