"""Reads a URDF, checks it, and reduces it to the rigid bodies that the controlled joints move.

Pinocchio and MuJoCo both get the reduced text. So they agree on the arm, they need no meshes,
and a mistake in the file is named here instead of being printed by their C++ parsers.
"""

import math
import xml.etree.ElementTree as ET
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.errors import InputError
from qdob_ros.parameters.shipped import resolve_path
from qdob_ros.robot.mimic import Mimic, mimic_problem

STAND_IN_URDF = "package://qdob_ros/config/stand_in_arm.urdf"
STAND_IN_NAME = "qdob_stand_in_arm"
STAND_IN_JOINTS = tuple(f"joint{number}" for number in range(1, 7))

_MOVING = ("revolute", "continuous", "prismatic")
_LARGEST_FILE = 16_000_000  # bytes; far more than a URDF has, so a wrong file is not read whole
_MOST_LINKS = 2000  # a humanoid with hands has 100; the libraries' time and stack grow with them
_NO_LIMIT = 1e9  # rad, rad/s or N·m; keeps the reduced URDF finite where there is no limit
_TENSOR = ("ixx", "ixy", "ixz", "iyy", "iyz", "izz")

_Children = dict[str, list[str]]


@dataclass(frozen=True)
class ArmDescription:
    """What a URDF says about the controlled joints. Arrays are in the order of `joints`."""

    name: str
    joints: tuple[str, ...]

    locked_joints: tuple[str, ...]
    """Joints of the file that are not controlled. They are held at 0."""

    xml: str
    """The reduced URDF."""

    tip: str
    """The link at the end of the chain."""

    links: tuple[str, ...]
    continuous: Mask

    prismatic: Mask
    """The joints that slide. For them, read m for rad and N for N·m."""

    mimics: tuple[Mimic, ...]
    """The joints of the file that follow another, whether they are controlled or not."""

    has_masses: bool
    """Whether the controlled joints move any mass."""

    zero_effort_joints: tuple[str, ...]
    """Those whose limit says `effort="0"`, which we take as no limit."""

    lower: Array
    """In rad. This and the other limits are infinite where the file gives none."""

    upper: Array
    velocity_limit: Array
    effort_limit: Array

    friction: Array
    """Coulomb friction in N·m, or 0."""

    damping: Array
    """Viscous friction in N·m·s/rad, or 0."""

    @property
    def is_stand_in(self) -> bool:
        """Whether this is the shipped arm with invented geometry, or a copy of it."""
        return self.name == STAND_IN_NAME

    @property
    def mimic_problem(self) -> str | None:
        """Why the reduced URDF is wrong, if a controlled joint is tied to another."""
        return mimic_problem(self.mimics, self.joints)

    @property
    def warnings(self) -> list[str]:
        """What the user should know of a URDF that can still be used."""
        found = [self.mimic_problem] if self.mimic_problem else []
        if not self.has_masses:
            found.append("The URDF has no masses, so gravity and coupling are unknown.")
        if names := ", ".join(self.zero_effort_joints):
            found.append(
                f'The URDF gives {names} effort="0". We take that as no limit, but ros2_control '
                "takes it literally, and then passes no effort on. Write the true limit there."
            )
        return found


def read_urdf(urdf: str | Path, joints: Sequence[str] | None = None) -> ArmDescription:
    """Read a URDF from a path, a `package://qdob_ros/config/` URL or its own text.

    `joints` are the controlled joints; by default all that move.
    """
    is_text = isinstance(urdf, str) and urdf.lstrip("\ufeff \t\r\n").startswith("<")
    try:
        source = str(urdf).lstrip("\ufeff \t\r\n") if is_text else _read_bytes(urdf)
        return _describe(_parse(source), joints)
    except InputError as error:
        raise InputError(f"{'The URDF' if is_text else urdf}: {error}") from None


def hardware_block(urdf: str | Path, joint: str) -> ET.Element | None:
    """Return the `<ros2_control>` element of the file `urdf` that has `joint`, if one does."""
    blocks = _parse(_read_bytes(urdf)).iter("ros2_control")
    return next((x for x in blocks if any(y.get("name") == joint for y in x.iter("joint"))), None)


def _read_bytes(urdf: str | Path) -> bytes:
    try:
        with resolve_path(urdf).open("rb") as file:
            return file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot read the URDF: {error.strerror}. Check the path.") from None


