import xml.etree.ElementTree as ET

import numpy as np
import pytest

from qdob_ros.control.errors import QdobError
from qdob_ros.control.parameter_file import load_config
from qdob_ros.control.shipped import shipped_file
from qdob_ros.control.yaml_file import read_yaml
from qdob_ros.nodes.bringup.description import BLOCK, MOCK_PLUGIN
from qdob_ros.nodes.bringup.hardware import plan_hardware
from qdob_ros.nodes.simulated.manager import CONTROLLER_TYPES, HoldingGains

STAND_IN = shipped_file("stand_in_arm.urdf").read_text()
RENAMED = STAND_IN.replace("qdob_stand_in_arm", "my_arm")
MEASURED = RENAMED.replace('<mass value="0.9"/>', '<mass value="0.93"/>')
MOCK_BLOCK = ET.tostring(ET.parse(shipped_file(BLOCK)).getroot(), encoding="unicode")
REAL_BLOCK = MOCK_BLOCK.replace(MOCK_PLUGIN, "my_drives/System")
CONTROLLERS = shipped_file("ros2_controllers.yaml").read_text()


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


def test_our_nodes_start_only_once_there_is_a_fallback_and_an_effort_controller(plan):
    steps = plan()
    assert steps["guard"].after == steps["controller"].after == "effort_controller"
    assert steps["effort_controller"].after == "fallback_controller"
    assert steps["fallback_controller"].after == "joint_state_broadcaster"
    assert "--inactive" in steps["fallback_controller"].arguments
    assert plugins(steps) == ["my_drives/System"]


def test_death_of_the_controller_or_guard_leaves_the_rest_holding_the_arm(plan):
    steps = plan()
    assert [name for name, step in steps.items() if step.vital] == ["controller_manager"]
    assert steps["controller_manager"].outlives == "guard"
    assert steps["controller_manager"].patience > steps["guard"].patience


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


def test_running_ros2_control_is_left_alone(plan):
    steps = plan(urdf=MEASURED, start_ros2_control="False")
    assert list(steps) == ["guard", "controller", "logger"]
    assert not any(step.after for step in steps.values())


def test_humble_gets_the_description_as_a_parameter(plan, monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", "humble")
    assert "robot_description" in plan()["controller_manager"].parameters[1]
    monkeypatch.setenv("ROS_DISTRO", "jazzy")
    assert len(plan()["controller_manager"].parameters) == 1


def test_spawners_address_the_manager_of_their_own_namespace(plan):
    assert "/left/controller_manager" in plan(namespace="left")["effort_controller"].arguments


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
    expected = HoldingGains.for_inertia(config.inertia, config.sample_time)
    gains = document["/**/fallback_controller"]["ros__parameters"]["gains"]
    for term in "pid":
        shipped = [gains[joint][term] for joint in config.joints]
        np.testing.assert_allclose(shipped, getattr(expected, term), rtol=1e-9)
