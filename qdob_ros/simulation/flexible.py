"""The flexible plant: a motor and a link on a spring, with backlash and friction."""

import math
import xml.etree.ElementTree as ET
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arrays import Array
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import ParameterError
from qdob_ros.parameters.shipped import resolve_path
from qdob_ros.robot.motion import load_motion
from qdob_ros.robot.urdf import read_urdf
from qdob_ros.simulation.plant import CURRENT_LAG, Plant
from qdob_ros.simulation.wall import Wall

FLEXIBLE_CONFIG = "package://qdob_ros/config/flexible_joint.yaml"
FLEXIBLE_MOTION = "package://qdob_ros/config/motions/flexible_joint.yaml"
FLEXIBLE_URDF = "package://qdob_ros/config/flexible_joint.urdf"
"""The joint as its maker would describe it: rigid, with both inertias in one."""

# These are the plant that plants.py describes.
_MOTOR_INERTIA = 0.6  # kg·m²
_LINK_INERTIA = 0.8  # kg·m²
_DAMPING_RATIO = 0.05  # of the resonance
_BACKLASH = 0.3e-3  # rad, from one flank to the other
_FRICTION = 2.0  # N·m of Coulomb friction at the motor
_NOISE = 0.05  # N·m RMS on the motor
_NOISE_TIME = 1e-3  # s for which one draw of the noise acts
_ENCODER_COUNTS = {"motor": 100 * 2**17, "link": 2**17}
_TOOL_RADIUS = 0.5  # m from the axis, as in the URDF

_JOINT = "joint1"  # its name in the shipped files
_MAX_STEP = 1e-4  # s; a hundred steps to one swing of the highest resonance
_RESONANCES = (1.0, 100.0)  # Hz


def flexible_urdf(joint: str) -> str:
    """Return the flexible joint's URDF, with this name for the joint."""
    if joint == _JOINT:
        return FLEXIBLE_URDF
    robot = ET.parse(resolve_path(FLEXIBLE_URDF)).getroot()
    for element in robot.iterfind(f"joint[@name='{_JOINT}']"):
        element.set("name", joint)
    return ET.tostring(robot, encoding="unicode")


def flexible_motion(joint: str) -> Waypoints:
    """Return one period of the flexible joint's motion, with this name for the joint."""
    return replace(load_motion(FLEXIBLE_MOTION, [_JOINT]), joints=(joint,))


