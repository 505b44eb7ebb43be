"""The simulated arm with the controller, the motion and the logger."""

from launch import LaunchDescription
from qdob_ros.bringup.actions import launch_description
from qdob_ros.bringup.simulation import ARGUMENTS, plan_simulation


def generate_launch_description() -> LaunchDescription:
    """`plan_simulation` decides what starts. `--show-args` lists the arguments."""
    return launch_description(ARGUMENTS, plan_simulation)
