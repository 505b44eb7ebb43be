"""Generates the two interface packages that have no wheel, and installs them beside the wheels.

`interfaces/` holds no package.xml, so colcon never mistakes it for the real packages.
"""

import fcntl
import hashlib
import importlib
import importlib.metadata
import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from qdob_ros.standalone.errors import SetupError

_HERE = Path(__file__).parent
_DEPENDENCIES = {
    "control_msgs": ("action_msgs", "builtin_interfaces", "std_msgs", "trajectory_msgs"),
    "controller_manager_msgs": ("builtin_interfaces", "lifecycle_msgs", "std_msgs"),
}
_MANIFEST = """<package format="3">
  <name>{package}</name>
  <version>0.0.0</version>
  <description>The part of {package} that qdob_ros uses</description>
  <maintainer email="nobody@example.org">qdob_ros maintainers</maintainer>
  <license>Apache-2.0</license>
  <buildtool_depend>ament_cmake</buildtool_depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
"""


def ensure_messages() -> None:
    """Make control_msgs and controller_manager_msgs importable, for good.

    Returns at once if they are. Several processes may call it at the same time.
    """
    if importlib.util.find_spec("rclpy") is None:
        raise SetupError("this needs ROS 2. Source it, or install qdob_ros[standalone].")
    for package in _DEPENDENCIES:
        if _is_ready(package):
            continue
        _check_tools(package)
        with (Path(sys.prefix) / "qdob_ros_messages.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not _is_ready(package):
                print(f"Generating {package}. This happens once.", file=sys.stderr, flush=True)
                with tempfile.TemporaryDirectory(prefix="qdob_ros_") as scratch:
                    _install(package, _build(package, Path(scratch)))
        importlib.invalidate_caches()


def _wheel_version() -> str | None:
    try:
        return importlib.metadata.version("ros-rclpy")
    except importlib.metadata.PackageNotFoundError:
        return None


def _receipt(package: str) -> Path:
    """The file that says that the package is ours, and what it was generated from."""
    return Path(sys.prefix) / "share" / package / "generated_by_qdob_ros"


def _fingerprint(package: str) -> str:
    files = sorted((_HERE / "interfaces" / package).glob("*/*"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
    return f"{_wheel_version()} {digest}"


def _is_ready(package: str) -> bool:
    importlib.invalidate_caches()
    if importlib.util.find_spec(package) is None:
        return False
    receipt = _receipt(package)
    return not receipt.exists() or receipt.read_text() == _fingerprint(package)


def _check_tools(package: str) -> None:
    if _wheel_version() is None:
        name = f"ros-{os.environ.get('ROS_DISTRO', 'DISTRO')}-{package.replace('_', '-')}"
        raise SetupError(f"the sourced ROS 2 lacks {package}. Install {name}.")
    if not os.access(sys.prefix, os.W_OK):
        raise SetupError(
            f"{package} must be generated into {sys.prefix}, which is read-only. "
            "Install qdob_ros in a virtual environment of your own."
        )
    if shutil.which(os.environ.get("CXX", "c++").split()[0]) is None:
        raise SetupError(f"generating {package} needs a C++ compiler. Install g++.")


def _build(package: str, scratch: Path) -> Path:
    """Run the real generators in `scratch`, and return the prefix that holds the result."""
    source, build, staged = scratch / "source", scratch / "build", scratch / "staged"
    shutil.copytree(_HERE / "interfaces" / package, source)
    shutil.copy(_HERE / "interfaces.cmake", source / "CMakeLists.txt")
    (source / "package.xml").write_text(_MANIFEST.format(package=package))
    environment = os.environ | {
        "AMENT_PREFIX_PATH": sys.prefix,
        "CMAKE_PREFIX_PATH": sys.prefix,
        "PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")]),
    }
    settings = {
        "PACKAGE": package,
        "DEPENDENCIES": ";".join(_DEPENDENCIES[package]),
        "BUILD_TESTING": "OFF",
        "CMAKE_BUILD_TYPE": "Release",
        "CMAKE_INSTALL_PREFIX": staged,
        "Python3_EXECUTABLE": sys.executable,
    }
    definitions = [f"-D{name}={value}" for name, value in settings.items()]
    for command in (
        ["cmake", "-G", "Ninja", "-S", str(source), "-B", str(build), *definitions],
        ["cmake", "--build", str(build), "--target", "install"],
    ):
        result = subprocess.run(command, env=environment, capture_output=True, text=True)
        if result.returncode != 0:
            ending = "\n".join((result.stdout + result.stderr).splitlines()[-30:])
            raise SetupError(
                f"generating {package} failed. It needs qdob_ros[standalone], a C++ compiler "
                f"and Python's headers (python3-dev). CMake said:\n{ending}"
            )
    return staged


def _install(package: str, staged: Path) -> None:
    """Put the libraries where the wheels keep theirs.

    The Python package appears last and at once, so an interrupted run leaves nothing half usable.
    """
    target = Path(sysconfig.get_path("platlib")) / package
    incoming = target.with_name(f".{package}.incoming")
    for folder in (target, incoming):
        shutil.rmtree(folder, ignore_errors=True)
    for library in staged.glob("lib/*.so"):
        installed = Path(sys.prefix) / "lib" / library.name
        # Writing into a library would crash a process that has it loaded.
        installed.unlink(missing_ok=True)
        shutil.copy(library, installed)
    for part in (package, "ament_index"):
        shutil.copytree(
            staged / "share" / part, Path(sys.prefix) / "share" / part, dirs_exist_ok=True
        )
    _receipt(package).write_text(_fingerprint(package))
    shutil.copytree(next(staged.glob(f"**/*-packages/{package}")), incoming)
    incoming.rename(target)
