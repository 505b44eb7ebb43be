"""Builds MuJoCo's model of an arm's rigid bodies."""

import xml.etree.ElementTree as ET
from collections.abc import Mapping, Sequence
from copy import copy

import mujoco
import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arrays import Array
from qdob_ros.errors import InputError
from qdob_ros.robot.urdf import ArmDescription

PAYLOAD = "qdob_payload"
"""The name of the payload's body."""

NEGLIGIBLE = 1e-12
"""In kg and kg·m². MuJoCo refuses a moving body with none at all."""

_TOOL = "qdob_tool"
_TENSOR = (("ixx", "ixy", "ixz"), ("ixy", "iyy", "iyz"), ("ixz", "iyz", "izz"))
_LEAST_INERTIA = 1000 * NEGLIGIBLE  # kg·m²; a joint with less moves only what we have added
_SOFTNESS = 1e-3  # of MuJoCo's own, in friction and end stops

# MuJoCo's default solver finds accelerations, and derives the forces from them. Late 3.x versions
# leave an error there that rigid friction amplifies until a joint breaks loose. Before this
# version we take the PGS solver, which finds the forces themselves and gives the same motion.
_EXACT_NEWTON = (4, 2)


def compile_bodies(
    description: ArmDescription,
    mass_scale: float,
    payload: float = 0.0,
    *,
    rotor_inertia: ArrayLike = 0.0,
    tool_mass: float = 0.0,
    tool_center: Sequence[float] = (0.0, 0.0, 0.0),
    link_errors: Mapping[str, Array] | None = None,
) -> mujoco.MjModel:
    """Return the model, with masses and inertias `mass_scale` times the URDF's and no contacts.

    `payload` is a point mass in kg at the origin of the tool link, in a body of its own.
    `tool_mass` is one at `tool_center`, in m in that link's frame. `rotor_inertia` is in kg·m².
    None of these is scaled. `link_errors` are as in `Mechanics`.
    """
    robot = ET.fromstring(description.xml)
    for link in robot.iter("link"):
        if link_errors and (inertial := link.find("inertial")) is not None:
            _alter(inertial, link_errors[link.attrib["name"]])
    if tool_mass:
        _attach_mass(robot, _TOOL, description.tip, tool_mass / mass_scale, tool_center)
    if payload:
        _attach_mass(robot, PAYLOAD, description.tip, payload / mass_scale, (0.0, 0.0, 0.0))
    try:
        model = mujoco.MjModel.from_xml_string(_acceptable_to_mujoco(robot, fuse=not payload))
    except ValueError as error:
        raise InputError(f"MuJoCo cannot load the URDF: {' '.join(str(error).split())}") from None
    rotors = np.broadcast_to(rotor_inertia, len(description.joints))
    for joint, rotor in zip(description.joints, rotors, strict=True):
        model.joint(joint).armature[0] = rotor
        if model.joint(joint).M0[0] + rotor < _LEAST_INERTIA:
            raise InputError(
                f"The URDF cannot be simulated, as {joint} moves nothing with inertia. "
                "Its link needs a mass and an inertia in <inertial>, or the parameter file a "
                f"model.{joint}.rotor_inertia."
            )
    model.body_mass[:] *= mass_scale
    model.body_inertia[:] *= mass_scale
    return prepared(model)


def prepared(model: mujoco.MjModel) -> mujoco.MjModel:
    """Return `model`, set up for the simulated arm: with no contacts, and with rigid friction."""
    mujoco.mj_setConst(model, mujoco.MjData(model))
    model.opt.integrator = mujoco.mjtIntegrator.mjINT_EULER
    model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONTACT.value
    # MuJoCo's friction is soft and lets a loaded joint creep. These make it rigid: the time
    # constant is raised to the shortest that the step allows, which stops a joint in one step.
    model.dof_solref[:] = (1e-12, 1.0)
    model.dof_solimp[:, :2] = 0.9999
    model.dof_invweight0[:] *= _SOFTNESS
    if tuple(map(int, mujoco.mj_versionString().split(".")[:2])) < _EXACT_NEWTON:
        model.opt.solver = mujoco.mjtSolver.mjSOL_PGS
        model.opt.tolerance = 1e-20
        model.opt.iterations = 1000
    return model


class GravityTorque:
    """Works out the torques that carry the bodies. Arrays are in MuJoCo's order."""

    def __init__(self, model: mujoco.MjModel) -> None:
        self._model = copy(model)  # It keeps its gravity, also if the arm carries its own weight.
        self._resting = mujoco.MjData(self._model)
        self._position, self._torque = self._resting.qpos, np.zeros(model.nv)

    def at(self, position: Array) -> Array:
        """Return the torques in N·m at a pose in rad. The next call overwrites them."""
        self._position[:] = position
        mujoco.mj_kinematics(self._model, self._resting)
        mujoco.mj_comPos(self._model, self._resting)
        mujoco.mj_rne(self._model, self._resting, 0, self._torque)
        return self._torque


def apparent_inertia(model: mujoco.MjModel) -> Array:
    """Return the inertia in kg·m² of each joint at the zero pose, while the others are free."""
    return _SOFTNESS / model.dof_invweight0


def _alter(inertial: ET.Element, error: Array) -> None:
    for part in inertial:
        if part.tag == "origin":
            centre = np.array(part.attrib["xyz"].split(), float) + error[1:]
            part.set("xyz", " ".join(map(repr, centre.tolist())))
        else:
            part.attrib = {key: repr(float(error[0]) * float(x)) for key, x in part.attrib.items()}


def _attach_mass(
    robot: ET.Element, name: str, link: str, mass: float, center: Sequence[float]
) -> None:
    inertial = ET.SubElement(ET.SubElement(robot, "link", name=name), "inertial")
    ET.SubElement(inertial, "origin", xyz=" ".join(repr(float(part)) for part in center))
    ET.SubElement(inertial, "mass", value=repr(float(mass)))
    ET.SubElement(inertial, "inertia", {key: "0" for row in _TENSOR for key in row})
    joint = ET.SubElement(robot, "joint", name=name, type="fixed")
    ET.SubElement(joint, "parent", link=link)
    ET.SubElement(joint, "child", link=name)


def _acceptable_to_mujoco(robot: ET.Element, fuse: bool) -> str:
    """Give point masses and massless links, which are common in URDFs, a negligible inertia.

    With `fuse`, links that are fixed to each other become one body, which is faster.
    """
    for inertia in robot.iter("inertia"):
        tensor = np.array([[float(inertia.attrib[key]) for key in row] for row in _TENSOR])
        shortfall = max(0.0, NEGLIGIBLE - np.linalg.eigvalsh(tensor)[0])
        for axis in range(3):
            inertia.set(_TENSOR[axis][axis], repr(float(tensor[axis, axis] + shortfall)))
    bounds = dict.fromkeys(("boundmass", "boundinertia"), repr(NEGLIGIBLE))
    options = {"balanceinertia": "true", "fusestatic": str(fuse).lower()}
    ET.SubElement(ET.SubElement(robot, "mujoco"), "compiler", bounds | options)
    return ET.tostring(robot, encoding="unicode")
