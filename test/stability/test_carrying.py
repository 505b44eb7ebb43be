"""Gains are refused where the simulated arm sags or tips over, and passed where it stays up."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from support.designs import joints, paper
from support.stand_in_loop import FILES, POSE, Loop, move

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.parameter_file import load_config
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import ParameterError, TrajectoryError
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import load_motion
from qdob_ros.robot.urdf import STAND_IN_JOINTS, STAND_IN_URDF
from qdob_ros.simulation.arm import SimulatedArm
from qdob_ros.simulation.rig import Rig
from qdob_ros.stability.carrying import MOST_SAG, WEIGHT_ERROR, carrying_problem, weight_at

ROOT = Path(__file__).parents[2]
MODELLED = {"urdf": STAND_IN_URDF, "feedforward.gravity": True, "initial_effort": "model"}
STAND_IN = RobotModel(STAND_IN_URDF, STAND_IN_JOINTS)
HOME = np.zeros(6)

# Upright at 0, with 5.89 N·m of weight when level. The low effort limit keeps its friction small.
PENDULUM = """
<robot name="pendulum">
  <link name="base"/>
  <link name="arm"><inertial>
    <origin xyz="0 0 0.15"/><mass value="4"/>
    <inertia ixx="0.01" iyy="0.01" izz="0.001" ixy="0" ixz="0" iyz="0"/>
  </inertial></link>
  <joint name="a" type="revolute">
    <parent link="base"/><child link="arm"/><axis xyz="0 1 0"/>
    <limit effort="9" velocity="20" lower="-4" upper="4"/>
  </joint>
