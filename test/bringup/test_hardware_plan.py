import xml.etree.ElementTree as ET

import numpy as np
import pytest

from qdob_ros.bringup.description import BLOCK, MOCK_PLUGIN
from qdob_ros.bringup.hardware import plan_any_arm, plan_hardware
from qdob_ros.control.parameter_file import load_config
from qdob_ros.errors import QdobError
from qdob_ros.nodes.simulator.manager import CONTROLLER_TYPES, HoldingGains
from qdob_ros.parameters.shipped import DEFAULT_CONFIG, shipped_file
from qdob_ros.parameters.yaml_file import read_yaml

STAND_IN = shipped_file("stand_in_arm.urdf").read_text()
RENAMED = STAND_IN.replace("qdob_stand_in_arm", "my_arm")
MEASURED = RENAMED.replace('<mass value="0.9"/>', '<mass value="0.93"/>')
MOCK_BLOCK = ET.tostring(ET.parse(shipped_file(BLOCK)).getroot(), encoding="unicode")
REAL_BLOCK = MOCK_BLOCK.replace(MOCK_PLUGIN, "my_drives/System")
CONTROLLERS = shipped_file("ros2_controllers.yaml").read_text()
SHIPPED = shipped_file("yaskawa_microtech.yaml").read_text()
CONTROLLERS_STARTED = ("joint_state_broadcaster", "fallback_controller", "effort_controller")


def with_block(urdf, block=REAL_BLOCK):
    return urdf.replace("</robot>", f"{block}</robot>")


@pytest.fixture
def plan(tmp_path):
    """Plans a launch. `urdf`, `controllers` and `config` are given as the files' text."""

    def make(**arguments):
        arguments = {"urdf": with_block(MEASURED), "initial_effort": "model"} | arguments
        for name in ("urdf", "controllers", "config"):
            if arguments.get(name):
                (tmp_path / name).write_text(arguments[name])
                arguments[name] = str(tmp_path / name)
        made = plan_hardware(arguments | {"output": str(tmp_path / "runs")})
        return {step.name: step for step in made.steps}

    return make


def plugins(steps):
    text = steps["robot_state_publisher"].parameters[0]["robot_description"]
    return [plugin.text for plugin in ET.fromstring(text).iter("plugin")]


def initial_states(steps):
    manager = read_yaml(steps["controller_manager"].parameters[0])["/controller_manager"]
    return manager["ros__parameters"]["hardware_components_initial_state"]


def test_hardware_that_the_file_keeps_inactive_stays_so(plan):
    own = "    hardware_components_initial_state: {inactive: [gripper]}\n    update_rate"
    steps = plan(controllers=CONTROLLERS.replace("    update_rate", own))
    assert initial_states(steps) == {"inactive": ["gripper", "yaskawa_microtech"]}


def test_drives_are_enabled_only_once_every_controller_is_configured(plan):
    steps = plan()
    assert initial_states(steps) == {"inactive": ["yaskawa_microtech"]}
    assert steps["spawner"].arguments[:4] == (*CONTROLLERS_STARTED, "--inactive")
    assert steps["start_arm"].after == "spawner"
    assert 'components:=["yaskawa_microtech"]' in steps["start_arm"].arguments
    assert (steps["guard"].after, steps["controller"].after) == (None, "start_arm")
    assert plugins(steps) == ["my_drives/System"]


def test_death_of_the_controller_or_guard_leaves_the_rest_holding_the_arm(plan):
    steps = plan()
    assert [name for name, step in steps.items() if step.required] == ["controller_manager"]
    assert steps["controller_manager"].stops_last
    assert steps["guard"].holds_arm and steps["controller"].holds_arm


@pytest.mark.parametrize(("given", "ours", "theirs"), [(None, 40, 40), (0, 0, 0), (80, 80, 49)])
def test_loop_and_ros2_control_get_real_time_priority_unless_the_file_says_no(
    plan, given, ours, theirs
):
    steps = plan(config=SHIPPED + ("" if given is None else f"    realtime_priority: {given}\n"))
    assert load_config(steps["controller"].parameters[0])["realtime_priority"] == ours
    assert steps["controller_manager"].priority == theirs


@pytest.mark.parametrize(("mock", "kept"), [("false", "learned.npz"), ("true", "")])
def test_mock_hardware_never_writes_the_real_arms_warm_start_file(plan, mock, kept):
    steps = plan(config=SHIPPED + "    qdob.warm_start: learned.npz\n", use_mock_hardware=mock)
    assert load_config(steps["controller"].parameters[0])["qdob.warm_start"] == kept


