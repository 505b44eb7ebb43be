"""The planes that an arm is mounted on, and how far its links are from them.

As a rule, the plane is the xy plane of the link that the first revolute joint stands on. If that
link is a root without a mass, or is far away, it is that of the joint's own frame. It faces the way
in which the arm stands off from it, or the other way if the arm can only stay behind it, and so
hangs. It moves with a rail or a lift, whose own plane counts too. Under a tilted or upright plane,
the root link's counts as the floor.

The points that are checked are each moving link's frame and centre of mass. A last link is taken to
reach twice as far as its centre of mass.
"""

import xml.etree.ElementTree as ET
from dataclasses import dataclass, replace

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.design.poses import spread_poses
from qdob_ros.design.start.joints import joint_links, joint_paths
from qdob_ros.robot.model import RobotModel

_LONGEST_PEDESTAL = 0.5  # of the arm's length; a joint farther from its base is placed in a room
_ROUNDING = 1e-3  # m, or of a unit vector; URDFs give π with as few as three decimals
_TRIED_POSES = 100  # from all over the ranges, to see which side of a plane the arm can be on
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class Mounting:
    """A plane that is fixed to `link`. The arm is on the side that `normal` points to."""

    name: str
    """As a message calls it."""

    joint: str
    """The first joint that must keep to the arm's side of it."""

    link: str

    origin: Array
    """A point of it in the link's frame, in m."""

    normal: Array


