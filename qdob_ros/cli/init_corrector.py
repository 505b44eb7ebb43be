"""`qdob init --command position`: writes the corrector's file. Nothing in it needs tuning."""

import argparse
import os
import shlex
from pathlib import Path
from typing import Any

from qdob_ros.cli.outcome import Outcome
from qdob_ros.cli.outputs import write_new_files
from qdob_ros.control.parameter_file import dump_config
from qdob_ros.design.start.files import ARM_FILE
from qdob_ros.errors import InputError
from qdob_ros.names import CORRECTOR
from qdob_ros.parameters.corrector_config import CorrectorConfig
from qdob_ros.robot.model import RobotModel

_ONLY_FOR_TORQUES = ("drive", "gravity", "sample_time", "pose")
_WITHOUT_SCALED_CONTROLLER = ("lyrical", "rolling")  # Their own controller follows the slider.


def _ur() -> dict[str, Any]:
    scaled = "scaled_" * (os.environ.get("ROS_DISTRO") not in _WITHOUT_SCALED_CONTROLLER)
    return {
        "arm_action": f"{scaled}joint_trajectory_controller/follow_joint_trajectory",
        "speed_scaling_topic": "speed_scaling_state_broadcaster/speed_scaling",
        "speed_scaling_full": 100.0,
    }


POSITION_DRIVERS = {
    "motoros2": lambda: {
        "arm_action": "follow_joint_trajectory",
        "max_points": 200,
        "interpolation": "cubics",
    },
    "ur": _ur,
}
"""What each driver needs, as its source has it."""


def write_file(arguments: argparse.Namespace, urdf: Path, model: RobotModel) -> Outcome:
    """Write the file, unless it is there already."""
    for name in (name for name in _ONLY_FOR_TORQUES if getattr(arguments, name) is not None):
        option = name.replace("_", "-")
        raise InputError(f"--{option} is only for an arm that takes torques. Leave it out.")
    if arguments.driver not in (None, *POSITION_DRIVERS):
        raise InputError(
            f"--command position knows --driver {' and '.join(POSITION_DRIVERS)}. Leave --driver "
            "out, and then set arm_action in the file."
        )
    path = arguments.out / ARM_FILE
    given = {"command": "position", "joints": list(model.joints), "urdf": str(urdf)}
    given["qdob.warm_start"] = str(path.resolve().with_name("learned.npz"))
    config = CorrectorConfig(given | POSITION_DRIVERS.get(arguments.driver, dict)())
    shown = ("arm_action", "max_correction", "qdob.compensate")
    heading = "# From `qdob init`. Goals pass unchanged until qdob.compensate is true.\n"
    write_new_files({path: heading + dump_config(config, shown)})
    lines = [
        f"Wrote {path}, for {', '.join(model.joints)}.",
        f"The driver must have these names for them, and serve {config.arm_action}.",
    ]
    if (locked := model.description.locked_joints) and not arguments.joints:
        lines.append(f"The arm does not include {', '.join(locked)}. If it does, give --joints.")
    lines += [
        "",
        "Start the arm's own driver, and then:",
        f"  ros2 launch qdob_ros arm.launch.py config:={shlex.quote(str(path.resolve()))}",
        f"Send your goals to {CORRECTOR}/follow_joint_trajectory. `qdob watch` then says what "
        "there is to gain. To correct them:",
        f"  ros2 param set /{CORRECTOR} qdob.compensate true",
    ]
    return Outcome("\n".join(lines), {"joints": model.joints, "left_out": locked, "files": [path]})