def test_every_listener_and_the_recorder_get_the_joint_states_topic(plan, monkeypatch, tmp_path):
    (tmp_path / "ros2").touch(mode=0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    steps = plan(joint_states_topic="/franka/joint_states", record="true")
    for name in ("controller", "guard", "logger"):
        assert steps[name].remappings == (("joint_states", "/franka/joint_states"),)
    assert "joint_states:=/franka/joint_states" in steps["start_arm"].arguments
    assert "/franka/joint_states" in steps["recorder"].arguments


def test_arm_that_carries_its_own_weight_needs_no_initial_effort(plan):
    own = SHIPPED.replace("gravity: true", "gravity: false") + "    carries_own_weight: true\n"
    assert "controller" in plan(config=own, initial_effort="")


@pytest.mark.parametrize(
    ("given", "missing"), [({}, "config"), ({"config": DEFAULT_CONFIG}, "controllers")]
)
def test_launch_for_any_arm_has_no_default_that_is_another_arms(given, missing):
    with pytest.raises(QdobError, match=f"{missing} is missing"):
        plan_any_arm(given)


def test_no_parameter_file_can_make_the_arm_start_by_itself(plan):
    eager = shipped_file("yaskawa_microtech.yaml").read_text()
    eager += "/**:\n  ros__parameters: {autostart: true, require_guard: false}\n"
    steps = plan(config=eager, initial_effort="[0, -1.0, 0.5, 0, 0, 1e-3]", motion="any.yaml")
    (file,) = steps["controller"].parameters
    config = load_config(file)
    assert (config["autostart"], config["require_guard"], config["hardware"]) == (False, True, True)
    assert config["initial_effort"] == [0, -1, 0.5, 0, 0, 0.001]
    assert steps["guard"].parameters == ({"config": str(file)},)
    assert "autostart" not in steps["motion"].parameters[0]


@pytest.mark.parametrize("urdf", ["", with_block(MEASURED)])
def test_smoke_test_never_loads_a_real_plugin(plan, urdf):
    assert plugins(plan(urdf=urdf, use_mock_hardware="true")) == [MOCK_PLUGIN]


def test_smoke_test_needs_no_stop_and_never_calls_the_real_one(plan):
    steps = plan(config=SHIPPED + "    stop_service: /real/stop\n", use_mock_hardware="true")
    assert load_config(steps["controller"].parameters[0]).stop_service == "none"


def test_running_ros2_control_is_left_alone(plan):
    steps = plan(urdf=MEASURED, start_ros2_control="False")
    assert list(steps) == ["guard", "controller", "logger"]
    assert not any(step.after for step in steps.values())


def test_torque_test_runs_alone_and_enables_the_drives_itself(plan):
    steps = plan(torque_test="true", test_joints="joint3, joint1", motion="any.yaml", record="true")
    assert list(steps) == ["robot_state_publisher", "controller_manager", "spawner", "torque_test"]
    test = steps["torque_test"]
    assert test.after == "spawner" and test.required and test.holds_arm and test.gives_status
    assert test.parameters[0]["components"] == initial_states(steps)["inactive"]
    assert test.parameters[0]["joints"] == ["joint3", "joint1"]


def test_torque_test_beside_a_running_ros2_control_leaves_its_hardware_alone(plan):
    (test,) = plan(torque_test="true", start_ros2_control="false").values()
    assert test.after is None and "components" not in test.parameters[0]


def test_humble_gets_the_description_as_a_parameter(plan, monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", "humble")
    assert "robot_description" in plan()["controller_manager"].parameters[1]
    monkeypatch.setenv("ROS_DISTRO", "jazzy")
    assert len(plan()["controller_manager"].parameters) == 1


def test_spawners_address_the_manager_of_their_own_namespace(plan):
    assert "/left/controller_manager" in plan(namespace="left")["spawner"].arguments


REFUSALS = {
    "no urdf": ({"urdf": ""}, "geometry is invented"),
    "stand-in": ({"urdf": with_block(STAND_IN)}, "geometry is invented"),
    "renamed stand-in": ({"urdf": with_block(RENAMED)}, "geometry is invented"),
    "stand-in beside a running arm": ({"urdf": "", "start_ros2_control": "false"}, "invented"),
    "no block": ({"urdf": MEASURED}, 'joint1 no <command_interface name="effort"'),
    "mock plugin": ({"urdf": with_block(MEASURED, MOCK_BLOCK)}, "own hardware plugin"),
    "no initial effort": ({"initial_effort": ""}, "initial_effort is unset"),
    "short initial effort": ({"initial_effort": "[1, 2]"}, "There are 6 joints"),
    "mock beside a running arm": (
        {"use_mock_hardware": "true", "start_ros2_control": "false"},
        "whatever arm is running",
    ),
    "unknown joint to test": ({"torque_test": "true", "test_joints": "elbow"}, "no joint 'elbow'"),
    "joints to test, but no test": ({"test_joints": "joint1"}, "Add torque_test:=true"),
    "vague flag": ({"use_mock_hardware": "maybe"}, "true or false"),
    "joint order": (
        {"controllers": CONTROLLERS.replace("joint1, joint2", "joint2, joint1")},
        "in that order",
    ),
    "rate": ({"controllers": CONTROLLERS.replace("rate: 500", "rate: 750")}, "whole multiple"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_unsafe_launch_is_refused_before_anything_is_written(plan, tmp_path, case):
    arguments, reason = REFUSALS[case]
    with pytest.raises(QdobError, match=reason):
        plan(**arguments)
    assert not (tmp_path / "runs").exists()


def test_shipped_controllers_are_the_ones_that_the_simulator_stands_in_for():
    document = read_yaml(shipped_file("ros2_controllers.yaml"))
    manager = document["/**/controller_manager"]["ros__parameters"]
    assert {name: manager[name]["type"] for name in CONTROLLER_TYPES} == CONTROLLER_TYPES
    config = load_config(shipped_file("yaskawa_microtech.yaml"))
    expected = HoldingGains.for_inertia(config.gains.inertia, config.sample_time)
    gains = document["/**/fallback_controller"]["ros__parameters"]["gains"]
    for term in "pid":
        shipped = [gains[joint][term] for joint in config.joints]
        np.testing.assert_allclose(shipped, getattr(expected, term), rtol=1e-9)
    assert manager["enforce_command_limits"] is False
