"""Names of nodes, controllers, topics and services. Those without a slash in front are relative."""

CONTROLLER = "qdob_controller"
CORRECTOR = "qdob_corrector"
LEARNERS = (CONTROLLER, CORRECTOR)
GUARD = "qdob_guard"
BROADCASTER = "joint_state_broadcaster"

ENFORCE_LIMITS = "enforce_command_limits"
"""controller_manager's parameter that has it clip efforts. It is true by default from Kilted on."""

NO_STOP = "none"
"""The `stop_service` of an arm that has no stop."""

UNKNOWN_NODE = "_NODE_NAME_UNKNOWN_"
"""What an endpoint's node is called until DDS has found that too."""

JOINT_STATES = "joint_states"
CONTROLLER_STATE = f"{CONTROLLER}/controller_state"
DISTURBANCE = f"{CONTROLLER}/disturbance"
PARAMETER_EVENTS = "/parameter_events"
DIAGNOSTICS = "/diagnostics"

LOGGED_PARAMETERS = "qdob_logger/parameters"
"""The controller's parameters as the text of a parameter file, sent again on each change."""

GUARD_TOPIC = f"{GUARD}/holding"
"""The guard's heartbeat, with each effort that it sends. While it only watches, there is none."""

LEVEL_TOPICS = {"controller": f"{CONTROLLER}/ladder", "guard": f"{GUARD}/ladder"}
"""On which each node tells the other how the joints have to be held."""

RELEASE_SERVICE = f"{GUARD}/release"

ROS_OWN_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides.")
"""How the names begin that every node has, and so every dump of its parameters."""


def command_topic(effort_controller: str) -> str:
    """Return the input of the ros2_control controller that applies our efforts."""
    return f"{effort_controller}/commands"


def fallback_state_topic(fallback_controller: str) -> str:
    """Return the topic on which that controller reports its reference, the arm and its effort."""
    return f"{fallback_controller}/controller_state"


COMMANDS = command_topic("effort_controller")


def recorded_topics(node: str, commands: str | None) -> list[str]:
    """Return what a bag has of the controller or the corrector, by the `node`'s name."""
    own = [f"{node}/controller_state", f"{node}/move"]
    of_torques = [commands, DISTURBANCE] if commands else []
    return [JOINT_STATES, *own, *of_torques, LOGGED_PARAMETERS, PARAMETER_EVENTS, DIAGNOSTICS]
