"""Frequency responses of one joint's whole loop: PD law, observers, hold and delay."""

from dataclasses import dataclass

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.design.transfer import delay_line_period
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.margins import inverse_plant
from qdob_ros.stability.transfer import ComplexArray, LinearLaw


@dataclass(frozen=True)
class LoopResponse:
    """The loop A + Φ·B of each joint with its nominal inertia, frequencies by joints."""

    direct: ComplexArray
    """A."""

    replayed: ComplexArray
    """B."""

    filter: ComplexArray
    """Φ, in one column; 0 for a law that does not learn."""

    @property
    def sensitivity(self) -> ComplexArray:
        """What is left of the motion that a disturbance would cause with no control."""
        return (1 - self.filter) / (self.direct + self.filter * self.replayed)

    @property
    def sensitivity_ceiling(self) -> Array:
        """The highest |S| between the harmonics on either side."""
        return ceiling(1, -1, self.direct, self.replayed, np.abs(self.filter))

    @property
    def complementary_ceiling(self) -> Array:
        """The highest |1 − S| between the harmonics on either side."""
        direct, replayed = self.direct, self.replayed
        return ceiling(direct - 1, replayed + 1, direct, replayed, np.abs(self.filter))


def loop_response(config: ControllerConfig, frequencies: Array) -> LoopResponse:
    """Return the loop at `frequencies` in rad/s, with a delay of `loop_delay`."""
    law = LinearLaw.of(config)
    direct, learning = (part[0] for part in law.response(frequencies))
    plant = inverse_plant(frequencies, config.sample_time, config.loop_delay)
    plant = 1 / np.outer(plant, config.gains.inertia)
    gain = config.qdob.filter_design().gain(frequencies) * (law.band is not None)
    phi = np.asarray(gain * np.exp(-1j * frequencies * delay_line_period(config.qdob)), complex)
    direct = 1 + plant * direct
    return LoopResponse(direct, plant * learning - direct, phi[:, None])


def ceiling(
    a: ComplexArray | float, b: ComplexArray | float, c: ComplexArray, d: ComplexArray, gain: Array
) -> Array:
    """Return the maximum of |a + b·Φ| / |c + d·Φ| over the phase of a Φ of this `gain`.

    The fraction maps Φ's circle to a circle, so this is its centre's distance plus its radius.
    """
    centre = np.abs(a * np.conj(c) - gain**2 * b * np.conj(d))
    radius = gain * np.abs(a * d - b * c)
    return (centre + radius) / np.abs(np.abs(c) ** 2 - (gain * np.abs(d)) ** 2)


def sweep(config: ControllerConfig, points: int = 3000) -> Array:
    """Return frequencies in rad/s, from far below the first harmonic to the Nyquist frequency."""
    return np.geomspace(0.1 / config.qdob.period, 0.999 * np.pi / config.sample_time, points)