class FlexibleJoint(Plant):
    """One joint about a vertical axis, at rest at `position`, in the middle of its backlash.

    `resonance` is that of the free joint in Hz, and `encoder` is on the `motor` or on the `link`.
    The brake acts on the motor. Pushes, payloads and obstacles act on the link.
    """

    def __init__(
        self,
        position: ArrayLike | None = None,
        *,
        resonance: float = 12.0,
        encoder: str = "link",
        seed: int = 1,
        joint: str = _JOINT,
    ) -> None:
        if not _RESONANCES[0] <= resonance <= _RESONANCES[1]:
            raise ParameterError(
                f"resonance is {resonance:g}, but must be from {_RESONANCES[0]:g} to "
                f"{_RESONANCES[1]:g} Hz, such as 12, 20 or 30."
            )
        if encoder not in _ENCODER_COUNTS:
            raise ParameterError(f"encoder is {encoder!r}, but must be motor or link.")
        if seed < 0 or seed % 1:
            raise ParameterError(f"seed is {seed}, but must be a whole number from 0.")
        super().__init__(read_urdf(flexible_urdf(joint)), _ENCODER_COUNTS[encoder])
        reduced_inertia = 1 / (1 / _MOTOR_INERTIA + 1 / _LINK_INERTIA)
        frequency = 2 * math.pi * resonance
        self._stiffness = reduced_inertia * frequency**2
        self._damping = 2 * _DAMPING_RATIO * reduced_inertia * frequency
        self._encoder_on_motor = encoder == "motor"
        self._limit = float(self.description.effort_limit[0])
        self._link_inertia, self._torque_factor, self._blocked = _LINK_INERTIA, 1.0, False
        self._walls: tuple[Wall, ...] = ()

        self._motor = self._link = float(self._checked_start(position)[0])
        self._motor_velocity = self._link_velocity = self._command = self._current = 0.0
        # The rig draws its jitter and loss from the bare seed.
        self._random = np.random.default_rng([int(seed), 1])
        self._noise = self._noise_left = 0.0

    @property
    def position(self) -> Array:
        """The link's true angle, in rad."""
        return np.array([self._link])

    @property
    def velocity(self) -> Array:
        """The link's true velocity, in rad/s."""
        return np.array([self._link_velocity])

    @property
    def encoder_position(self) -> Array:
        """The angle that the encoder reports, in rad."""
        angle = self._motor if self._encoder_on_motor else self._link
        return np.rint(angle / self.encoder_step) * self.encoder_step

    @property
    def encoder_velocity(self) -> Array:
        """The true velocity where the encoder sits, in rad/s."""
        return np.array([self._motor_velocity if self._encoder_on_motor else self._link_velocity])

    @property
    def effort(self) -> Array:
        """The torque that the drive reports, in N·m."""
        return np.array([self._current])

    def weight(self) -> Array:
        """Return gravity's torque, which is zero about a vertical axis."""
        return np.zeros(1)

    def drive(self, effort: ArrayLike) -> None:
        """Give the drive a torque command in N·m, which it keeps until the next."""
        command = float(self.checked(effort, "The effort command")[0])
        self._command = min(max(command, -self._limit), self._limit)

    def halt(self) -> None:
        """Take all velocity away at once."""
        self._motor_velocity = self._link_velocity = 0.0

    def block(self, joint: str) -> None:
        """Stop the motor dead. The link still swings on its spring."""
        self.column(joint)
        self._blocked, self._motor_velocity = True, 0.0

    def release(self, joint: str) -> None:
        """Let the motor turn again."""
        self.column(joint)
        self._blocked = False

    def set_torque_factor(self, factor: Array) -> None:
        """Make the motor's true torque `factor` times what its drive reports."""
        self._torque_factor = float(factor[0])

    def set_payload(self, mass: float) -> None:
        """Carry a point mass in kg at the tool link. Its weight is along the axis."""
        self._link_inertia = _LINK_INERTIA + mass * _TOOL_RADIUS**2

    def set_walls(self, walls: tuple[Wall, ...]) -> None:
        """Put these obstacles in place of the last."""
        self._walls = walls

    def advance(self, duration: float) -> None:
        """Let `duration` seconds pass, by the leapfrog method."""
        if duration <= 0:
            return
        count = max(1, math.ceil(duration / _MAX_STEP - 1e-9))
        step = duration / count
        left = math.exp(-step / CURRENT_LAG)
        mean_left = -math.expm1(-step / CURRENT_LAG) * CURRENT_LAG / step
        push = float(self.external_effort[0])
        for _ in range(count):
            self._move(step / 2)
            lag = self._current - self._command
            torque = self._torque_factor * (self._command + mean_left * lag)
            spring = self._spring_torque()
            self._accelerate_motor(torque + self._next_noise(step) - spring, step)
            self._accelerate_link(spring + push, step)
            self._current = self._command + left * lag
            self._move(step / 2)

    def _move(self, duration: float) -> None:
        self._motor += duration * self._motor_velocity
        self._link += duration * self._link_velocity

    def _next_noise(self, step: float) -> float:
        if self._noise_left < step / 2:
            self._noise = _NOISE * self._random.standard_normal()
            self._noise_left += _NOISE_TIME
        self._noise_left -= step
        return self._noise

    def _spring_torque(self) -> float:
        twist = self._motor - self._link
        if abs(twist) <= _BACKLASH / 2:
            return 0.0
        elastic = self._stiffness * (twist - math.copysign(_BACKLASH / 2, twist))
        return elastic + self._damping * (self._motor_velocity - self._link_velocity)

    def _accelerate_motor(self, torque: float, step: float) -> None:
        if not self._blocked:
            free = self._motor_velocity + step * torque / _MOTOR_INERTIA
            speed = max(0.0, abs(free) - step * _FRICTION / _MOTOR_INERTIA)
            self._motor_velocity = math.copysign(speed, free)

    def _accelerate_link(self, torque: float, step: float) -> None:
        for spring in self.springs:
            torque += float(spring.torque(self.position)[0])
        velocity = self._link_velocity + step * torque / self._link_inertia
        for wall in self._walls:
            if wall.is_rigid(self._link_inertia):
                room = max(0.0, wall.side * (wall.position - self._link))
                velocity = wall.side * min(wall.side * velocity, room / step)
            else:
                contact = wall.torque(self._link, self._link_velocity, self._link_inertia)
                velocity += step * contact / self._link_inertia
        self._link_velocity = velocity
