"""The fallback's PID gains: read from ros2_control's file, chosen for an arm, and written."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.design.commented_yaml import edited_text
from qdob_ros.errors import InputError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.sections import read_sections
from qdob_ros.parameters.yaml_file import read_text, strict_value
from qdob_ros.stability.transfer import LinearLaw

CONTROLLERS_FILE = "controllers.yaml"
"""What `qdob init` calls ros2_control's file."""

_DAMPING_RATIO = 0.7
_INTEGRAL_RATIO = 8.0  # the bandwidth over i/p; the sag is then gone within a few seconds
_INTEGRAL_MARGIN = 4.0  # i/p must stay below d/M, and coupled joints make M up to twice their own
_UNFILTERED = 1e6  # rad/s; the derivative comes from the driver's velocity, as it is


@dataclass(frozen=True)
class Fallback:
    """A joint_trajectory_controller's gains on effort, in the order of the joints."""

    p: Array
    i: Array
    d: Array

    source: str = ""
    """The file that has them."""

    @classmethod
    def for_bandwidth(cls, inertia: Array, bandwidth: Array, heaviest: Array) -> "Fallback":
        """Return well-damped gains, to three digits, for inertias in kg·m² and rad/s.

        The integral is slow enough for the `heaviest` inertias, which swing far more slowly.
        """
        p, d = inertia * bandwidth**2, 2 * _DAMPING_RATIO * inertia * bandwidth
        gains = p, p * np.minimum(bandwidth / _INTEGRAL_RATIO, d / heaviest / _INTEGRAL_MARGIN), d
        p, i, d = (np.array([float(f"{gain:.3g}") for gain in each]) for each in gains)
        return cls(p, i, d)

    def law(self, config: ControllerConfig) -> LinearLaw:
        """Return the law at the controller's rate, which ros2_control's is at least."""
        return LinearLaw.pid(config, self.p, self.i, self.d, np.full_like(self.p, _UNFILTERED))

    def parameters(self, config: ControllerConfig) -> dict[str, float]:
        """Return the gains by their names in the fallback's section."""
        return {
            f"gains.{joint}.{name}": float(getattr(self, name)[index])
            for index, joint in enumerate(config.joints)
            for name in "pid"
        }


def fallback_section(path: Path, config: ControllerConfig) -> str | None:
    """Return the pattern of the last section of the file that is for the fallback."""
    name = config.fallback_controller.rpartition("/")[2]
    patterns = [each.pattern for each in read_sections(path) if name and each.node_name == name]
    return patterns[-1] if patterns else None


def read_fallback(path: Path, config: ControllerConfig) -> Fallback | None:
    """Return the gains in ros2_control's file, or None if its fallback commands no efforts."""
    pattern = fallback_section(path, config)
    if pattern is None:
        raise InputError(
            f"{path} has no section for fallback_controller, {config.fallback_controller!r}. "
            "Give the file that the launch gets as controllers:=FILE."
        )
    values: dict[str, Any] = {
        entry.name: strict_value(path, entry.node)
        for section in read_sections(path)
        if section.pattern == pattern
        for entry in section.entries
    }
    if values.get("command_interfaces") != ["effort"]:
        return None

    def gain(joint: str, term: str) -> float:
        name = f"gains.{joint}.{term}"
        value = values.get(name, None if term == "p" else 0.0)
        try:
            number = float(str(value))
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not 0 <= number < 1e9:
            shown = "missing" if value is None else f"{value!r:.40}"
            raise InputError(
                f"{path}: {name} of {pattern} is {shown}, but must be a number from 0."
            )
        return number

    p, i, d = (np.array([gain(joint, term) for joint in config.joints]) for term in "pid")
    return Fallback(p, i, d, str(path))


def write_fallback(fallback: Fallback, config: ControllerConfig, target: Path) -> None:
    """Write a copy of the fallback's `source` that has its gains."""
    source = Path(fallback.source)
    changes = {fallback_section(source, config) or "": fallback.parameters(config)}
    text = edited_text(read_text(source).replace("\r\n", "\n"), changes)
    target.write_text(f"# From `qdob tune`, with the fallback's gains.\n{text}", encoding="utf-8")
