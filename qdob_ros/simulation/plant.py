"""What every simulated plant offers to the rig and to the hazards."""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arrays import Array
from qdob_ros.errors import ParameterError
from qdob_ros.robot.urdf import ArmDescription
from qdob_ros.simulation.wall import Wall

if TYPE_CHECKING:  # A launch file reads the plants too, in a Python that need not have Pinocchio.
    from qdob_ros.simulation.spring import Spring

CURRENT_LAG = 0.3e-3
"""Time constant of the current loop, in s."""


class Plant(ABC):
    """Drives, mechanics and encoders. Arrays are in the order of `joints`."""

    def __init__(self, description: ArmDescription, encoder_counts: Array | float) -> None:
        self.description = description
        self.joints = description.joints

        self.turn = np.where(description.prismatic, 1.0, 2 * math.pi)
        """What an encoder's counts and the ripple's waves are spread over: 2π rad, or 1 m."""

        self.encoder_step = self.turn / encoder_counts
        """One count, in rad."""

        self.stamp_jitter = 0.0
        """By up to how much a state's stamp is early or late, in s."""

        self.rotor_inertia = np.zeros(len(self.joints))
        """The inertia in kg·m² that the URDF leaves out."""

        self.external_effort = np.zeros(len(self.joints))
        """Torque from outside in N·m, such as a push. Set it or its elements at any time."""

        self.springs: tuple[Spring, ...] = ()
        """The sprung surfaces that are in its way."""

    @property
    @abstractmethod
    def position(self) -> Array:
        """The links' true angles, in rad."""

    @property
    @abstractmethod
    def velocity(self) -> Array:
        """The links' true velocities, in rad/s."""

    @property
    @abstractmethod
    def encoder_position(self) -> Array:
        """The angles that the encoders report, in rad."""

    @property
    @abstractmethod
    def encoder_velocity(self) -> Array:
        """The true velocities where the encoders sit, in rad/s."""

    @property
    @abstractmethod
    def effort(self) -> Array:
        """The torques in N·m that the drives report: their currents, at the nominal constant."""

    @abstractmethod
    def weight(self) -> Array:
        """Return the torques in N·m with which gravity turns the joints now. Slow."""

    @abstractmethod
    def drive(self, effort: ArrayLike) -> None:
        """Give the drives a torque command in N·m, which they keep until the next."""

    @abstractmethod
    def advance(self, duration: float) -> None:
        """Let `duration` seconds pass."""

    @abstractmethod
    def halt(self) -> None:
        """Take all velocity away at once."""

    @abstractmethod
    def block(self, joint: str) -> None:
        """Stop a joint dead where it is, as its brake does, until it is released."""

    @abstractmethod
    def release(self, joint: str) -> None:
        """Let a blocked joint move again."""

    @abstractmethod
    def set_torque_factor(self, factor: Array) -> None:
        """Make each motor's true torque `factor` times what its drive reports."""

    @abstractmethod
    def set_payload(self, mass: float) -> None:
        """Carry a point mass in kg at the tool link, in place of the last."""

    def declare_payload(self, mass: float) -> None:  # noqa: B027
        """Tell the arm's own driver of a payload in kg. Most have no use for that."""

    @abstractmethod
    def set_walls(self, walls: tuple[Wall, ...]) -> None:
        """Put these obstacles in place of the last."""

    def column(self, joint: str) -> int:
        """Return a joint's index."""
        if joint not in self.joints:
            raise ParameterError(f"The arm has no joint {joint!r}, only {', '.join(self.joints)}.")
        return self.joints.index(joint)

    def checked(self, values: ArrayLike, subject: str) -> Array:
        """Return a copy of `values`, or raise unless they are one finite number for each joint."""
        array = np.array(values, dtype=float)
        if array.shape != (len(self.joints),) or not math.isfinite(sum(array.tolist())):
            raise ParameterError(
                f"{subject} is {array.tolist()}, but must be {len(self.joints)} finite numbers."
            )
        return array

    def _checked_start(self, position: ArrayLike | None) -> Array:
        start = np.zeros(len(self.joints))
        if position is not None:
            start = self.checked(position, "The start position")
        stops = self.description.lower, self.description.upper
        for joint, angle, lower, upper in zip(self.joints, start, *stops, strict=True):
            if not lower <= angle <= upper:
                raise ParameterError(
                    f"{joint} would start at {angle:.4g} rad, but its end stops are at "
                    f"{lower:.4g} and {upper:.4g}. Give a start position between them."
                )
        return start
