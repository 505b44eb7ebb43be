"""The rigid-body model of an arm, from its URDF."""

from collections.abc import Sequence
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np
import pinocchio
from numpy.typing import ArrayLike

from qdob_ros.arrays import Array
from qdob_ros.errors import InputError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.robot.urdf import read_urdf

_NOT_NOTHING = 1e-12  # kg; Pinocchio divides a first moment by the mass


class RobotModel:
    """Dynamics and kinematics of the controlled joints. Every array is in the order of `joints`.

    `urdf` is a path, a `package://qdob_ros/config/` URL or the text of a URDF. Its other joints
    are locked at 0, with their links' masses kept. Gravity points along −z of the root link.
    `end_effector` names a link; by default it is the tip of the chain.
    """

    def __init__(
        self, urdf: str | Path, joints: Sequence[str], end_effector: str | None = None
    ) -> None:
        self.description = description = read_urdf(urdf, joints)
        self.joints = description.joints
        self.lower, self.upper = description.lower, description.upper
        self.velocity_limit = description.velocity_limit
        self.effort_limit = description.effort_limit
        self.continuous = description.continuous
        self.prismatic = description.prismatic
        self.is_stand_in = description.is_stand_in
        self.end_effector = end_effector or description.tip
        self._rotor_inertia = np.zeros(len(self.joints))
        self._payload = 0.0, np.zeros(3)

        self._build()
        self._frame(None)
        self._joint_ids = [self._model.getJointId(name) for name in self.joints]
        self._to_ours = np.array([self._model.joints[each].idx_v for each in self._joint_ids])
        self._to_tree = np.argsort(self._to_ours)
        # Pinocchio fills in only that half of a mass matrix, and in its own order.
        self._upper_half = tuple(
            f.outer(self._to_ours, self._to_ours) for f in (np.minimum, np.maximum)
        )
        self._in_order = self._to_ours.tolist() == sorted(self._to_ours.tolist())

    @classmethod
    def of(cls, config: ControllerConfig) -> "RobotModel":
        """Return the model of the arm in `config`: its `urdf`, its rotors and its payload."""
        return cls(config.urdf, config.joints).completed(config)

    def completed(self, config: ControllerConfig) -> "RobotModel":
        """Return a copy with the rotors and the payload of `config`, in place of any earlier."""
        twin = copy(self)
        twin._rotor_inertia = config.model.rotor_inertia
        twin._payload = config.payload.mass, config.payload.center.sum(axis=0)
        twin._build()
        return twin

    def __getstate__(self) -> dict[str, Any]:
        # Pinocchio's objects take ten times as long to pickle as to build.
        return {**vars(self), "_model": None, "_data": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._build()

    def gravity(self, position: ArrayLike) -> Array:
        """Return the efforts that hold the arm still, in N·m."""
        efforts: Array = pinocchio.computeGeneralizedGravity(
            self._model, self._data, self._tree(position)
        )
        return efforts if self._in_order else efforts[self._to_ours]

    def inverse_dynamics(
        self, position: ArrayLike, velocity: ArrayLike, acceleration: ArrayLike
    ) -> Array:
        """Return the efforts that a frictionless arm needs for a motion, gravity included."""
        motion: Any = position, velocity, acceleration
        try:
            # A sample needs this twice, and its arrays are nearly always fit for Pinocchio.
            if not self._in_order:
                raise TypeError
            efforts: Array = pinocchio.rnea(self._model, self._data, *motion)
        except (TypeError, ValueError):
            efforts = pinocchio.rnea(self._model, self._data, *map(self._tree, motion))
            efforts = efforts[self._to_ours]
        return efforts + self._rotor_inertia * motion[2]

    def mass_matrix(self, position: ArrayLike) -> Array:
        """Return the joint-space inertia matrix, in kg·m²."""
        upper = np.atleast_2d(pinocchio.crba(self._model, self._data, self._tree(position)))
        mass = upper[self._upper_half]
        mass.flat[:: len(mass) + 1] += self._rotor_inertia
        return np.asarray(mass)

    def mass_matrices(self, position: ArrayLike) -> Array:
        """Return what each moving body adds to `mass_matrix`, as bodies by joints by joints."""
        pose, count = self._tree(position), len(self.joints)
        bodies = [self._model.inertias[1 + index].toDynamicParameters() for index in range(count)]
        regressors = [
            pinocchio.computeJointTorqueRegressor(
                self._model, self._data, pose, 0 * pose, each
            ).copy()
            for each in np.eye(count + 1, count, -1)
        ]
        efforts = np.einsum("ajbp,bp->bja", np.reshape(regressors, (-1, count, count, 10)), bodies)
        return np.asarray(
            (efforts[..., 1:] - efforts[..., :1])[:, self._to_ours][..., self._to_ours]
        )

    def link_parameters(self) -> Array:
        """Return the mass, first moment and inertia of what each joint moves: ten numbers each."""
        return np.array([self._model.inertias[at].toDynamicParameters() for at in self._joint_ids])

    def payload_parameters(self) -> Array:
        """Return what a payload's mass and first moment each add to `link_parameters`."""
        joint, placement = self._tool()
        points = self._payload[1] + 1e-4 * np.eye(4, 3, -1)
        masses = (placement.act(pinocchio.Inertia(1.0, x, np.zeros((3, 3)))) for x in points)
        added = np.transpose([each.toDynamicParameters() for each in masses])
        added[:, 1:] = (added[:, 1:] - added[:, :1]) / 1e-4
        return np.multiply.outer(np.equal(self._joint_ids, joint), added)

    def regressor(self, position: Array, velocity: Array, acceleration: Array) -> Array:
        """Return what each of `link_parameters` adds to each effort, as (efforts, joints, 10)."""
        motion = map(self._tree, (position, velocity, acceleration))
        terms = pinocchio.computeJointTorqueRegressor(self._model, self._data, *motion)
        terms = np.array(terms).reshape(len(position), -1, 10)
        return terms if self._in_order else terms[self._to_ours][:, self._to_ours]

    def with_links(self, links: Array, rotor_inertia: Array) -> "RobotModel":
        """Return a copy with other `link_parameters` and rotors. It is quick, but not to pickle."""
        twin = object.__new__(RobotModel)
        vars(twin).update(vars(self), _model=self._model.copy(), _rotor_inertia=rotor_inertia)
        for at, link in zip(self._joint_ids, links + _NOT_NOTHING * (links == 0), strict=True):
            twin._model.inertias[at] = pinocchio.Inertia.FromDynamicParameters(link)
        return twin

    def pose(self, position: ArrayLike, link: str | None = None) -> Array:
        """Return x, y, z in m and roll, pitch, yaw in rad of the end effector or another link."""
        translation, rotation = self.placement(position, link)
        return np.concatenate([translation, pinocchio.rpy.matrixToRpy(rotation)])

    def placement(self, position: ArrayLike, link: str | None = None) -> tuple[Array, Array]:
        """Return the translation and the rotation matrix of the end effector or another link."""
        pinocchio.forwardKinematics(self._model, self._data, self._tree(position))
        placement = pinocchio.updateFramePlacement(self._model, self._data, self._frame(link))
        return placement.translation.copy(), placement.rotation.copy()

    def jacobian(self, position: ArrayLike, link: str | None = None) -> Array:
        """Return the map from joint velocities to linear and angular velocity, in base axes."""
        jacobian = pinocchio.computeFrameJacobian(
            self._model,
            self._data,
            self._tree(position),
            self._frame(link),
            pinocchio.LOCAL_WORLD_ALIGNED,
        )
        return jacobian.reshape(6, -1)[:, self._to_ours]

    def levers(self, position: ArrayLike) -> Array:
        """Return the linear Jacobians of each joint's origin, and last of the tool, in base axes.

        They are points by x, y, z by joints, and turn a force in N at that point into efforts.
        """
        model, data, axes = self._model, self._data, pinocchio.LOCAL_WORLD_ALIGNED
        pinocchio.computeJointJacobians(model, data, self._tree(position))
        jacobians = [pinocchio.getJointJacobian(model, data, at, axes) for at in self._joint_ids]
        jacobians.append(pinocchio.getFrameJacobian(model, data, self._frame(None), axes))
        return np.reshape(jacobians, (len(jacobians), 6, -1))[:, :3, self._to_ours]

    def link_of(self, joint: str) -> str:
        """Return the link that `joint` moves, whose origin is the joint's."""
        frames, own = self._model.frames, self._model.getFrameId(joint, pinocchio.FrameType.JOINT)
        return str(frames[own + 1].name)

    def _build(self) -> None:
        self._model = pinocchio.buildModelFromXML(self.description.xml)
        mass, center = self._payload
        if mass:
            joint, placement = self._tool()
            point = pinocchio.Inertia(mass, center, np.zeros((3, 3)))
            self._model.appendBodyToJoint(joint, point, placement)
        self._data = self._model.createData()

    def _tool(self) -> tuple[int, Any]:
        """Return the joint that carries the tool link, and where on it that is."""
        tool = self._model.frames[self._frame(self.description.tip)]
        # Pinocchio 2 has only the older name.
        return tool.parentJoint if hasattr(tool, "parentJoint") else tool.parent, tool.placement

    def _tree(self, values: ArrayLike) -> Array:
        array = np.ascontiguousarray(values, float)
        if array.shape != self._to_tree.shape:
            raise InputError(f"The model has {len(self.joints)} joints, but got {array.shape}.")
        return array if self._in_order else array[self._to_tree]

    def _frame(self, link: str | None) -> int:
        name = link or self.end_effector
        if name not in self.description.links:
            raise InputError(
                f"The URDF has no link named {name!r}. It has: {', '.join(self.description.links)}."
            )
        return self._model.getFrameId(name, pinocchio.FrameType.BODY)
