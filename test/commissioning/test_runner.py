"""The torque test on the simulated arm. Each outcome is held against the plant's true values."""

import numpy as np
import pytest
from support.supported_arm import OWN_WEIGHT, run_test, stand_in, ur5

from qdob_ros.commissioning.report import report
from qdob_ros.commissioning.verdict import Diagnosis
from qdob_ros.errors import ParameterError
from qdob_ros.simulation.wall import Wall

TRAVEL = 0.05
UR5_ROTORS = np.array([3.0, 3.0, 3.0, 0.56, 0.56, 0.56])  # kg·m²; 0.02 times the rated efforts


def checked(config, *arguments, **options):
    """Run the test, which must keep to every bound, and end at zero."""
    outcome = run_test(config, *arguments, **options)
    efforts, limits = outcome.efforts, config.limits
    assert outcome.travel.max() <= TRAVEL
    assert np.all(np.abs(efforts) <= limits.effort) and np.count_nonzero(efforts, axis=1).max() <= 1
    assert np.all(np.abs(np.diff(efforts, axis=0)) <= 1.001 * limits.effort_rate * 0.002)
    assert not efforts[-30:].any()
    return outcome


def assert_measured(outcome, finding=Diagnosis.OK, delay=2, factor=1.0):
    """A joint looks lighter than the diagonal if others give way, and heavier on a soft support."""
    test = outcome.test
    assert list(test.verdicts) == list(test.joints) and test.passed is (finding is Diagnosis.OK)
    for joint, verdict in test.verdicts.items():
        fit, true = verdict.measurement.fit, outcome.inertia[test.config.joints.index(joint)]
        assert verdict.finding is finding
        assert 0.65 < abs(factor) * fit.inertia / true < 1.35
        assert fit.delay == pytest.approx(delay + 0.15, abs=0.9)
        assert verdict.measurement.sign == np.sign(factor)


def box(room):
    def prepare(arm):
        places = [(i, angle, side) for i, angle in enumerate(arm.position) for side in (1, -1)]
        arm.set_walls(
            tuple(Wall(i, at + side * room, side, np.inf, True) for i, at, side in places)
        )

    return prepare


def test_sound_arm_on_a_support_passes_with_little_more_torque_than_moves_it():
    outcome = checked(stand_in())
    assert_measured(outcome)
    # The shoulder lifts 1.32 N·m, and the base sticks with 0.065.
    assert np.all(np.abs(outcome.efforts).max(axis=0)[:2] < [0.12, 2.4])
    assert report(outcome.test).endswith("passed.")


def test_rotors_far_heavier_than_the_urdf_says_are_normal():
    outcome = checked(ur5(), joints=["shoulder_pan_joint", "wrist_3_joint"], rotor=UR5_ROTORS)
    assert_measured(outcome)
    wrist = outcome.test.verdicts["wrist_3_joint"]
    assert wrist.measurement.fit.inertia > 20 * ur5().gains.inertia[5]
    assert (
        "normal if it is geared" in wrist.advice and "gains.wrist_3_joint.inertia" in wrist.advice
    )


def test_geared_joint_that_gets_too_little_torque_passes_once_the_file_has_its_rotor():
    rotor, joint = np.array([0, 0, 0, 0, 0, 0.05]), "joint6"

    def stiff_gear(arm):
        arm.coulomb_friction[5] = 0.1
        arm.release(joint)

    def run(changes):
        return checked(stand_in(changes), "support", [joint], rotor=rotor, prepare=stiff_gear)

    assert "add the rotor's inertia" in run({}).test.verdicts[joint].advice
    assert_measured(run({"gains.joint6.inertia": 0.02}))


def test_arm_that_carries_its_own_weight_needs_no_support_and_is_given_no_gravity():
    outcome = checked(ur5().replace(OWN_WEIGHT), "", ["shoulder_lift_joint"])
    assert_measured(outcome)
    assert np.abs(outcome.efforts).max() < 12  # N·m; the shoulder's weight would be 36


@pytest.mark.parametrize("joint", ["joint1", "joint2"], ids=["unloaded", "loaded"])
class TestEitherJoint:
    def test_reversed_sign_is_found(self, joint):
        outcome = checked(stand_in(), f"support sign:joint={joint}", [joint])
        assert_measured(outcome, Diagnosis.WRONG_SIGN, factor=-1)

    def test_three_times_the_torque_is_too_strong(self, joint):
        outcome = checked(stand_in(), "support torque_constant:size=3", [joint])
        assert_measured(outcome, Diagnosis.TOO_STRONG, factor=3)
        assert "torque constant" in outcome.test.verdicts[joint].advice

    def test_coarse_encoder_is_enough(self, joint):
        assert_measured(checked(stand_in(), "support encoder:size=4096", [joint]))

    def test_three_milliradians_of_room_are_enough(self, joint):
        assert_measured(checked(stand_in(), "", [joint], prepare=box(0.003)))

    def test_closed_brake_gives_no_response(self, joint):
        verdict = checked(stand_in(), "brakes", [joint]).test.verdicts[joint]
        assert verdict.finding is Diagnosis.NO_RESPONSE and "brake" in verdict.advice


