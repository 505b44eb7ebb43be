"""Faults and stops while friction is fed forward, on a joint that has very much of it."""

import sys
from pathlib import Path

import numpy as np
import pytest
from support.small_arms import joint, link, urdf, write_arm

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.parameter_file import load_config
from qdob_ros.simulation.arm import SimulatedArm
from qdob_ros.simulation.closed_loop import simulate
from qdob_ros.simulation.mechanics import Mechanics
from qdob_ros.simulation.rig import Rig

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
from rehearsal import Rehearsal

FRICTION = 0.4  # N·m; a fifth of the effort limit, and twice what the checks expect by themselves
STIFF = {"gains.turn.kp": 16.0, "gains.turn.kd": 0.4}
TURNTABLE = urdf(link("table", 1), joint("turn", "revolute", "base", "table", "0 0 1", 2))


@pytest.fixture
def in_motion(tmp_path):
    def start(changes=None, duration=0.5):
        path, motion = write_arm(tmp_path, TURNTABLE, period=2.0)
        known = {"model.turn.coulomb_friction": FRICTION, "verify_stability": False}
        arm = Rehearsal(load_config(path, known | (changes or {})), motion)
        true = Mechanics(*np.array([[0.0], [FRICTION], [0.0], [0.0]]), breakaway=1.3)
        arm.arm = SimulatedArm(TURNTABLE, ["turn"], [0.0], mechanics=true)
        arm.rig = Rig(arm.arm, 0.002, arm.controller.config.loop_delay)
        arm.run(duration)
        assert arm.controller.fault is None and abs(arm.arm.velocity[0]) > 0.1
        return arm

    return start


@pytest.mark.parametrize("fed_forward", [True, False])
def test_friction_that_the_file_states_is_no_fault_at_the_first_reversals(in_motion, fed_forward):
    in_motion({"feedforward.friction": fed_forward}, duration=2.6)


@pytest.mark.parametrize("hazard", ["brakes:for=1", "obstacle:joint=turn,for=1"])
def test_blocked_joint_is_found_and_then_gets_no_friction(in_motion, hazard):
    arm = in_motion(STIFF)
    arm.add(hazard)
    assert arm.run(0.5).effort.max() < 4.5 * FRICTION
    assert arm.controller.fault.startswith(("turn is blocked", "turn meets a contact"))
    assert np.abs(arm.run(0.45).effort).max() < FRICTION / 3
    assert arm.run(0.3).travel < 0.002


def test_friction_that_is_fed_forward_into_closed_brakes_counts_as_push(in_motion):
    hardest = []
    for fed_forward in (True, False):
        arm = in_motion(
            {"feedforward.friction": fed_forward, "observer": "none"} | STIFF, duration=0.8
        )
        arm.add("brakes:at=0.98")
        hardest.append(arm.run(1.2).effort.min())
        assert "turn is blocked" in arm.controller.fault
    assert hardest[0] == pytest.approx(hardest[1], abs=FRICTION / 3)


@pytest.mark.parametrize("fed_forward", [True, False])
def test_load_has_no_friction_before_any_reversal(in_motion, fed_forward):
    arm = in_motion({"feedforward.friction": fed_forward} | STIFF, duration=0.75)
    arm.controller.trip("Test.")
    assert abs(arm.controller.torque.coast(1.0)[0]) < FRICTION / 10


def test_fault_fades_the_friction_out(in_motion):
    arm = in_motion()
    before = arm.run(0.002).effort
    arm.controller.trip("Test.")
    sent = np.vstack([before, arm.run(0.3).effort])
    assert np.abs(np.diff(sent, axis=0)).max() < FRICTION / 5
    assert abs(sent[-1, 0]) < FRICTION / 5 and arm.controller.fault == "Test."


def test_guard_does_not_take_the_friction_for_a_load(in_motion):
    arm = in_motion(duration=0.2)
    guard = JointController(arm.controller.config, arm.model)
    for _ in range(50):
        effort = arm.run(0.01).effort[-1]
        guard.step(arm.controller.gate.stamp_ns, arm.controller.gate.position)
        guard.torque.observe_command(effort)
    arm.controller = guard
    guard.torque.take_over("Test.")
    assert abs(arm.run(0.2).effort[-1, 0]) < FRICTION / 5


def test_gear_whose_rotor_and_friction_are_guessed_too_low_may_stick(tmp_path):
    strong = TURNTABLE.replace('effort="2"', 'effort="20"')
    path, motion = write_arm(tmp_path, strong, period=2.0)
    guesses = {"model.turn.coulomb_friction": 0.4, "limits.turn.effort": 20.0, "observer": "none"}
    guesses["gains.turn.inertia"] = 0.02
    true = Mechanics(*np.array([[0.09], [0.7], [0.0], [0.0]]), breakaway=1.3)
    gear = SimulatedArm(strong, ["turn"], [0.0], mechanics=true)
    run = simulate(load_config(path, guesses | STIFF), motion, 1, plant=gear)
    assert run.fault is None and not run.stuck_joints


def test_stop_at_an_obstacle_fades_the_friction_out(in_motion):
    arm = in_motion({"limits.turn.blocking_effort": np.inf})
    arm.add("brakes")
    before = arm.run(0.2).effort[-1:]
    arm.controller.stop()
    sent = np.vstack([before, arm.run(0.4).effort])
    assert np.abs(np.diff(sent, axis=0)).max() < FRICTION / 2
    assert abs(sent[-1, 0]) < FRICTION / 3
