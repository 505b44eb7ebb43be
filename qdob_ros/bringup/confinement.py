"""Keeps a simulation, which uses a real arm's topic names, from finding one on the network.

ROS's own switches are not enough. Zenoh ignores them and joins whatever its router reaches, and
both Fast DDS and Cyclone DDS add the peers of the user's configuration. So whichever middleware
the user has chosen, a simulation runs on Fast DDS, with a profile that binds it to 127.0.0.1.
"""

import importlib.metadata
import os
import sys
from pathlib import Path

_PROFILE = str(Path(__file__).with_name("loopback.xml"))

# A shell that gives one of these another value than ours does not see the simulation.
_MUST_MATCH = (
    "RMW_IMPLEMENTATION",
    "ROS_DISCOVERY_SERVER",
    "FASTDDS_ENVIRONMENT_FILE",
    "ROS2_EASY_MODE",
)


def loopback_variables() -> dict[str, str]:
    """Return the environment variables that confine a ROS 2 process to this machine."""
    return {
        "RMW_IMPLEMENTATION": "rmw_fastrtps_cpp",
        "FASTDDS_DEFAULT_PROFILES_FILE": _PROFILE,
        "FASTRTPS_DEFAULT_PROFILES_FILE": "" if _is_kilted_or_later() else _PROFILE,
        # A profile in the working directory would win over ours.
        "SKIP_DEFAULT_XML_FILE": "1",
        # Any other value of these would add transports or peers to the profile's.
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
        "ROS_LOCALHOST_ONLY": "",
        "ROS_STATIC_PEERS": "",
        "ROS_DISCOVERY_SERVER": "",
        "FASTDDS_ENVIRONMENT_FILE": "",
        "ROS2_EASY_MODE": "",
    }


def this_machine_only() -> dict[str, str]:
    """Return `loopback_variables()`, and print what the user's shell needs to see the nodes."""
    variables = loopback_variables()
    changed = [
        name for name in _MUST_MATCH if os.environ.get(name, "") not in ("", variables[name])
    ]
    if changed:
        settings = " ".join(f"{name}={variables[name]}" for name in changed)
        print(
            "qdob: the simulation runs on Fast DDS on 127.0.0.1, so that it cannot reach a robot. "
            f"To see it from another shell, run there: export {settings}; ros2 daemon stop",
            file=sys.stderr,
        )
    return variables


def _is_kilted_or_later() -> bool:
    """Those warn of the profile's older variable, which is the only one that earlier ones read."""
    try:
        return int(importlib.metadata.version("rclpy").partition(".")[0]) >= 9
    except importlib.metadata.PackageNotFoundError:
        return False
