"""The outer loop of the paper's manipulator experiment, by backward Euler."""

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.reference import Reference


class PseudoDerivative:
    """G·s/(s + G), over joints."""

    def __init__(self, cutoff: Array) -> None:
        self._value = self._rate = np.zeros_like(cutoff)
        self.retune(cutoff)

    def retune(self, cutoff: Array) -> None:
        """Set G, in rad/s."""
        self._cutoff = cutoff
        self._elapsed = 0.0

    def start(self, value: Array, rate: Array) -> None:
        """Take the sample before the next one to have been at `value`, changing at `rate`."""
        self._value, self._rate = value, rate

    def step(self, value: Array, elapsed: float) -> Array:
        """Return the rate of change of `value`, `elapsed` s after the last sample."""
        if elapsed != self._elapsed:
            self._elapsed, self._decay = elapsed, 1 / (1 + self._cutoff * elapsed)
        self._rate = (self._rate + self._cutoff * (value - self._value)) * self._decay
        self._value = value
        return self._rate


class AccelerationFilter:
    """G²·s²/(s + G)²: the paper's acceleration, for a reference that has no exact one."""

    def __init__(self, cutoff: Array, previous: Reference) -> None:
        self._velocity, self._acceleration = PseudoDerivative(cutoff), PseudoDerivative(cutoff)
        self._velocity.start(previous.position, previous.velocity)
        self._acceleration.start(previous.velocity, previous.acceleration)

    def step(self, position: Array, elapsed: float) -> Array:
        """Return the acceleration in rad/s², `elapsed` s after the last sample."""
        return self._acceleration.step(self._velocity.step(position, elapsed), elapsed)


def model_effort(config: ControllerConfig, model: ArmModel | None, reference: Reference) -> Array:
    """Return the feedforward that the robot model gives, in N·m."""
    gravity = config.feedforward.gravity
    if model and config.feedforward.dynamics:
        effort = model.inverse_dynamics(*reference)
        return effort if gravity else effort - model.gravity(reference.position)
    if model and gravity:
        return model.gravity(reference.position)
    return np.zeros_like(reference.position)
