"""The law closed round a plant, at given frequencies.

A plant is given by its inverse response 1/P in N·m/rad, which may come from a model or from a
measurement. With K and D from `transfer.py`, a disturbance moves the joint by P·S, where

    S = (1 − Φ) / ((1 + P·K)·(1 − E))        E = Φ·(1 − D/(1/P + K))

E is the *contraction*: what one period leaves of the error that is still to be learned.
"""

from dataclasses import dataclass

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.observer.parameters import QdobParameters
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.learning_filter import filter_response
from qdob_ros.stability.linear_arm import flexibility
from qdob_ros.stability.transfer import ComplexArray, LinearLaw, SignalArray


@dataclass(frozen=True)
class Loop:
    """Joints that do not act on each other. The arrays broadcast against one another."""

    inverse_plant: SignalArray
    """1/P, in N·m/rad."""

    filter: SignalArray
    """Φ; 0 for a law that does not learn."""

    compliance: ComplexArray
    """1/(1/P + K): the motion that a new disturbance causes, in rad/(N·m)."""

    contraction: ComplexArray
    """E."""

    @classmethod
    def closed(
        cls,
        direct: SignalArray,
        learning: SignalArray,
        phi: SignalArray,
        inverse_plant: SignalArray,
    ) -> "Loop":
        """Return the loop of K, D and Φ round a plant."""
        compliance = 1 / (inverse_plant + direct)
        return cls(inverse_plant, phi, compliance, phi * (1 - learning * compliance))

    @property
    def direct_sensitivity(self) -> ComplexArray:
        """S in the first period, before anything is replayed."""
        return self.inverse_plant * self.compliance

    @property
    def unlearned(self) -> ComplexArray:
        """The steady error over that of the first period."""
        return (1 - self.filter) / (1 - self.contraction)

    @property
    def sensitivity(self) -> ComplexArray:
        """S: what is left of the motion that a disturbance would cause with no control."""
        return self.direct_sensitivity * self.unlearned

    @property
    def sensitivity_ceiling(self) -> Array:
        """The highest |S| between the harmonics on either side."""
        direct = self.direct_sensitivity
        return self._ceiling(direct, -direct * self.filter)

    @property
    def complementary_ceiling(self) -> Array:
        """The highest |1 − S| between the harmonics on either side."""
        direct = self.direct_sensitivity
        return self._ceiling(1 - direct, direct * self.filter - self.contraction)

    def _ceiling(self, fixed: ComplexArray, turning: ComplexArray) -> Array:
        """Return the maximum of |fixed + turning·u| / |1 − E·u| as the phase u of Φ goes round.

        The fraction maps a circle to a circle, so this is its centre's distance plus its radius.
        """
        centre = np.abs(fixed + turning * np.conj(self.contraction))
        radius = np.abs(fixed * self.contraction + turning)
        return (centre + radius) / np.abs(1 - np.abs(self.contraction) ** 2)


def loop_around(
    law: LinearLaw, phi: SignalArray, inverse_plant: SignalArray, frequencies: Array
) -> Loop:
    """Close a law of one case. Φ is by `frequencies`, and the rest is frequencies by joints."""
    direct, learning = law.response(frequencies)
    return Loop.closed(direct[0], learning[0], phi[:, None], inverse_plant)


def whole_loop(config: ControllerConfig, inverse_plant: SignalArray, frequencies: Array) -> Loop:
    """Return each joint's loop under the law that `config` runs."""
    law = LinearLaw.of(config)
    phi = filter_response(config.qdob, frequencies) * (law.band is not None)
    return loop_around(law, phi, inverse_plant, frequencies)


def observer_loop(
    parameters: QdobParameters, inverse_plant: SignalArray, frequencies: Array
) -> Loop:
    """Return each joint's loop under the paper's QDOB alone, for a nominal inertia of 1."""
    law = LinearLaw.observer_alone(
        parameters.inverse_model_cutoff,
        parameters.loop_gain,
        parameters.lead,
        parameters.sample_time,
    )
    return loop_around(law, filter_response(parameters, frequencies), inverse_plant, frequencies)


def ideal_inertia(frequencies: Array) -> Array:
    """Return 1/P of the paper's plant, a unit inertia with no hold or delay, in one column."""
    return -(frequencies[:, None] ** 2)


def sampled_inertia(frequencies: Array, sample_time: float, delay: int) -> ComplexArray:
    """Return 1/P of a unit inertia behind a zero-order hold and `delay` samples, in 1/s²."""
    angle = frequencies * sample_time
    magnitude = (2 * np.sin(angle / 2) / sample_time) ** 2 / np.cos(angle / 2)
    return -magnitude * np.exp(1j * angle * (delay + 0.5))


def nominal_joints(config: ControllerConfig, frequencies: Array) -> ComplexArray:
    """Return 1/P of joints with the inertias, the resonances and the delay of `config`."""
    unit = sampled_inertia(frequencies, config.sample_time, config.loop_delay)
    shapes = [flexibility(rows, frequencies) for rows in config.model.resonances]
    return np.outer(unit, config.gains.inertia) / np.column_stack(shapes)
