"""A tuned, geared UR5 with every default meets springs, and gives way. Forces are in N."""

import math
import re

import numpy as np
import pytest
from support.geared_ur5 import BENT, JOINTS, STRETCHED, Rehearsal, rehearsal, tool_velocity
from support.rigid_joints import Bench

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.parameter_file import load_config
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.robot.motion import END_EFFECTOR_MOTION
from qdob_ros.simulation.hazards import Hazard

DOWN, SIDEWAYS = np.array([0, 0, -1.0]), np.array([0, 1.0, 0])
RAMP = 0.25


def meeting(stiffness, speed, depth, way=DOWN, changes=(), *hazards, joint=None):
    """Return the arm as it touches a spring, with its goal `depth` m inside."""
    arm = rehearsal(changes, *hazards)
    arm.cruise(tool_velocity(arm, speed * way), 0.05 + depth / speed - RAMP / 2, RAMP)
    arm.run(RAMP + 0.058)
    arm.add(spring := Hazard("spring", joint, size=stiffness))
    return arm, spring


def stand_in():
    """Return the shipped arm in its shipped motion. Its wrists are very light."""
    return Rehearsal(load_config(shipped_file("yaskawa_microtech.yaml")), END_EFFECTOR_MOTION)


def tool(arm, positions):
    return np.array([arm.model.placement(each)[0] for each in positions])


@pytest.mark.parametrize(
    ("stiffness", "depth", "speed"), [(10e3, 0.03, 0.1), (25e3, 0.01, 0.05), (2e3, 0.11, 0.15)]
)
def test_goal_inside_a_spring_is_a_fault_and_the_arm_lets_go(stiffness, depth, speed):
    arm, spring = meeting(stiffness, speed, depth)
    force = arm.run(1.2).force
    assert "meets a contact" in arm.controller.fault
    assert force.max() < 140 and force[-1] < 40
    arm.rig.remove(spring)
    assert np.linalg.norm(np.diff(tool(arm, arm.run(0.2).position), axis=0), axis=1).max() < 1e-4


@pytest.mark.parametrize(
    ("stiffness", "speed", "most"), [(25e3, 0.07, 140), (75e3, 0.25, 280), (25e3, 0.5, 280)]
)
@pytest.mark.parametrize("way", [DOWN, SIDEWAYS], ids=["down", "sideways"])
def test_spring_in_mid_move_is_let_go_of_at_once(way, stiffness, speed, most):
    arm, _ = meeting(stiffness, speed, 0.1, way)
    force = arm.run(0.5).force
    assert "meets a contact" in arm.controller.fault
    assert force.max() < most and force[-1] < 20


def test_message_and_post_mortem_give_the_force_and_the_joint():
    arm, _ = meeting(10e3, 0.05, 0.03, SIDEWAYS)
    while not arm.controller.fault:
        true = arm.run(0.002).force[0]
    found = re.match(r"(\w+) meets a contact: a force of (\d+) N", arm.controller.fault)
    contact = arm.controller.torque.levels.contact
    assert found[1] == JOINTS[contact.joint] and int(found[2]) == round(contact.force)
    assert contact.force == pytest.approx(true, rel=0.2)
    assert found[0] in arm.controller.torque.post_mortem.csv().partition("\n")[0]


def test_stop_is_asked_for_only_once_the_arm_has_let_go():
    arm, _ = meeting(10e3, 0.1, 0.03)
    while not arm.controller.stop_wanted and arm.rig.time < 3:
        force = arm.run(0.002).force[0]
    assert arm.controller.stop_wanted and force < 30


def test_elbow_is_felt_as_well_as_the_tool():
    arm, _ = meeting(10e3, 0.2, 0.2, SIDEWAYS, joint="elbow_joint")
    force = arm.run(1.0).force
    assert "meets a contact" in arm.controller.fault and force.max() < 160 and force[-1] < 50


def test_slow_squeeze_is_not_taken_for_the_load():
    arm, _ = meeting(2e3, 0.02, 0.08)
    force = arm.run(3.3).force
    assert "meets a contact" in arm.controller.fault and force.max() < 125 and force[-1] < 60


