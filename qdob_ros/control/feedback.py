"""The feedback's torque: the PD law, a first-order observer, and the QDOB's quick share.

With `feedback.mass_matrix`, each joint's PD law and observers still work on its nominal inertia M₀.
Their effort f stands for the acceleration f/M₀, and the arm gets M(q)·f/M₀. What the observers have
learned stays an effort, so it does not change with M(q).
"""

from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.observer.dob import Dob
from qdob_ros.observer.pseudo_derivative import PseudoDerivative
from qdob_ros.observer.qdob import Correction
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.path import Reference

_INVERTIBLE = 1e-12  # of the nominal inertia; a mass matrix of point masses can be singular


class FeedbackState(NamedTuple):
    """All that the feedback keeps from one sample to the next. None of it depends on the gains."""

    error: Array
    """Reference − position, in rad."""

    error_rate: Array
    """Its pseudo-derivative, in rad/s."""

    seen: Array
    """What the observers see, in rad: the position or, with `feedforward.dynamics`, −error."""

    seen_rate: Array
    """In rad/s."""

    seen_acceleration: Array
    """In rad/s², after the low-pass of the QDOB's inverse model."""

    aperiodic: Array
    """The first-order observer's estimate, in N·m."""


class Feedback:
    """r − d − c. Efforts are in N·m.

    r is the PD law, d the first-order observer's estimate, and c the QDOB's correction. Without
    `feedforward.dynamics`, r also has the paper's M·acceleration, which the observers must see.

    Each joint's law works on its nominal inertia. Once it has been given a mass matrix, its effort
    stands for an acceleration, and every effort that comes in or goes out is converted.
    """

    def __init__(self, config: ControllerConfig, state: FeedbackState) -> None:
        self._gains, self._on_error = config.gains, config.feedforward.dynamics
        self._compensates, self._elapsed = config.compensates, config.sample_time
        self._derivative = PseudoDerivative(config.gains.derivative_cutoff, *state[:2])
        self._seen, self._seen_before = state.seen, state.seen - state.seen_rate * self._elapsed
        self._zero = self.effort = self._outer = self._aperiodic_before = np.zeros_like(state.error)
        self._nominal_effort = self._zero
        self._least = _INVERTIBLE * np.eye(len(state.error))
        self._to_arm: Array | None = None
        self._from_arm: Array | None = None
        self.inertial: Array | None = None
        """M·acceleration in the newest `effort`, if it has that."""

        cutoff = config.qdob.aperiodic_cutoff * config.compensates
        if config.observer == "dob":
            cutoff = self._zero + config.dob.cutoff
        self._dob = Dob(config.gains.inertia, cutoff, config.sample_time) if cutoff.any() else None
        if self._dob:
            self._dob.start(state.seen, state.seen_rate)
            self._dob.disturbance = self._aperiodic_before = state.aperiodic * (cutoff > 0)
        self._qdob = Correction(config.qdob) if config.observer == "qdob" else None
        if self._qdob:
            self._qdob.inverse_model.start(state.seen, state.seen_rate)
            self._qdob.inverse_model.effort = config.gains.inertia * state.seen_acceleration

    def take_mass_matrix(self, mass: Array) -> None:
        """Go on with this inertia in kg·m². The first-order observer keeps its effort."""
        kept = self.aperiodic, self._on_arm(self._aperiodic_before)
        self._to_arm = to_arm = np.asarray(mass / self._gains.inertia)
        self._from_arm = np.asarray(np.linalg.inv(to_arm + self._least))
        if self._dob:
            self._dob.disturbance, self._aperiodic_before = map(self._nominal, kept)

    def step(self, error: Array, position: Array, reference: Reference, elapsed: float) -> Array:
        """Return the effort for an error in rad, `elapsed` s after the last sample."""
        gains = self._gains
        effort = gains.kp * error + gains.kd * self._derivative.step(error, elapsed)
        if self._on_error:
            seen = -error
        else:
            seen, inertial = position, gains.inertia * reference.acceleration
            effort, self.inertial = effort + inertial, self._on_arm(inertial)
        self._seen_before, self._seen, self._elapsed = self._seen, seen, elapsed
        if dob := self._dob:
            self._aperiodic_before = dob.disturbance
            effort = dob.step(effort, seen, elapsed)
        self._outer = effort
        if self._qdob:
            correction = self._qdob.step(effort, seen, elapsed)
            effort = effort - correction if self._compensates else effort
        self._nominal_effort, self.effort = effort, self._on_arm(effort)
        return self.effort

    def standing_effort(self, reference: Reference) -> Array:
        """Return what these gains make of the newest sample, which others may have answered."""
        gains, derivative = self._gains, self._derivative
        effort = gains.kp * derivative.value + gains.kd * derivative.rate
        effort = effort - self._dob.disturbance if self._dob else effort
        effort = effort if self._on_error else effort + gains.inertia * reference.acceleration
        if self._qdob and self._compensates:
            effort = effort - self._qdob.gain * (self._qdob.inverse_model.effort - effort)
        return self._on_arm(effort)

    def applied(self, change: Array) -> None:
        """Learn that the arm has got `change` more than the newest effort, as from a limit."""
        change = self._nominal(change)
        if self._qdob:
            self._qdob.applied(self._nominal_effort + change)
            # The QDOB multiplies the outer effort by 1 + p.
            change = change * (1 - self._qdob.share)
        if self._dob:
            self._dob.applied(self._outer + change)

    def freeze(self, joints: Mask) -> None:
        """Keep the newest sample of `joints` out of the first-order observer's estimate."""
        if dob := self._dob:
            dob.disturbance = np.where(joints, self._aperiodic_before, dob.disturbance)

    def assume(self, aperiodic: Array) -> None:
        """Replace the first-order observer's estimate."""
        if self._dob:
            self._dob.disturbance = self._aperiodic_before = self._nominal(aperiodic)

    @property
    def state(self) -> FeedbackState:
        """What another `Feedback` needs to go on from the newest sample."""
        error = self._derivative.value, self._derivative.rate
        seen = self._seen, (self._seen - self._seen_before) / self._elapsed
        needed = self._qdob.inverse_model.effort if self._qdob else self._zero
        return FeedbackState(*error, *seen, needed / self._gains.inertia, self.aperiodic)

    @property
    def aperiodic(self) -> Array:
        """d."""
        return self._on_arm(self._dob.disturbance) if self._dob else self._zero

    @property
    def correction(self) -> Array:
        """c."""
        return self._on_arm(self._qdob.value) if self._qdob else self._zero

    @property
    def estimate(self) -> Array:
        """c + d."""
        own = self._qdob.value if self._qdob else self._zero
        return self._on_arm(own + self._dob.disturbance if self._dob else own)

    @property
    def unforeseen(self) -> Array:
        """The disturbance of which c is a share: all that the QDOB's memory did not foresee."""
        return self.correction / self._qdob.share if self._qdob else self._zero

    @property
    def integral(self) -> Array:
        """The effort that stays once the error has gone, which comes from d."""
        gain = self._qdob.gain if self._qdob and self._compensates else 0.0
        return -(1 + gain) * self.aperiodic

    @property
    def needed(self) -> Array:
        """The effort that the QDOB's inverse model finds for the motion that it sees (ξ)."""
        return self._on_arm(self._qdob.inverse_model.effort) if self._qdob else self._zero

    def _on_arm(self, nominal: Array) -> Array:
        return nominal if self._to_arm is None else self._to_arm.dot(nominal)

    def _nominal(self, effort: Array) -> Array:
        return effort if self._from_arm is None else self._from_arm.dot(effort)