</robot>"""
MODEL = RobotModel(PENDULUM, ["a"])


def pendulum(kp, changes=()):
    usual = {"urdf": "pendulum", "limits.a.effort": 9.0, "qdob.harmonic_cutoff": 20.0}
    return joints(MODELLED | usual | dict(changes), a=(kp, 1.5, 0.1))


def simulated_sag(config, urdf, pose):
    """Return how far each joint of an arm that is too heavy gets from `pose` in 1.5 s."""
    untested = config.replace({"verify_stability": False})
    controller = JointController(untested, RobotModel(urdf, config.joints))
    controller.activate()
    arm = SimulatedArm(urdf, config.joints, pose, mass_scale=1 + WEIGHT_ERROR)
    rig, sag = Rig(arm, config.sample_time, config.loop_delay), np.zeros(len(pose))
    for _ in range(750):
        sample = rig.sample()
        rig.command(controller.step(sample.stamp_ns, sample.position))
        sag = np.maximum(sag, np.abs(sample.position - pose))
    return sag


@pytest.mark.parametrize(
    ("kp", "angle", "reason"),
    [
        (3.0, 0.3, "gravity pulls it away with 6.75 N·m/rad"),
        (9.0, 0.3, None),
        (0.5, np.pi / 2, "5.89 N·m there, could sag it by 1 rad or more"),
        (5.0, np.pi / 2, None),
        (0.5, 2.8, None),  # Hanging, gravity is a spring that helps.
    ],
)
def test_verdict_is_that_of_the_simulated_pd_law(kp, angle, reason):
    config = pendulum(kp, {"observer": "none"})
    problem = carrying_problem(config, MODEL, [angle])
    assert (simulated_sag(config, PENDULUM, [angle]) > MOST_SAG) == bool(reason)
    assert reason in problem if reason else problem is None


@pytest.mark.parametrize("observer", ["qdob", "dob"])
def test_an_observer_sags_less_than_the_pd_law_that_is_tested(observer):
    config, pose = pendulum(5.0, {"observer": observer}), [np.pi / 2]
    assert simulated_sag(config, PENDULUM, pose) < weight_at(config, MODEL, pose, 1).sag(
        config.gains.kp
    )


def test_sag_of_coupled_joints_is_where_spring_and_true_weight_balance():
    config = paper(**{"gains.joint2.kp": 12.0, "gains.joint3.kp": 6.0})
    pose = np.array([0.3, 0.4, -0.5, 0.2, 0.3, 0.1])
    weight, worst = STAND_IN.gravity(pose), np.zeros(6)
    for signs in itertools.product((-1, 1), repeat=2):
        error, sag = WEIGHT_ERROR * weight * [1, *signs, 1, 1, 1], np.zeros(6)
        for _ in range(30):
            growth = (1 + WEIGHT_ERROR) * (STAND_IN.gravity(pose + sag) - weight)
            sag = -(error + growth) / config.gains.kp
        worst = np.maximum(worst, np.abs(sag))
    found = weight_at(config, STAND_IN, pose, 1).sag(config.gains.kp)[0]
    assert found[1:3] == pytest.approx(worst[1:3], rel=0.05)


def test_a_soft_shoulder_is_named_and_the_advised_gain_carries_the_arm():
    soft = paper(**MODELLED, **{"gains.joint2.kp": 0.33, "observer": "none"})
    problem = carrying_problem(soft, STAND_IN, HOME)
    assert problem.startswith("joint2 cannot carry") and "Raise gains.joint2.kp to 3.3," in problem
    assert simulated_sag(soft, STAND_IN_URDF, HOME)[1] > 1
    advised = soft.replace({"gains.joint2.kp": 3.3})
    assert carrying_problem(advised, STAND_IN, HOME) is None
    assert simulated_sag(advised, STAND_IN_URDF, HOME).max() < MOST_SAG


@pytest.mark.parametrize("motion", ["end_effector", "identification", "joint_angles"])
def test_shipped_files_carry_the_arm_along_the_shipped_motions(motion):
    path = ROOT / "config" / "motions" / f"{motion}.yaml"
    poses = load_motion(path, STAND_IN_JOINTS, STAND_IN).positions
    for name in ("config/paper", "config/yaskawa_microtech", "benchmarks/hand_tuning"):
        assert carrying_problem(load_config(ROOT / f"{name}.yaml"), STAND_IN, poses) is None


def test_one_bad_pose_is_found_among_many():
    poses = np.random.default_rng(1).uniform(2.7, 2.9, (1000, 1))
    assert carrying_problem(pendulum(3.0), MODEL, poses) is None
    poses[617] = 0.25
    assert "at the pose [0.25]" in carrying_problem(pendulum(3.0), MODEL, poses)


def test_the_urdfs_gravity_is_not_used_for_an_arm_that_carries_itself():
    unaided = pendulum(3.0, {"feedforward.gravity": False, "initial_effort": "zero"})
    assert "set carries_own_weight" in carrying_problem(unaided, MODEL, [0.3])
    assert carrying_problem(unaided.replace({"carries_own_weight": True}), MODEL, [0.3]) is None


def test_weight_above_an_effort_limit_is_refused_unless_zero_effort_is_said_to_carry_it():
    weak = pendulum(50.0, {"limits.a.effort": 5.0})
    assert "5.89 N·m, but limits.a.effort is 5 N·m" in carrying_problem(weak, MODEL, [np.pi / 2])
    assert carrying_problem(weak, MODEL, [0.5]) is None
    unaided = weak.replace({"feedforward.gravity": False, "initial_effort": "zero"})
    assert carrying_problem(unaided, MODEL, [np.pi / 2]) is None


def test_without_a_model_only_a_stated_weight_counts():
    assert carrying_problem(joints(a=(0.33, 0.5, 0.03)), None, [0.0]) is None
    stated = joints({"initial_effort": [-1.0]}, a=(0.33, 0.5, 0.03))
    assert "Raise gains.a.kp to 0.58," in carrying_problem(stated, None, [0.0])


@pytest.mark.parametrize("poses", [[], [0.0, 0.0], [np.nan]])
def test_bad_poses_are_refused(poses):
    with pytest.raises(ParameterError, match="1 finite angles"):
        carrying_problem(pendulum(9.0), MODEL, poses)


REACHING = POSE + np.array([0, 0.6, -0.6, 0, 0, 0])


@pytest.mark.parametrize("verified", [True, False])
@pytest.mark.parametrize("file", FILES)
def test_effort_limit_below_gravity_is_refused_at_the_pose_and_along_a_trajectory(file, verified):
    here, there = (abs(STAND_IN.gravity(pose)[1]) for pose in (POSE, REACHING))
    changes = {"verify_stability": verified, "initial_effort": "model"}
    with pytest.raises(AssertionError, match=f"{here:.3g} N·m, but limits.joint2.effort is 0.5 "):
        Loop(file, changes | {"limits.joint2.effort": 0.5})
    limit = round((here + there) / 2, 2)
    controller = Loop(file, changes | {"limits.joint2.effort": limit}).controller
    with pytest.raises(
        TrajectoryError, match=f"{there:.3g} N·m for its load .* limits.joint2.effort is {limit}"
    ):
        controller.follow(move(REACHING, 2.0))
    assert controller.active_trajectory is None
    controller.follow(move(POSE + 0.01, 2.0))


def test_arm_that_carries_its_own_weight_may_have_limits_below_gravity():
    own = {"carries_own_weight": True, "feedforward.gravity": False, "initial_effort": "zero"}
    loop = Loop(changes=own | {"limits.joint2.effort": 0.5})
    loop.controller.follow(move(REACHING, 2.0))
    assert np.abs(loop.run(0.2)).max() < 0.01


def weak_pendulum(angle):
    """Return the controller of a pendulum that is too heavy only within 0.06 rad of level."""
    controller = JointController(
        pendulum(50.0, {"limits.a.effort": 5.875, "verify_stability": False}), MODEL
    )
    controller.activate()
    controller.step(0, [angle])
    return controller


def one_joint(times, angles):
    return Waypoints(("a",), np.array(times, float), np.array(angles, float)[:, None])


@pytest.mark.parametrize(
    ("angle", "points", "periodic", "where"),
    [
        (0.0, one_joint([0, 50, 50.3, 100], [0, 0, 3, 3]), False, "On the trajectory"),
        (0.0, one_joint([3], [3]), False, "On the way into"),
        (0.0, one_joint([0, 1, 2], [2.8, 3, 2.8]), True, "On the way into"),
        (1.48, one_joint([0.01], [1.56]), False, "On the way into"),
    ],
    ids=["in a brief move", "to the first point", "into a period", "in a stream"],
)
def test_heavy_pose_that_is_only_passed_is_found(angle, points, periodic, where):
    controller = weak_pendulum(angle)
    with pytest.raises(
        TrajectoryError, match=rf"{where}.* 5\.8[89] N·m for its load .* No speed fits"
    ):
        (controller.repeat if periodic else controller.follow)(points)


def test_stated_weight_above_a_limit_is_refused_before_any_state():
    config = joints({"initial_effort": [-3.0], "limits.a.effort": 2.0}, a=(9.0, 0.5, 0.03))
    with pytest.raises(ParameterError, match=r"takes 3 N·m, but limits\.a\.effort is 2 N·m"):
        JointController(config).activate()
