"""The state matrix of the direct loop: the law's K round rigid joints, with nothing replayed.

The states are physical ones. The loop's polynomial would lose the slow poles of a fast loop to
rounding, as they all crowd near 1.
"""

from dataclasses import replace

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.stability.transfer import LinearLaw, SignalArray

_LAW_STATES = 4  # for each joint; one for each operation in `LinearLaw.terms`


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


def loop_matrix(law: LinearLaw, masses: Array, delay: int) -> Array:
    """Return the state matrix for each of `masses`. The first states are the joints' positions."""
    cases, joints, _ = masses.shape
    size = (2 + _LAW_STATES + delay) * joints
    states = np.eye(size).reshape(-1, joints, size).swapaxes(1, 2)
    position, travel = states[:2]
    equations = _DifferenceEquations(states[2 : 2 + _LAW_STATES])
    direct, _ = _per_sample(law).feedback(equations, position)

    *in_transit, acting = -direct, *states[2 + _LAW_STATES :]
    acceleration = acting @ np.linalg.inv(relative_masses(masses, law.inertia))
    rows = (
        position + travel + acceleration / 2,
        travel + acceleration,
        *equations.next_states,
        *in_transit,
    )
    matrices = np.empty((cases, size, len(rows), joints))
    for index, row in enumerate(rows):
        matrices[:, :, index] = row
    return matrices.reshape(cases, size, size).swapaxes(1, 2)


def relative_masses(masses: Array, inertia: Array) -> Array:
    """Return mass matrices in units of the nominal `inertia`, in which they stay symmetric."""
    return masses / np.sqrt(inertia[..., :, None] * inertia[..., None, :])


def _per_sample(law: LinearLaw) -> LinearLaw:
    """Return the law in units of T and of the nominal inertia, so that all entries are near 1."""
    step = law.sample_time
    return replace(
        law,
        sample_time=1.0,
        kp=law.kp / law.inertia * step**2,
        kd=law.kd / law.inertia * step,
        inertia=np.ones_like(law.inertia),
        derivative_cutoff=law.derivative_cutoff * step,
        inverse_model_cutoff=law.inverse_model_cutoff * step,
        aperiodic_cutoff=law.aperiodic_cutoff * step,
    )
