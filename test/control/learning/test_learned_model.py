"""`learn_model` makes new moves precise, and learns nothing that is not the arm. Errors are RMS."""

from dataclasses import replace

import numpy as np
import pytest
from support.geared_ur5 import BENT, JOINTS, rehearsal, tool_velocity, ur5_config

from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import ParameterError
from qdob_ros.learned.terms import OFFSET
from qdob_ros.robot.program import Goal

ON = {"learn_model": True}
OUT = BENT + np.array([0.5, 0.3, -0.4, 0.3, 0.4, -0.5])


def go(arm, pose, time=1.2):
    arm.controller.follow(Goal(pose, time).waypoints(JOINTS, arm.controller.reference.position))
    stretch = arm.run(time + 0.4)
    assert arm.controller.fault is None
    return error_of(stretch)


def error_of(stretch):
    return np.sqrt(np.mean((stretch.reference - stretch.position) ** 2))


def new_moves(arm, count, seed):
    poses = BENT + np.random.default_rng(seed).uniform(-0.45, 0.45, (count, 6))
    return np.array([go(arm, pose) for pose in poses])


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """The warm-start file after sixteen moves."""
    changes = ON | {"qdob.warm_start": str(tmp_path_factory.mktemp("model") / "learned.npz")}
    arm = rehearsal(changes)
    new_moves(arm, 16, 1)
    arm.controller.file.save(arm.controller.learned(complete=True))
    return changes


@pytest.fixture(scope="module")
def without():
    return new_moves(rehearsal(), 2, 2).sum()


def seconds(arm):
    return arm.controller.learned(complete=True).model.seconds


def test_first_moves_after_a_restart_gain_although_they_are_new(file, without):
    arm = rehearsal(file)
    assert new_moves(arm, 2, 2).sum() < 0.6 * without and not arm.controller.notices
    assert arm.controller.learner.description().splitlines()[-1].split()[4] in ("11", "12", "13")


def test_forgotten_model_stops_acting_and_a_frozen_one_stays(file, without):
    arm = rehearsal(file)
    arm.controller.store.frozen, before = True, arm.controller.store.model
    assert new_moves(arm, 2, 2).sum() < 0.6 * without and arm.controller.store.model is before
    arm = rehearsal(file)
    arm.controller.store.put_model(None)
    assert new_moves(arm, 2, 2).sum() > 0.7 * without and seconds(arm) < 3


@pytest.mark.parametrize("told", [0.0, 1.0])
def test_part_is_found_early_in_a_move_whatever_is_told(file, told):
    arm = rehearsal(file)
    arm.controller.set_payload(told)
    arm.arm.set_payload(2.5)
    arm.controller.follow(Goal(OUT, 1.2).waypoints(JOINTS, BENT))
    arm.run(0.4)
    assert told + arm.controller.learner.payload[0] == pytest.approx(2.5, abs=0.25)
    arm.run(1.2)
    arm.arm.set_payload(0.0)
    go(arm, BENT)
    assert told + arm.controller.learner.payload[0] == pytest.approx(0.0, abs=0.25)


def test_parts_that_come_and_go_at_rest_are_each_found_and_not_taken_for_friction(file):
    arm, found = rehearsal(file), []
    for mass, pose in ((4.5, OUT), (0.0, BENT), (1.0, OUT), (0.0, BENT)):
        arm.arm.set_payload(mass)
        arm.run(0.3)
        go(arm, pose)
        found.append(arm.controller.learner.payload[0] - mass)
    assert np.abs(found).max() < 0.3


def test_memory_acts_from_the_second_run_and_for_another_mass_and_a_changed_model(file):
    arm, errors = rehearsal(file), []
    for _ in range(3):
        errors.append(go(arm, OUT))
        assert arm.controller.store.events[-1].learned == (len(errors) > 1)
        go(arm, BENT)
    arm.arm.set_payload(1.5)
    arm.controller.set_payload(1.5)
    arm.run(0.5)
    assert errors[2] < 0.5 * errors[0] and go(arm, OUT) < 1.2 * errors[0]
    assert arm.controller.store.events[-1].learned
    go(arm, BENT)
    arm.controller.store.put_model(None)
    assert go(arm, OUT) < 0.6 * errors[0] and arm.controller.store.events[-1].learned


@pytest.mark.parametrize("upset", ["push", "fault", "spring"])
def test_nothing_is_learned_from_a_push_a_fault_or_a_contact(file, upset):
    arm = rehearsal(file | {"contact_force": 500.0})
    before = arm.controller.store.model
    arm.cruise(tool_velocity(arm, [0, 0.1, 0]), 0.8)
    arm.run(0.3)
    if upset == "push":
        arm.arm.external_effort = np.array([12.0, 0, 0, 0, 0, 0])
    elif upset == "spring":
        arm.add("spring:size=2000")
    else:
        arm.controller.trip("A test.")
    arm.run(1.5)
    assert arm.controller.learned(complete=True).model is before


