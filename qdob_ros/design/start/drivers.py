"""What the drivers of docs/commissioning.md need in our files, as their source has it."""

import math
import xml.etree.ElementTree as ET
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from qdob_ros.errors import InputError
from qdob_ros.names import NO_STOP

_TORQUE_MODE = "10"  # of CiA 402
_DEFAULT_FREQUENCY = "100"  # Hz, of ethercat_driver_ros2
_LAUNCH = "ros2 launch qdob_ros arm.launch.py config:={arm}"
_BESIDE = f"{_LAUNCH} start_ros2_control:=false"
_SPAWN = "ros2 run controller_manager spawner --param-file {controllers}"


@dataclass(frozen=True)
class Driver:
    """One driver's arms. What is None must come from the user."""

    drive: str | None = None
    gravity: str | None = None
    sample_time: float | None = None

    friction_share: float = 0.02
    """Of a geared joint's effort limit. Most have more, and too little only leaves an error."""

    velocity: float = 1.5
    """The limit in rad/s. An arm with a safety controller of its own keeps that of its URDF."""

    effort_rate: float = math.inf
    """The most that the driver passes on, in N·m/s."""

    parameters: Mapping[str, Any] = field(default_factory=dict)

    component: str | None = None
    """The hardware component that stops the arm, unless the URDF names another."""

    manager: Mapping[str, Any] | None = field(default_factory=dict)
    """What controller_manager needs beside our controllers. None if the driver's file will do."""

    commands: tuple[str, ...] = ()
    """How the arm is started, with {arm} and {controllers} for the files."""


DRIVERS = {
    "ur": Driver(
        "geared",
        "arm",
        0.002,
        friction_share=0.005,  # The arm compensates three quarters of its friction itself.
        velocity=math.inf,
        parameters={
            "driver_holds_arm": True,
            "effort_controller": "forward_effort_controller",
            "fallback_controller": "joint_trajectory_controller",
            "stop_service": "/dashboard_client/stop",
            "speed_scaling_topic": "speed_scaling_state_broadcaster/speed_scaling",
            "speed_scaling_full": 100.0,
        },
        manager=None,
        commands=(
            "ros2 launch ur_robot_driver ur_control.launch.py ur_type:=TYPE robot_ip:=ADDRESS "
            "initial_joint_controller:=joint_trajectory_controller",
            _BESIDE,
        ),
    ),
    "franka": Driver(
        "geared",
        "arm",
        0.002,  # every second one of the arm's joint states
        velocity=math.inf,
        effort_rate=1000.0,
        parameters={"driver_holds_arm": True, "fallback_controller": ""},
        component="FrankaHardwareInterface",
        manager={
            "update_rate": 1000,
            "thread_priority": 98,
            "franka_robot_state_broadcaster": {
                "type": "franka_robot_state_broadcaster/FrankaRobotStateBroadcaster"
            },
        },
        commands=(
            "ros2 launch franka_bringup franka.launch.py robot_type:=TYPE robot_ip:=ADDRESS "
            "controllers_yaml:={controllers}",
            f"{_SPAWN} --inactive effort_controller",
            f"{_BESIDE} joint_states_topic:=/franka/joint_states",
        ),
    ),
    "ethercat": Driver(
        gravity="ours", component="", commands=(f"{_LAUNCH} controllers:={{controllers}}",)
    ),
    "gazebo": Driver(
        "direct",  # Gazebo simulates no rotors.
        "ours",
        0.002,
        parameters={"stop_service": NO_STOP},
        commands=(
            f"{_SPAWN} joint_state_broadcaster fallback_controller",
            f"{_SPAWN} --inactive effort_controller",
            _BESIDE,
        ),
    ),
}


def ethercat_sample_time(hardware: ET.Element | None, given: float | None) -> float:
    """Return the bus's cycle in s, from the URDF's `<ros2_control>`. It must agree with `given`."""
    if hardware is None:
        raise InputError(
            "The URDF has no <ros2_control> block with the arm's joints. Add the one that names "
            "ethercat_driver/EthercatDriver, and each drive's place on the bus."
        )
    values = [(each.get("name"), (each.text or "").strip()) for each in hardware.iter("param")]
    for mode in (x for name, x in values if name == "mode_of_operation" and x != _TORQUE_MODE):
        raise InputError(
            f"A drive has mode_of_operation {mode:.20} in the URDF, and so would ignore our "
            f"torques. Make it {_TORQUE_MODE}, which is cyclic synchronous torque."
        )
    text = dict(values).get("control_frequency", _DEFAULT_FREQUENCY)
    try:
        sample_time = 1 / float(text)
    except (ValueError, ZeroDivisionError):
        raise InputError(
            f"control_frequency is {text!r:.40}, but must be a number of Hz."
        ) from None
    if given is not None and not math.isclose(given, sample_time, rel_tol=1e-3):
        raise InputError(
            f"--sample-time is {given:g} s, but the bus runs at {text} Hz. Leave the option out, "
            "or change control_frequency in the URDF."
        )
    return sample_time