class Skeleton:
    """Points that stand for an arm: the frames and the centres of mass of the links that move."""

    def __init__(self, model: RobotModel) -> None:
        self._model, self._zero = model, np.zeros(len(model.joints))
        robot = ET.fromstring(model.description.xml)
        self._ends = joint_links(model.description)
        (self._root,) = set(model.description.links) - {x for _, x in self._ends.values()}
        self._centres = {
            link.attrib["name"]: _vector(link, "inertial/origin")
            for link in robot.iter("link")
            if any(float(mass.attrib["value"]) for mass in link.iter("mass"))
        }
        self._axes = {joint.attrib["name"]: _vector(joint, "axis") for joint in robot.iter("joint")}
        paths = joint_paths(model.description)
        self._joints = sorted(model.joints, key=lambda joint: len(paths[joint]))
        self._parts = {self._ends[joint][1]: self._rigid_part(joint) for joint in self._joints}

        self.owners = [name for names, _ in self._parts.values() for name in names]
        """The link of each point."""

        self.spine = [self.owners.index(link) for link in self._parts]
        """The indices of the points that lead along the arm: its joints, and then its tool."""
        if model.end_effector in self.owners:
            self.spine.append(len(self.owners) - 1 - self.owners[::-1].index(model.end_effector))

        steps = np.diff(self.points(self._zero)[self.spine], axis=0)
        self.length = float(np.linalg.norm(steps, axis=1).sum())
        """From the first joint to the tool, in m."""

        self.mountings = self._mountings()

    def points(self, pose: Array) -> Array:
        """Return the points as rows, in m in the root link's frame."""
        rows = []
        for link, (_, local) in self._parts.items():
            translation, rotation = self._model.placement(pose, link)
            rows.append(translation + local @ rotation.T)
        return np.vstack(rows)

    def heights(self, pose: Array, points: Array) -> Array:
        """Return how far the `points` of a `pose` are above each mounting, in m.

        A rail is not on the plane that it carries, so its own points count as infinitely high.
        """
        rows = []
        for mounting in self.mountings:
            origin, normal = self.plane(mounting, pose)
            rows.append((points - origin) @ normal)
            rows[-1][: self.spine[self._joints.index(mounting.joint)]] = np.inf
        return np.array(rows)

    def plane(self, mounting: Mounting, pose: Array) -> tuple[Array, Array]:
        """Return a point of the plane in m and its normal, in the root link's frame."""
        translation, rotation = self._model.placement(pose, mounting.link)
        return translation + rotation @ mounting.origin, rotation @ mounting.normal

    def _rigid_part(self, joint: str) -> tuple[list[str], Array]:
        """Return the points that move with a joint's link: their links, and their places in it."""
        links = [self._ends[joint][1]]
        for link in links:
            links += [
                child
                for name, (parent, child) in self._ends.items()
                if parent == link and name not in self._model.joints
            ]
        parents = {parent for parent, _ in self._ends.values()}
        names, points = [], []
        for link in links:
            offset, rotation = self._relative(link, links[0])
            own = [np.zeros(3)]
            if link in self._centres:
                # Nothing marks the far end of a last link. It is about twice as far as its centre.
                own += [self._centres[link], *[2 * self._centres[link]] * (link not in parents)]
            names += [link] * len(own)
            points += [offset + rotation @ point for point in own]
        return names, np.array(points)

    def _mountings(self) -> list[Mounting]:
        """Return the plane under the first joint that turns, then those of a rail and the floor."""
        slides = dict(zip(self._model.joints, self._model.prismatic, strict=True))
        first = self._joints[0]
        turning = next((joint for joint in self._joints if not slides[joint]), first)
        found = [self._mounting(x, slides[x]) for x in dict.fromkeys((turning, first))]
        found[0] = self._facing_the_arm(found[0])
        origin, facing = self.plane(found[0], self._zero)
        if origin[2] > _ROUNDING and facing[2] < 1 - _ROUNDING:
            found.append(
                Mounting(f"the xy plane of {self._root}", first, self._root, np.zeros(3), _UP)
            )
        # The room is on the side that the arm faces. So a plane that it hangs from does not count.
        return [x for x in found if self.plane(x, self._zero)[1] @ facing > -_ROUNDING]

    def _facing_the_arm(self, mounting: Mounting) -> Mounting:
        """Turn a plane round if the arm cannot get in front of it, but can keep behind it."""
        first, sides = self.spine[self._joints.index(mounting.joint)], []
        for pose in spread_poses(self._model)[:_TRIED_POSES]:
            origin, normal = self.plane(mounting, pose)
            sides.append((self.points(pose)[first:] - origin) @ normal)
        front, behind = (
            np.any(np.min(way * np.array(sides), axis=1) > -_ROUNDING) for way in (1, -1)
        )
        return replace(mounting, normal=-mounting.normal) if behind and not front else mounting

    def _mounting(self, joint: str, slides: bool) -> Mounting:
        """Return the plane under a joint. As a rule that is the xy plane of its base link."""
        (base, link), name = self._ends[joint], f"the plane that {joint} is mounted on"
        offset, rotation = self._relative(link, base)
        origin, normal = np.zeros(3), _UP
        # A link that is far away, or a root without a mass, may be just a frame of the room.
        far = np.linalg.norm(offset) > _LONGEST_PEDESTAL * self.length
        if far or (base == self._root and base not in self._centres):
            origin, normal = offset, rotation[:, 2]
        if slides:
            return Mounting(name, joint, base, origin, normal)
        # What stands off along the joint's axis shows the way up, however the frames are turned:
        # the joint itself on a pedestal, or else the next one.
        axis = rotation @ self._axes[joint]
        following = self._joints[self._joints.index(joint) + 1 :][:1]
        steps = [offset] * (not far)
        steps += [self._relative(self._ends[x][1], base)[0] - origin for x in following]
        for step in steps:
            along = float(step @ axis)
            if np.linalg.norm(step - along * axis) < _ROUNDING < abs(along):
                return Mounting(name, joint, base, origin, np.sign(along) * axis)
        return Mounting(name, joint, base, origin, normal)

    def _relative(self, link: str, frame: str) -> tuple[Array, Array]:
        """Return the translation in m and the rotation of `link` in `frame`, at the zero pose."""
        (place, turn), (origin, axes) = (
            self._model.placement(self._zero, x) for x in (link, frame)
        )
        return (place - origin) @ axes, axes.T @ turn


def _vector(owner: ET.Element, path: str) -> Array:
    element = owner.find(path)
    return np.zeros(3) if element is None else np.array(element.attrib["xyz"].split(), float)