def _parse(source: str | bytes) -> ET.Element:
    if len(source) > _LARGEST_FILE:
        raise InputError(f"it is over {_LARGEST_FILE // 1_000_000} MB, too large for a URDF.")
    try:
        robot = ET.fromstring(source)
    except (ET.ParseError, LookupError, ValueError) as error:
        raise InputError(f"this is not well-formed XML ({error}). Give a URDF file.") from None
    if robot.tag != "robot":
        raise InputError(f"the top element is <{robot.tag}>, but a URDF's is <robot>.")
    if any("xacro" in element.tag for element in robot.iter()):
        raise InputError("it holds xacro macros. Expand them first: xacro FILE > arm.urdf")
    return robot


def _describe(robot: ET.Element, controlled: Sequence[str] | None) -> ArmDescription:
    links, joints = _by_name(robot, "link"), _by_name(robot, "joint")
    if len(links) > _MOST_LINKS:
        raise InputError(
            f"it has {len(links)} links, and the limit is {_MOST_LINKS}. Leave out the rest of the "
            "cell, or join fixed parts into one link."
        )
    moving = [name for name, joint in joints.items() if joint.get("type") in _MOVING]
    if not moving:
        raise InputError("it has no revolute, continuous or prismatic joint. Give an arm's URDF.")
    chosen = tuple(moving if controlled is None else controlled)
    for name in chosen:
        if name not in moving:
            raise InputError(
                f"it has no revolute, continuous or prismatic joint named {name!r}. "
                f"It has: {', '.join(moving)}."
            )
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(
            f"the controlled joints are {list(chosen)}, but must be one or more, each named once."
        )
    ends = {name: _ends(joint, links) for name, joint in joints.items()}
    children: _Children = {link: [] for link in links}
    for parent, child in ends.values():
        children[parent].append(child)
    depths = _depths(children)
    tip = _tip(children, max((ends[name][1] for name in chosen), key=depths.__getitem__))
    has_mass = cache(lambda link: _numbers(links[link], "inertial/mass", "value", [0.0]) != [0])

    def moves_mass(joint: str) -> bool:
        return any(map(has_mass, _beyond(children, ends[joint][1])))

    reduced = ET.Element("robot", name="arm")
    reduced.extend([_reduced_link(link) for link in links.values()])
    reduced.extend([_reduced_joint(joints[name], name in chosen) for name in joints])
    columns = np.array([_joint_figures(joints[name]) for name in chosen]).T.copy()
    return ArmDescription(
        robot.get("name", ""),
        chosen,
        tuple(name for name in moving if name not in chosen),
        ET.tostring(reduced, encoding="unicode"),
        tip,
        tuple(links),
        np.array([joints[name].get("type") == "continuous" for name in chosen]),
        np.array([joints[name].get("type") == "prismatic" for name in chosen]),
        tuple(
            Mimic(name, leader, moves_mass(name))
            for name in moving
            if (leader := _leader(joints[name]))
        ),
        any(map(moves_mass, chosen)),
        tuple(name for name in chosen if _numbers(joints[name], "limit", "effort", [1.0]) == [0]),
        *columns,
    )


def _by_name(robot: ET.Element, tag: str) -> dict[str, ET.Element]:
    found: dict[str, ET.Element] = {}
    for element in robot.findall(tag):
        name = element.get("name")
        if not name or name in found:
            raise InputError(f"each <{tag}> needs a name of its own, but one has {name!r}.")
        found[name] = element
    return found


def _attribute(owner: ET.Element, path: str, key: str) -> str | None:
    element = owner.find(path)
    return None if element is None else element.get(key)


def _numbers(owner: ET.Element, path: str, key: str, default: Sequence[float]) -> list[float]:
    """Return an attribute's numbers. A default of NaN makes the attribute required."""
    text = _attribute(owner, path, key)
    try:
        values = list(default) if text is None else [float(word) for word in text.split()]
    except ValueError:
        values = []
    may_be_infinite = path == "limit"
    if len(values) != len(default) or any(
        math.isnan(value) or (math.isinf(value) and not may_be_infinite) for value in values
    ):
        raise InputError(
            f"{key} of <{path}> in {owner.tag} {owner.get('name')!r} is "
            f"{'missing' if text is None else repr(text)}, but must be {len(default)} number(s)."
        )
    return values


def _words(values: Sequence[float]) -> str:
    return " ".join(repr(float(value)) for value in values)


def _origin(owner: ET.Element, path: str) -> ET.Element:
    parts = {key: _words(_numbers(owner, path, key, (0, 0, 0))) for key in ("xyz", "rpy")}
    return ET.Element("origin", parts)


