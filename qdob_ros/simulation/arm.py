"""The simulated arm: MuJoCo's rigid bodies, with friction, ripple, encoders and a current loop."""

import math
from collections.abc import Sequence
from pathlib import Path

import mujoco
import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arrays import Array, within
from qdob_ros.errors import ParameterError
from qdob_ros.robot.urdf import read_urdf
from qdob_ros.simulation.bodies import PAYLOAD, GravityTorque, apparent_inertia, compile_bodies
from qdob_ros.simulation.mechanics import ENCODER_COUNTS, MASS_SCALE, Mechanics, rigid_mechanics
from qdob_ros.simulation.plant import CURRENT_LAG, Plant
from qdob_ros.simulation.unrest import Unrest
from qdob_ros.simulation.wall import Wall

ENCODER_STEP = 2 * math.pi / ENCODER_COUNTS
"""One count of the stand-in's encoders, in rad."""

MAX_STEP = 0.002
"""Longest integration step, in s. One step then covers a sample at 500 Hz."""

_AT_REST = 1e-4  # rad/s; below this a joint sticks, as the solver never leaves exactly zero
_IMMOVABLE = 1e9  # N·m of friction on a blocked joint, which no drive overcomes

# MuJoCo's solref and solimp for a support: critically damped at 200 rad/s. A contact that is undone
# in one step throws a resting load off again, and so shakes the arm with no torque at all.
_RESTING_CONTACT = ((-120.0, -1.2), 0.003)
_HARDER = 5.0  # times that frequency for a rigid obstacle, which takes as many more steps


