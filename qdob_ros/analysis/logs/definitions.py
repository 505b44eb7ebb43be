"""Message definitions: the one stored in a bag, or the known layouts where it has none."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from qdob_ros.errors import InputError

CONTROLLER_STATE_TYPE = "control_msgs/msg/JointTrajectoryControllerState"
JOINT_STATE_TYPE = "sensor_msgs/msg/JointState"
DIAGNOSTICS_TYPE = "diagnostic_msgs/msg/DiagnosticArray"
STRING_TYPE = "std_msgs/msg/String"

Types = Mapping[str, tuple[Sequence[Any], Sequence[Any]]]
"""Constants and fields of each message type, as the `rosbags` library parses them."""

_SEPARATOR = "=" * 80 + "\n"
_PRESENT = ("reference", "feedback", "error", "output")


def _controller_state(points: Sequence[str], multi_dof: bool = True) -> str:
    """Return the text of one of the layouts that JointTrajectoryControllerState has had."""
    lines = ["std_msgs/Header header", "string[] joint_names"]
    lines += [f"trajectory_msgs/JointTrajectoryPoint {name}" for name in points]
    if multi_dof:
        lines.append("string[] multi_dof_joint_names")
        lines += [f"trajectory_msgs/MultiDOFJointTrajectoryPoint multi_dof_{x}" for x in points]
    return "\n".join(lines) + "\n"


@cache
def layouts(type_name: str, definition: str) -> tuple[Types, ...]:
    """Return the layouts that a message may have. `definition` is the bag's, or empty."""
    if definition.strip():
        texts = [definition]
    elif type_name == CONTROLLER_STATE_TYPE:
        # Longest first. Each begins like the next, so one that fits reads what we need right.
        texts = [
            _controller_state((*_PRESENT, "desired", "actual")),
            _controller_state(_PRESENT),
            _controller_state(("desired", "actual", "error"), multi_dof=False),
        ]
    else:
        return (_standard_types(),)
    return tuple({**_standard_types(), **_parse(type_name, text)} for text in texts)


def deserialized(message: bytes, type_name: str) -> Any:
    """Return a message of a standard type as an object, or None if it is damaged."""
    try:
        return _standard_store().deserialize_cdr(message, type_name)
    # The library's errors on damaged data have no common base.
    except Exception:
        return None


@cache
def _standard_store() -> Any:
    return get_typestore(Stores.ROS2_HUMBLE)


@cache
def _standard_types() -> Types:
    return dict(_standard_store().fielddefs)


def _parse(type_name: str, text: str) -> Types:
    try:
        if not text.startswith(f"{_SEPARATOR}IDL: "):
            return get_types_from_msg(text, type_name)
        types: dict[str, Any] = {}
        for section in text.split(_SEPARATOR)[1:]:
            types.update(get_types_from_idl(re.sub(r"(?m)^(IDL: |#include ).*\n", "", section)))
    # The parser's errors on damaged text have no common base.
    except Exception as error:
        raise InputError(f"The bag's definition of {type_name} is damaged.") from error
    return types
