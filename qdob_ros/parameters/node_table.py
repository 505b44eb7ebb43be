"""The rows of the parameter table that concern ROS and ros2_control, not the control law."""

from qdob_ros.parameters.declaration import Kind, Parameter

NODE_PARAMETERS = (
    Parameter(
        "state_timeout",
        Kind.NUMBER,
        0.05,
        "Wall time without a new, valid joint state before a fault. 0 turns it off.",
        unit="s",
        highest=60,
    ),
    Parameter("autostart", Kind.FLAG, True, "Activate without being told to."),
    Parameter("require_guard", Kind.FLAG, False, "Activate only while the guard is up."),
    Parameter(
        "hardware",
        Kind.FLAG,
        False,
        "Activate only with the joint states' rate measured and answered in time, the effort "
        "controller loaded with its joints in our order, every limit set, `initial_effort` given "
        "and the stop named. Answers that turn late are a fault.",
    ),
    Parameter(
        "controller_manager", Kind.TEXT, "controller_manager", "Name of ros2_control's node."
    ),
    Parameter(
        "effort_controller",
        Kind.TEXT,
        "effort_controller",
        "Name of the ros2_control controller that applies our commands.",
    ),
    Parameter(
        "fallback_controller",
        Kind.TEXT,
        "fallback_controller",
        "The ros2_control controller that holds the arm while we do not. Empty for none.",
    ),
    Parameter(
        "driver_holds_arm",
        Kind.FLAG,
        False,
        "The driver holds the arm while no controller is active, as UR's and Franka's do. Then "
        "we leave the arm alone when someone switches the effort controller off.",
    ),
    Parameter(
        "stop_service",
        Kind.TEXT,
        "",
        "A `std_srvs/Trigger` service that stops the arm. It is called when a joint is blocked, "
        "or cannot be held. `none` says that the arm has no stop.",
    ),
    Parameter(
        "stop_component",
        Kind.TEXT,
        "",
        "A hardware component that is deactivated in the same cases.",
    ),
    Parameter(
        "guard_timeout",
        Kind.NUMBER,
        0.025,
        "How long joint states may go unanswered before the guard takes the arm.",
        unit="s",
        lowest=1e-3,
        highest=60,
    ),
    Parameter(
        "goal_tolerance",
        Kind.NUMBER,
        0.05,
        "How near each joint must come to an action's goal that gives no tolerance. "
        "It must also be at rest. 0 turns both off.",
        unit="rad",
        highest=100,
        live=True,
    ),
    Parameter(
        "speed_scaling_topic",
        Kind.TEXT,
        "",
        "A `std_msgs/Float64` topic with the speed slider's position. Motions are paused until "
        "its first message.",
    ),
    Parameter(
        "speed_scaling_full",
        Kind.NUMBER,
        1.0,
        "The value on that topic that means full speed. It is 100 for a slider in percent.",
        lowest=1e-6,
        highest=1e6,
    ),
    Parameter(
        "realtime_priority",
        Kind.WHOLE,
        0,
        "SCHED_FIFO priority of the controller and the guard. 0 is normal scheduling. "
        "The hardware launch makes it 40 if the file does not name it.",
        highest=98,
    ),
    Parameter(
        "cpu",
        Kind.WHOLE,
        -1,
        "The core that the controller is pinned to. -1 leaves it free.",
        lowest=-1,
        highest=1023,
    ),
)
