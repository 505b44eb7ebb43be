"""What arm.launch.py and yaskawa_microtech.launch.py start, and what they refuse to."""

import os
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from qdob_ros.bringup.arguments import (
    SHARED_ARGUMENTS,
    absolute,
    checked_arguments,
    in_namespace,
    save_config,
)
from qdob_ros.bringup.controllers_file import controllers_text
from qdob_ros.bringup.corrector import plan_corrector
from qdob_ros.bringup.description import components_of, refuse_stand_in, robot_description
from qdob_ros.bringup.steps import (
    LaunchPlan,
    Step,
    holding_node,
    logging_steps,
    our_node,
    ros_arguments,
    state_publisher,
)
from qdob_ros.commissioning.runner import chosen_joints
from qdob_ros.control.parameter_file import (
    is_for_corrector,
    load_controller_config,
    read_parameters,
)
from qdob_ros.control.setup_checks import lacks_initial_effort
from qdob_ros.errors import ParameterError
from qdob_ros.names import BROADCASTER, CONTROLLER, JOINT_STATES, NO_STOP
from qdob_ros.nodes.torque_test.parameters import TRAVEL
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.declaration import Kind, Parameter
from qdob_ros.robot.urdf import STAND_IN_URDF

# fmt: off
ARGUMENTS = (
    *SHARED_ARGUMENTS,
    Parameter("urdf", Kind.TEXT, "",
              "The arm's URDF, with its <ros2_control> block. Unset, it is the config's."),
    Parameter("initial_effort", Kind.TEXT, "",
              "What carries the arm at activation: model, last, zero or a list in N·m. "
              "Required, here or in the config, unless the arm carries its own weight."),
    Parameter("controllers", Kind.TEXT, "package://qdob_ros/config/ros2_controllers.yaml",
              "controller_manager's parameter file."),
    Parameter("use_mock_hardware", Kind.FLAG, False,
              "Put mock_components/GenericSystem in place of the hardware, as a smoke test."),
    Parameter("start_ros2_control", Kind.FLAG, True,
              "False for an arm whose ros2_control already runs, with the controllers loaded."),
    Parameter("motion", Kind.TEXT, "", "A motion file, to be sent on `qdob_motion/start`."),
    Parameter("joint_states_topic", Kind.TEXT, JOINT_STATES,
              "The topic on which the broadcaster publishes the joint states at their full rate."),
    Parameter("torque_test", Kind.FLAG, False,
              "Run only the torque test, on a supported arm, and then end."),
    Parameter("test_joints", Kind.TEXT, "",
              "The joints for the torque test, with commas between them. Unset, it is all."),
    replace(TRAVEL, name="test_travel"),
)
# fmt: on

ANY_ARM_ARGUMENTS = tuple(
    replace(row, default="") if row.name in ("config", "controllers") else row for row in ARGUMENTS
)
"""The same, without the paper's arm as the default."""

_SAFE_OVERRIDES = {"autostart": False, "require_guard": True, "hardware": True}

# SCHED_FIFO priorities. ros2_control gives its update loop 50, and that must come first.
_PRIORITY = 40  # of our nodes, unless the file gives one
_HIGHEST_FOR_ROS2_CONTROL = 49  # of its other threads, whatever the file gives


def plan_any_arm(given: Mapping[str, str]) -> LaunchPlan:
    """As `plan_hardware`, but the arm's own files must be named."""
    arguments = checked_arguments(ANY_ARM_ARGUMENTS, given)
    if not arguments["config"]:
        raise ParameterError("config is missing. Give config:=FILE, the controller's parameters.")
    node = in_namespace(arguments["namespace"], CONTROLLER)
    if is_for_corrector(absolute(arguments["config"]), node):
        return plan_corrector(arguments)
    if arguments["start_ros2_control"] and not arguments["controllers"]:
        raise ParameterError(
            "controllers is missing. Give controllers:=FILE for controller_manager, or "
            "start_ros2_control:=false if the arm's own launch file runs that."
        )
    return plan_hardware(given)


