"""The outer loop of the paper's manipulator experiment, by backward Euler."""

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.parameters.config import ControllerConfig


class Pd:
    """K_p·e + K_d·G·s/(s + G)·e, over joints."""

    def __init__(self, config: ControllerConfig) -> None:
        self._gains = config.gains
        self._derivative = PseudoDerivative(config.gains.derivative_cutoff)

    def step(self, error: Array, elapsed: float) -> Array:
        """Return the effort in N·m for an error in rad, `elapsed` s after the last sample."""
        return self._gains.kp * error + self._gains.kd * self._derivative.step(error, elapsed)

    def effort(self, error: Array) -> Array:
        """Return what the present gains make of the newest sample, whose error was `error`."""
        return self._gains.kp * error + self._gains.kd * self._derivative.rate

    def restart(self, error: Array, rate: Array, elapsed: float) -> None:
        """Take the error to have come to this value at `rate` in rad/s, over `elapsed` s."""
        self._derivative.start(error - rate * elapsed, rate)

    def retune(self, config: ControllerConfig) -> None:
        """Take new gains."""
        self._gains = config.gains
        self._derivative.retune(config.gains.derivative_cutoff)


class PseudoDerivative:
    """G·s/(s + G), over joints."""

    def __init__(self, cutoff: Array) -> None:
        self._value = self.rate = np.zeros_like(cutoff)
        self.retune(cutoff)

    def retune(self, cutoff: Array) -> None:
        """Set G, in rad/s."""
        self._cutoff = cutoff
        self._elapsed = 0.0

    def start(self, value: Array, rate: Array) -> None:
        """Take the sample before the next one to have been at `value`, changing at `rate`."""
        self._value, self.rate = value, rate

    def step(self, value: Array, elapsed: float) -> Array:
        """Return the rate of change of `value`, `elapsed` s after the last sample."""
        if elapsed != self._elapsed:
            self._elapsed, self._decay = elapsed, 1 / (1 + self._cutoff * elapsed)
        self.rate = (self.rate + self._cutoff * (value - self._value)) * self._decay
        self._value = value
        return self.rate