def test_jitter_and_lost_states_do_no_harm():
    assert_measured(run_test(stand_in(), joints=["joint3"], jitter=0.3, loss=0.03, seed=1))


@pytest.mark.parametrize("delay", [8, 14])
def test_long_delay_is_measured_and_too_late_for_the_gains(delay):
    outcome = checked(stand_in(), f"support delay:size={delay}", ["joint1"])
    assert_measured(outcome, Diagnosis.TOO_LATE, delay)


def test_same_response_passes_with_gains_that_can_stand_it():
    soft = {"observer": "none", "gains.joint1.kp": 0.3, "gains.joint1.kd": 0.05}
    outcome = checked(stand_in(soft), "support delay:size=8", ["joint1"])
    assert_measured(outcome, delay=8)
    assert "loop_delay" in outcome.test.verdicts["joint1"].advice


def test_torque_that_soft_gains_could_stand_is_too_strong_for_the_gravity_feedforward():
    outcome = checked(ur5(), "support torque_constant:size=3", ["shoulder_lift_joint"])
    assert_measured(outcome, Diagnosis.TOO_STRONG, factor=3)
    assert "feedforward" in outcome.test.verdicts["shoulder_lift_joint"].advice


def test_first_finding_ends_the_test():
    outcome = checked(stand_in(), "support sign:joint=joint1")
    assert not outcome.efforts[:, 1:].any()
    lines = report(outcome.test).splitlines()
    assert lines[2].split()[:2] == ["joint1", "reversed"] and lines[2].endswith("wrong sign")
    assert lines[3].endswith("not tested") and "FAILED" in lines[-1]


@pytest.mark.parametrize(("joint", "moment"), [("joint1", 0), ("joint6", 0), ("joint2", 2.5)])
def test_joint_whose_position_is_frozen_is_not_thrown(joint, moment):
    outcome = checked(stand_in(OWN_WEIGHT), f"freeze:at={moment}", [joint])
    assert outcome.test.verdicts[joint].finding is not Diagnosis.OK
    assert outcome.travel.max() > 0.002


def test_repeated_positions_are_refused_with_the_true_rate():
    test = checked(stand_in(), "support repeat:size=4", ["joint1"]).test
    assert "125 Hz" in test.problem and not test.passed


@pytest.mark.parametrize(("joint", "other"), [("joint2", "joint3"), ("joint5", "joint6")])
def test_joint_that_answers_for_another_is_named(joint, other):
    verdict = checked(stand_in(), joints=[joint], wiring=[0, 2, 1, 3, 5, 4]).test.verdicts[joint]
    assert verdict.finding is Diagnosis.WRONG_JOINT and verdict.advice.startswith(f"{other} moved")


def test_arm_that_falls_gets_no_torque_and_asks_to_be_stopped():
    outcome = run_test(stand_in(), "")
    assert outcome.test.went_too_far and "Support the arm" in outcome.test.problem
    assert not outcome.efforts.any()


def test_push_in_the_middle_of_the_test_ends_it():
    outcome = run_test(stand_in(), "support push:joint=joint4,at=1,size=0.02")
    assert outcome.test.problem.startswith("joint4 has moved") and outcome.efforts.any()
    assert not outcome.efforts[-50:].any()


@pytest.mark.parametrize(("limit", "value"), [("effort", 0.8), ("effort_rate", 20.0)])
def test_limit_that_keeps_the_torque_below_the_load_is_named(limit, value):
    test = checked(stand_in({f"limits.joint2.{limit}": value}), joints=["joint2"]).test
    assert test.verdicts["joint2"].finding is Diagnosis.NO_RESPONSE
    assert f"limits.joint2.{limit} " in test.verdicts["joint2"].advice


def test_unknown_joint_is_refused():
    with pytest.raises(ParameterError, match="no joint 'elbow'"):
        run_test(stand_in(), joints=["elbow"])


def test_guessed_rotor_does_not_make_a_sound_joint_too_strong():
    outcome = checked(stand_in({"model.joint1.rotor_inertia": 0.2}), joints=["joint1"])
    assert_measured(outcome)


def test_payload_that_is_in_the_file_but_not_on_the_arm_is_found():
    outcome = checked(stand_in({"payload.mass": 2.0}), joints=["joint2"])
    assert outcome.test.verdicts["joint2"].finding is Diagnosis.TOO_STRONG
    assert "correct payload.mass" in outcome.test.verdicts["joint2"].advice
