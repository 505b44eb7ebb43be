"""The processes of a launch, described without launch, and those that all launch files share."""

import json
import os
import shutil
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qdob_ros.bringup.arguments import in_namespace
from qdob_ros.names import JOINT_STATES, recorded_topics
from qdob_ros.parameters.arm_config import ArmConfig

ONE_BLAS_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""The matrices are tiny, and spare BLAS threads would only spin on the cores of the loop."""


@dataclass(frozen=True)
class Step:
    """One process."""

    name: str
    package: str
    """Empty for a command on PATH."""

    executable: str
    arguments: tuple[str, ...] = ()
    parameters: tuple[Path | dict[str, Any], ...] = ()

    after: str | None = None
    """A step that must have ended well before this one starts. If it fails, the launch ends."""

    required: bool = False
    """Whether the launch ends when this process does."""

    gives_status: bool = False
    """Whether the launch fails when this process does."""

    holds_arm: bool = False
    """Whether it may be holding the arm, so that it must end before those that stop last."""

    stops_last: bool = False
    """Whether it runs behind `shield`, and is stopped only after those that may hold the arm."""

    priority: int = 0
    """SCHED_FIFO priority of all its threads, behind `shield`. 0 is normal scheduling."""

    remappings: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class LaunchPlan:
    """All that a launch file starts."""

    steps: tuple[Step, ...]
    namespace: str
    folder: Path
    """Holds the run's parameters, report and bag."""

    environment: Mapping[str, str] = field(default_factory=dict)

    @property
    def variables(self) -> dict[str, str]:
        """What every process gets."""
        return {**ONE_BLAS_THREAD, **self.environment}


def prefix(step: Step, folder: Path) -> list[str]:
    """Return the words that go before the step's command, to order the ends of the processes."""
    lock = str(folder / ".arm.lock")
    if step.stops_last:
        shield = [sys.executable, "-m", "qdob_ros.bringup.shield"]
        return [*shield, "--lock", lock, "--priority", str(step.priority)]
    return ["flock", "--shared", "--no-fork", lock] if step.holds_arm else []


def ros_arguments(
    parameters: Mapping[str, object], namespace: str = "", file: str | Path | None = None
) -> list[str]:
    """Return the words that start a node without launch_ros. `parameters` win over the `file`."""
    words = ["--ros-args", "-r", f"__ns:={in_namespace(namespace)}"]
    if file:
        words += ["--params-file", str(file)]
    for name, value in parameters.items():
        words += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False, default=os.fspath)}"]
    return words


def our_node(name: str, parameters: Path | dict[str, Any], **options: Any) -> Step:
    """Return the step that starts one of this package's nodes."""
    return Step(name, "qdob_ros", name, parameters=(parameters,), **options)


def holding_node(name: str, parameters: Path | dict[str, Any], **options: Any) -> Step:
    """Return the step for a node that commands the arm."""
    # A log call would wait for the disk. The launch's own log has the same lines.
    quiet = ("--ros-args", "--disable-external-lib-logs")
    return our_node(name, parameters, arguments=quiet, holds_arm=True, **options)


def state_publisher(description: str) -> Step:
    """Return the step that publishes the URDF's text, and the transforms of its links."""
    name = "robot_state_publisher"
    return Step(name, name, name, parameters=({"robot_description": description},))


def logging_steps(
    config: ArmConfig, file: Path, namespace: str, record: bool, states: str = JOINT_STATES
) -> tuple[Step, ...]:
    """Return the logger and, with `record`, rosbag2. Without rosbag2 the logger records.

    `states` is the topic of the joint states.
    """
    by_rosbag2 = record and shutil.which("ros2") is not None
    logger = our_node(
        "logger",
        {
            "config": str(file),
            "output": str(file.with_name("report")),
            "record": record and not by_rosbag2,
        },
        remappings=((JOINT_STATES, states),),
    )
    if not by_rosbag2:
        return (logger,)
    topics = {*recorded_topics(config.node, config.command_topic), states}
    words = ["bag", "record", "--output", str(file.with_name("bag")), "--storage", "mcap"]
    # Without a cache or chunks, a recorder that is killed loses next to nothing.
    words += ["--max-cache-size", "0", "--storage-preset-profile", "fastwrite"]
    if os.environ.get("ROS_DISTRO") not in ("humble", "iron"):
        words.append("--topics")
    words += sorted({in_namespace(namespace, topic) for topic in topics})
    return logger, Step("recorder", "", "ros2", tuple(words), stops_last=True)