def plan_hardware(given: Mapping[str, str]) -> LaunchPlan:
    """Return the processes for these launch arguments, or raise `QdobError`.

    Only `torque_test` moves the arm. Otherwise the fallback holds it until it is activated.
    """
    arguments = checked_arguments(ARGUMENTS, given)
    namespace, states = in_namespace(arguments["namespace"]), arguments["joint_states_topic"]
    config = _controller_config(arguments, namespace)
    test = _test_settings(arguments, config)
    steps: list[Step] = []
    components: list[str] = []
    if arguments["start_ros2_control"]:
        text = robot_description(config.urdf, config.joints, arguments["use_mock_hardware"])
        components = components_of(text, config.joints)
        completed = controllers_text(
            absolute(arguments["controllers"]), config, namespace, components
        )
        file = save_config(config, arguments["output"])
        controllers = file.with_name("controllers.yaml")
        controllers.write_text(completed, encoding="utf-8")
        steps += _ros2_control(text, controllers, config, namespace)
    else:
        file = save_config(config, arguments["output"])
    started, remappings = steps[-1].name if steps else None, ((JOINT_STATES, states),)
    if test:
        # The test enables the drives itself, so that they are on only while it watches the arm.
        test |= {"config": str(file)} | ({"components": components} if components else {})
        role = {"after": started, "required": True, "gives_status": True}
        steps.append(holding_node("torque_test", test, remappings=remappings, **role))
        return LaunchPlan(tuple(steps), namespace, file.parent)
    if started:
        steps.append(_start_arm(file, components, namespace, states, after=started))
        started = steps[-1].name
    steps += [
        # It starts at once, as it watches the fallback from the first sample. start_arm waits.
        holding_node("guard", {"config": str(file)}, remappings=remappings),
        # Neither is required: if one dies the other holds the arm, which a shutdown would end.
        holding_node("controller", file, after=started, remappings=remappings),
        *logging_steps(config, file, namespace, arguments["record"], states),
    ]
    if arguments["motion"]:
        motion = {"config": str(file), "motion": absolute(arguments["motion"])}
        steps.append(our_node("motion", motion))
    return LaunchPlan(tuple(steps), namespace, file.parent)


def _test_settings(arguments: dict[str, Any], config: ControllerConfig) -> dict[str, Any] | None:
    """Return the torque test's own parameters, or None for an ordinary launch."""
    named = arguments["test_joints"].strip("[] ").replace(",", " ").split()
    if arguments["torque_test"]:
        joints = chosen_joints(config, list(dict.fromkeys(named)))
        return {"joints": list(joints), "travel": arguments["test_travel"]}
    if named or arguments["test_travel"] != TRAVEL.default:
        raise ParameterError(
            "test_joints or test_travel is given, but torque_test is false, so the fallback would "
            "take the arm. Add torque_test:=true, or drop them."
        )
    return None


def _controller_config(arguments: dict[str, Any], namespace: str) -> ControllerConfig:
    mock = arguments["use_mock_hardware"]
    if mock and not arguments["start_ros2_control"]:
        raise ParameterError(
            "use_mock_hardware is true, but start_ros2_control is false, so the commands would "
            "go to whatever arm is running. Drop one of the two."
        )
    overrides: dict[str, Any] = dict(_SAFE_OVERRIDES)
    if arguments["urdf"]:
        overrides["urdf"] = absolute(arguments["urdf"])
    if effort := arguments["initial_effort"].strip():
        is_word = effort.isalpha()
        overrides["initial_effort"] = effort if is_word else effort.strip("[]").split(",")
    node = in_namespace(namespace, CONTROLLER)
    path = absolute(arguments["config"])
    if "realtime_priority" not in read_parameters(path, node):
        overrides["realtime_priority"] = _PRIORITY
    config = load_controller_config(path, overrides, node)
    if mock:
        # What is learned on joints that do not move must never be applied to the real arm.
        config = config.replace({"urdf": config.urdf or STAND_IN_URDF, "qdob.warm_start": ""})
        # Nor must a smoke test call the real arm's stop.
        config = config.replace({"stop_service": NO_STOP})
    else:
        refuse_stand_in(config.urdf, config.joints)
    if lacks_initial_effort(config):
        raise ParameterError(
            "initial_effort is unset, and from zero torque an arm drops at activation. Give "
            "initial_effort:=model, last or a list, or set carries_own_weight if the arm does."
        )
    return config.replace({"urdf": absolute(config.urdf)})


def _ros2_control(text: str, file: Path, config: ControllerConfig, namespace: str) -> list[Step]:
    """Return the steps that leave every controller configured, and the drives still disabled."""
    description = {"robot_description": text}
    manager = in_namespace(namespace, config.controller_manager)
    # From Jazzy on it takes the description from robot_state_publisher's topic.
    on_humble = os.environ.get("ROS_DISTRO") == "humble"
    names = (BROADCASTER, config.fallback_controller, config.effort_controller)
    options = ("--inactive", "--controller-manager", manager, "--param-file", str(file))
    return [
        state_publisher(text),
        Step(
            "controller_manager",
            "controller_manager",
            "ros2_control_node",
            parameters=(file, description) if on_humble else (file,),
            required=True,
            stops_last=True,
            # The broadcaster publishes from an ordinary thread, which loses states on a busy host.
            priority=min(config.realtime_priority, _HIGHEST_FOR_ROS2_CONTROL),
        ),
        Step("spawner", "controller_manager", "spawner", (*filter(None, names), *options)),
    ]


def _start_arm(file: Path, components: list[str], namespace: str, states: str, after: str) -> Step:
    node = ros_arguments({"config": file, "components": components}, namespace)
    words = ("-m", "qdob_ros.bringup.start_arm", *node, "-r", f"{JOINT_STATES}:={states}")
    return Step("start_arm", "", sys.executable, words, after=after, holds_arm=True)