def test_push_in_a_first_run_keeps_its_memory_from_acting(file):
    arm = rehearsal(file)
    arm.controller.follow(Goal(OUT, 1.2).waypoints(JOINTS, BENT))
    for push in (0.0, 12.0, 0.0, 0.0):
        arm.arm.external_effort = np.array([push, 0, 0, 0, 0, 0])
        arm.run(0.4)
    arm.controller.learned(complete=True)
    assert not arm.controller.store.entries[-1].memory.trusted


@pytest.mark.parametrize("limit", [100.0, 25.0])
def test_slow_squeeze_is_a_contact_at_the_force_that_is_set(file, limit):
    arm = rehearsal(file | {"contact_force": limit})
    arm.cruise(tool_velocity(arm, [0, 0, -0.03]), 8.0)
    arm.run(0.3)
    arm.add("spring:size=800")
    forces = [arm.run(0.1).force.max() for _ in range(80) if not arm.controller.fault]
    assert "contact" in arm.controller.fault and 0.7 * limit < max(forces) < limit + 30


def test_check_for_contact_can_be_set_finer_with_the_model(file):
    def faults(changes):
        arm = rehearsal(changes | {"contact_force": 4.0})
        arm.controller.follow(Goal(OUT, 1.2).waypoints(JOINTS, BENT))
        arm.run(1.5)
        return bool(arm.controller.fault)

    assert faults({}) and not faults(file)


def test_hold_after_a_fault_carries_a_part_that_the_model_had_found(file):
    arm = rehearsal(file)
    arm.arm.set_payload(3.0)
    go(arm, OUT)
    arm.controller.trip("A test.")
    assert arm.run(1.0).travel < 1e-3 and not arm.controller.torque.telemetry.feedforward.learned


@pytest.mark.parametrize("on", [True, False])
def test_switching_it_in_mid_motion_makes_no_step(file, on):
    arm = rehearsal(file | {"learn_model": not on})
    arm.controller.follow(Goal(OUT, 1.2).waypoints(JOINTS, BENT))
    usual = np.abs(np.diff(arm.run(0.5).effort[100:], axis=0)).max(axis=0)
    last = arm.run(0.002).effort
    arm.controller.retune(arm.controller.config.replace({"learn_model": on}))
    assert np.all(np.abs(arm.run(0.002).effort - last) < 1.2 * usual)


def test_periodic_motion_starts_better_and_its_memory_stays_right_as_the_model_learns(file):
    def period(arm):
        return error_of(arm.run(2.0))

    swing = Waypoints(JOINTS, [0, 1, 2], np.array([BENT, OUT, BENT]), *np.zeros((2, 3, 6)))
    errors = []
    for changes in (file, ON):
        arm = rehearsal(changes)
        arm.controller.repeat(swing)
        errors.append([period(arm) for _ in range(1 if changes is file else 5)])
    assert errors[0][0] < 0.6 * errors[1][0] and seconds(arm) > 6
    go(arm, BENT)
    arm.controller.repeat(swing)
    period(arm)
    assert period(arm) < 1.5 * errors[1][-1]


def test_first_values_or_a_stored_model_that_cannot_be_this_arms_are_refused(file, tmp_path):
    row = [0.0] * 25
    row[OFFSET] = 40.0
    with pytest.raises(ParameterError, match="Run `qdob identify` again"):
        rehearsal(ON | {"model.elbow_joint.learned": row})
    with pytest.raises(ParameterError, match="has 3 numbers, but must have 25"):
        ur5_config({"model.elbow_joint.learned": row[:3]})
    stored = rehearsal(file).controller.learned()
    wild = stored._replace(model=stored.model._replace(vector=stored.model.vector + 40))
    entry = stored.entries[0]
    memory = replace(entry.memory, knowledge=entry.memory.knowledge + 40)
    for index, contents in enumerate(
        (wild, stored._replace(entries=(replace(entry, memory=memory),)))
    ):
        changes = ON | {"qdob.warm_start": str(tmp_path / f"{index}.npz")}
        rehearsal(changes).controller.file.save(contents)
        assert "cannot be this arm's" in rehearsal(changes).controller.notices[0]


def test_it_needs_the_whole_feedforward():
    with pytest.raises(ParameterError, match="Set feedforward"):
        ur5_config(ON | {"feedforward.dynamics": False})


def test_new_model_in_mid_move_hides_only_its_own_change(file):
    arm = rehearsal(file)
    arm.controller.follow(Goal(OUT, 1.2).waypoints(JOINTS, BENT))
    arm.run(0.3)
    tracking, state = arm.controller.torque.tracking, arm.rig.sample()
    arm.controller.command(state.stamp_ns, state.position)
    tracking.model._change(tracking.model.knowledge)
    fading = arm.controller.torque.load.fading
    assert fading is None or np.abs(fading).max() < 0.01
