"""Any arm: ros2_control, the guard, the controller and the logger.

The fallback holds the arm, and the controller starts inactive. docs/commissioning.md gives the
steps from there. A file with `command: position` starts the corrector and the logger instead.
"""

from launch import LaunchDescription
from qdob_ros.bringup.actions import launch_description
from qdob_ros.bringup.hardware import ANY_ARM_ARGUMENTS, plan_any_arm


def generate_launch_description() -> LaunchDescription:
    """`plan_any_arm` decides what starts. `--show-args` lists the arguments."""
    return launch_description(ANY_ARM_ARGUMENTS, plan_any_arm)
