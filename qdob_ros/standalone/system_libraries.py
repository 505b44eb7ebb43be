"""Prints pip constraints that keep the libraries of an installed ROS 2 at their versions.

ROS's extension modules are compiled against the system's numpy, and crash on numpy 2. This file
is run by its path before anything is installed, so it imports only the standard library.
"""

import importlib.metadata
import importlib.util
import os
import sys
from pathlib import Path

# pytest is here because ROS's plugins for it fail on later versions.
_KEPT = ("numpy", "scipy", "matplotlib", "pytest")


def constraint(name: str) -> str | None:
    """Return the line that holds a library at its version, or None if it is not installed."""
    copies = list(importlib.metadata.distributions(name=name))
    if not copies:
        return None
    used = copies[0]
    hidden = [copy for copy in copies if not _is_in_environment(copy)]
    if _is_in_environment(used) and hidden and hidden[0].version != used.version:
        raise SystemExit(
            f"qdob: {sys.prefix} has {name} {used.version}, which hides the system's "
            f"{hidden[0].version} from ROS 2. Delete that folder, and set it up again."
        )
    return f"{name}=={used.version}"


def _is_in_environment(copy: importlib.metadata.Distribution) -> bool:
    folder = Path(str(copy.locate_file("")))
    return sys.prefix != sys.base_prefix and folder.is_relative_to(sys.prefix)


def main() -> None:
    """Print the constraints, or exit with what is missing."""
    if importlib.util.find_spec("pinocchio") is None:
        distribution = os.environ.get("ROS_DISTRO", "DISTRO")
        raise SystemExit(
            f"qdob: the sourced ROS 2 lacks Pinocchio. Install ros-{distribution}-pinocchio, "
            "as pip's build would replace the system's numpy."
        )
    print(*filter(None, map(constraint, _KEPT)), sep="\n")


if __name__ == "__main__":
    main()
