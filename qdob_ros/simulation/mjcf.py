"""An arm whose true mechanics are those of a MuJoCo model, such as one of the Menagerie's."""

import xml.etree.ElementTree as ET
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mujoco
import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.errors import InputError
from qdob_ros.simulation.arm import SimulatedArm
from qdob_ros.simulation.bodies import NEGLIGIBLE, PAYLOAD, prepared
from qdob_ros.simulation.mechanics import GEARED_COUNTS, Mechanics

_KINDS = {int(mujoco.mjtJoint.mjJNT_HINGE): "hinge", int(mujoco.mjtJoint.mjJNT_SLIDE): "slide"}


class MjcfArm(SimulatedArm):
    """It has the model's bodies, and its joints' armature, friction, damping, springs and ranges.

    Its other joints are locked, and its actuators, tendons and contacts are left out.
    """

    def __init__(
        self,
        file: str,
        urdf: str | Path,
        joints: Sequence[str],
        position: ArrayLike | None,
        effort_rate: float = np.inf,
        **options: Any,
    ) -> None:
        """The drives' torque changes by at most `effort_rate` in N·m/s. The rest is the base's."""
        self._source = source = _loaded(file, joints)
        dofs = [source.joint(name).dofadr[0] for name in joints]
        mechanics = Mechanics(
            source.dof_armature[dofs],
            source.dof_frictionloss[dofs],
            source.dof_damping[dofs],
            np.zeros(len(joints)),
            encoder_counts=GEARED_COUNTS,
            effort_rate=effort_rate,
        )
        super().__init__(urdf, joints, position, mechanics=mechanics, **options)

    def _compile(self) -> mujoco.MjModel:
        source, root = self._source, ET.Element("mujoco")
        least = dict.fromkeys(("boundmass", "boundinertia"), repr(NEGLIGIBLE))
        ET.SubElement(root, "compiler", least, angle="radian")
        _add(root, "option", gravity=source.opt.gravity)
        bodies = [ET.SubElement(root, "worldbody")]
        for body in map(source.body, range(1, source.nbody)):
            bodies.append(_add(bodies[body.parentid[0]], "body", pos=body.pos, quat=body.quat))
            inertia = {"mass": body.mass, "diaginertia": body.inertia}
            _add(bodies[-1], "inertial", pos=body.ipos, quat=body.iquat, **inertia)
        for joint in sorted(map(source.joint, self.joints), key=lambda each: each.id):
            spring = {"stiffness": joint.stiffness, "springref": joint.qpos_spring}
            place = {"pos": joint.pos, "axis": joint.axis, "ref": joint.qpos0, "range": joint.range}
            element = _add(
                bodies[joint.bodyid[0]], "joint", armature=joint.armature, **place, **spring
            )
            limited = str(bool(joint.limited[0])).lower()
            element.attrib |= {
                "name": joint.name,
                "type": _KINDS[joint.type[0]],
                "limited": limited,
            }
        if self._payload:
            last = source.joint(self.joints[-1]).bodyid[0]
            sites = source.site_pos[source.site_bodyid == last]
            part = _add(bodies[last], "body", pos=sites[-1] if len(sites) else np.zeros(3))
            part.set("name", PAYLOAD)
            _add(part, "inertial", pos=np.zeros(3), mass=self._payload, diaginertia=np.zeros(3))
        return prepared(mujoco.MjModel.from_xml_string(ET.tostring(root, encoding="unicode")))


def _add(parent: ET.Element, tag: str, **numbers: ArrayLike) -> ET.Element:
    words = {key: " ".join(map(repr, np.ravel(x).tolist())) for key, x in numbers.items()}
    return ET.SubElement(parent, tag, words)


def _loaded(file: str, joints: Sequence[str]) -> mujoco.MjModel:
    if not (path := Path(file).expanduser()).is_file():
        raise InputError(f"The plant's model {file} is not a file. Give mjcf:FILE with its path.")
    try:
        model = mujoco.MjModel.from_xml_path(str(path))
    except (ValueError, mujoco.FatalError) as error:
        raise InputError(f"MuJoCo cannot load {file}: {' '.join(str(error).split())}") from None
    own = [each.name for each in map(model.joint, range(model.njnt)) if each.type[0] in _KINDS]
    if missing := [name for name in joints if name not in own]:
        raise InputError(
            f"{file} has no joint {', '.join(missing)}, only {', '.join(own) or 'none'}. Give its "
            "joints the names that the parameter file has."
        )
    return model
