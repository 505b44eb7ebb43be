"""What simulation.launch.py starts."""

from collections.abc import Mapping
from typing import Any

from qdob_ros.bringup.arguments import (
    SHARED_ARGUMENTS,
    absolute,
    apart_from_the_real_arm,
    checked_arguments,
    in_namespace,
    save_config,
)
from qdob_ros.bringup.confinement import this_machine_only
from qdob_ros.bringup.corrector import plan_simulated_corrector
from qdob_ros.bringup.description import simulated_description
from qdob_ros.bringup.steps import (
    LaunchPlan,
    holding_node,
    logging_steps,
    our_node,
    state_publisher,
)
from qdob_ros.control.parameter_file import is_for_corrector, load_controller_config
from qdob_ros.names import CONTROLLER, NO_STOP
from qdob_ros.nodes.simulator.parameters import PARAMETERS as SIMULATOR_PARAMETERS
from qdob_ros.nodes.simulator.parameters import PROTECTIVE_STOP, SIMULATOR
from qdob_ros.parameters.declaration import Kind, Parameter
from qdob_ros.robot.motion import END_EFFECTOR_MOTION
from qdob_ros.simulation.hazards import parse_hazards
from qdob_ros.simulation.plants import FLEXIBLE, PlantChoice

_PASSED_ON = (
    "lockstep",
    "real_time_factor",
    "delay",
    "jitter",
    "loss",
    "duration",
    "plant",
    "hazards",
)
# The simulator stands in for ros2_control under these, whatever a real arm's file calls them.
_SIMULATORS_NAMES = {name: name for name in ("controller_manager", "effort_controller")}

ARGUMENTS = (
    *SHARED_ARGUMENTS,
    Parameter("motion", Kind.TEXT, END_EFFECTOR_MOTION, "The motion file, or `none` to hold."),
    Parameter("observer", Kind.TEXT, "", "qdob, dob or none. Unset, it is the config's."),
    Parameter("protective_stop", Kind.FLAG, False, "Close the brakes when the controller asks."),
    *(row for row in SIMULATOR_PARAMETERS if row.name in _PASSED_ON),
)


def plan_simulation(given: Mapping[str, str]) -> LaunchPlan:
    """Return the processes for these launch arguments, or raise `QdobError`."""
    arguments = checked_arguments(ARGUMENTS, given)
    namespace = in_namespace(arguments["namespace"])
    plant = PlantChoice.parse(arguments["plant"])
    parse_hazards(arguments["hazards"])
    path, node = (
        absolute(plant.config_for(arguments["config"])),
        in_namespace(namespace, CONTROLLER),
    )
    options = {name: arguments[name] for name in _PASSED_ON if arguments[name] is not None}
    if is_for_corrector(path, node):
        return plan_simulated_corrector(arguments | {"config": path}, options)
    overrides: dict[str, Any] = {"autostart": True, "speed_scaling_topic": "", **_SIMULATORS_NAMES}
    if arguments["observer"]:
        overrides["observer"] = arguments["observer"]
    if arguments["lockstep"]:
        overrides["state_timeout"] = 0.0  # Wall time means nothing in lockstep.
    config = load_controller_config(path, overrides, node)
    plant.check_joints(config.joints)
    if arguments["protective_stop"] or config.stop_service not in ("", NO_STOP):
        # The service that a file names stops the real arm.
        stop = in_namespace(namespace, f"{SIMULATOR}/{PROTECTIVE_STOP}")
        config = config.replace({"stop_service": stop})
    if config.fallback_controller:
        config = config.replace({"fallback_controller": "fallback_controller"})
    file = save_config(apart_from_the_real_arm(config), arguments["output"])

    arm = {"config": str(file)}
    if config.urdf or plant.name != FLEXIBLE:  # The flexible joint's URDF fits only one name.
        arm["urdf"] = config.urdf or plant.urdf
    steps = [*logging_steps(config, file, namespace, arguments["record"])]
    if "urdf" in arm:
        steps.append(state_publisher(simulated_description(arm["urdf"], config.joints)))
    if arguments["motion"] != "none":
        arm["motion"] = absolute(plant.motion_for(arguments["motion"]))
        steps.append(our_node("motion", {**arm, "autostart": True}, required=True))
    if config.require_guard:
        steps.append(holding_node("guard", {"config": str(file)}))
    steps += [
        holding_node("controller", file, required=not config.require_guard),
        our_node("simulator", arm | options, required=True, stops_last=True),
    ]
    return LaunchPlan(tuple(steps), namespace, file.parent, this_machine_only())
