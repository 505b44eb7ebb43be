"""`qdob init --driver` writes what the driver's recipe needs, and a sweep that fits it."""

import numpy as np
import pytest
import yaml
from support.command import qdob
from support.small_arms import UPRIGHT, example_urdf

from qdob_ros.control.parameter_file import load_config
from qdob_ros.control.setup_checks import hardware_problem
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import load_motion
from qdob_ros.simulation.arm import SimulatedArm
from qdob_ros.simulation.closed_loop import simulate
from qdob_ros.simulation.mechanics import Mechanics

BUS = """<ros2_control name="my_bus" type="system"><hardware>
<param name="control_frequency">{}</param></hardware>
<joint name="shoulder"><ec_module><param name="mode_of_operation">{}</param></ec_module></joint>
</ros2_control></robot>"""


def sections(folder):
    document = yaml.safe_load((folder / "controllers.yaml").read_text())
    return {name.removeprefix("/**/"): each["ros__parameters"] for name, each in document.items()}


def small_arm(folder, block="</robot>"):
    (folder / "arm.urdf").write_text(UPRIGHT.replace("</robot>", block))
    return folder / "arm.urdf"


@pytest.fixture(scope="module")
def franka(tmp_path_factory):
    folder = tmp_path_factory.mktemp("franka")
    answer = qdob("init", example_urdf("panda"), "--driver", "franka", "--out", folder)
    assert answer.status == 0
    return folder, answer.output


@pytest.fixture(scope="module")
def ur(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ur")
    assert qdob("init", example_urdf("ur10_robot"), "--driver", "ur", "--out", folder).status == 0
    return folder


def test_franka_gets_its_rate_limit_its_stop_and_a_file_for_its_own_launch(franka):
    folder, text = franka
    config, controllers = load_config(folder / "arm.yaml"), sections(folder)
    assert hardware_problem(config) is None and config.feedback.mass_matrix
    assert config.carries_own_weight and config.driver_holds_arm and not config.fallback_controller
    assert config.limits.effort_rate.max() == 1000 and config.sample_time == 0.002
    assert config.stop_component == "FrankaHardwareInterface"
    manager = controllers["controller_manager"]
    assert manager["update_rate"] == 1000 and "franka_robot_state_broadcaster" in manager
    assert "fallback_controllers" not in manager["effort_controller"]
    assert controllers["effort_controller"]["joints"] == list(config.joints)
    assert f"spawner --param-file {folder / 'controllers.yaml'}" in text


def test_sweep_fits_the_rate_limit(franka):
    config = load_config(franka[0] / "arm.yaml")
    run = simulate(config, franka[0] / "identification.yaml", 1, delay=2)
    at_the_limit = np.abs(np.diff(run.effort, axis=0)) > 0.99 * 1000 * config.sample_time
    assert run.fault is None and at_the_limit.mean(axis=0).max() < 0.01


def test_rate_limit_is_named_where_it_is_the_cause(franka):
    config = load_config(franka[0] / "arm.yaml")
    config = config.replace({f"limits.{joint}.effort_rate": 5.0 for joint in config.joints})
    fault = simulate(config, franka[0] / "identification.yaml", 1, delay=2).fault
    assert "could not change fast enough" in fault.partition(". ")[0] and "effort_rate" in fault


def test_ur_keeps_its_drivers_controllers_and_expects_little_friction(ur):
    config = load_config(ur / "arm.yaml")
    assert hardware_problem(config) is None and not (ur / "controllers.yaml").exists()
    assert config.fallback_controller == "joint_trajectory_controller"
    assert config.effort_controller == "forward_effort_controller"
    assert config.stop_service == "/dashboard_client/stop" and config.carries_own_weight
    assert np.all(config.model.coulomb_friction < 0.006 * config.limits.effort)


def test_pose_has_the_elbow_bent_and_the_tool_down_far_from_a_singularity(ur):
    config = load_config(ur / "arm.yaml")
    model = RobotModel.of(config)
    pose = load_motion(ur / "identification.yaml", config.joints).positions[:-1].mean(axis=0)
    assert 0.8 < abs(pose[2]) < 2.4 and abs(np.sin(pose[4])) > 0.9
    assert abs(model.jacobian(pose)[5, -1]) > 0.9
    assert model.pose(pose, "forearm_link")[2] > model.pose(pose)[2] > 0.2


def test_sweep_is_no_contact_on_an_arm_whose_rotors_are_far_lighter_than_guessed(ur):
    config, none = load_config(ur / "arm.yaml"), np.zeros(6)
    true = Mechanics(none + 0.1, none, np.array([10.0, 10, 5, 2, 2, 2]), none, mass_scale=0.85)

    def plant(pose):
        return SimulatedArm(config.urdf, config.joints, pose, mechanics=true, weightless=True)

    assert simulate(config, ur / "identification.yaml", 1, delay=2, plant=plant).fault is None


def test_ethercat_takes_its_rate_and_its_component_from_the_urdf(tmp_path):
    urdf = small_arm(tmp_path, BUS.format(1000, 10))
    assert (
        qdob("init", urdf, "--driver", "ethercat", "--drive", "geared", "--out", tmp_path)[0] == 0
    )
    config, controllers = load_config(tmp_path / "arm.yaml"), sections(tmp_path)
    assert (config.sample_time, config.stop_component) == (0.001, "my_bus")
    assert controllers["controller_manager"]["update_rate"] == 1000
    assert controllers["fallback_controller"]["state_publish_rate"] == 2000


def test_gazebo_needs_no_other_option_and_has_no_stop(tmp_path):
    assert qdob("init", small_arm(tmp_path), "--driver", "gazebo", "--out", tmp_path).status == 0
    config = load_config(tmp_path / "arm.yaml")
    assert config.stop_service == "none" and not config.model.rotor_inertia.any()


@pytest.mark.parametrize(
    ("block", "options", "words"),
    [
        (BUS.format(500, 8), "--driver ethercat --drive geared", "mode_of_operation 8"),
        (BUS.format("fast", 10), "--driver ethercat --drive geared", "a number of Hz"),
        (BUS.format(500, 10), "--driver ethercat --drive geared --sample-time 0.001", "500 Hz"),
        (BUS.format(500, 10), "--driver ethercat", "Give --drive"),
        ("</robot>", "--driver ethercat --drive geared", "no <ros2_control> block"),
        ("</robot>", "--driver ur --gravity ours", "double the torque"),
        ("</robot>", "--drive geared", "--gravity and --sample-time"),
    ],
)
def test_what_does_not_fit_the_driver_is_named(tmp_path, block, options, words):
    answer = qdob("init", small_arm(tmp_path, block), *options.split(), "--out", tmp_path / "out")
    assert answer.status == 2 and words in answer.errors and not (tmp_path / "out").exists()
