import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from qdob_ros.standalone import system_libraries


def install(folder, name, version):
    record = folder / f"{name}-{version}.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")


@pytest.fixture
def machine(tmp_path):
    """An empty environment that sees a system's folder, which has numpy and Pinocchio."""
    prefix, system = tmp_path / "venv", tmp_path / "system"
    venv.create(prefix, symlinks=True)
    own = Path(sysconfig.get_path("purelib", "posix_prefix", {"base": str(prefix)}))
    (own / "system.pth").write_text(str(system))
    install(system, "numpy", "1.21.5")
    (system / "pinocchio.py").touch()
    command = [prefix / "bin" / Path(sys.executable).name, "-I", system_libraries.__file__]
    variables = os.environ | {"ROS_DISTRO": "humble"}

    def run():
        return subprocess.run(command, env=variables, capture_output=True, text=True)

    return run, own, system


def test_libraries_that_the_system_has_are_held_at_their_versions(machine):
    run, _, system = machine
    install(system, "matplotlib", "3.5.1")
    install(system, "tqdm", "4.57.0")
    assert run().stdout.split() == ["numpy==1.21.5", "matplotlib==3.5.1"]


def test_environment_that_hides_the_systems_numpy_is_refused(machine):
    run, own, _ = machine
    install(own, "numpy", "2.2.0")
    done = run()
    assert done.returncode == 1
    assert "numpy 2.2.0, which hides the system's 1.21.5" in done.stderr


def test_missing_pinocchio_is_named_with_its_package(machine):
    run, _, system = machine
    (system / "pinocchio.py").unlink()
    done = run()
    assert done.returncode == 1
    assert "Install ros-humble-pinocchio" in done.stderr
