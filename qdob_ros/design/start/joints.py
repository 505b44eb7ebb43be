"""Tells an arm's joints from those of its gripper."""

import re
import xml.etree.ElementTree as ET

from qdob_ros.errors import InputError
from qdob_ros.robot.urdf import ArmDescription

_GRIPPER = re.compile("finger|grip|jaw|thumb|claw|knuckle", re.IGNORECASE)
_LONGEST_FINGER = 3  # joints; a longer branch is an arm of its own
_SHOWN_CHAINS = 4  # in an error; a humanoid has many more


def arm_joints(whole: ArmDescription) -> list[str]:
    """Return the one chain of joints that is the arm, from its base. `whole` has all that move."""
    paths = joint_paths(whole)
    followers = {mimic.joint for mimic in whole.mimics}
    driven = [joint for joint in whole.joints if joint not in followers]
    # A robot that is one finger has that word in every name.
    kept = [joint for joint in driven if not any(map(_GRIPPER.search, paths[joint]))] or driven
    chains = [[joint for joint in paths[end] if joint in kept] for end in kept]
    ends = [chain for chain in chains if not any(chain[-1] in other[:-1] for other in chains)]
    trunk = [joint for joint in ends[0] if all(joint in chain for chain in ends)]
    branch = max(map(len, ends)) - len(trunk)
    if branch <= _LONGEST_FINGER and branch < len(trunk):
        return trunk
    shown = sorted(ends, key=len, reverse=True)[:_SHOWN_CHAINS]
    raise InputError(
        f"The URDF has {len(ends)} chains of joints, and none is plainly the arm. Name its joints, "
        "as in one of:\n" + "\n".join(f"  --joints {' '.join(chain)}" for chain in shown)
    )


def joint_paths(arm: ArmDescription) -> dict[str, list[str]]:
    """Return, for each of the arm's joints, those from the root up to and with it."""
    ends = joint_links(arm)
    above = {child: joint for joint, (_, child) in ends.items()}
    paths = {}
    for joint in arm.joints:
        path = [joint]
        while (parent := ends[path[0]][0]) in above:
            path.insert(0, above[parent])
        paths[joint] = [name for name in path if name in arm.joints]
    return paths


def joint_links(arm: ArmDescription) -> dict[str, tuple[str, str]]:
    """Return the parent and the child link of every joint, also of those that are fixed."""
    return {
        joint.attrib["name"]: (joint[0].attrib["link"], joint[1].attrib["link"])
        for joint in ET.fromstring(arm.xml).iter("joint")
    }