def test_part_that_nobody_told_of_is_carried_while_the_arm_gives_way():
    arm, _ = meeting(10e3, 0.1, 0.03, SIDEWAYS, (), "payload:size=4")
    heights = tool(arm, arm.run(0.9).position[::10])[:, 2]
    assert "meets a contact" in arm.controller.fault and np.ptp(heights) < 0.008


def test_contact_force_is_live_and_infinity_turns_it_off():
    for limit, faults in ((40.0, True), (math.inf, False)):
        arm, _ = meeting(10e3, 0.05, 0.007 if faults else 0.02)
        arm.controller.retune(arm.controller.config.replace({"contact_force": limit}))
        assert (arm.run(0.7).force.max() < 80) == bool(arm.controller.fault) == faults


def test_error_that_passes_its_limit_first_lets_go_too():
    arm, _ = meeting(10e3, 0.1, 0.03, DOWN, {"limits.elbow_joint.position_error": 0.006})
    force = arm.run(0.9).force
    assert "position error" in arm.controller.fault and force[-1] < 20


def test_guard_gives_way_too():
    arm = rehearsal()
    guard = JointController(arm.controller.config, arm.model)
    guard.torque.observe_command(arm.run(0.002).effort[-1])
    guard.torque.take_over("The commands stopped.")
    arm.controller = guard
    arm.run(0.3)
    push = arm.model.jacobian(BENT)[:3].T @ SIDEWAYS
    for force in np.linspace(0, 130, 150):
        arm.arm.external_effort[:] = force * push
        arm.run(0.002)
    assert "meets a contact" in guard.fault and "yielding" in guard.torque.levels.summary
    assert arm.run(0.1).travel > 0.02


def test_gripping_and_dropping_4_kg_is_no_fault():
    arm = rehearsal({}, "payload:at=0.5,for=0.4,size=4", "payload:at=1.3,for=0.4,size=4")
    arm.cruise(tool_velocity(arm, -0.02 * DOWN), 0.6)
    arm.run(1.7)
    assert arm.controller.fault is None


@pytest.mark.parametrize("way", [*np.eye(3), *-np.eye(3)], ids=[*"xyz", "-x", "-y", "-z"])
def test_push_of_70_n_at_the_tool_is_no_fault(way):
    arm = rehearsal()
    push = arm.model.jacobian(BENT)[:3].T @ way
    for force in 70 * np.sin(np.linspace(0, np.pi, 60)):
        arm.arm.external_effort[:] = force * push
        arm.run(0.01)
    assert arm.controller.fault is None


@pytest.mark.parametrize("told", [True, False])
def test_heavy_part_is_no_contact_if_it_is_told_before_it_is_gripped(told):
    arm = rehearsal({"contact_force": 30.0})
    if told:
        arm.controller.set_payload(5.0)
    arm.run(0.3)
    arm.add("payload:size=5")
    travel = arm.run(1.6).travel
    assert (arm.controller.fault is None) == told
    assert travel < 0.25 and arm.run(0.1).speed < 0.01


@pytest.mark.parametrize("speed", [0.1, 0.25, 0.4])
@pytest.mark.parametrize("alone", [True, False], ids=["alone", "with the others"])
def test_shoulder_whose_encoder_freezes_as_it_rises_comes_to_rest(alone, speed):
    arm = rehearsal()
    arm.cruise(np.where(np.arange(6) == 1, -speed, 0.0 if alone else 0.2), 1.0)
    arm.run(0.6)
    arm.add("freeze:joint=shoulder_lift_joint")
    stretch = arm.run(1.0)
    assert "shoulder_lift_joint is blocked" in arm.controller.fault and arm.controller.stop_wanted
    assert stretch.speeds[1] < speed + 0.05 and stretch.travel < 0.1
    assert arm.run(0.1).speed < 1e-3


