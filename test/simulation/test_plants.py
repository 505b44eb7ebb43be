"""The restless and geared plants, and arms that are built from a parameter file."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.supported_arm import UR5_POSE, ur5

from qdob_ros.control.parameter_file import load_config
from qdob_ros.errors import ParameterError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.shipped import DEFAULT_CONFIG
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.urdf import STAND_IN_URDF
from qdob_ros.simulation.arm import SimulatedArm
from qdob_ros.simulation.closed_loop import simulate
from qdob_ros.simulation.flexible import flexible_motion
from qdob_ros.simulation.mechanics import Mechanics
from qdob_ros.simulation.plants import PlantChoice
from qdob_ros.simulation.unrest import Unrest

STEP = 0.002
MASSLESS = """<robot name="bare"><link name="base"/><link name="rim"/>
<joint name="a" type="revolute"><parent link="base"/><child link="rim"/><axis xyz="0 1 0"/>
<limit effort="100" lower="-9" upper="9"/></joint></robot>"""


def file_for(urdf, changes):
    gains = {"gains.a.kp": 100.0, "gains.a.kd": 10.0, "gains.a.inertia": 0.5}
    loop = {"joints": ["a"], "sample_time": STEP, "qdob.period": 0.5, "observer": "none"}
    return ControllerConfig({"urdf": urdf, "limits.a.effort": 100.0} | loop | gains | changes)


def build(text, config, pose=None):
    return PlantChoice.parse(text).build(config.urdf, config.joints, pose, config=config)


@pytest.mark.parametrize("carries_own_weight", [False, True])
def test_geared_joint_has_the_documented_rotor_weight_friction_and_ripple(carries_own_weight):
    urdf, joints = ur5().urdf, ["shoulder_lift_joint"]
    arm = PlantChoice.parse("geared").build(urdf, joints, [-1.0], weightless=carries_own_weight)
    model, rows, efforts = RobotModel(urdf, joints), [], []
    for time in np.arange(1500) * STEP:
        before, speed = arm.position[0], arm.velocity[0]
        effort = 900 * (-0.8 - 0.7 * math.cos(4 * time) - before) - 60 * speed
        arm.drive([effort])
        arm.advance(1e-9)
        arm._current[:] = arm._command  # The drive's lag would blur the fit.
        arm.advance(STEP)
        angle, after = before + speed * STEP / 2, arm.velocity[0]
        if speed * after > 1e-4:
            weight, side = model.gravity([angle])[0], np.sign(speed)
            acceleration, ripple = (after - speed) / STEP, -math.sin(12 * angle)
            rows.append([acceleration, weight, side, side * abs(weight), after, ripple])
            efforts.append(arm.effort[0])
    rotor = arm.mechanics.rotor_inertia[0]
    inertia = 1.08 * model.mass_matrix([0])[0, 0] + rotor
    expected = [inertia, 0 if carries_own_weight else 1.08, 4.5, 0.05 * 1.08, 1.8, 1.8]
    fitted = np.linalg.lstsq(np.array(rows), efforts, rcond=None)[0]
    assert fitted == pytest.approx(expected, rel=0.01, abs=1e-3)
    assert arm.encoder_step == pytest.approx(2 * math.pi / 2**19)


def test_geared_joint_sticks_until_it_gets_more_than_its_friction_under_load():
    def moves(share):
        arm = PlantChoice.parse("geared").build(ur5().urdf, ["elbow_joint"], [0], weightless=True)
        weight = 1.08 * RobotModel(ur5().urdf, ["elbow_joint"]).gravity([0])[0]
        arm.external_effort[0] = share * 1.3 * (4.5 + 0.05 * abs(weight))
        arm.advance(0.1)
        return abs(arm.position[0]) > 1e-5

    assert moves(1.02) and not moves(0.98)


def test_the_seed_draws_the_rotors_from_their_whole_range():
    def factors(text):
        rotors = PlantChoice.parse(text).mechanics(ur5().urdf, ur5().joints).rotor_inertia
        return (rotors / [150, 150, 150, 28, 28, 28]).tolist()

    assert factors("geared") == factors("geared:seed=1") != factors("geared:seed=2")
    drawn = np.array([factors(f"geared:seed={seed}") for seed in range(20)])
    assert 0.004 <= drawn.min() < 0.005 and 0.019 < drawn.max() <= 0.02


def test_geared_arm_carries_its_own_weight_when_the_file_says_so():
    carried = ur5().replace({"feedforward.gravity": False, "carries_own_weight": True})
    assert not build("geared", carried, UR5_POSE).weight().any()
    assert build("geared", ur5(), UR5_POSE).weight().any()


def test_geared_plant_names_a_missing_effort_limit():
    with pytest.raises(ParameterError, match="gives a none"):
        PlantChoice.parse("geared").build(MASSLESS.replace('effort="100"', ""), ["a"], None)


def test_unrest_has_the_documented_size_bandwidth_and_warming():
    unrest = Unrest(np.full(4, 3.0), seed=1)
    factor, noise = np.array([unrest.step(0.1) for _ in range(9000)]).swapaxes(0, 1)
    wander = factor / np.interp(np.arange(9000) * 0.1, [0, 600], [1, 0.8])[:, None] - 1
    assert np.abs(wander.reshape(3, -1).mean(axis=1)).max() < 0.005
    assert wander.std() == pytest.approx(0.05, rel=0.05)
    assert np.mean(wander[5:] * wander[:-5]) / wander.var() == pytest.approx(1 / math.e, abs=0.04)
    assert noise.std() == pytest.approx(0.02 * 3, rel=0.02)


def test_restless_plant_applies_its_unrest_to_friction_and_torque():
    arm = PlantChoice.parse("restless:seed=3").build(STAND_IN_URDF, ["joint1"], [-2.0])
    unrest = Unrest(np.array([0.05]), seed=3)
    inertia = 1.12 * RobotModel(STAND_IN_URDF, ["joint1"]).mass_matrix([0])[0, 0]
    arm.external_effort[0] = 0.12
    for index in range(100):
        angle, speed = arm.position + arm.velocity * STEP / 2, arm.velocity
        arm.advance(STEP)
        factor, noise = unrest.step(STEP)
        torque = 0.12 + noise + 0.02 * np.sin(12 * angle) - factor * (0.05 + 0.02 * arm.velocity)
        if index:
            assert inertia * (arm.velocity - speed) / STEP == pytest.approx(torque, abs=2e-5)


def test_arm_with_no_masses_moves_on_its_rotor_and_its_payload():
    changes = {"model.a.rotor_inertia": 0.5, "payload.mass": 2.0, "payload.center": [0.3, 0, 0]}
    mechanics = Mechanics.stated_in(file_for(MASSLESS, changes))
    arm = SimulatedArm(MASSLESS, ["a"], mechanics=mechanics)
    arm.advance(STEP)
    assert arm.velocity / STEP == pytest.approx(2 * 9.81 * 0.3 / (0.5 + 2 * 0.3**2))
    with pytest.raises(ParameterError, match="ripple is"):
        SimulatedArm(MASSLESS, ["a"], mechanics=replace(mechanics, ripple=np.zeros(2)))


def test_rigid_plant_has_what_the_file_states_unless_it_is_the_stand_in():
    stated = {"rotor_inertia": 0.5, "coulomb_friction": 7.0, "viscous_friction": 0.25}
    changes = {f"model.a.{name}": value for name, value in stated.items()} | {"payload.mass": 2.0}
    true = build("rigid", file_for(MASSLESS, changes)).mechanics
    assert {name: getattr(true, name)[0] for name in stated} == stated and true.payload_mass == 2
    stand_in = load_config(DEFAULT_CONFIG, {"model.joint1.coulomb_friction": 7.0})
    assert build("rigid", stand_in).coulomb_friction[0] == 0.05


def test_prismatic_joint_has_its_counts_and_its_ripple_in_a_metre():
    none = np.zeros(1)
    mechanics = Mechanics(np.full(1, 2.0), none, none, ripple=np.ones(1), encoder_counts=1e6)
    slide = MASSLESS.replace("revolute", "prismatic")
    arm = SimulatedArm(slide, ["a"], [1 / 12 / 4], mechanics=mechanics)
    arm.advance(STEP)
    assert arm.encoder_step == pytest.approx(1e-6)
    assert arm.velocity / STEP == pytest.approx(1 / 2.0)


def test_a_plant_of_ones_own_is_simulated():
    config = file_for(MASSLESS, {"model.a.rotor_inertia": 0.5})

    def pushed(pose):
        arm = SimulatedArm(MASSLESS, ["a"], pose, mechanics=Mechanics.stated_in(config))
        arm.external_effort[0] = 1.0
        return arm

    for plant in (pushed, pushed([0.0])):
        assert simulate(config, None, 2, plant=plant).error[-1] == pytest.approx(-0.01, rel=0.01)
    with pytest.raises(ParameterError, match="must have the parameter file's"):
        simulate(config, None, 1, plant=SimulatedArm(STAND_IN_URDF, ["joint1"]))


def test_flexible_joint_takes_any_name_and_its_own_seed():
    def noisy(text):
        joint = PlantChoice.parse(text).build("", ["a"], None)
        joint.drive([5.0])
        joint.advance(0.01)
        return joint.encoder_velocity[0]

    assert noisy("flexible:encoder=motor,seed=2") != noisy("flexible:encoder=motor,seed=3")
    assert simulate(file_for("", {}), None, 1, plant="flexible").joints == ("a",)
    assert flexible_motion("a").joints == ("a",)
