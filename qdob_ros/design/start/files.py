"""The text of the files that `qdob init` writes."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import yaml

from qdob_ros.control.parameter_file import dump_config
from qdob_ros.design.fallback import CONTROLLERS_FILE, Fallback
from qdob_ros.design.start.drivers import Driver
from qdob_ros.design.start.guess import Guess
from qdob_ros.design.wording import NAME_A_STOP
from qdob_ros.names import BROADCASTER, ENFORCE_LIMITS
from qdob_ros.parameters.config import ControllerConfig

ARM_FILE = "arm.yaml"
MOTION_FILE = "identification.yaml"


def file_texts(guess: Guess, driver: Driver) -> dict[str, str]:
    """Return each file's text, by its name."""
    config, heading = (
        guess.config,
        "# From `qdob init`, for a first run. The gains and the model are guesses.\n",
    )
    if not (config.stop_service or config.stop_component):
        heading += (
            textwrap.fill(NAME_A_STOP, 100, initial_indent="# ", subsequent_indent="# ") + "\n"
        )
    texts = {ARM_FILE: heading + dump_config(config)}
    if driver.manager is not None:
        controllers = _text(_controllers(guess, driver.manager))
        texts[CONTROLLERS_FILE] = f"# From `qdob init`, for ros2_control.\n{controllers}"
    texts[MOTION_FILE] = (
        "# From `qdob init`, for `qdob identify`: a slow sweep about each offset,\n"
        "# with a chirp on top. To move it to another pose, change the offsets.\n"
        + _text(_motion(guess))
    )
    return texts


def _controllers(guess: Guess, of_driver: Mapping[str, Any]) -> dict[str, Any]:
    config, rate = guess.config, round(1 / guess.config.sample_time)
    effort: dict[str, Any] = {"type": "forward_command_controller/ForwardCommandController"}
    manager = {
        "update_rate": rate,
        ENFORCE_LIMITS: False,
        **of_driver,
        BROADCASTER: {"type": "joint_state_broadcaster/JointStateBroadcaster"},
        config.effort_controller: effort,
    }
    sections = {
        config.controller_manager: manager,
        BROADCASTER: {"publish_dynamic_joint_states": False},
        config.effort_controller: {"joints": list(config.joints), "interface_name": "effort"},
    }
    if guess.fallback:
        effort["fallback_controllers"] = [name := config.fallback_controller]
        manager[name] = {"type": "joint_trajectory_controller/JointTrajectoryController"}
        sections[name] = {
            "joints": list(config.joints),
            "command_interfaces": ["effort"],
            "state_interfaces": ["position", "velocity"],
            # Humble reports only once a whole period has passed, which jitter would often miss.
            "state_publish_rate": 2.0 * rate,
            "gains": _pid_gains(guess.fallback, config),
        }
    return {f"/**/{node}": {"ros__parameters": values} for node, values in sections.items()}


def _pid_gains(fallback: Fallback, config: ControllerConfig) -> dict[str, Any]:
    rows = np.column_stack([fallback.p, fallback.d, fallback.i, config.limits.effort]).tolist()
    # Humble reads i_clamp, and later releases the other two.
    return {
        joint: {"p": p, "d": d, "i": i, "i_clamp": most, "i_clamp_max": most, "i_clamp_min": -most}
        for joint, (p, d, i, most) in zip(config.joints, rows, strict=True)
    }


def _motion(guess: Guess) -> dict[str, Any]:
    joints = {
        joint: {
            "offset": curve.offset,
            "sin": [value or 0 for value in curve.sines],
            "cos": [value or 0 for value in curve.cosines],
        }
        for joint, curve in zip(guess.config.joints, guess.motion, strict=True)
    }
    return {"format": 1, "period": guess.motion[0].period, "joints": joints}


def _text(document: dict[str, Any]) -> str:
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=120)
