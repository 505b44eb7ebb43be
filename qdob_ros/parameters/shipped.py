"""Finds the files of `config/`, in a checkout, a pip installation or a colcon install space."""

from pathlib import Path

from qdob_ros.errors import InputError

_PACKAGE_URL = "package://qdob_ros/config/"

DEFAULT_CONFIG = f"{_PACKAGE_URL}yaskawa_microtech.yaml"
CORRECTOR_CONFIG = "package://qdob_ros/config/corrector.yaml"


def shipped_file(name: str) -> Path:
    """Return the path of a file that ships in `config/`, such as `paper.yaml`."""
    package = Path(__file__).resolve().parents[1]
    folders = [prefix / "share" / "qdob_ros" / "config" for prefix in package.parents]
    if (package.parent / "package.xml").is_file():
        folders.insert(0, package.parent / "config")
    for folder in folders:
        if (folder / name).is_file():
            return folder / name
    raise InputError(f"qdob_ros ships no config/{name}. Check the name, or reinstall the package.")


def resolve_path(text: str | Path) -> Path:
    """Return the file that a user named by a path or by `package://qdob_ros/config/NAME`."""
    if str(text).startswith(_PACKAGE_URL):
        return shipped_file(str(text).removeprefix(_PACKAGE_URL))
    return Path(text).expanduser()
