"""What a recording holds. Launch files import this, so it imports nothing."""

CONTROLLER = "qdob_controller"
"""Name of the node that is recorded."""

CONTROLLER_STATE = f"{CONTROLLER}/controller_state"
DISTURBANCE = f"{CONTROLLER}/disturbance"
JOINT_STATES = "joint_states"
COMMANDS = "effort_controller/commands"
PARAMETER_EVENTS = "/parameter_events"

PARAMETERS = "qdob_logger/parameters"
"""The controller's parameters as the text of a parameter file, sent again on each change."""

RECORDED_TOPICS = (
    JOINT_STATES,
    COMMANDS,
    CONTROLLER_STATE,
    DISTURBANCE,
    PARAMETERS,
    PARAMETER_EVENTS,
)
"""Relative to the arm's namespace, unless they start with a slash."""
