"""The paper's robust-stability condition, |T·Δ| < 1, for a modelling error that the user states."""

import math
from dataclasses import dataclass

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.design.observer_response import sweep
from qdob_ros.errors import ParameterError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.loop import ideal_inertia, nominal_joints, observer_loop, whole_loop


@dataclass(frozen=True)
class ModelError:
    """How a true joint may differ from a rigid one of the nominal inertia."""

    inertia: float = 0.0
    """The true inertia lies within this fraction of the nominal one."""

    delay: float = 0.0
    """Samples of delay beyond `loop_delay`."""

    resonance: float | None = None
    """Of a mode between the motor and the encoder, in rad/s."""

    damping: float = 0.05
    """That mode's damping ratio."""

    def __post_init__(self) -> None:
        resonance = 1.0 if self.resonance is None else self.resonance
        for name, value, fine, rule in (
            ("inertia error", self.inertia, 0 <= self.inertia <= 0.9, "a fraction from 0 to 0.9"),
            ("delay error", self.delay, 0 <= self.delay <= 1000, "from 0 to 1000 samples"),
            ("resonance", resonance, 1e-3 <= resonance <= 1e6, "from 0.001 to 1e6 rad/s"),
            ("damping ratio", self.damping, 1e-6 <= self.damping <= 1, "from 1e-6 to 1"),
        ):
            if not fine:
                raise ParameterError(f"The {name} is {value:g}, but must be {rule}.")

    def size(self, frequencies: Array, sample_time: float, known_delay: float = 0.0) -> Array:
        """Return the largest |Δ| at `frequencies`, with `known_delay` samples counted as error."""
        longest = np.minimum(frequencies * sample_time * (known_delay + self.delay), 2 * math.pi)
        shortest = np.minimum(frequencies * sample_time * known_delay, longest)
        plant = np.exp(-1j * np.linspace(shortest, longest, 17))
        if self.resonance is not None:
            ratio = frequencies / self.resonance
            plant = plant / (1 - ratio**2 + 2j * self.damping * ratio)
        return np.max([np.abs(plant / (1 + sign * self.inertia) - 1) for sign in (-1, 1)], (0, 1))


@dataclass(frozen=True)
class Condition:
    """The peak of |T·Δ|. Below 1, a loop that is stable stays so with the error."""

    peak: float

    frequency: float
    """Of the peak, in rad/s."""

    @property
    def holds(self) -> bool:
        """Whether the condition is met."""
        return self.peak < 1


def observer_conditions(config: ControllerConfig, error: ModelError) -> list[Condition]:
    """Return the paper's condition for each joint's QDOB alone.

    The paper's nominal plant has no hold and no delay, so both count as error. It splits T into
    an approximation and a factor σ that it moves into Δ; taking T itself is the same condition.
    """
    omega = _frequencies(config, error)
    loop = observer_loop(config.qdob, ideal_inertia(omega), omega)
    size = error.size(omega, config.sample_time, config.loop_delay + 0.5)
    return _conditions(omega, loop.complementary_ceiling * size[:, None])


def loop_conditions(config: ControllerConfig, error: ModelError) -> list[Condition]:
    """Return the same condition for each joint's whole loop, with the PD law and the delay."""
    omega = _frequencies(config, error)
    complementary = whole_loop(config, nominal_joints(config, omega), omega).complementary_ceiling
    return _conditions(omega, complementary * error.size(omega, config.sample_time)[:, None])


def _frequencies(config: ControllerConfig, error: ModelError) -> Array:
    omega = sweep(config.qdob)
    if error.resonance is None:
        return omega
    peak = error.resonance * (1 + error.damping * np.linspace(-0.9, 0.9, 19))
    return np.union1d(omega, peak[peak < omega[-1]])


def _conditions(omega: Array, products: Array) -> list[Condition]:
    return [Condition(float(each.max()), float(omega[each.argmax()])) for each in products.T]
