"""Finds the hardware components that drive the arm."""

import xml.etree.ElementTree as ET
from collections.abc import Sequence


def components_of(description: str, joints: Sequence[str]) -> list[str]:
    """Return the names of the `<ros2_control>` blocks that have any of `joints`."""
    return [
        block.get("name", "")
        for block in ET.fromstring(description).iterfind("ros2_control")
        if any(joint.get("name") in joints for joint in block.iterfind("joint"))
    ]
