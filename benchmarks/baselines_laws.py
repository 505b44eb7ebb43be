"""The baselines' control laws, as they run. Arrays have one value for each joint."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve

from qdob_ros.arrays import Array
from qdob_ros.observer.dob import Dob
from qdob_ros.observer.pseudo_derivative import PseudoDerivative


@dataclass(frozen=True)
class Pid:
    """joint_trajectory_controller's law: p·e + i·∫e + d·(reference velocity − velocity)."""

    p: Array
    """In N·m/rad."""

    i: Array
    """In N·m/(rad·s)."""

    d: Array
    """In N·m·s/rad."""

    exact_velocity: bool = False
    """Whether it reads the simulator's true velocity, which has neither noise nor lag.

    Otherwise the velocity is the encoder's change over one sample, as a driver works it out. The
    reference's is then taken alike, so that the lag of half a sample causes no error.
    """

    def start(self, sample_time: float):
        """Return a function from the errors of position and velocity to the effort in N·m."""
        integral, last_error = np.zeros((2, len(self.p)))

        def step(error, velocity_error):
            if not self.exact_velocity:
                velocity_error = (error - last_error) / sample_time
            last_error[:] = error
            integral[:] += sample_time * error
            return self.p * error + self.i * integral + self.d * velocity_error

        return step


@dataclass(frozen=True)
class PdDob:
    """A PD law, and behind it the first-order disturbance observer on the tracking error."""

    kp: Array
    """In N·m/rad."""

    kd: Array
    """In N·m·s/rad."""

    derivative_cutoff: Array
    """In rad/s."""

    cutoff: Array
    """The observer's, in rad/s. 0 leaves the PD law alone."""

    inertia: Array
    """What the observer takes the inertia to be, in kg·m². It is tuned like the rest."""

    def start(self, sample_time: float):
        """Return a function from the errors of position and velocity to the effort in N·m."""
        derivative = PseudoDerivative(self.derivative_cutoff, 0 * self.kp, 0 * self.kp)
        observer = Dob(self.inertia, self.cutoff, sample_time)

        def step(error, _):
            effort = self.kp * error + self.kd * derivative.step(error, sample_time)
            return observer.step(effort, -error)

        return step


@dataclass(frozen=True)
class Learning:
    """Iterative learning control: f ← Q·(f + gain·L·e), from one period to the next.

    L is the model's inverse of the way from f to the error: the feedback law, plus the inverse
    plant with its delay, its resonances and the mass matrix of the moment. Q is a Butterworth
    low-pass that runs forwards and backwards, so that it has no phase.
    """

    gain: float
    order: int

    cutoff: Array
    """In rad/s."""

    def filter(self, angles: Array, sample_time: float) -> Array:
        """Return Q, frequencies by joints, at frequencies in rad per sample."""
        ratio = np.tan(angles / 2)[:, None] / np.tan(self.cutoff * sample_time / 2)
        return 1 / (1 + ratio ** (2 * self.order))


class Learner:
    """Runs a `Learning` on a motion that does not pause between its periods.

    Both filters see the real samples on either side of the moment one period ago. So nothing
    happens at a period's end that does not happen elsewhere.
    """

    def __init__(self, learning: Learning, inverse, masses: Array, sample_time: float) -> None:
        """`masses` has the mass matrix for each sample of one period, in kg·m².

        `inverse` gives the acceleration over the position, at frequencies in rad per sample.
        """
        self._gain, self._masses = learning.gain, masses
        self._reach, self._block = len(masses) // 3, len(masses) // 4
        angles = 2 * np.pi * np.fft.rfftfreq(2 * self._reach + 1)
        self._filter, self._inverse = (
            np.fft.fftshift(np.fft.irfft(response, 2 * self._reach + 1, axis=0), axes=0)
            for response in (learning.filter(angles, sample_time), inverse(angles))
        )

    def extend(self, learned: Array, feedback: Array, error: Array, now: int) -> None:
        """If it is due at sample `now`, fill in more of `learned` from the samples before."""
        period, reach = len(self._masses), self._reach
        if now < period or (now - period) % self._block:
            return
        near = np.arange(-reach, self._block + reach) + now - period
        wide = np.arange(near[0] - reach, near[-1] + reach + 1)
        # Before the start, the first sample stands in.
        acceleration = fftconvolve(error[wide.clip(0)], self._inverse, "valid", axes=0)
        inertial = np.einsum("tij,tj->ti", self._masses[near % period], acceleration)
        wanted = learned[near.clip(0)] + self._gain * (feedback[near.clip(0)] + inertial)
        ahead = learned[now : now + self._block]
        ahead[:] = fftconvolve(wanted, self._filter, "valid", axes=0)[: len(ahead)]


@dataclass(frozen=True)
class Baseline:
    """A feedback law, and what learns on top of it, if anything."""

    feedback: Pid | PdDob
    learning: Learning | None = None

    through_mass: bool = False
    """Whether the feedback's effort stands for an acceleration, as with `feedback.mass_matrix`."""
