"""The Makefile, and what pytest collects."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def test_ros_tests_without_ros_say_so_and_install_nothing(tmp_path):
    variables = {name: value for name, value in os.environ.items() if name in ("PATH", "HOME")}
    done = subprocess.run(
        ["make", "-C", ROOT, "test-ros", f"VENV={tmp_path / 'venv'}", "PYTHON=false"],
        env=variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode != 0
    assert "ROS_DISTRO is unset" in done.stderr
    assert "venv" not in done.stdout


@pytest.mark.parametrize(
    ("words", "collected"), [([], "test_plain"), (["test/ros2_control"], "test_real")]
)
def test_ros2_control_tests_are_collected_only_when_named(tmp_path, words, collected):
    shutil.copytree(ROOT / "test" / "support", tmp_path / "test" / "support")
    for name in ("setup.cfg", "test/conftest.py"):
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / "test" / "ros2_control").mkdir()
    for name in ("test_plain.py", "ros2_control/test_real.py"):
        (tmp_path / "test" / name).write_text(f"def {Path(name).stem}(): ...")
    command = [sys.executable, "-m", "pytest", "--collect-only", "--quiet", *words]
    lines = subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()
    assert [line.split("::")[1] for line in lines if "::" in line] == [collected]
