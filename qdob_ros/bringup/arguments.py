"""Turns the arguments that all launch files share into values, full names and the run's folder."""

import os
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qdob_ros.control.parameter_file import dump_config
from qdob_ros.errors import ParameterError
from qdob_ros.parameters.arm_config import AnyConfig, ArmConfig
from qdob_ros.parameters.declaration import Kind, Parameter
from qdob_ros.parameters.shipped import DEFAULT_CONFIG, resolve_path

# fmt: off
SHARED_ARGUMENTS = (
    Parameter("config", Kind.TEXT, DEFAULT_CONFIG,
              "The controller's parameter file."),
    Parameter("namespace", Kind.TEXT, "", "The namespace of every node and topic."),
    Parameter("record", Kind.FLAG, False, "Record a bag."),
    Parameter("output", Kind.TEXT, "",
              "Where each run gets a new folder. Unset, it is $ROS_HOME/qdob."),
)
# fmt: on


def checked_arguments(table: tuple[Parameter, ...], given: Mapping[str, str]) -> dict[str, Any]:
    """Return launch arguments in their types. An empty or absent one takes its default."""
    return {
        row.name: row.checked(row.name, given[row.name], 0) if given.get(row.name) else row.default
        for row in table
    }


def absolute(path: str) -> str:
    """Return a user's path or package URL in a form that holds in any working directory."""
    return str(resolve_path(path).resolve())


def in_namespace(namespace: str, name: str = "") -> str:
    """Return the full name of a node or topic."""
    if name.startswith("/"):
        return name
    return "/" + "/".join(part for part in (namespace.strip("/"), name) if part)


def apart_from_the_real_arm(config: AnyConfig) -> AnyConfig:
    """Give a simulation its own warm-start file, as what fits it must never reach the real arm."""
    if not config["qdob.warm_start"]:
        return config
    real = Path(config["qdob.warm_start"])
    return config.replace({"qdob.warm_start": str(real.parent / f"simulated.{real.name}")})


def save_config(config: ArmConfig, output: str) -> Path:
    """Write the parameters in force into a new folder, and return the file.

    Every node reads this one file. Overrides given beside the user's file could lose to it,
    because ROS 2 ranks parameters by the order of their sections.
    """
    parent = Path(output or Path(os.environ.get("ROS_HOME") or "~/.ros") / "qdob").expanduser()
    try:
        parent.mkdir(parents=True, exist_ok=True)
        folder = tempfile.mkdtemp(prefix=time.strftime("%Y-%m-%d_%H-%M-%S_"), dir=parent.resolve())
        file = Path(folder) / "parameters.yaml"
        file.write_text(dump_config(config), encoding="utf-8")
    except OSError as error:
        raise ParameterError(
            f"output is {parent}, which cannot be written: {error.strerror}. Name another folder."
        ) from None
    return file
