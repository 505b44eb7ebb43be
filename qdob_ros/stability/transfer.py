"""The control law's transfer functions, from which every tool takes them.

The law is linear here, and has no reference to follow. With s = (1 − z⁻¹)/T, backward Euler:

    C = K_p + K_d·s·G/(G + s)       the PD law
    C' = C + g/s·(C + M·s²)         with a first-order observer of cutoff g
    W = M·s²·ω_b/(ω_b + s)          the QDOB's inverse model
    K = C' + p·(C' + W)             what acts at once
    D = 2p·zⁿ·(C' + W)              what is learned for the next period

`LinearLaw` states this once, as operations on a signal. `AtFrequencies` carries them out as
products with s, and `poles.py` as difference equations.
"""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qdob_ros.arrays import Array
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.learning_filter import LearningBand, learning_band

ComplexArray = NDArray[np.complex128]

SignalArray = NDArray[Any]
"""Real or complex. In the law it is (cases, frequencies or states, joints)."""


class Operations(Protocol):
    """What the law does to a signal. Each cutoff is in rad/s."""

    def derivative(self, signal: SignalArray) -> SignalArray:
        """Apply s."""

    def low_pass(self, cutoff: Array, signal: SignalArray) -> SignalArray:
        """Apply cutoff/(cutoff + s)."""

    def integral(self, cutoff: Array, signal: SignalArray) -> SignalArray:
        """Apply cutoff/s."""


@dataclass(frozen=True)
class AtFrequencies:
    """`Operations` on the complex amplitudes of sines."""

    s: ComplexArray

    def derivative(self, signal: SignalArray) -> SignalArray:
        return self.s * signal

    def low_pass(self, cutoff: Array, signal: SignalArray) -> SignalArray:
        return signal / (1 + self.s * (1 / cutoff))

    def integral(self, cutoff: Array, signal: SignalArray) -> SignalArray:
        return cutoff * (1 / self.s) * signal


@dataclass(frozen=True)
class LinearLaw:
    """The law's coefficients. Each array is (cases, joints), or (1, joints) for all cases."""

    sample_time: float
    kp: Array
    kd: Array
    derivative_cutoff: Array
    inertia: Array
    inverse_model_cutoff: Array

    aperiodic_cutoff: Array
    """g, in rad/s; 0 for no first-order observer."""

    learning_gain: Array
    """p = tan(L·ρ/2); 0 for no QDOB."""

    lead: int | NDArray[np.int_] = 0
    """n, in samples: one for all cases, or one for each."""

    band: LearningBand | None = None
    """The gain of Φ; None for no QDOB."""

    continuous: bool = False
    """Whether s is jω, as in the paper's analysis."""

    ki: Array | None = None
    """The integral gain of a hold or a fallback, in N·m/(rad·s). The control law has none."""

    through_mass: bool = False
    """Whether its efforts stand for accelerations, as with `feedback.mass_matrix`."""

    @classmethod
    def of(cls, config: ControllerConfig) -> "LinearLaw":
        """Return the law that `config` runs while nothing goes wrong."""
        law = cls(
            config.sample_time,
            config.gains.kp[None],
            config.gains.kd[None],
            config.gains.derivative_cutoff[None],
            config.gains.inertia[None],
            config.qdob.inverse_model_cutoff[None],
            config.qdob.aperiodic_cutoff[None],
            config.qdob.loop_gain[None],
            config.qdob.lead,
            through_mass=config.feedback.mass_matrix,
        )
        if config.compensates:
            band = learning_band(config.qdob.filter_design(), config.qdob.harmonic_cutoff)
            return replace(law, band=band)
        return law.conventional(config.dob.cutoff if config.observer == "dob" else 0)

    @classmethod
    def observer_alone(
        cls, model_cutoff: ArrayLike, learning_gain: ArrayLike, lead: int, sample_time: float
    ) -> "LinearLaw":
        """Return the QDOB as the paper analyses it: continuous, with no PD law, and M = 1."""
        cutoff, gain = np.broadcast_arrays(*np.atleast_2d(model_cutoff, learning_gain))
        off = np.zeros(gain.shape)
        return cls(
            sample_time,
            kp=off,
            kd=off,
            derivative_cutoff=off + np.inf,
            inertia=off + 1,
            inverse_model_cutoff=cutoff,
            aperiodic_cutoff=off,
            learning_gain=gain,
            lead=lead,
            continuous=True,
        )

    @classmethod
    def pid(
        cls, config: ControllerConfig, kp: Array, ki: Array, kd: Array, cutoff: Array
    ) -> "LinearLaw":
        """Return a PID law with no observer, whose derivative is filtered at `cutoff` in rad/s."""
        inertia = config.gains.inertia[None]
        off = np.zeros_like(inertia)
        gains = kp[None], kd[None], cutoff[None]
        return cls(config.sample_time, *gains, inertia, off + 1, off, off, ki=ki[None])

    def conventional(self, cutoff: float) -> "LinearLaw":
        """Return the same PD law with a first-order observer of `cutoff`, or alone for 0."""
        off = np.zeros_like(self.kp)
        return replace(self, aperiodic_cutoff=off + cutoff, learning_gain=off, lead=0, band=None)

    def apart(self, joints: slice = slice(None)) -> "LinearLaw":
        """Return the law with each of `joints` as a case of its own."""
        fields = vars(self).items()
        arrays = {name: value.T[joints] for name, value in fields if isinstance(value, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]

    def terms(
        self, operations: Operations, position: SignalArray
    ) -> tuple[SignalArray, SignalArray]:
        """Return C' and W, applied to `position`."""
        inertia, aperiodic = self.inertia[:, None], self.aperiodic_cutoff[:, None]
        derivative, model = self.derivative_cutoff[:, None], self.inverse_model_cutoff[:, None]
        velocity = operations.derivative(position)
        pd = self.kp[:, None] * position
        pd = pd + self.kd[:, None] * operations.low_pass(derivative, velocity)
        if self.ki is not None:
            pd = pd + operations.integral(self.ki[:, None], position)
        # Neither observer takes a second derivative, which would add a state that cancels again.
        outer = pd + operations.integral(aperiodic, pd) + aperiodic * inertia * velocity
        return outer, inertia * model * (velocity - operations.low_pass(model, velocity))

    def feedback(
        self, operations: Operations, position: SignalArray
    ) -> tuple[SignalArray, SignalArray]:
        """Return K and the QDOB's correction p·(C' + W), applied to `position`."""
        outer, inverse_model = self.terms(operations, position)
        correction = self.learning_gain[:, None] * (outer + inverse_model)
        return outer + correction, correction

    def sines(self, frequencies: Array) -> tuple[AtFrequencies, SignalArray]:
        """Return the arguments of `terms` and `feedback` that give their frequency responses.

        `frequencies` are in rad/s: one row for all cases, or one for each.
        """
        s: SignalArray = 1j * np.atleast_2d(frequencies)[..., None]
        if not self.continuous:
            s = -np.expm1(-s * self.sample_time) / self.sample_time
        return AtFrequencies(s), np.ones(1)

    def response(self, frequencies: Array) -> tuple[ComplexArray, ComplexArray]:
        """Return K and D in N·m/rad, as (cases, frequencies, joints)."""
        direct, correction = self.feedback(*self.sines(frequencies))
        lead_angle = np.reshape(self.lead, (-1, 1)) * self.sample_time * frequencies
        return direct, 2 * np.exp(1j * lead_angle)[..., None] * correction