def press(arm, fixture, force):
    """Go down by 8 cm and back. Return how far the tool came below its path on the way, in m."""
    low = BENT + tool_velocity(arm, 0.08 * DOWN)
    (bottom,), stretches = tool(arm, [low])[:, 2], []
    for goal in (low, BENT):
        arm.controller.follow(Waypoints(JOINTS, np.ones(1), goal[None], *np.zeros((2, 1, 6))))
        while fixture and not arm.rig.has(fixture):
            arm.run(0.002)
            if tool(arm, [arm.arm.position])[0, 2] < bottom + force / fixture.size:
                arm.add(fixture)
        stretches.append(arm.run(1.35))
    down = stretches[0]
    return (tool(arm, down.reference[::5]) - tool(arm, down.position[::5]))[:, 2].max()


def test_fixture_that_is_taken_away_has_taught_nothing():
    arm, fixture = rehearsal({"contact_force": 300.0}), Hazard("spring", size=10e3)
    for _ in range(3):
        press(arm, fixture, 190)
    arm.rig.remove(fixture)
    assert press(arm, None, 0) < 0.0005 and arm.controller.fault is None


def test_memory_of_a_light_touch_that_is_gone_is_dropped_within_the_run():
    arm, fixture = rehearsal(), Hazard("spring", size=10e3)
    for _ in range(3):
        press(arm, fixture, 45)
    arm.rig.remove(fixture)
    assert not arm.controller.notices and press(arm, None, 0) > 0.001
    assert "does harm now" in arm.controller.notices[0] and press(arm, None, 0) < 0.0005


@pytest.mark.long
@pytest.mark.parametrize(("force", "stays"), [(190, False), (100, True), (45, True)])
def test_fifty_rounds_with_a_fixture_or_after_it_raise_no_fault(force, stays):
    arm, fixture = rehearsal({"contact_force": 300.0}), Hazard("spring", size=10e3)
    for _ in range(6):
        press(arm, fixture, force)
    if not stays:
        arm.rig.remove(fixture)
    dives = [press(arm, fixture if stays else None, force) for _ in range(50)]
    assert max(dives) < 0.002 and arm.controller.fault is None


@pytest.mark.parametrize(("push", "faults"), [(0.6, False), (1.6, True)])
def test_passing_the_files_velocity_limit_by_far_is_a_fault(push, faults):
    bench = Bench({"limits.a.velocity": 0.5, "observer": "none"}, weight=np.zeros(2))
    bench.outside = lambda time: np.array([push, 0.0])
    top = max(abs(bench.velocity[0]) for _ in range(100) if len(bench.run(0.002)))
    assert top > 0.5 and ("past its velocity limit of 0.5" in str(bench.controller.fault)) == faults


def test_joint_that_a_permitted_force_stalls_is_not_blocked():
    arm, _ = meeting(75e3, 0.02, 0.0025, SIDEWAYS, {"contact_force": 300.0})
    assert arm.run(1.5).force.max() > 120 and arm.controller.fault is None


def test_joint_that_a_spring_stalls_is_not_braked_as_if_it_had_run_on_unseen():
    arm = stand_in()
    arm.run(3.038)
    arm.add("spring:size=362")
    while not arm.controller.fault:
        pressing = arm.run(0.002).effort[0, 3]
    assert "joint4 is blocked" in arm.controller.fault
    assert np.max(arm.run(0.01).effort[:, 3] / -pressing) < 1


def test_part_that_stalls_a_light_wrist_is_no_fault():
    arm = stand_in()
    arm.run(4.596)
    arm.add("payload:size=0.1064")
    arm.run(0.3)
    assert arm.controller.fault is None


def test_moves_at_the_limits_in_quick_succession_are_no_fault():
    arm = rehearsal(pose=STRETCHED + np.array([0, -0.8, 0.8, 0, 0, 0]))
    for way in (1, -1, 1, -1):
        arm.cruise(-way * np.tile([1.49, -1.49], 3), 0.05, 0.075)
        assert arm.run(0.35).speed > 1.4
    assert arm.controller.fault is None


def test_move_that_begins_as_the_last_one_settles_gets_its_feedforward_at_once():
    arm = rehearsal()
    arm.cruise(np.full(6, -1.49), 0.05, 0.075)
    arm.run(0.35)
    arm.cruise(np.full(6, 1.49), 0.05, 0.075)
    assert arm.run(0.01).effort[-1, 3] > 20
