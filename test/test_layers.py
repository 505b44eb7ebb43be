"""Imports point one way, and the light parts stay light."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import qdob_ros

PACKAGE = Path(qdob_ros.__file__).parent
SHARED = ["errors", "arrays", "arm_model", "faults", "names", "units"]
ANY_ARM = ["observer", "parameters", "trajectory", "sensing", "learned", "store", "corrector"]
WITHOUT_ROS = [*ANY_ARM, "stability", "control", "commissioning"]
LAYERS = [
    *WITHOUT_ROS,
    *(
        "robot",
        "analysis",
        "simulation",
        "design",
        "paper",
        "nodes",
        "bringup",
        "standalone",
        "cli",
    ),
]
WAYPOINTS = "qdob_ros.control.waypoints.Waypoints"  # a plain record, which any layer may use
HEAVY = {"scipy", "matplotlib", "pinocchio", "mujoco", "rosbags", "mcap", "ruamel", "tqdm"}


def imported_by(layer):
    names = set()
    for path in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                names |= {f"{node.module}.{alias.name}" for alias in node.names}
    return [name.split(".") for name in names if name != WAYPOINTS]


def loaded_by(module):
    program = f"import sys, {module}; print(*{{name.split('.')[0] for name in sys.modules}})"
    return set(subprocess.check_output([sys.executable, "-c", program], text=True).split())


@pytest.mark.parametrize("layer", LAYERS)
def test_layer_imports_only_from_those_above_it(layer):
    used = {parts[1] for parts in imported_by(layer) if parts[0] == "qdob_ros"}
    assert used
    assert used <= {*SHARED, *LAYERS[: LAYERS.index(layer) + 1]}


def test_every_package_and_module_has_its_place():
    found = {path.stem for path in PACKAGE.iterdir() if path.is_dir() or path.suffix == ".py"}
    assert {name for name in found if not name.startswith("__")} == {*SHARED, *LAYERS}


def test_control_law_needs_only_numpy_and_a_yaml_reader():
    outside = {parts[0] for layer in WITHOUT_ROS for parts in imported_by(layer)}
    outside -= sys.stdlib_module_names
    assert outside == {"numpy", "yaml", "qdob_ros"}


def test_package_loads_numpy_and_nothing_heavier():
    loaded = loaded_by("qdob_ros")
    assert "numpy" in loaded
    assert not loaded & (HEAVY | {"rclpy", "yaml"})


@pytest.mark.parametrize("node", ["controller", "guard"])
def test_controller_and_guard_load_nothing_heavy(node):
    loaded = loaded_by(f"qdob_ros.nodes.{node}.node")
    assert "rclpy" in loaded
    assert not loaded & HEAVY


def test_launch_files_need_nothing_from_the_virtual_environment():
    """`ros2 launch` runs on the system's Python, which has only what rosdep installs."""
    loaded = loaded_by("qdob_ros.bringup.simulation, qdob_ros.bringup.hardware")
    assert "yaml" in loaded
    assert not loaded & {"rosbags", "mcap", "ruamel", "mujoco"}
