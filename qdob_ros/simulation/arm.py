"""The simulated arm: MuJoCo's rigid bodies, with friction, ripple, encoders and a current loop."""

import math
from collections.abc import Sequence
from pathlib import Path

import mujoco
import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arrays import Array
from qdob_ros.errors import ParameterError
from qdob_ros.robot.urdf import read_urdf
from qdob_ros.simulation.bodies import compile_bodies
from qdob_ros.simulation.friction import BREAKAWAY, RIPPLE, RIPPLE_WAVES, VISCOUS, coulomb_friction

ENCODER_STEP = 2 * math.pi / 500_000
"""One count, in rad."""

CURRENT_LAG = 0.3e-3
"""Time constant of the current loop, in s."""

MAX_STEP = 0.002
"""Longest integration step, in s. One step then covers a sample at 500 Hz."""

MASS_SCALE = 1.12
"""True masses and inertias over the URDF's. All err the same way, so no errors cancel."""

_AT_REST = 1e-4  # rad/s; below this a joint sticks, as the solver never leaves exactly zero
_IMMOVABLE = 1e9  # N·m of friction on a blocked joint, which no drive overcomes


class SimulatedArm:
    """An arm built from a URDF, at rest at `position`. Arrays are in the order of `joints`.

    The URDF's other joints are locked at 0, its position limits are end stops, and its effort
    limits saturate the drives. `max_step` is the longest integration step, in s. A `weightless`
    arm carries its own weight, exactly.
    """

    def __init__(
        self,
        urdf: str | Path,
        joints: Sequence[str],
        position: ArrayLike | None = None,
        *,
        mass_scale: float = MASS_SCALE,
        max_step: float = MAX_STEP,
        weightless: bool = False,
    ) -> None:
        for name, value in (("mass_scale", mass_scale), ("max_step", max_step)):
            if not 0 < value < math.inf:
                raise ParameterError(f"{name} is {value}, but must be above 0.")
        self.description = read_urdf(urdf, joints)
        self.joints = self.description.joints
        self._model = compile_bodies(self.description, mass_scale)
        self._model.opt.gravity[:] *= not weightless
        self._data = mujoco.MjData(self._model)
        self._max_step = max_step
        self._to_ours = np.array([self._model.joint(name).dofadr[0] for name in self.joints])
        self._to_tree = np.argsort(self._to_ours)

        self.coulomb_friction = coulomb_friction(
            self.description, self._model.dof_M0[self._to_ours]
        )
        """In N·m."""

        self.external_effort = np.zeros(len(self.joints))
        """Torque from outside in N·m, such as a push. Set it or its elements at any time."""

        # From here on, arrays are in MuJoCo's order. Looking up one of its views costs as much
        # as an array operation, so they are kept.
        self._sliding = self.coulomb_friction[self._to_tree]
        self._sticking = BREAKAWAY * self._sliding
        self._ripple = RIPPLE * self._sliding
        self._limit = self.description.effort_limit[self._to_tree]
        self._model.dof_damping[:] = np.maximum(
            VISCOUS * self._sliding, self.description.damping[self._to_tree]
        )
        self._options, self._friction = self._model.opt, self._model.dof_frictionloss
        self._midpoint, self._velocity = self._data.qpos, self._data.qvel
        self._applied = self._data.qfrc_applied
        self._command = np.zeros(len(self.joints))
        self._current = np.zeros(len(self.joints))
        self._position = np.zeros(len(self.joints))
        if position is not None:
            self._position = self.checked(position, "The start position")[self._to_tree]
        self._refuse_start_beyond_stops()

    @property
    def position(self) -> Array:
        """The true angles, in rad."""
        return self._position[self._to_ours]

    @property
    def encoder_position(self) -> Array:
        """The angles that the encoders report, in rad."""
        return np.rint(self._position[self._to_ours] / ENCODER_STEP) * ENCODER_STEP

    @property
    def velocity(self) -> Array:
        """The true velocities, in rad/s."""
        return self._velocity[self._to_ours]

    @property
    def effort(self) -> Array:
        """The torques that the motors give now, in N·m."""
        return self._current[self._to_ours]

    def drive(self, effort: ArrayLike) -> None:
        """Give the drives a torque command in N·m, which they keep until the next."""
        command = self.checked(effort, "The effort command")[self._to_tree]
        self._command = np.minimum(np.maximum(command, -self._limit), self._limit)

    def block(self, joint: str) -> None:
        """Stop a joint dead where it is, until it is released."""
        index = self._index(joint)
        self._sliding[index] = self._sticking[index] = _IMMOVABLE

    def release(self, joint: str) -> None:
        """Let a blocked joint move again."""
        index = self._index(joint)
        self._sliding[index] = self.coulomb_friction[self._to_tree[index]]
        self._sticking[index] = BREAKAWAY * self._sliding[index]

    def advance(self, duration: float) -> None:
        """Let `duration` seconds pass."""
        if duration <= 0:
            return
        count = max(1, math.ceil(duration / self._max_step - 1e-9))
        self._options.timestep = step = duration / count
        left = math.exp(-step / CURRENT_LAG)
        mean_left = -math.expm1(-step / CURRENT_LAG) * CURRENT_LAG / step
        steady = self._command + np.asarray(self.external_effort)[self._to_tree]
        midpoint, velocity = self._midpoint, self._velocity
        for _ in range(count):
            # MuJoCo's Euler step moves with the new velocity, a phase lead of half a step that
            # would flatter every controller. Moving half a step before it and taking half a step
            # back after it gives the leapfrog method, which is exact under a constant torque.
            np.add(self._position, step / 2 * velocity, out=midpoint)
            lag = self._current - self._command
            ripple = self._ripple * np.sin(RIPPLE_WAVES * midpoint)
            np.add(steady + mean_left * lag, ripple, out=self._applied)
            self._friction[:] = np.where(abs(velocity) < _AT_REST, self._sticking, self._sliding)
            mujoco.mj_step(self._model, self._data)
            self._position = midpoint - step / 2 * velocity
            self._current = self._command + left * lag

    def checked(self, values: ArrayLike, subject: str) -> Array:
        """Return a copy of `values`, or raise unless they are one finite number for each joint."""
        array = np.array(values, dtype=float)
        if array.shape != self._to_tree.shape or not math.isfinite(sum(array.tolist())):
            raise ParameterError(
                f"{subject} is {array.tolist()}, but must be {len(self.joints)} finite numbers."
            )
        return array

    def _index(self, joint: str) -> int:
        if joint not in self.joints:
            raise ParameterError(f"The arm has no joint {joint!r}, only {', '.join(self.joints)}.")
        return int(self._to_ours[self.joints.index(joint)])

    def _refuse_start_beyond_stops(self) -> None:
        stops = self.description.lower, self.description.upper
        for joint, angle, lower, upper in zip(self.joints, self.position, *stops, strict=True):
            if not lower <= angle <= upper:
                raise ParameterError(
                    f"{joint} would start at {angle:.4g} rad, but its end stops are at "
                    f"{lower:.4g} and {upper:.4g}. Give a start position between them."
                )
