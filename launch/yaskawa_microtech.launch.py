"""arm.launch.py, with the files of the paper's arm as the defaults."""

from launch import LaunchDescription
from qdob_ros.bringup.actions import launch_description
from qdob_ros.bringup.hardware import ARGUMENTS, plan_hardware


def generate_launch_description() -> LaunchDescription:
    """`plan_hardware` decides what starts. `--show-args` lists the arguments."""
    return launch_description(ARGUMENTS, plan_hardware)
