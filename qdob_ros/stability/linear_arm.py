"""The plant of the stability test: an arm that is linear about a pose.

    P⁻¹ = G⁻¹·(M·s² + ∂g/∂q)        G = 1 + Σ a·s²/(s² + 2ζω·s + ω²)

G is each joint's *flexibility*: its response over that of a rigid joint, with a term for each
resonance of frequency ω, damping ratio ζ and strength a.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.transfer import ComplexArray

_NO_RESONANCE = (100.0, 0.9, 0.0)  # It has no strength, and its poles are never the slowest.


@dataclass(frozen=True)
class LinearArm:
    """A stack of cases, such as poses. A joint alone is a 1×1 case."""

    masses: Array
    """M, as (cases, joints, joints), in kg·m²."""

    stiffness: Array | None = None
    """∂g/∂q in the same shape, in N·m/rad. It is negative where the arm would tip over."""

    resonances: Array | None = None
    """ω in rad/s, ζ and a, as (cases, resonances, joints, 3)."""

    @classmethod
    def apart(cls, config: ControllerConfig, joints: slice = slice(None)) -> "LinearArm":
        """Return each of `joints` as a case of its own, with its nominal inertia."""
        resonances = _stacked(config.model.resonances[joints])
        return cls(
            config.gains.inertia[joints, None, None],
            resonances=None if resonances is None else resonances.swapaxes(0, 1)[:, :, None],
        )

    @classmethod
    def coupled(
        cls, config: ControllerConfig, masses: Array, stiffness: Array | None = None
    ) -> "LinearArm":
        """Return the whole arm at some poses."""
        resonances = _stacked(config.model.resonances)
        if resonances is not None:
            resonances = np.broadcast_to(resonances, (len(masses), *resonances.shape))
        return cls(masses, stiffness, resonances)

    def case(self, index: int) -> "LinearArm":
        """Return one of the cases."""
        parts = self.stiffness, self.resonances
        return LinearArm(
            self.masses[index, None], *(None if x is None else x[index, None] for x in parts)
        )

    def scaled(self, factor: float) -> "LinearArm":
        """Return it with `factor` times the inertia."""
        return replace(self, masses=factor * self.masses)

    def flexibility(self, frequencies: Array) -> ComplexArray:
        """Return G as (cases, frequencies, joints), for a row of rad/s for each case."""
        if self.resonances is None:
            return np.ones((*frequencies.shape, 1), complex)
        rows = np.moveaxis(self.resonances, 1, 0)[:, :, None]
        return flexibility(rows, frequencies[..., None])


def flexibility(resonances: Array, frequencies: Array) -> ComplexArray:
    """Return G at `frequencies` in rad/s. `resonances` has a row of ω, ζ and a for each."""
    response = np.ones(np.shape(frequencies), complex)
    for row in resonances:
        ratio, damping, strength = frequencies / row[..., 0], row[..., 1], row[..., 2]
        response = response - strength * ratio**2 / (1 - ratio**2 + 2j * damping * ratio)
    return response


def _stacked(joints: Sequence[Array]) -> Array | None:
    """Return the joints' resonances as (resonances, joints, 3), or None if none has any."""
    stack = np.tile(_NO_RESONANCE, (max(map(len, joints)), len(joints), 1))
    for joint, rows in enumerate(joints):
        stack[: len(rows), joint] = rows
    return stack if len(stack) else None
