"""What the launch files start for an arm that takes only positions."""

from typing import Any

from qdob_ros.bringup.arguments import absolute, apart_from_the_real_arm, in_namespace, save_config
from qdob_ros.bringup.confinement import this_machine_only
from qdob_ros.bringup.description import simulated_description
from qdob_ros.bringup.steps import LaunchPlan, Step, logging_steps, our_node, state_publisher
from qdob_ros.control.parameter_file import load_config
from qdob_ros.errors import ParameterError
from qdob_ros.names import CORRECTOR, JOINT_STATES
from qdob_ros.parameters.arm_config import ArmConfig
from qdob_ros.robot.motion import END_EFFECTOR_MOTION
from qdob_ros.robot.urdf import STAND_IN_URDF

_ONLY_FOR_TORQUES = (
    "initial_effort",
    "controllers",
    "use_mock_hardware",
    "torque_test",
    "test_joints",
    "observer",
    "protective_stop",
)


def plan_corrector(arguments: dict[str, Any]) -> LaunchPlan:
    """Return the corrector and the logger. The arm's own launch file starts its driver."""
    if arguments["motion"]:
        raise ParameterError("motion is only for an arm that takes torques. Send goals instead.")
    return _plan(_config(arguments), arguments, arguments["joint_states_topic"])


def plan_simulated_corrector(arguments: dict[str, Any], options: dict[str, Any]) -> LaunchPlan:
    """Return those, and the simulator with its `options`. It starts on a `motion`'s first pose."""
    config = apart_from_the_real_arm(_config(arguments)).replace({"speed_scaling_topic": ""})
    plan = _plan(config, arguments, JOINT_STATES)
    options = options | {"config": str(plan.folder / "parameters.yaml")}
    if arguments["motion"] not in ("none", END_EFFECTOR_MOTION):
        options["motion"] = absolute(arguments["motion"])
    steps = (
        state_publisher(simulated_description(config.urdf or STAND_IN_URDF, config.joints)),
        our_node("simulator", options, required=True, stops_last=True),
    )
    return LaunchPlan((*plan.steps, *steps), plan.namespace, plan.folder, this_machine_only())


def _config(arguments: dict[str, Any]) -> ArmConfig:
    for name in filter(arguments.get, _ONLY_FOR_TORQUES):
        raise ParameterError(
            f"{name} is only for an arm that takes torques, and the config is for positions. "
            "Leave it out, and start the arm's driver with its own launch file."
        )
    node = in_namespace(arguments["namespace"], CORRECTOR)
    config = load_config(absolute(arguments["config"]), None, node)
    urdf = arguments.get("urdf") or config.urdf
    return config.replace({"urdf": urdf and absolute(urdf)})


def _plan(config: ArmConfig, arguments: dict[str, Any], states: str) -> LaunchPlan:
    namespace, file = in_namespace(arguments["namespace"]), save_config(config, arguments["output"])
    steps: tuple[Step, ...] = (
        our_node(
            "corrector", file, required=True, holds_arm=True, remappings=((JOINT_STATES, states),)
        ),
        *logging_steps(config, file, namespace, arguments["record"], states),
    )
    return LaunchPlan(steps, namespace, file.parent)
