"""The state matrix of the direct loop: the law's K round a linear arm, with nothing replayed.

The states are physical ones. The loop's polynomial would lose the slow poles of a fast loop to
rounding, as they all crowd near 1.
"""

from dataclasses import replace

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.stability.linear_arm import LinearArm
from qdob_ros.stability.transfer import LinearLaw, SignalArray

_LAW_STATES = 4  # for each joint; one for each operation in `LinearLaw.terms`, without K_i's


class _DifferenceEquations:
    """`Operations` by backward Euler with T = 1, on signals that are weighted sums of states."""

    def __init__(self, states: Array) -> None:
        self._unused = iter(states)
        self.next_states: list[SignalArray] = []
        """What each state holds one sample later."""

    def derivative(self, signal: SignalArray) -> SignalArray:
        return self._kept(signal) - next(self._unused)

    def low_pass(self, cutoff: Array, signal: SignalArray) -> SignalArray:
        return self._kept((next(self._unused) + cutoff * signal) / (1 + cutoff))

    def integral(self, cutoff: Array, signal: SignalArray) -> SignalArray:
        # An integrator that is switched off must not leave a pole at 1.
        return self._kept((cutoff > 0) * next(self._unused) + cutoff * signal)

    def _kept(self, signal: SignalArray) -> SignalArray:
        self.next_states.append(signal)
        return signal


def loop_matrix(law: LinearLaw, arm: LinearArm, delay: int) -> Array:
    """Return the state matrix for each case. The first states are the rigid joints' positions."""
    cases, joints, _ = arm.masses.shape
    of_law = _LAW_STATES + (law.ki is not None)
    of_resonances = 0 if arm.resonances is None else 2 * arm.resonances.shape[1]
    size = (2 + of_law + delay + of_resonances) * joints
    states = np.eye(size).reshape(-1, joints, size).swapaxes(1, 2)
    position, travel = states[:2]
    queued, swinging = np.split(states[2 + of_law :], [delay])
    mobility = np.linalg.inv(relative_masses(arm.masses, law.inertia)).swapaxes(1, 2)
    measured = position
    if arm.resonances is not None:
        measured = position + _deflection(arm.resonances, law.sample_time, swinging) @ mobility
    equations = _DifferenceEquations(states[2 : 2 + of_law])
    direct, _ = _per_sample(law).feedback(equations, measured)

    *in_transit, acting = -direct, *queued
    swung = (
        [] if arm.resonances is None else _swung(arm.resonances, law.sample_time, swinging, acting)
    )
    if arm.stiffness is not None:
        # Taken in the middle of the sample, a spring neither gains nor loses energy.
        stiffness = relative_masses(arm.stiffness, law.inertia) * law.sample_time**2
        acting = acting - (position + travel / 2) @ stiffness.swapaxes(1, 2)
    acceleration = acting @ mobility
    rows = (
        position + travel + acceleration / 2,
        travel + acceleration,
        *equations.next_states,
        *in_transit,
        *swung,
    )
    matrices = np.empty((cases, size, len(rows), joints))
    for index, row in enumerate(rows):
        matrices[:, :, index] = row
    return matrices.reshape(cases, size, size).swapaxes(1, 2)


def relative_masses(masses: Array, inertia: Array) -> Array:
    """Return mass matrices in units of the nominal `inertia`, in which they stay symmetric."""
    return masses / np.sqrt(inertia[..., :, None] * inertia[..., None, :])


def _poles(resonances: Array, sample_time: float) -> SignalArray:
    """Return each resonance's upper pole times T, as (resonances, cases, 1, joints)."""
    frequency, damping, _ = np.moveaxis(resonances, (3, 1), (0, 1))[:, :, :, None]
    return frequency * sample_time * (1j * np.sqrt(1 - damping**2) - damping)


def _deflection(resonances: Array, sample_time: float, states: Array) -> Array:
    """Return what the resonances add to the positions. Each has one complex state, in two."""
    strength = np.moveaxis(resonances[..., 2], 1, 0)[:, :, None]
    return (strength / _poles(resonances, sample_time).imag * states[1::2, None]).sum(axis=0)


def _swung(resonances: Array, sample_time: float, states: Array, acting: Array) -> list[Array]:
    """Return the resonances' states after a sample for which `acting` is held."""
    poles = _poles(resonances, sample_time)
    now = (states[::2] + 1j * states[1::2])[:, None]
    later = np.exp(poles) * now + np.expm1(poles) / poles * acting
    return [part for state in later for part in (state.real, state.imag)]


def _per_sample(law: LinearLaw) -> LinearLaw:
    """Return the law in units of T and of the nominal inertia, so that all entries are near 1."""
    step = law.sample_time
    return replace(
        law,
        sample_time=1.0,
        kp=law.kp / law.inertia * step**2,
        kd=law.kd / law.inertia * step,
        ki=None if law.ki is None else law.ki / law.inertia * step**3,
        inertia=np.ones_like(law.inertia),
        derivative_cutoff=law.derivative_cutoff * step,
        inverse_model_cutoff=law.inverse_model_cutoff * step,
        aperiodic_cutoff=law.aperiodic_cutoff * step,
    )
