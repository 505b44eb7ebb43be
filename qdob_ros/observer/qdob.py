"""The quasiperiodic disturbance observer: Algorithm 1 of the paper.

With p = tan(L·ρ/2) and the recalled disturbance h = Φ·λ, the paper's Q-filter is

    c = p/(1 + p) · (ξ − u − h)        d = h + c        λ = h + 2c

and u = r − μ·d. This form holds for any u, so it also covers an effort that a limit has cut.

The paper's sums and products over the stages run from 0, and ours from 1. `round` takes halves up.

The plant may start at rest at any position, with no step in the effort. A nominal model without an
integrator, such as a spring, takes an effort to stay there. If the first outer effort is another,
the difference is ignored for one period, and brought in evenly during the second.
"""

import math
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arrays import Array
from qdob_ros.errors import QdobError
from qdob_ros.observer.inverse_model import InverseInertia, InverseTransferFunction
from qdob_ros.observer.memory import PeriodicMemory
from qdob_ros.observer.parameters import MAX_PERIOD_SAMPLES, QdobParameters


class Correction:
    """c: the share of a new disturbance that the observer answers at once. Efforts are in N·m.

    Its arrays must be sound. `PeriodicMemory` has the other half of the observer, h and λ.
    """

    def __init__(self, parameters: QdobParameters) -> None:
        zero = np.zeros(parameters.shape or 1)
        cutoff = zero + parameters.inverse_model_cutoff
        self.inverse_model: InverseInertia | InverseTransferFunction
        if parameters.nominal_model is None:
            self.inverse_model = InverseInertia(zero + np.asarray(parameters.inertia), cutoff)
        else:
            self.inverse_model = InverseTransferFunction(*parameters.nominal_model, cutoff)
        self.gain = parameters.loop_gain
        """p."""
        self.share = self.gain / (1 + self.gain)
        self.value = zero

    def step(self, outer_effort: Array, position: Array, elapsed: float) -> Array:
        """Return c for r_k and y_k in rad, `elapsed` s after the last sample, if u = r − h − c."""
        self.value = self.gain * (self.inverse_model.step(position, elapsed) - outer_effort)
        return self.value

    def applied(self, effort: Array) -> Array:
        """Return c for the same sample, if `effort` is u + h."""
        self.value = self.share * (self.inverse_model.effort - effort)
        return self.value


class Qdob:
    """A QDOB for one joint, on floats, or for several, on arrays over the joints."""

    def __init__(self, parameters: QdobParameters) -> None:
        self._parameters, self._correction = parameters, Correction(parameters)
        self._recalled = self._correction.value
        self._memory = PeriodicMemory(parameters, len(self._recalled))
        self._sample_time = parameters.sample_time
        self._on_floats = parameters.shape == ()
        self._shape = parameters.shape or (1,)
        self._started = False

    @property
    def parameters(self) -> QdobParameters:
        """What the observer was made with."""
        return self._parameters

    @overload
    def step(self, outer_effort: float, position: float, elapsed: float | None = None) -> float: ...

    @overload
    def step(
        self, outer_effort: ArrayLike, position: ArrayLike, elapsed: float | None = None
    ) -> Any: ...

    def step(
        self, outer_effort: ArrayLike, position: ArrayLike, elapsed: float | None = None
    ) -> Any:
        """Return the effort u_k in N·m, for the outer loop's r_k in N·m and y_k in rad.

        After late or missed samples, give the time since the last step in s as `elapsed`.
        Input that is not finite raises a `ValueError` and changes nothing.
        """
        outer, measured = np.asarray(outer_effort, float), np.array(position, float)
        if not measured.ndim:
            outer, measured = outer.reshape(-1), measured.reshape(-1)
        if not (
            outer.shape == measured.shape == self._shape and math.isfinite(outer.dot(measured))
        ):
            raise self._refusal("outer_effort and position", (outer_effort, position))
        if elapsed is None:
            elapsed = self._sample_time
        elif not 0 < elapsed <= MAX_PERIOD_SAMPLES * self._sample_time:
            raise QdobError(
                f"elapsed is {elapsed} s, but must be above 0 and at most "
                f"{MAX_PERIOD_SAMPLES} samples. After a longer pause, make a new observer."
            )
        if not self._started:
            self._start(outer, measured)
        self._memory.work_ahead()
        self._recalled = self._memory.advance(elapsed / self._sample_time)
        correction = self._correction.step(outer, measured, elapsed)
        if self._parameters.compensate:
            effort = outer - self._recalled - correction
        else:
            effort, correction = outer.copy(), self._correction.applied(outer + self._recalled)
        self._memory.correct(correction)
        return float(effort[0]) if self._on_floats else effort

    def applied(self, effort: ArrayLike) -> None:
        """Say what effort in N·m was really sent, when a limit changed the last step's."""
        sent = np.array(effort, dtype=float, ndmin=1)
        if sent.shape != self._shape or not np.isfinite(sent).all():
            raise self._refusal("effort", effort)
        self._memory.correct(self._correction.applied(sent + self._recalled))

    @property
    def disturbance(self) -> Any:
        """The estimate d_k in N·m: a float, or an array over the joints."""
        estimate = self._recalled + self._correction.value
        return float(estimate[0]) if self._on_floats else estimate

    def _start(self, outer_effort: Array, position: Array) -> None:
        model, parameters = self._correction.inverse_model, self.parameters
        model.start(position, np.zeros(self._shape))
        if isinstance(model, InverseTransferFunction):
            model.settle(outer_effort if parameters.compensate else None, parameters.period)
        self._started = True

    def _refusal(self, names: str, values: object) -> QdobError:
        return QdobError(
            f"{names} must be finite, with {self._shape[0]} value(s) as the parameters have, "
            f"but got {values!r}. Skip a bad sample and give `elapsed` with the next one."
        )
