"""The drives of an arm that takes only positions. docs/corrector.md gives their gains."""

import math
from typing import Protocol

import numpy as np

from qdob_ros.arrays import Array, within
from qdob_ros.simulation.plant import Plant

_COMMAND_FILTER = 0.03  # s
_POSITION_GAIN = 30.0  # 1/s
_SPEED_BANDWIDTH = 120.0  # rad/s
_INTEGRAL_CORNER = _SPEED_BANDWIDTH / 4  # rad/s, which damps the speed loop critically

_COMPLIANT_BANDWIDTH = 25.0  # rad/s
_COMPLIANT_DAMPING = 0.7
_COMPLIANT_GRAVITY = 0.9  # the share of its weight that the arm compensates

_STIFFNESSES = (5000.0, 2000.0)  # N·m/rad, of the first joint and of the last
_DAMPING_TIME = 0.1  # s; the damping over the stiffness

_WEIGHING_STEPS = 5  # between two looks at the arm's weight, which are slow


class Servo(Protocol):
    """Turns a commanded position into torques."""

    damping: Array
    """Its gain on the speed, in N·m·s/rad."""

    def effort(self, command: Array, position: Array, velocity: Array, step: float) -> Array:
        """Return the torques in N·m for the next `step` in s."""


class Cascade:
    """A command filter, a position loop, and a PI loop on speed."""

    def __init__(self, arm: Plant, inertia: Array) -> None:
        self.damping = _SPEED_BANDWIDTH * inertia
        self._filtered, self._integral = arm.position, -arm.weight()
        self._limit = arm.description.effort_limit

    def effort(self, command: Array, position: Array, velocity: Array, step: float) -> Array:
        """As in `Servo`."""
        kept = math.exp(-step / _COMMAND_FILTER)
        self._filtered = command + kept * (self._filtered - command)
        push = self.damping * (_POSITION_GAIN * (self._filtered - position) - velocity)
        self._integral = within(self._integral + _INTEGRAL_CORNER * step * push, self._limit)
        return np.asarray(push + self._integral)


class JointPd:
    """A spring to the command, a damper to the ground, and a share of the arm's weight."""

    def __init__(self, arm: Plant, stiffness: Array, damping: Array, gravity: float) -> None:
        self._arm, self._stiffness, self.damping, self._gravity = arm, stiffness, damping, gravity
        self._steps, self._carrying = 0, 0 * stiffness

    @classmethod
    def compliant(cls, arm: Plant, inertia: Array) -> "JointPd":
        """Return that of the compliant plant."""
        damping = 2 * _COMPLIANT_DAMPING * _COMPLIANT_BANDWIDTH * inertia
        return cls(arm, _COMPLIANT_BANDWIDTH**2 * inertia, damping, _COMPLIANT_GRAVITY)

    @classmethod
    def stiff(cls, arm: Plant, inertia: Array) -> "JointPd":
        """Return that of a MuJoCo model, which carries its own weight."""
        stiffness = np.linspace(*_STIFFNESSES, len(inertia))
        return cls(arm, stiffness, _DAMPING_TIME * stiffness, 0.0)

    def effort(self, command: Array, position: Array, velocity: Array, step: float) -> Array:
        """As in `Servo`."""
        if self._gravity and not self._steps % _WEIGHING_STEPS:
            self._carrying = -self._gravity * self._arm.weight()
        self._steps += 1
        spring = self._stiffness * (command - position)
        return np.asarray(spring - self.damping * velocity + self._carrying)