class SimulatedArm(Plant):
    """An arm built from a URDF, at rest at `position`. Arrays are in the order of `joints`.

    The URDF's other joints are locked at 0, its position limits are end stops, and its effort
    limits saturate the drives. `max_step` is the longest integration step, in s. A `weightless`
    arm carries its own weight, exactly, but not that of `set_payload`. With no `mechanics`, they
    are the rigid plant's, with this `mass_scale`.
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
        mechanics: Mechanics | None = None,
    ) -> None:
        if not 0 < max_step < math.inf:
            raise ParameterError(f"max_step is {max_step}, but must be above 0.")
        description = read_urdf(urdf, joints)
        self.mechanics = mechanics = mechanics or rigid_mechanics(description, mass_scale)
        """The true values, for tests and benchmarks."""

        mechanics.check(len(description.joints))
        super().__init__(description, mechanics.encoder_counts)
        self.rotor_inertia = np.array(mechanics.rotor_inertia, float)
        self.stamp_jitter = mechanics.stamp_jitter
        self._weightless, self._payload, self._declared = weightless, 0.0, 0.0
        self._model = self._compile()
        self._max_step = max_step
        self._to_ours = np.array([self._model.joint(name).dofadr[0] for name in self.joints])
        self._to_tree = np.argsort(self._to_ours)

        self.coulomb_friction = np.array(mechanics.coulomb_friction, float)
        """In N·m, on a joint that carries no weight."""

        # From here on, arrays are in MuJoCo's order.
        self._sliding = self.coulomb_friction[self._to_tree]
        self._ripple = np.asarray(mechanics.ripple)[self._to_tree]
        self._ripple_rate = (mechanics.ripple_waves * (2 * math.pi / self.turn))[self._to_tree]
        self._limit = self.description.effort_limit[self._to_tree]
        self._damping = np.asarray(mechanics.viscous_friction)[self._to_tree]
        root = mechanics.root_friction
        self._root_friction = np.asarray(root)[self._to_tree] if np.any(root) else None
        seed = mechanics.unrest_seed
        self._unrest = None if seed is None else Unrest(self._sliding, seed)
        self._command = self._wanted = np.zeros(len(self.joints))
        self._current = np.zeros(len(self.joints))
        self._position = self._checked_start(position)[self._to_tree]
        self._torque_factor: Array | None = None
        self._walls: tuple[Wall, ...] = ()
        self._take_up_model(np.zeros(len(self.joints)))

    @property
    def position(self) -> Array:
        """The true angles, in rad."""
        return self._position[self._to_ours]

    @property
    def encoder_position(self) -> Array:
        """The angles that the encoders report, in rad."""
        return np.rint(self._position[self._to_ours] / self.encoder_step) * self.encoder_step

    @property
    def velocity(self) -> Array:
        """The true velocities, in rad/s."""
        return self._velocity[self._to_ours]

    @property
    def encoder_velocity(self) -> Array:
        """The true velocities, in rad/s, as the encoders sit on the links."""
        return self._velocity[self._to_ours]

    @property
    def effort(self) -> Array:
        """The torques that the drives report, in N·m."""
        return self._current[self._to_ours]

    def weight(self) -> Array:
        """Return the torques in N·m with which gravity turns the joints now. Slow."""
        resting = mujoco.MjData(self._model)
        resting.qpos[:], resting.xfrc_applied[:] = self._position, self._data.xfrc_applied
        mujoco.mj_forward(self._model, resting)
        return np.array(resting.qfrc_smooth[self._to_ours])

    def drive(self, effort: ArrayLike) -> None:
        """Give the drives a torque command in N·m, which they keep until the next."""
        command = self.checked(effort, "The effort command")[self._to_tree]
        self._wanted = np.minimum(np.maximum(command, -self._limit), self._limit)
        if self.mechanics.effort_rate == math.inf:
            self._command = self._wanted

    def halt(self) -> None:
        """Take all velocity away at once."""
        self._velocity[:] = 0

    def block(self, joint: str) -> None:
        """Stop a joint dead where it is, until it is released."""
        self._sliding[self._index(joint)] = _IMMOVABLE

    def release(self, joint: str) -> None:
        """Let a blocked joint move again."""
        self._sliding[self._index(joint)] = self.coulomb_friction[self.column(joint)]

    def set_torque_factor(self, factor: Array) -> None:
        """Make each motor's true torque `factor` times what its drive reports."""
        self._torque_factor = None if np.all(factor == 1) else factor[self._to_tree]

    def set_payload(self, mass: float) -> None:
        """Carry a point mass in kg at the tool link, in place of the last."""
        if mass != self._payload:
            self._payload = mass
            self._model = self._compile()
            self._take_up_model(self._velocity.copy())

    def declare_payload(self, mass: float) -> None:
        """Have a `weightless` arm carry this much of a payload too, in kg, as its driver would."""
        self._declared = mass
        self._model = self._compile()
        self._take_up_model(self._velocity.copy())

    def set_walls(self, walls: tuple[Wall, ...]) -> None:
        """Put these obstacles in place of the last. A rigid one is an end stop that has moved."""
        model, self._walls = self._model, walls
        model.jnt_range[:], model.jnt_solref[:], model.jnt_solimp[:] = self._end_stops
        self._longest_step = self._max_step
        self._elastic_walls: list[tuple[Wall, int, float]] = []
        for wall in walls:
            index = int(self._to_ours[wall.column])
            inertia = float(apparent_inertia(model)[index])
            if wall.is_rigid(inertia):
                end, nearer = (1, min) if wall.side > 0 else (0, max)
                model.jnt_range[index, end] = nearer(model.jnt_range[index, end], wall.position)
                model.jnt_solimp[index] = model.dof_solimp[index]
                model.jnt_solref[index], model.jnt_solimp[index, :2] = _RESTING_CONTACT
                if not wall.is_support:
                    model.jnt_solref[index] *= _HARDER**2, _HARDER
                    self._longest_step = min(self._longest_step, MAX_STEP / _HARDER)
            else:
                self._elastic_walls.append((wall, index, inertia))
                self._longest_step = min(self._longest_step, wall.longest_step(inertia))

    def advance(self, duration: float) -> None:
        """Let `duration` seconds pass."""
        if duration <= 0:
            return
        springs = [each for each in self.springs if each.is_near(self.position, duration)]
        longest = min([self._longest_step, *(each.longest_step for each in springs)])
        count = max(1, math.ceil(duration / longest - 1e-9))
        self._options.timestep = step = duration / count
        if self._command is not self._wanted:
            most = np.array(self.mechanics.effort_rate * duration)
            self._command = self._command + within(self._wanted - self._command, most)
        left = math.exp(-step / CURRENT_LAG)
        mean_left = -math.expm1(-step / CURRENT_LAG) * CURRENT_LAG / step
        torque, factor = self._command, self._torque_factor
        if factor is not None:
            torque = factor * torque
        steady = torque + np.asarray(self.external_effort)[self._to_tree]
        lag_share = mean_left if factor is None else mean_left * factor
        midpoint, velocity = self._midpoint, self._velocity
        for _ in range(count):
            # MuJoCo's Euler step moves with the new velocity, a phase lead of half a step that
            # would flatter every controller. Moving half a step before it and taking half a step
            # back after it gives the leapfrog method, which is exact under a constant torque.
            np.add(self._position, step / 2 * velocity, out=midpoint)
            lag = self._current - self._command
            ripple = self._ripple * np.sin(self._ripple_rate * midpoint)
            np.add(steady + lag_share * lag, ripple, out=self._applied)
            for wall, index, inertia in self._elastic_walls:
                self._applied[index] += wall.torque(midpoint[index], velocity[index], inertia)
            for spring in springs:
                self._applied += spring.torque(midpoint[self._to_ours])[self._to_tree]
            self._rub(step)
            mujoco.mj_step(self._model, self._data)
            self._position = midpoint - step / 2 * velocity
            self._current = self._command + left * lag

    def _rub(self, step: float) -> None:
        """Set the friction for the next `step`, in s, and add the noise that comes with it."""
        mechanics, sliding = self.mechanics, self._sliding
        if self._gravity is not None:
            sliding = sliding + mechanics.friction_by_weight * abs(self._gravity.at(self._midpoint))
        if self._root_friction is not None:
            sliding = sliding + self._root_friction * np.sqrt(abs(self._velocity))
        if self._unrest is not None:
            factor, noise = self._unrest.step(step)
            sliding = factor * sliding
            np.multiply(factor, self._damping, out=self._viscous)
            self._applied += noise
        at_rest = abs(self._velocity) < _AT_REST
        self._friction[:] = np.where(at_rest, mechanics.breakaway * sliding, sliding)

    def _compile(self) -> mujoco.MjModel:
        return compile_bodies(
            self.description,
            self.mechanics.mass_scale,
            self._payload,
            rotor_inertia=self.rotor_inertia,
            tool_mass=self.mechanics.payload_mass,
            tool_center=self.mechanics.payload_center,
            link_errors=self.mechanics.link_errors,
        )

    def _take_up_model(self, velocity: Array) -> None:
        """Go on with newly compiled bodies."""
        model = self._model
        self._data = data = mujoco.MjData(model)
        self._gravity = GravityTorque(model) if self.mechanics.friction_by_weight else None
        if self._weightless:
            if self._payload:
                unknown = self._payload - self._declared
                data.xfrc_applied[model.body(PAYLOAD).id, :3] = unknown * model.opt.gravity
            model.opt.gravity[:] = 0
        model.dof_damping[:] = self._damping
        data.qvel[:] = velocity
        # Looking up one of MuJoCo's views costs as much as an array operation, so they are kept.
        self._options, self._friction = model.opt, model.dof_frictionloss
        self._viscous = model.dof_damping
        self._midpoint, self._velocity, self._applied = data.qpos, data.qvel, data.qfrc_applied
        self._end_stops = model.jnt_range.copy(), model.jnt_solref.copy(), model.jnt_solimp.copy()
        self.set_walls(self._walls)

    def _index(self, joint: str) -> int:
        return int(self._to_ours[self.column(joint)])
