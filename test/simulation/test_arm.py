import numpy as np
import pytest

from qdob_ros.errors import InputError, ParameterError
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.urdf import STAND_IN_JOINTS, STAND_IN_URDF
from qdob_ros.simulation.arm import SimulatedArm

COULOMB = np.array([0.05, 0.05, 0.03, 0.005, 0.005, 0.002])
PAPER_INERTIA = np.array([8, 30, 20, 0.5, 1, 0.1]) * 1e-3
COUNT = 2 * np.pi / 500_000
WHEEL = """<robot name="wheel"><link name="base"/><link name="rim"><inertial><mass value="1"/>
<inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/></inertial></link>
<joint name="axle" type="continuous"><parent link="base"/><child link="rim"/><axis xyz="0 0 1"/>
<limit effort="200"/></joint></robot>"""

each_joint = pytest.mark.parametrize("index", range(6))


def alone(index):
    """One joint of the stand-in with the others locked, and its model."""
    joints = STAND_IN_JOINTS[index : index + 1]
    return SimulatedArm(STAND_IN_URDF, joints), RobotModel(STAND_IN_URDF, joints)


@each_joint
def test_measured_inertia_gravity_friction_and_ripple_are_the_documented_ones(index):
    arm, model = alone(index)
    inertia, rows, efforts = model.mass_matrix([0])[0, 0], [], []
    for time in np.arange(1500) * 0.002:
        position, velocity = arm.position, arm.velocity
        wanted = 0.5 * np.sin(4 * time) + 0.1 * np.sin(13 * time)
        effort = inertia * (400 * (wanted - position) - 20 * velocity) + model.gravity(position)
        arm.external_effort = effort
        arm.advance(0.002)
        if velocity * arm.velocity > 1e-3:
            angle, speed = position + 0.001 * velocity, arm.velocity
            change = (speed - velocity) / 0.002
            rows.append([change, np.sign(speed), speed, -np.sin(12 * angle), model.gravity(angle)])
            efforts.append(effort[0])
    mass, coulomb, viscous, ripple, weight = np.linalg.lstsq(
        np.array(rows)[:, :, 0], efforts, rcond=1e-9
    )[0]
    assert mass == pytest.approx(PAPER_INERTIA[index], rel=0.25)
    assert abs(inertia / mass - 1) >= 0.1
    assert [coulomb, viscous, ripple] == pytest.approx(
        COULOMB[index] * np.array([1, 0.4, 0.4]), rel=0.02
    )
    if index in (1, 2):
        assert weight == pytest.approx(1.12, rel=1e-3)
        assert abs(weight * model.gravity([0])[0]) == pytest.approx([1, 0.5][index - 1], rel=0.1)


@each_joint
@pytest.mark.parametrize("sign", [1, -1])
def test_joint_sticks_without_creep_up_to_1_3_times_coulomb_friction(index, sign):
    arm, model = alone(index)
    load = 1.12 * model.gravity([0])
    arm.external_effort = load + sign * 1.29 * COULOMB[index]
    arm.advance(1.0)
    assert abs(arm.position[0]) < COUNT / 1000
    arm.external_effort = load + sign * 1.31 * COULOMB[index]
    arm.advance(0.1)
    assert sign * arm.position[0] > 100 * COUNT


def test_encoders_report_the_nearest_of_500_000_counts():
    arm = SimulatedArm(STAND_IN_URDF, ["joint2", "joint1"], [7.4 * COUNT, -0.6 * COUNT])
    assert arm.encoder_position == pytest.approx([7 * COUNT, -COUNT])


def test_current_loop_lags_by_0_3_ms_and_saturates():
    arm = SimulatedArm(WHEEL, ["axle"], mass_scale=1)
    arm.drive([1000])
    arm.advance(0.3e-3)
    assert arm.effort == pytest.approx([200 * (1 - np.exp(-1))])
    arm.advance(5.7e-3)
    assert arm.velocity == pytest.approx([200 * 5.7e-3 - 4 * 6e-3], rel=0.01)


def test_one_long_step_has_no_phase_lead():
    arm = SimulatedArm(WHEEL, ["axle"], mass_scale=1)
    arm.external_effort[0] = 1000
    arm.advance(0.002)
    assert arm.position == pytest.approx([1000 * 0.002**2 / 2], rel=0.01)


def test_whole_arm_moves_as_with_a_ten_times_finer_step():
    model = RobotModel(STAND_IN_URDF, STAND_IN_JOINTS)
    paths = []
    for step in (0.002, 0.0002):
        arm, path = SimulatedArm(STAND_IN_URDF, STAND_IN_JOINTS, max_step=step), []
        for time in np.arange(750) * 0.002:
            error = 0.2 * (1 - np.cos(5 * time)) - arm.position
            arm.drive(
                PAPER_INERTIA * (400 * error - 30 * arm.velocity) + model.gravity(arm.position)
            )
            arm.advance(0.002)
            path.append(arm.position)
        paths.append(np.array(path))
    assert np.ptp(paths[1], axis=0).min() > 0.2
    assert np.abs(paths[0] - paths[1]).max() < 1e-3


def test_blocked_joint_stands_full_torque_until_it_is_released():
    arm = SimulatedArm(STAND_IN_URDF, ["joint6", "joint1", "joint4"])
    arm.drive([0.01, 0.1, 0])
    arm.advance(0.05)
    arm.block("joint6")
    arm.advance(0.01)
    before = arm.position
    arm.drive([1, 0.1, 0])
    arm.advance(0.2)
    assert abs(arm.position[0] - before[0]) < COUNT
    assert arm.position[1] - before[1] > 0.05
    arm.release("joint6")
    arm.advance(0.01)
    assert arm.position[0] - before[0] > 0.1


def test_end_stop_catches_a_driven_joint():
    arm, _ = alone(4)
    arm.drive([0.1])
    arm.advance(1.0)
    assert arm.position == pytest.approx([1.2], abs=1e-3)


@pytest.mark.parametrize(
    ("limit", "friction"),
    [('effort="200"/>', 4), ("/>", 20), ('effort="5"/>', 1.5), ('/><dynamics friction="30"/>', 30)],
)
def test_other_arm_gets_friction_for_its_size(limit, friction):
    arm = SimulatedArm(WHEEL.replace('effort="200"/>', limit), ["axle"], mass_scale=1)
    assert arm.coulomb_friction == pytest.approx([friction])


def test_bad_input_is_refused():
    arm, _ = alone(0)
    with pytest.raises(ParameterError, match="finite"):
        arm.drive([np.nan])
    with pytest.raises(ParameterError, match="no joint 'elbow'"):
        arm.block("elbow")
    with pytest.raises(ParameterError, match="end stops"):
        SimulatedArm(STAND_IN_URDF, ["joint1"], [3.0])
    with pytest.raises(InputError, match="needs a mass"):
        SimulatedArm(WHEEL.replace("inertial>", "visual>"), ["axle"])


def test_point_mass_is_simulated():
    bob = WHEEL.replace('="1" i', '="0" i').replace("<mass", '<origin xyz="2 0 0"/><mass')
    arm = SimulatedArm(bob, ["axle"], mass_scale=1)
    arm.external_effort[0] = 4006
    arm.advance(0.002)
    assert arm.velocity == pytest.approx([4000 / 4 * 0.002], rel=0.01)