def _ends(joint: ET.Element, links: dict[str, ET.Element]) -> tuple[str, str]:
    parent, child = (_attribute(joint, end, "link") or "" for end in ("parent", "child"))
    for link in (parent, child):
        if link not in links:
            raise InputError(f"joint {joint.get('name')!r} joins {link!r}, which is no link.")
    return parent, child


def _depths(children: _Children) -> dict[str, int]:
    """Return each link's count of joints from the root, if the links form one tree."""
    attached = Counter(child for each in children.values() for child in each)
    roots = [link for link in children if link not in attached]
    if len(roots) == 1 and max(attached.values()) == 1:
        depths = {roots[0]: 0}
        for link in _beyond(children, roots[0]):
            depths.update(dict.fromkeys(children[link], depths[link] + 1))
        if len(depths) == len(children):
            return depths
    names = ", ".join(roots) or "none"
    raise InputError(f"its links must form one tree, with one root and no loop. Roots: {names}.")


def _tip(children: _Children, link: str) -> str:
    """Follow the links beyond `link`, up to `tool0` or to a fork."""
    if "tool0" in _beyond(children, link):
        return "tool0"
    while len(children[link]) == 1:
        (link,) = children[link]
    return link


def _beyond(children: _Children, link: str) -> list[str]:
    """Return `link` and all the links that it carries."""
    beyond = [link]
    for member in beyond:
        beyond.extend(children[member])
    return beyond


def _leader(joint: ET.Element) -> str | None:
    """Return the joint that this one follows. With a multiplier of 0 it stands still."""
    try:
        follows = float(_attribute(joint, "mimic", "multiplier") or 1) != 0
    except ValueError:
        follows = True
    return _attribute(joint, "mimic", "joint") if follows else None


def _reduced_link(link: ET.Element) -> ET.Element:
    reduced = ET.Element("link", name=link.get("name", ""))
    if link.find("inertial") is None:
        return reduced
    (mass,) = _numbers(link, "inertial/mass", "value", [math.nan])
    tensor = {key: _numbers(link, "inertial/inertia", key, [math.nan])[0] for key in _TENSOR}
    if min(mass, tensor["ixx"], tensor["iyy"], tensor["izz"]) < 0:
        raise InputError(f"link {link.get('name')!r} has a negative mass or moment of inertia.")
    inertial = ET.SubElement(reduced, "inertial")
    inertial.append(_origin(link, "inertial/origin"))
    ET.SubElement(inertial, "mass", value=repr(mass))
    ET.SubElement(inertial, "inertia", {key: repr(value) for key, value in tensor.items()})
    return reduced


def _reduced_joint(joint: ET.Element, controlled: bool) -> ET.Element:
    # As a revolute joint, a continuous one keeps a single coordinate that never wraps.
    kind = "prismatic" if joint.get("type") == "prismatic" else "revolute"
    reduced = ET.Element("joint", name=joint.get("name", ""), type=kind if controlled else "fixed")
    for end in ("parent", "child"):
        ET.SubElement(reduced, end, link=_attribute(joint, end, "link") or "")
    reduced.append(_origin(joint, "origin"))
    if controlled:
        axis = _numbers(joint, "axis", "xyz", (1, 0, 0))
        length = math.hypot(*axis)
        if length == 0:
            raise InputError(f"the axis of joint {joint.get('name')!r} is zero. Give a direction.")
        ET.SubElement(reduced, "axis", xyz=_words([part / length for part in axis]))
        lower, upper = np.clip(_joint_figures(joint)[:2], -_NO_LIMIT, _NO_LIMIT).tolist()
        rates = dict.fromkeys(("effort", "velocity"), repr(_NO_LIMIT))
        ET.SubElement(reduced, "limit", rates, lower=repr(lower), upper=repr(upper))
    return reduced


def _joint_figures(joint: ET.Element) -> list[float]:
    """Return the four limits, the friction and the damping, as ArmDescription orders them."""
    lower, upper, velocity, effort = (
        _numbers(joint, "limit", key, [0.0])[0] for key in ("lower", "upper", "velocity", "effort")
    )
    # CAD exporters write zeros for limits that nobody filled in.
    if joint.get("type") == "continuous" or lower == upper == 0:
        lower, upper = -math.inf, math.inf
    if lower >= upper:
        raise InputError(
            f"joint {joint.get('name')!r} has the limits {lower:g} and {upper:g}, "
            "but lower must be below upper."
        )
    rates = [limit if limit > 0 else math.inf for limit in (velocity, effort)]
    losses = [_numbers(joint, "dynamics", key, [0.0])[0] for key in ("friction", "damping")]
    return [lower, upper, *rates, *losses]
