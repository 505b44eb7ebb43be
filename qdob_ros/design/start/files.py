"""The text of the three files that `qdob init` writes."""

import textwrap
from typing import Any

import yaml

from qdob_ros.control.parameter_file import dump_config
from qdob_ros.design.fallback import CONTROLLERS_FILE
from qdob_ros.design.start.guess import Guess
from qdob_ros.design.wording import NAME_A_STOP
from qdob_ros.names import BROADCASTER, ENFORCE_LIMITS

ARM_FILE = "arm.yaml"
MOTION_FILE = "identification.yaml"


def file_texts(guess: Guess) -> dict[str, str]:
    """Return each file's text, by its name."""
    return {
        ARM_FILE: "# From `qdob init`, for a first run. The gains and the model are guesses.\n"
        + textwrap.fill(NAME_A_STOP, 100, initial_indent="# ", subsequent_indent="# ")
        + f"\n{dump_config(guess.config)}",
        CONTROLLERS_FILE: "# From `qdob init`, for ros2_control. Give it as controllers:=FILE.\n"
        + _text(_controllers(guess)),
        MOTION_FILE: "# From `qdob init`, for `qdob identify`: a slow sweep about each offset,\n"
        "# with a chirp on top. To move it to another pose, change the offsets.\n"
        + _text(_motion(guess)),
    }


def _controllers(guess: Guess) -> dict[str, Any]:
    config, fallback = guess.config, guess.fallback
    rate = round(1 / config.sample_time)
    gains = {
        # Humble reads i_clamp, and later releases the other two.
        joint: {"p": p, "d": d, "i": i, "i_clamp": most, "i_clamp_max": most, "i_clamp_min": -most}
        for joint, p, d, i, most in zip(
            config.joints,
            *(each.tolist() for each in (fallback.p, fallback.d, fallback.i, config.limits.effort)),
            strict=True,
        )
    }
    sections = {
        config.controller_manager: {
            "update_rate": rate,
            ENFORCE_LIMITS: False,
            BROADCASTER: {"type": "joint_state_broadcaster/JointStateBroadcaster"},
            config.effort_controller: {
                "type": "forward_command_controller/ForwardCommandController",
                "fallback_controllers": [config.fallback_controller],
            },
            config.fallback_controller: {
                "type": "joint_trajectory_controller/JointTrajectoryController"
            },
        },
        BROADCASTER: {"publish_dynamic_joint_states": False},
        config.effort_controller: {"joints": list(config.joints), "interface_name": "effort"},
        config.fallback_controller: {
            "joints": list(config.joints),
            "command_interfaces": ["effort"],
            "state_interfaces": ["position", "velocity"],
            "state_publish_rate": float(rate),
            "gains": gains,
        },
    }
    return {f"/**/{node}": {"ros__parameters": values} for node, values in sections.items()}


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
