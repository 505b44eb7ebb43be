import math

import numpy as np
import pytest

from qdob_ros.nodes.simulator.manager import EFFORT, FALLBACK, HoldingGains, SimulatedManager
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.urdf import STAND_IN_JOINTS, STAND_IN_URDF
from qdob_ros.simulation.arm import SimulatedArm
from qdob_ros.simulation.flexible import FlexibleJoint
from qdob_ros.simulation.hazards import Hazard
from qdob_ros.simulation.rig import Rig

SMALL = [0.01] * 6


def make_manager(*active):
    inertia = np.diag(RobotModel(STAND_IN_URDF, STAND_IN_JOINTS).mass_matrix(np.zeros(6)))
    rig = Rig(SimulatedArm(STAND_IN_URDF, STAND_IN_JOINTS), 0.002, delay=2)
    manager = SimulatedManager(rig, HoldingGains.for_inertia(inertia, 0.002), active)
    manager.update()
    return manager


def run(manager, samples=10):
    return [manager.update() for _ in range(samples)]


def test_last_command_acts_for_ever_even_after_deactivation():
    manager = make_manager(EFFORT)
    manager.receive(SMALL)
    assert manager.switch([], [EFFORT], strict=True) is None
    assert run(manager, 100)[-1].effort == pytest.approx(SMALL)


def test_inactive_effort_controller_applies_nothing_then_or_later():
    manager = make_manager()
    manager.receive(SMALL)
    manager.switch([EFFORT], [], strict=True)
    assert not run(manager)[-1].effort.any()
    assert manager.rig.braked


@pytest.mark.parametrize(
    ("bad", "stays_active"), [([math.nan, *SMALL[1:]], True), ([0.0] * 5, False)]
)
def test_bad_command_leaves_the_last_one_acting(bad, stays_active):
    manager = make_manager(EFFORT)
    manager.receive(SMALL)
    assert manager.receive(bad)
    assert run(manager)[-1].effort == pytest.approx(SMALL)
    assert (EFFORT in manager.active) == stays_active


def test_limits_of_the_urdf_cut_a_command_downstream():
    manager = make_manager(EFFORT)
    manager.receive([100.0, 0, 0, 0, 0, 0])
    assert run(manager)[-1].effort[0] == pytest.approx(8.0)


@pytest.mark.parametrize(
    ("activate", "deactivate", "strict", "done"),
    [
        ([FALLBACK], [], False, False),
        ([EFFORT], [], True, False),
        ([EFFORT], [], False, True),
        ([], [FALLBACK], True, False),
        (["absent"], [EFFORT], True, False),
    ],
)
def test_switch_that_cannot_be_made_changes_nothing(activate, deactivate, strict, done):
    manager = make_manager(EFFORT)
    before = set(manager.active)
    assert (manager.switch(activate, deactivate, strict) is None) == done
    assert manager.active == before


def test_fallback_catches_a_falling_arm_and_brings_it_back():
    manager = make_manager(EFFORT)
    manager.receive([0.0] * 6)
    run(manager, 15)
    assert manager.switch([FALLBACK], [EFFORT], strict=True) is None
    positions = np.array([sample.position for sample in run(manager, 750)])
    travel = np.abs(positions - positions[0])
    assert 0.005 < travel.max() < 0.1
    assert travel[-1].max() < 0.005


@pytest.mark.parametrize(("asap", "samples"), [(True, 2), (False, 4)])
def test_fallback_leaves_zero_torque_until_a_command_from_after_the_switch_acts(asap, samples):
    manager = make_manager(FALLBACK)
    run(manager, 100)
    manager.receive(SMALL)
    manager.switch([EFFORT], [FALLBACK], strict=True, asap=asap)
    efforts = []
    for _ in range(10):
        manager.receive(SMALL)
        efforts.append(manager.update().effort[0])
    assert np.argmax(np.array(efforts) > 0.005) == samples


@pytest.mark.parametrize("hazard", ["sign", "torque_constant:size=0"])
def test_fallback_loses_an_arm_whose_torque_is_wrong(hazard):
    manager = make_manager(FALLBACK)
    manager.rig.add(Hazard.parse(hazard))
    assert abs(run(manager, 150)[-1].position).max() > 0.5


def test_fallback_does_not_see_a_frozen_arm_fall():
    manager = make_manager(FALLBACK)
    manager.rig.add(Hazard("freeze"))
    assert abs(run(manager, 150)[-1].effort).max() < 0.3
    assert manager.rig.arm.position[1] > 0.3


def test_fallback_winds_up_against_closed_brakes():
    manager = make_manager(FALLBACK)
    manager.rig.add(Hazard("brakes", at=0.06))
    early, late = run(manager, 50)[-1], run(manager, 250)[-1]
    assert late.position[1] == early.position[1]
    assert late.effort[1] < 2 * early.effort[1] < 0


def test_fallback_rings_on_the_flexible_joint():
    rig = Rig(FlexibleJoint(), 0.001, hazards=[Hazard("push", duration=0.05, size=10)])
    manager = SimulatedManager(rig, HoldingGains.for_inertia(np.array([1.4]), 0.001), [FALLBACK])
    assert max(abs(sample.effort[0]) for sample in run(manager, 1500)[-200:]) > 70


def test_inactive_hardware_has_nan_states_and_brakes_and_is_enabled_with_zero_torque():
    manager = make_manager(FALLBACK)
    run(manager, 500)
    manager.enable(False)
    pose = manager.rig.arm.position
    assert np.isnan(run(manager, 50)[-1].position).all()
    assert manager.switch([FALLBACK], [], strict=True)
    np.testing.assert_array_equal(manager.rig.arm.position, pose)
    manager.enable(True)
    assert np.abs(run(manager, 25)[-1].position - pose).max() > 0.04
