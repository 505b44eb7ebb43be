"""The launch arguments, and what the running nodes show to the rest of ROS."""

import sys
from contextlib import suppress
from pathlib import Path

import pytest
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from support.waiting import wait_until

from qdob_ros.bringup import hardware, simulation

SCRIPTS = Path(__file__).parents[2] / "scripts"

STATES = "sensor_msgs/msg/JointState"
EFFORTS = "std_msgs/msg/Float64MultiArray"
TRAJECTORY = "trajectory_msgs/msg/JointTrajectory"
REPORT = "control_msgs/msg/JointTrajectoryControllerState"
DIAGNOSTICS = "diagnostic_msgs/msg/DiagnosticArray"
TRIGGER = "std_srvs/srv/Trigger"
ACTION = "qdob_controller/follow_joint_trajectory/_action"
ACTION_TYPE = "control_msgs/action/FollowJointTrajectory"
MANAGER_TYPE = "controller_manager_msgs/srv"

INTERFACES = {
    "controller": [
        ("in", "joint_states", STATES),
        ("in", "qdob_controller/joint_trajectory", TRAJECTORY),
        ("in", "qdob_controller/periodic_trajectory", TRAJECTORY),
        ("out", "effort_controller/commands", EFFORTS),
        ("out", "qdob_controller/controller_state", REPORT),
        ("out", "qdob_controller/disturbance", STATES),
        ("out", "qdob_controller/period", "std_msgs/msg/Float64"),
        ("out", "/diagnostics", DIAGNOSTICS),
        ("out", f"{ACTION}/feedback", f"{ACTION_TYPE}_FeedbackMessage"),
        ("serves", f"{ACTION}/send_goal", f"{ACTION_TYPE}_SendGoal"),
        ("serves", "qdob_controller/stop", TRIGGER),
        ("serves", "qdob_controller/reset", TRIGGER),
        ("serves", "qdob_controller/change_state", "lifecycle_msgs/srv/ChangeState"),
        ("serves", "qdob_controller/get_state", "lifecycle_msgs/srv/GetState"),
        ("serves", "qdob_controller/set_parameters", "rcl_interfaces/srv/SetParameters"),
    ],
    "guard": [
        ("in", "joint_states", STATES),
        ("in", "effort_controller/commands", EFFORTS),
        ("out", "effort_controller/commands", EFFORTS),
        ("out", "qdob_guard/holding", STATES),
        ("out", "/diagnostics", DIAGNOSTICS),
        ("serves", "qdob_guard/release", TRIGGER),
    ],
    "logger": [
        ("in", "qdob_controller/controller_state", REPORT),
        ("out", "qdob_logger/harmonics", EFFORTS),
        ("out", "qdob_logger/parameters", "std_msgs/msg/String"),
    ],
    "motion": [
        ("out", "qdob_controller/periodic_trajectory", TRAJECTORY),
        ("serves", "qdob_motion/start", TRIGGER),
    ],
    "simulator": [
        ("in", "effort_controller/commands", EFFORTS),
        ("out", "joint_states", STATES),
        ("serves", "qdob_simulator/start", TRIGGER),
        ("serves", "controller_manager/list_controllers", f"{MANAGER_TYPE}/ListControllers"),
        ("serves", "controller_manager/switch_controller", f"{MANAGER_TYPE}/SwitchController"),
        ("serves", "effort_controller/get_parameters", "rcl_interfaces/srv/GetParameters"),
    ],
}

SETTINGS = {
    "guard": "config handover_timeout",
    "logger": "config period settling_time output record",
    "motion": "config motion urdf autostart",
    "simulator": "config urdf joints motion lockstep real_time_factor delay jitter loss seed "
    "duration autostart active_controller",
}

# Starts each executable with a value that suits no parameter. Forking saves importing each time.
START_WITH_BAD_VALUES = """
import importlib, os, runpy, sys, traceback
for script, name in zip(sys.argv[1::2], sys.argv[2::2]):
    importlib.import_module(f"qdob_ros.nodes.{os.path.basename(script)}")
    if not os.fork():
        sys.argv = [script, "--ros-args", "-p", f"{name}:=[true, false]"]
        try:
            runpy.run_path(script, run_name="__main__")
        except Exception:
            traceback.print_exc()
        finally:
            os._exit(0)
    os.wait()
    print("[ended]", file=sys.stderr)
"""


@pytest.mark.parametrize("launch", [hardware, simulation], ids=["hardware", "simulation"])
def test_launch_keeps_its_arguments_and_defaults(launch, as_released):
    as_released({argument.name: argument.default for argument in launch.ARGUMENTS})


@pytest.mark.long
def test_small_nodes_know_their_parameters(processes):
    cases = [(SCRIPTS / node, name) for node, names in SETTINGS.items() for name in names.split()]
    words = [word for case in cases for word in case]
    process = processes.start("nodes", [sys.executable, "-c", START_WITH_BAD_VALUES, *words])
    wait_until(lambda: process.status is not None, "each node to refuse its value")
    *refusals, _ = process.output().split("[ended]")
    for (_, name), refusal in zip(cases, refusals, strict=True):
        assert f"{name} is [True, False]" in refusal


def missing_interfaces(probe):
    """Each node has a namespace of its own, so it does not matter how it splits into ROS nodes."""
    present = set()
    for node, namespace in probe.get_node_names_and_namespaces():
        for role, listing in (
            ("in", probe.get_subscriber_names_and_types_by_node),
            ("out", probe.get_publisher_names_and_types_by_node),
            ("serves", probe.get_service_names_and_types_by_node),
        ):
            for name, kinds in listing(node, namespace):
                present |= {(namespace, role, name.removeprefix(f"{namespace}/"), k) for k in kinds}
    return {(f"/{node}", *row) for node, rows in INTERFACES.items() for row in rows} - present


def test_running_nodes_keep_their_interfaces_parameters_and_diagnostics(files, ros, as_released):
    arm = {"config": "parameters.yaml"}
    moving = arm | {"motion": "motion.yaml", "autostart": False}
    tracking = {"qdob.track_period": True}  # Without it there is no `~/period`.
    ros.start_node("controller", tracking, file="minimal_parameters.yaml", namespace="controller")
    for node, settings in {
        "guard": arm,
        "logger": arm,
        "motion": moving,
        "simulator": moving,
    }.items():
        ros.start_node(node, settings, namespace=node)
    diagnostics = {}

    def note(message):
        for status in message.status:
            diagnostics.setdefault(status.name, {}).update((v.key, None) for v in status.values)

    ros.node.create_subscription(DiagnosticArray, "/diagnostics", note, 100)
    controller, guard = "/controller/qdob_controller", "/guard/qdob_guard"
    ros.spin_until(lambda: diagnostics.get(controller) and diagnostics.get(guard), "diagnostics")
    with suppress(AssertionError):
        ros.spin_until(lambda: not missing_interfaces(ros.node))
    assert not missing_interfaces(ros.node)
    nodes = set(ros.node.get_node_names_and_namespaces())
    assert nodes >= {(f"qdob_{node}", f"/{node}") for node in INTERFACES}

    names = ros.call(ListParameters, f"{controller}/list_parameters").result.names
    values = ros.call(GetParameters, f"{controller}/get_parameters", names=names).values
    parameters = dict(zip(names, map(parameter_value_to_python, values), strict=True))
    as_released({"diagnostics": diagnostics, "parameters": parameters})
