"""Installs this package and the test hardware where a sourced ROS 2 finds them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]

_PROGRAMS = ("ros2", "cmake", "c++", "flock")
_PACKAGES = (
    "controller_manager",
    "forward_command_controller",
    "hardware_interface",
    "joint_state_broadcaster",
    "joint_trajectory_controller",
    "robot_state_publisher",
    "ros2bag",
    "ros2controlcli",
    "ros2launch",
    "ros2lifecycle",
    "rosbag2_storage_mcap",
)


def missing():
    """Return the names of the programs and ROS packages that are needed, but not there."""
    return [name for name in _PROGRAMS if not shutil.which(name)] + missing_packages(_PACKAGES)


def missing_packages(names):
    prefixes = [Path(each) for each in os.environ.get("AMENT_PREFIX_PATH", "").split(":") if each]
    index = [prefix / "share/ament_index/resource_index/packages" for prefix in prefixes]
    return [name for name in names if not any((folder / name).exists() for folder in index)]


def build_hardware(folder):
    """Build and install the hardware plugin under `folder`, and return its prefix."""
    import mujoco

    build, prefix = folder / "build", folder / "install"
    definitions = {
        "CMAKE_INSTALL_PREFIX": prefix,
        "MUJOCO_FOLDER": Path(mujoco.__file__).parent,
        "Python3_EXECUTABLE": sys.executable,
    }
    options = [f"-D{name}={value}" for name, value in definitions.items()]
    for command in (
        ["cmake", "-S", ROOT / "test/ros2_control/hardware", "-B", build, *options],
        ["cmake", "--build", build, "--target", "install"],
    ):
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    return prefix


def environment(folder, hardware):
    """Return the variables under which ROS 2 finds the plugin, and this checkout."""
    prefix = folder / "prefix"
    for link, target in (
        ("share/ament_index/resource_index/packages/qdob_ros", "resource/qdob_ros"),
        ("share/qdob_ros/package.xml", "package.xml"),
        ("lib/qdob_ros", "scripts"),
        *((f"share/qdob_ros/{file.name}", file) for file in ROOT.glob("launch/*.launch.py")),
    ):
        (prefix / link).parent.mkdir(parents=True, exist_ok=True)
        (prefix / link).symlink_to(ROOT / target)
    (prefix / "qdob").write_text(f'#!/bin/sh\nexec "{sys.executable}" -m qdob_ros "$@"\n')
    (prefix / "qdob").chmod(0o755)
    first = {
        "AMENT_PREFIX_PATH": f"{prefix}:{hardware}",
        "LD_LIBRARY_PATH": hardware / "lib",
        "PYTHONPATH": ROOT,
        "PATH": f"{prefix}:{Path(sys.executable).parent}",
    }
    return {
        name: f"{value}:{os.environ.get(name, '')}".rstrip(":") for name, value in first.items()
    }
