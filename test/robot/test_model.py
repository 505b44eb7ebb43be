import numpy as np
import pytest

from qdob_ros.errors import InputError
from qdob_ros.parameters.shipped import resolve_path
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.urdf import STAND_IN_JOINTS, STAND_IN_URDF, read_urdf

TEXT = resolve_path(STAND_IN_URDF).read_text()
PAPER_INERTIA = np.array([8, 30, 20, 0.5, 1, 0.1]) * 1e-3
PENDULUM = """<robot name="pendulum"><link name="base"/><link name="bob"><inertial>
<origin xyz="0.5 0 0"/><mass value="2"/><inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/>
</inertial><visual><geometry><mesh filename="package://gone/bob.stl"/></geometry></visual></link>
<joint name="pivot" type="continuous"><parent link="base"/><child link="bob"/><axis xyz="0 2 0"/>
</joint></robot>"""


@pytest.fixture(scope="module")
def model():
    return RobotModel(STAND_IN_URDF, STAND_IN_JOINTS)


def test_stand_in_has_the_papers_inertias_and_moderate_coupling(model):
    matrix = model.mass_matrix(np.zeros(6))
    diagonal = np.diag(matrix)
    assert diagonal == pytest.approx(PAPER_INERTIA, rel=0.25)
    coupling = np.abs(matrix / np.sqrt(np.outer(diagonal, diagonal)) - np.eye(6))
    assert 0.2 < coupling.max() < 0.5


def test_a_copy_of_the_stand_in_is_recognised(tmp_path):
    (tmp_path / "mine.urdf").write_text(TEXT)
    assert read_urdf(tmp_path / "mine.urdf").is_stand_in
    assert not read_urdf(PENDULUM).is_stand_in


@pytest.mark.parametrize("angle", [0.0, 1.0, 7.0, -20.0])
def test_continuous_joint_obeys_the_pendulum_equation_beyond_a_turn(angle):
    pendulum = RobotModel(PENDULUM, ["pivot"])
    weight = -2 * 9.81 * 0.5 * np.cos(angle)
    assert pendulum.gravity([angle]) == pytest.approx([weight])
    assert pendulum.inverse_dynamics([angle], [3], [2]) == pytest.approx([1.5 * 2 + weight])
    assert pendulum.mass_matrix([angle]).tolist() == [[pytest.approx(1.5)]]
    assert pendulum.continuous[0]
    assert pendulum.upper[0] == pendulum.effort_limit[0] == -pendulum.lower[0] == np.inf


def test_some_joints_in_another_order_match_the_whole_arm_with_the_rest_locked(model):
    columns = [4, 1, 2]
    part = RobotModel(TEXT, [STAND_IN_JOINTS[column] for column in columns])
    whole = np.zeros((3, 6))
    whole[:, columns] = state = np.random.default_rng(0).uniform(-1, 1, (3, 3))
    assert part.inverse_dynamics(*state) == pytest.approx(model.inverse_dynamics(*whole)[columns])
    assert part.mass_matrix(state[0]) == pytest.approx(
        model.mass_matrix(whole[0])[np.ix_(columns, columns)]
    )
    assert part.pose(state[0]) == pytest.approx(model.pose(whole[0]))
    assert part.effort_limit.tolist() == model.effort_limit[columns].tolist()
    assert part.description.locked_joints == ("joint1", "joint4", "joint6")


def test_end_effector_is_the_tip_unless_a_link_is_named(model):
    flange = RobotModel(TEXT, STAND_IN_JOINTS, "link6")
    offset = model.pose(np.zeros(6)) - flange.pose(np.zeros(6))
    assert np.linalg.norm(offset) == pytest.approx(0.05)
    assert read_urdf(TEXT.replace("tool0", "nozzle")).tip == "nozzle"
    with pytest.raises(InputError, match="no link named 'hand'"):
        RobotModel(TEXT, STAND_IN_JOINTS, "hand")


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("</robot>", "", "not well-formed"),
        ('name="joint3"', 'name="elbow"', "no revolute.* named 'joint3'.*elbow"),
        ('name="joint3"', 'name="joint2"', "a name of its own"),
        ('"joint3" type="revolute"', '"joint3" type="fixed"', "named 'joint3'"),
        ('value="0.48"', 'value="0,48"', "link 'link2' is '0,48'"),
        ('value="0.48"', 'value="-1"', "negative mass"),
        ('<parent link="link2"/>', '<parent link="link9"/>', "'link9', which is no link"),
        ('<parent link="link2"/>', '<parent link="link4"/>', "one tree"),
        ('<axis xyz="1 0 0"/>', '<axis xyz="0 0 0"/>', "axis of joint 'joint6'"),
        ('lower="-1.2"', 'lower="1.3"', "lower must be below upper"),
        ("</robot>", '<x:a xmlns:x="http://www.ros.org/wiki/xacro"/></robot>', "Expand them"),
    ],
)
def test_broken_urdf_is_refused_with_its_cause_and_no_noise(old, new, reason, capfd):
    with pytest.raises(InputError, match=reason):
        RobotModel(TEXT.replace(old, new), STAND_IN_JOINTS)
    assert capfd.readouterr() == ("", "")


def test_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.urdf: cannot read"):
        RobotModel(tmp_path / "gone.urdf", STAND_IN_JOINTS)
