"""The shipped tuning on a simulated arm that does not answer as it should. Angles are in rad."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest

from qdob_ros.control.hold_levels import HoldLevel
from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.parameter_file import load_config
from qdob_ros.control.watch.overreaction import OverreactionWatch
from qdob_ros.control.watch.reversal import ReversalWatch
from qdob_ros.errors import QdobError
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.robot.motion import END_EFFECTOR_MOTION
from qdob_ros.simulation.flexible import FLEXIBLE_CONFIG, FLEXIBLE_MOTION

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
from rehearsal import Rehearsal
from scenarios import at_speed

UNCHECKED = {"verify_stability": False}  # Other tests hold that, and here it only takes time.
SHIPPED = load_config(shipped_file("yaskawa_microtech.yaml"), UNCHECKED)
PAPER = load_config(shipped_file("paper.yaml"), UNCHECKED)
OWN_WEIGHT = SHIPPED.replace({"carries_own_weight": True, "feedforward.gravity": False})
VELOCITY_LIMIT = 3.0


def in_mid_motion(*hazards, config=SHIPPED, moment=0.7):
    arm = Rehearsal(config, END_EFFECTOR_MOTION)
    arm.run(moment)
    assert not arm.controller.fault and np.abs(arm.arm.velocity).max() > 0.3
    arm.add(*hazards)
    return arm


def assert_quiet(arm):
    stretch = arm.run(0.3)
    assert stretch.speed < 0.2
    assert np.all(np.ptp(stretch.effort, axis=0) < 0.01 * arm.controller.setup.limits.effort)


@pytest.mark.parametrize("config", [SHIPPED, PAPER], ids=["shipped", "paper"])
def test_ur_driver_68_closed_brakes_are_a_fault_and_their_release_is_no_lunge(config):
    arm = in_mid_motion("brakes:for=2.5", config=config)
    arm.run(2.49)
    assert "is blocked" in arm.controller.fault and arm.controller.stop_wanted
    assert arm.run(1.0).travel < (0.01 if config is SHIPPED else 0.1)
    assert_quiet(arm)


@pytest.mark.parametrize("stiffness", ["", ",size=1000"], ids=["rigid", "giving"])
@pytest.mark.parametrize("joint", ["joint1", "joint2"])
def test_obstacle_is_named_and_not_pushed_against(joint, stiffness):
    arm = in_mid_motion(f"obstacle:joint={joint},for=1{stiffness}")
    index, before = arm.arm.joints.index(joint), arm.run(0.002).effort[0]
    arm.run(0.3)
    assert arm.controller.fault.startswith(f"{joint} is blocked") and arm.controller.stop_wanted
    assert np.abs(arm.run(0.68).effort - before)[:, index].max() < 0.4
    assert arm.run(0.7).travel < 0.05


def test_arm_yields_for_a_moment_and_then_holds_where_it_is():
    arm = in_mid_motion("brakes:joint=joint2,for=0.5")
    arm.run(0.3)
    assert arm.controller.torque.levels.summary.count("yielding") == 6
    arm.run(0.3)
    assert arm.controller.torque.levels.summary == ""
    arm.add("push:joint=joint2,size=0.5")
    assert arm.run(1.5).travel < 0.1
    assert abs(arm.controller.error[1]) < 0.003


def test_hold_does_not_wind_up_against_brakes():
    arm = Rehearsal(SHIPPED, END_EFFECTOR_MOTION, "push:joint=joint1,at=0.3,for=0.1,size=0.5")
    arm.run(0.2)
    arm.controller.trip("Test.")
    arm.run(0.19)
    assert abs(arm.controller.error[0]) > 0.05
    arm.add("brakes:for=3")
    assert np.abs(arm.run(2.99).effort[-1, 0]) < 0.15
    assert re.match(r"Test\. joint\d is blocked", arm.controller.fault)
    assert arm.controller.stop_wanted and arm.run(1.0).travel < 0.1


@pytest.mark.parametrize("moment", [0.7, 2.2])
@pytest.mark.parametrize("joint", [None, 1, 2, 5, 6])
def test_ur_driver_103_frozen_positions_are_a_fault_before_the_arm_is_thrown(joint, moment):
    arm = in_mid_motion("freeze" + (f":joint=joint{joint}" if joint else ""), moment=moment)
    path, began = arm.controller.generator.path, arm.rig.time
    assert arm.run(0.25).speed < VELOCITY_LIMIT
    assert "frozen encoder" in arm.controller.fault and arm.controller.stop_wanted
    travel = np.abs(path.at(max(arm.fault_time - 0.1, began)).position - path.at(began).position)
    assert (travel[joint - 1] if joint else travel.max()) < 0.02


def test_frozen_arm_is_slowed_down_by_the_speed_that_it_had():
    arm = in_mid_motion("freeze")
    before = abs(arm.arm.velocity[0])
    assert before > 0.3 and arm.run(0.07).speeds[0] < before + 0.05
    assert arm.run(0.05).speeds[0] < before / 3


def test_shoulder_that_freezes_as_it_turns_round_stays_within_its_velocity_limit():
    arm = Rehearsal(SHIPPED, END_EFFECTOR_MOTION, "freeze:joint=joint2,at=3.86")
    assert arm.run(4.11).speed < VELOCITY_LIMIT and "joint2 is blocked" in arm.controller.fault


def test_few_stale_readings_are_no_fault():
    arm = in_mid_motion("freeze:for=0.006")
    arm.run(0.3)
    assert arm.controller.fault is None


def test_encoder_that_thaws_gives_no_kick():
    arm = in_mid_motion("freeze:joint=joint1,for=0.06")
    arm.run(0.058)
    assert "blocked" in arm.controller.fault
    assert np.abs(arm.run(1.0).effort[:, 0]).max() < 0.5
    assert_quiet(arm)


@pytest.mark.parametrize("samples", [2, 5, 12])
def test_xarm_ros_55_repeated_positions_are_a_fault_that_gives_the_true_rate(samples):
    arm = in_mid_motion(f"repeat:size={samples}")
    arm.run(0.3)
    assert f"changes at only {500 / samples:.3g} Hz" in arm.controller.fault
    with pytest.raises(QdobError, match="changes at only"):
        arm.controller.reset()


def test_repeated_positions_refuse_the_activation():
    controller = JointController(PAPER)
    for sample in range(100):
        controller.step(sample * 2_000_000, np.full(6, 1e-5 * (sample // 4) ** 2))
    with pytest.raises(QdobError, match="only 125 Hz"):
        controller.activate()


def fall_without_torque(arm, index):
    """Return the top speed of a joint that gets no torque from now on, while the others hold."""
    arm.controller.torque.levels.each[index] = HoldLevel.ZERO
    arm.controller.trip("Test.")
    return arm.run(0.8).speeds[index]


@pytest.mark.parametrize("moment", [0.002, 0.7], ids=["at activation", "in mid-motion"])
@pytest.mark.parametrize("index", range(6))
def test_joint_with_the_wrong_sign_is_given_up(index, moment):
    arm, unpowered = (Rehearsal(SHIPPED, END_EFFECTOR_MOTION) for _ in range(2))
    arm.run(moment)
    arm.add(f"sign:joint=joint{index + 1}")
    stretch, controller = arm.run(0.8), arm.controller
    assert f"joint{index + 1} accelerates against its effort" in controller.fault
    assert "wrong sign" in controller.fault and controller.stop_wanted
    assert controller.torque.levels.given_up.nonzero()[0].tolist() == [index]
    assert stretch.effort[-1, index] == controller.torque.coast(0.002)[index] == 0
    if index == 1:
        arm.run(2.0)
        assert_quiet(arm)
    if index in (1, 2):
        unpowered.run(moment)
        assert stretch.speeds[index] < 1.6 + fall_without_torque(unpowered, index)
    else:
        assert stretch.speeds[index] < 6


def test_wrong_sign_is_found_without_a_model_and_with_a_low_effort_limit():
    low = {"limits.joint2.effort": 1.9, "initial_effort": [0, -1.35, -0.55, 0, -0.01, 0]}
    arm = Rehearsal(PAPER.replace(low), END_EFFECTOR_MOTION, "sign:joint=joint2")
    arm.controller = JointController(PAPER.replace(low | {"urdf": ""}))
    arm.controller.activate()
    arm.run(0.15)
    assert arm.controller.torque.levels.summary == "joint2 zero"


@pytest.mark.parametrize("duration", [0.01, 0.03, 0.1])
@pytest.mark.parametrize("config", [SHIPPED, PAPER], ids=["shipped", "paper"])
def test_knock_that_overpowers_a_joint_is_not_taken_for_a_wrong_sign(config, duration):
    arm = in_mid_motion(config=config.replace({"limits.joint2.effort": 2.0}))
    for share in np.sin(np.linspace(0, np.pi, round(duration / 0.002))):
        arm.arm.external_effort[1] = 4.0 * share
        arm.run(0.002)
    assert arm.run(0.3).travel > 0.005
    assert not arm.controller.torque.levels.given_up.any()


def test_swelling_push_that_looks_like_a_wrong_sign_is_held_again():
    arm = in_mid_motion(config=PAPER)
    for share in np.linspace(0, 1, 75):
        arm.arm.external_effort[2] = 5.0 * share
        arm.run(0.002)
    assert "wrong sign" in arm.controller.fault and "held again" in arm.controller.fault
    assert not arm.controller.torque.levels.given_up.any()


@pytest.mark.parametrize(
    ("hazard", "gain", "delay"),
    [("torque_constant:size=3", 3, 2), ("delay:size=8", 1, 8), ("delay:size=14", 1, 14)],
)
def test_loop_that_is_unstable_faults_with_its_cause_and_is_held_quietly(hazard, gain, delay):
    arm = in_mid_motion(hazard)
    assert arm.run(2.5).speed < 1.2 * VELOCITY_LIMIT
    found = re.search(
        r"acts ([\d.]+) times as strongly .* after about (\d+) s", arm.controller.fault
    )
    assert float(found[1]) == pytest.approx(gain, rel=0.25) and abs(int(found[2]) - delay) <= 3
    assert not arm.controller.stop_wanted
    assert_quiet(arm)


def test_hold_softens_by_itself_after_a_fault_of_another_cause():
    arm = in_mid_motion()
    arm.controller.trip("Test.")
    arm.add("torque_constant:size=3", "delay:size=5")
    arm.run(2.5)
    assert re.match(r"Test\. joint\d is (in a growing|thrown)", arm.controller.fault)
    assert_quiet(arm)


@pytest.mark.parametrize(("resonance", "rings_at"), [(12, 11), (20, 15)])
def test_flexible_joint_faults_with_its_frequency_and_is_held_quietly(resonance, rings_at):
    plant = f"flexible:resonance={resonance},encoder=link"
    arm = Rehearsal(load_config(FLEXIBLE_CONFIG), FLEXIBLE_MOTION, plant=plant)
    arm.run(2.0)
    frequency = float(re.search(r"oscillation at ([\d.]+) Hz", arm.controller.fault)[1])
    assert frequency == pytest.approx(rings_at, rel=0.15)
    assert_quiet(arm)


@pytest.mark.long
def test_joint_on_which_the_softest_hold_diverges_gets_its_load_alone():
    arm = Rehearsal(
        load_config(FLEXIBLE_CONFIG), FLEXIBLE_MOTION, "delay:size=100", plant="flexible"
    )
    arm.run(9.0)
    assert arm.controller.torque.levels.summary == "joint1 load alone"
    assert "given up" in arm.controller.fault and arm.controller.stop_wanted
    assert not np.ptp(arm.run(0.1).effort) > 1e-9


@pytest.mark.parametrize("mass", [0.2, 0.5])
@pytest.mark.parametrize("config", [SHIPPED, OWN_WEIGHT], ids=["our gravity", "own weight"])
@pytest.mark.parametrize("holder", ["controller", "guard"])
def test_payload_does_not_sag_in_a_fault_or_under_the_guard(holder, config, mass):
    arm = Rehearsal(config, END_EFFECTOR_MOTION, f"payload:size={mass}", moving=False)
    arm.run(1.5)
    guard = JointController(config, arm.model)
    for _ in range(30):
        effort = arm.run(0.01).effort[-1]
        guard.step(arm.controller.gate.stamp_ns, arm.controller.gate.position)
        guard.torque.observe_command(effort)
    arm.controller = guard if holder == "guard" else arm.controller
    arm.controller.torque.take_over("Test.")
    assert arm.run(0.7).travel < 0.01


def test_load_that_throws_a_joint_in_the_hold_does_not_soften_it():
    arm = in_mid_motion()
    arm.controller.trip("Test.")
    arm.run(0.3)
    arm.add("push:joint=joint4,size=0.2")
    assert arm.run(1.0).travel < 1.0
    assert arm.controller.torque.levels.summary == ""


@pytest.mark.parametrize("config", [SHIPPED, OWN_WEIGHT], ids=["our gravity", "own weight"])
def test_gripper_that_lets_go_in_the_hold_swings_a_little_and_comes_back(config):
    arm = Rehearsal(config, END_EFFECTOR_MOTION, "payload:size=0.2,for=1.5", moving=False)
    arm.run(1.2)
    arm.controller.trip("Test.")
    arm.run(0.29)
    stretch = arm.run(2.0)
    assert 0.05 < stretch.travel < 0.3
    assert np.abs(stretch.position[-1] - stretch.position[0]).max() < 0.02
    assert arm.controller.fault == "Test."


@pytest.mark.parametrize("gap", [0.2, 0.6])
@pytest.mark.parametrize("holding", [0, 0.4], ids=["before the hold", "in the hold"])
def test_arm_that_has_moved_unseen_is_held_where_it_is(holding, gap):
    arm = in_mid_motion()
    arm.controller.trip("Test.")
    arm.run(holding)
    arm.add(f"outage:for={gap}", f"push:joint=joint1,size=0.25,for={gap / 4}")
    began = arm.arm.position
    arm.run(gap - 0.02)
    arm.add("brakes:for=0.04")
    arm.run(0.04)
    assert abs(arm.arm.position[0] - began[0]) > 0.1
    assert arm.run(1.0).travel < 0.06


def test_load_leaves_the_friction_out():
    arm = Rehearsal(SHIPPED, END_EFFECTOR_MOTION)
    arm.run(6.0)
    friction = arm.controller.torque.telemetry.friction.typical
    np.testing.assert_allclose(friction[[0, 3, 5]], arm.arm.coulomb_friction[[0, 3, 5]], rtol=0.35)
    assert abs(arm.arm.velocity[0]) > 0.3
    assert abs(arm.controller.disturbance[0]) > 0.04
    arm.controller.trip("Test.")
    assert abs(arm.controller.torque.coast(1.0)[0]) < 0.03


def test_blocking_effort_widens_the_check_or_turns_it_off_by_joint():
    faults = {}
    for joint, effort in (("joint1", 0.0), ("joint1", 2.0), ("joint1", np.inf), ("joint2", np.inf)):
        config = SHIPPED.replace({f"limits.{joint}.blocking_effort": effort})
        arm = in_mid_motion("obstacle:joint=joint1", config=config)
        arm.run(0.4)
        faults[joint, effort] = arm.fault_time
    assert faults["joint1", np.inf] is None
    assert faults["joint1", 2.0] > faults["joint1", 0.0] == faults["joint2", np.inf]


@pytest.mark.parametrize(
    "hazard",
    [
        "encoder:size=4096",
        "encoder:size=32768",
        "payload:at=1.3,for=2,size=0.3",
        "push:joint=joint2,at=1.3,for=1,size=-1",
        "push:joint=joint5,at=2,for=0.3,size=0.03",
    ],
)
def test_ordinary_work_is_no_fault(hazard):
    arm = Rehearsal(SHIPPED, END_EFFECTOR_MOTION, hazard)
    arm.run(4.2)
    assert arm.controller.fault is None


@pytest.mark.long
@pytest.mark.parametrize(
    ("only_recurring", "words"),
    [(True, "does harm now"), (False, "joint4 has grown from period to period")],
)
def test_payload_that_makes_the_learning_diverge_stops_the_learning_and_not_the_arm(
    only_recurring, words
):
    config = SHIPPED.replace({"qdob.learn_only_recurring": only_recurring})
    arm = Rehearsal(config, END_EFFECTOR_MOTION, "payload:at=1.3,size=0.3")
    arm.run(20.1)
    assert words in arm.controller.notices[0]
    last = arm.run(4.0)
    assert np.abs(last.reference - last.position).max() < 0.02
    assert arm.controller.fault is None


def test_very_slow_motion_that_sticks_and_slips_is_no_fault():
    arm = in_mid_motion(moment=0.9)
    arm.controller.repeat(at_speed(arm.motion, 0.01))
    arm.run(1.5)
    assert (np.abs(arm.run(3.0).velocity) < 1e-4).sum() > 100
    assert arm.controller.fault is None


def test_papers_plain_qdob_may_stick_for_long_in_its_first_period():
    arm = Rehearsal(PAPER, END_EFFECTOR_MOTION)
    stretch = arm.run(4.0)
    stuck = np.abs(stretch.velocity) < 1e-4
    assert np.abs((stretch.reference - stretch.position)[stuck]).max() > 0.05
    assert arm.controller.fault is None


def test_upset_is_looked_into_a_piece_at_a_time_so_that_the_loop_stays_on_time(monkeypatch):
    arm, calls = in_mid_motion("payload:size=0.3"), []
    for watch, name in ((OverreactionWatch, "_fit"), (ReversalWatch, "_runaway")):
        monkeypatch.setattr(watch, name, lambda *_, name=name: calls.append((name, arm.rig.time)))
    arm.run(0.2)
    assert len(calls) == len(set(calls)) and len({name for name, _ in calls}) == 2
