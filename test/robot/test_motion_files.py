import subprocess
import sys

import numpy as np
import pytest

from qdob_ros.errors import TrajectoryError
from qdob_ros.parameters.shipped import resolve_path
from qdob_ros.robot.inverse_kinematics import solve_closed_path
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import END_EFFECTOR_MOTION, JOINT_ANGLE_MOTION, load_motion
from qdob_ros.robot.urdf import STAND_IN_JOINTS, STAND_IN_URDF

HEAD = "format: 1\nperiod: 4\n"
TOOL = resolve_path(END_EFFECTOR_MOTION).read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def model():
    return RobotModel(STAND_IN_URDF, STAND_IN_JOINTS)


@pytest.fixture
def load(tmp_path):
    def load(text, joints=("joint1",), model=None):
        (tmp_path / "motion.yaml").write_text(text, encoding="utf-8")
        return load_motion(tmp_path / "motion.yaml", joints, model)

    return load


def assert_derivatives_agree(motion, tolerance):
    step = np.diff(motion.times)[:, None]
    for value, rate in (
        (motion.positions, motion.velocities),
        (motion.velocities, motion.accelerations),
    ):
        miss = np.diff(value, axis=0) / step - (rate[1:] + rate[:-1]) / 2
        assert np.abs(miss).max() < tolerance * np.abs(rate).max()


@pytest.mark.parametrize("path", [JOINT_ANGLE_MOTION, END_EFFECTOR_MOTION])
def test_shipped_motion_takes_every_joint_far_and_back_in_four_seconds(path, model):
    motion = load_motion(path, model.joints, model)
    assert (motion.times[0], motion.times[-1]) == (0, 4)
    assert np.ptp(motion.positions, axis=0).min() >= 0.4
    assert (motion.velocities.min(axis=0) < -0.1).all()
    assert (motion.velocities.max(axis=0) > 0.1).all()
    assert np.abs([motion.positions[0], motion.velocities[0]]).max() < 1e-4
    assert_derivatives_agree(motion, 2e-3)


def test_named_link_follows_the_commanded_pose(load, model):
    home = model.pose(np.zeros(6), "link6").tolist()
    names = ("x", "y", "z", "roll", "pitch", "yaw")
    entries = "".join(
        f"  {name}: {{offset: {value}, sin: [0.01]}}\n"
        for name, value in zip(names, home, strict=True)
    )
    motion = load(f"{HEAD}link: link6\nend_effector:\n{entries}", model.joints, model)
    poses = np.array([model.pose(position, "link6") for position in motion.positions])
    assert poses == pytest.approx(home + 0.01 * np.sin(np.pi / 2 * motion.times)[:, None], abs=1e-9)


def test_redundant_arm_returns_to_its_first_angles(load):
    rail = """<link name="floor"/><joint name="rail" type="prismatic"><parent link="floor"/>
    <child link="base_link"/><limit lower="-1" upper="1"/></joint></robot>"""
    urdf = resolve_path(STAND_IN_URDF).read_text().replace("</robot>", rail)
    seven = RobotModel(urdf, ["rail", *STAND_IN_JOINTS])
    motion = load(TOOL, seven.joints, seven)
    assert np.ptp(motion.positions[:, 0]) > 0.01
    assert_derivatives_agree(motion, 5e-3)


def test_harmonics_are_counted_from_the_first(load):
    motion = load(HEAD + "joints: {joint1: {offset: 1, sin: [0, 1e-1], cos: [0.2]}}")
    angle = np.pi / 2 * motion.times
    assert motion.positions[:, 0] == pytest.approx(
        1 + 0.1 * np.sin(2 * angle) + 0.2 * np.cos(angle)
    )


@pytest.mark.parametrize("kind", ["through", "stops"])
def test_waypoints_are_met_on_time(load, kind):
    motion = load(f"{HEAD}times: [0, 1, 2.5, 4]\njoints: {{joint1: {{{kind}: [0, 0.2, 0.5, 0]}}}}")
    knots = np.isin(motion.times, [0, 1, 2.5, 4])
    assert motion.positions[knots, 0] == pytest.approx([0, 0.2, 0.5, 0])
    assert (np.abs(motion.velocities[knots]).max() < 1e-12) == (kind == "stops")
    assert_derivatives_agree(motion, 0.01)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("format: 2\nperiod: 4\nnew: 1", "format is 2"),
        ("period: 4\njoints: {joint1: 0}", "format: 1"),
        ("format: 1\nperiod: -4\njoints: {joint1: 0}", "period is -4"),
        (HEAD + "joints: {joint1: 0, joint9: 0}", "'joint9'"),
        (HEAD + "joints: {}", "lacks joint1"),
        (HEAD + "joints: {joint1: {sine: [1]}}", "'sine'"),
        (HEAD + "joints: {joint1: {sin: [.nan]}}", "joint1.sin has nan"),
        (HEAD + "joints: {joint1: {stops: [0, 1, 0]}}", "`times` has 0"),
        (HEAD + "times: [0, 2, 4]\njoints: {joint1: {stops: [0, 1, 2]}}", "end where it starts"),
        (HEAD + "times: [0, 3, 2, 4]\njoints: {joint1: 0}", "2 after 3"),
        (HEAD + "joints: {joint1: {sin: [3]}}", "joint1 reaches -?3 rad"),
        ("format: 1\nperiod: 0.5\njoints: {joint1: {sin: [1]}}", "12.57 rad/s"),
    ],
)
def test_bad_motion_is_refused_with_its_cause(load, text, reason):
    with pytest.raises(TrajectoryError, match=reason):
        load(text, model=RobotModel(STAND_IN_URDF, ["joint1"]))


def test_unreachable_pose_is_refused(load, model):
    with pytest.raises(TrajectoryError, match="at 0 s the end effector cannot reach"):
        load(TOOL.replace("offset: 0.1337305", "offset: 0.9"), model.joints, model)


def test_end_effector_motion_asks_for_a_urdf(load):
    with pytest.raises(TrajectoryError, match="needs the arm's URDF"):
        load(TOOL, STAND_IN_JOINTS)


def test_jump_to_another_branch_is_refused(model):
    def path(times):
        return np.array([model.pose([0.5 * (1 < time < 3), 0, 0, 0, 0, 0]) for time in times])

    with pytest.raises(TrajectoryError, match="joint1 would jump"):
        solve_closed_path(model, path, np.linspace(0, 4, 11), np.zeros(6))


def test_joint_angle_motion_loads_without_pinocchio():
    script = (
        "import sys; sys.modules['pinocchio'] = None\n"
        "from qdob_ros.robot.motion import load_motion\n"
        f"print(load_motion({JOINT_ANGLE_MOTION!r}, {STAND_IN_JOINTS!r}).times[-1])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "4.0\n"
