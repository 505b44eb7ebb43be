"""The robot descriptions that the launch files publish, and their checks."""

import xml.etree.ElementTree as ET
from collections.abc import Sequence

from qdob_ros.errors import InputError, ParameterError
from qdob_ros.parameters.shipped import resolve_path, shipped_file
from qdob_ros.robot.urdf import STAND_IN_URDF, read_urdf

MOCK_PLUGIN = "mock_components/GenericSystem"
BLOCK = "ros2_control_block.xml"

_INTERFACES = (
    ("command_interface", "effort"),
    ("state_interface", "position"),
    ("state_interface", "velocity"),  # The fallback controller damps with it.
)


def refuse_stand_in(urdf: str, joints: Sequence[str]) -> None:
    """Raise unless `urdf` could describe a real arm. A renamed stand-in is still the stand-in."""
    if urdf:
        arm = read_urdf(urdf, joints)
        if not arm.is_stand_in and arm.xml != read_urdf(STAND_IN_URDF).xml:
            return
    subject = f"{urdf} is the stand-in arm, whose geometry is invented" if urdf else "urdf is unset"
    raise ParameterError(
        f"{subject}, and a real arm needs its own. "
        "Give urdf:=FILE, or use_mock_hardware:=true for a smoke test."
    )


def robot_description(urdf: str, joints: Sequence[str], mock: bool) -> str:
    """Return the URDF's text for ros2_control. With `mock`, no real plugin is left in it."""
    read_urdf(urdf, joints)
    robot = ET.parse(resolve_path(urdf)).getroot()
    if mock:
        if robot.find("ros2_control") is None:
            robot.append(ET.parse(shipped_file(BLOCK)).getroot())
        for hardware in robot.iterfind("ros2_control/hardware"):
            hardware.clear()
            ET.SubElement(hardware, "plugin").text = MOCK_PLUGIN
    for joint in joints:
        _check_joint(robot, joint, urdf, mock)
    return ET.tostring(robot, encoding="unicode")


def simulated_description(urdf: str, joints: Sequence[str]) -> str:
    """Return the URDF's text with all other joints fixed, as the simulator holds them at 0."""
    locked = read_urdf(urdf, joints).locked_joints
    robot = ET.parse(resolve_path(urdf)).getroot()
    for joint in robot.iterfind("joint"):
        if joint.get("name") in locked:
            joint.set("type", "fixed")
            joint[:] = [child for child in joint if child.tag != "mimic"]
    return ET.tostring(robot, encoding="unicode")


def components_of(description: str, joints: Sequence[str]) -> list[str]:
    """Return the names of the `<ros2_control>` blocks that have any of `joints`."""
    return [
        block.get("name", "")
        for block in ET.fromstring(description).iterfind("ros2_control")
        if any(joint.get("name") in joints for joint in block.iterfind("joint"))
    ]


def _check_joint(robot: ET.Element, name: str, urdf: str, mock: bool) -> None:
    found = [
        (block, joint)
        for block in robot.iterfind("ros2_control")
        for joint in block.iterfind("joint")
        if joint.get("name") == name
    ]
    offered = {(child.tag, child.get("name")) for _, joint in found for child in joint}
    for tag, interface in _INTERFACES:
        if (tag, interface) not in offered:
            raise InputError(
                f'{urdf} gives {name} no <{tag} name="{interface}"/> in a <ros2_control> block. '
                f"Add one like {shipped_file(BLOCK)}."
            )
    for block, _ in found:
        plugin = block.findtext("hardware/plugin", "").strip()
        if not mock and plugin in ("", MOCK_PLUGIN):
            raise InputError(
                f"{urdf} drives {name} with {plugin or 'no plugin'}, but a real arm needs its "
                "own hardware plugin. Name it, or give use_mock_hardware:=true."
            )
