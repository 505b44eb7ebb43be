"""What yaskawa_microtech.launch.py starts, and what it refuses to."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qdob_ros.control.config import ControllerConfig
from qdob_ros.control.errors import ParameterError
from qdob_ros.control.parameter import Kind, Parameter
from qdob_ros.control.parameter_file import load_config
from qdob_ros.nodes.bringup.controllers_file import check_controllers
from qdob_ros.nodes.bringup.description import refuse_stand_in, robot_description
from qdob_ros.nodes.bringup.steps import (
    SHARED_ARGUMENTS,
    Plan,
    Step,
    absolute,
    checked_arguments,
    in_namespace,
    logging_steps,
    our_node,
    save_config,
)
from qdob_ros.robot.urdf import STAND_IN_URDF

# fmt: off
ARGUMENTS = (
    *SHARED_ARGUMENTS,
    Parameter("urdf", Kind.TEXT, "",
              "The arm's URDF, with its <ros2_control> block. Unset, it is the config's."),
    Parameter("initial_effort", Kind.TEXT, "",
              "What carries the arm at activation: model, last, zero or a list in N·m. "
              "Required, here or in the config."),
    Parameter("controllers", Kind.TEXT, "package://qdob_ros/config/ros2_controllers.yaml",
              "controller_manager's parameter file."),
    Parameter("use_mock_hardware", Kind.FLAG, False,
              "Put mock_components/GenericSystem in place of the hardware, as a smoke test."),
    Parameter("start_ros2_control", Kind.FLAG, True,
              "False for an arm whose ros2_control already runs, with the controllers loaded."),
    Parameter("motion", Kind.TEXT, "", "A motion file, to be sent on `qdob_motion/start`."),
)
# fmt: on

_SAFE = {"autostart": False, "require_guard": True, "hardware": True}


def plan_hardware(given: Mapping[str, str]) -> Plan:
    """Return the processes for these launch arguments, or raise `QdobError`.

    Nothing in the plan moves the arm: the controller stays inactive until it is activated.
    """
    arguments = checked_arguments(ARGUMENTS, given)
    namespace = in_namespace(arguments["namespace"])
    config = _controller_config(arguments, namespace)
    steps = _ros2_control(arguments, config, namespace) if arguments["start_ros2_control"] else []
    ready = steps[-1].name if steps else None
    file = save_config(config, arguments["output"])
    steps += [
        our_node("guard", {"config": str(file)}, after=ready),
        # Neither is vital: if one dies the other holds the arm, which a shutdown would end.
        our_node("controller", file, after=ready),
        *logging_steps(config, file, namespace, arguments["record"]),
    ]
    if arguments["motion"]:
        motion = {"config": str(file), "motion": absolute(arguments["motion"])}
        steps.append(our_node("motion", motion))
    return Plan(tuple(steps), namespace, file.parent)


def _controller_config(arguments: dict[str, Any], namespace: str) -> ControllerConfig:
    mock = arguments["use_mock_hardware"]
    if mock and not arguments["start_ros2_control"]:
        raise ParameterError(
            "use_mock_hardware is true, but start_ros2_control is false, so the commands would "
            "go to whatever arm is running. Drop one of the two."
        )
    overrides: dict[str, Any] = dict(_SAFE)
    if arguments["urdf"]:
        overrides["urdf"] = absolute(arguments["urdf"])
    if effort := arguments["initial_effort"].strip():
        is_word = effort.isalpha()
        overrides["initial_effort"] = effort if is_word else effort.strip("[]").split(",")
    node = in_namespace(namespace, "qdob_controller")
    config = load_config(absolute(arguments["config"]), overrides, node)
    if mock:
        config = config.replace({"urdf": config["urdf"] or STAND_IN_URDF})
    else:
        refuse_stand_in(config["urdf"], config.joints)
    if config["initial_effort"] == "":
        raise ParameterError(
            "initial_effort is unset, and from zero torque an arm drops at activation. Give "
            "initial_effort:=model, last, zero (if the arm carries its own weight) or a list."
        )
    return config.replace({"urdf": absolute(config["urdf"])})


def _ros2_control(
    arguments: dict[str, Any], config: ControllerConfig, namespace: str
) -> list[Step]:
    text = robot_description(config["urdf"], config.joints, arguments["use_mock_hardware"])
    description = {"robot_description": text}
    controllers = Path(absolute(arguments["controllers"]))
    check_controllers(controllers, config, namespace)
    steps = [
        Step(
            "robot_state_publisher",
            "robot_state_publisher",
            "robot_state_publisher",
            parameters=(description,),
        ),
        Step(
            "controller_manager",
            "controller_manager",
            "ros2_control_node",
            # From Jazzy on it takes the description from robot_state_publisher's topic.
            parameters=(controllers, description)
            if os.environ.get("ROS_DISTRO") == "humble"
            else (controllers,),
            vital=True,
            outlives="guard",
            patience=40.0,
        ),
    ]
    manager = in_namespace(namespace, config["controller_manager"])
    common = ("--controller-manager", manager, "--param-file", str(controllers))
    previous = None
    # The effort controller comes last, so that there is always something to fall back on.
    for name, *flags in (
        ("joint_state_broadcaster",),
        (config["fallback_controller"], "--inactive"),
        (config["effort_controller"],),
    ):
        if name:
            words = (name, *flags, *common)
            steps.append(Step(name, "controller_manager", "spawner", words, after=previous))
            previous = name
    return steps
