"""The quasiperiodic disturbance observer: Algorithm 1 of the paper.

With p = tan(L·ρ/2) and the recalled disturbance h = Φ·λ, the paper's Q-filter is

    c = p/(1 + p) · (ξ − u − h)        d = h + c        λ = h + 2c

and u = r − μ·d. This form holds for any u, so it also covers an effort that a limit has cut.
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


class QdobLaw:
    """The observer on arrays that are known to be sound, with its parts in the open."""

    def __init__(self, parameters: QdobParameters) -> None:
        self.parameters = parameters
        self.recalled = self.correction = self.model_input = np.zeros(parameters.shape or 1)
        self.memory = PeriodicMemory(parameters, len(self.recalled))
        self.replayed: Array | None = None
        """Until the next `fill`, this is h in N·m in place of what the memory recalls."""
        self.inverse_model: InverseInertia | InverseTransferFunction
        if parameters.nominal_model is None:
            self.inverse_model = InverseInertia(len(self.recalled))
        else:
            cutoff = np.full(self.recalled.shape, parameters.inverse_model_cutoff)
            self.inverse_model = InverseTransferFunction(*parameters.nominal_model, cutoff)
        self.retune(parameters)

    def retune(self, parameters: QdobParameters) -> None:
        """Take new parameters for the same joints, and keep what was learned."""
        self.memory = self.memory.adapted(parameters)
        self.parameters = parameters
        self._gain = parameters.loop_gain
        self.share = self._gain / (1 + self._gain)
        """p/(1 + p): how much of a new disturbance the estimate takes up at once."""
        if isinstance(self.inverse_model, InverseInertia):
            self.inverse_model.retune(
                np.full(self.recalled.shape, parameters.inertia),
                np.full(self.recalled.shape, parameters.inverse_model_cutoff, dtype=float),
            )

    def step(self, outer_effort: Array, position: Array, elapsed: float) -> Array:
        """Return u_k in N·m for r_k in N·m and y_k in rad, `elapsed` s after the last sample."""
        self.recalled = self.memory.advance(elapsed / self.parameters.sample_time)
        if self.replayed is not None:
            self.recalled = self.replayed
        self.model_input = self.inverse_model.step(position, elapsed)
        if not self.parameters.compensate:
            self.applied(outer_effort)
            return outer_effort.copy()
        self.correction = self._gain * (self.model_input - outer_effort)
        self.memory.correct(self.correction)
        return outer_effort - self.recalled - self.correction

    def applied(self, effort: Array) -> None:
        """Take `effort` in N·m, and not the last step's result, as what the plant got."""
        self.correction = self.share * (self.model_input - effort - self.recalled)
        self.memory.correct(self.correction)

    def fill(self, disturbance: Array) -> None:
        """Replace all that was learned, and the estimate, by a constant in N·m."""
        self.memory.fill(disturbance)
        self.recalled, self.correction = disturbance, np.zeros_like(disturbance)
        self.replayed = None

    @property
    def disturbance(self) -> Array:
        """The estimate d_k, in N·m."""
        return self.recalled + self.correction


class Qdob:
    """A QDOB for one joint, on floats, or for several, on arrays over the joints."""

    def __init__(self, parameters: QdobParameters) -> None:
        self._law = QdobLaw(parameters)
        self._sample_time = parameters.sample_time
        self._on_floats = parameters.shape == ()
        self._shape = parameters.shape or (1,)
        self._started = False

    @property
    def parameters(self) -> QdobParameters:
        """What the observer was made with."""
        return self._law.parameters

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
        self._law.memory.work_ahead()
        effort = self._law.step(outer, measured, elapsed)
        return float(effort[0]) if self._on_floats else effort

    def applied(self, effort: ArrayLike) -> None:
        """Say what effort in N·m was really sent, when a limit changed the last step's."""
        sent = np.array(effort, dtype=float, ndmin=1)
        if sent.shape != self._shape or not np.isfinite(sent).all():
            raise self._refusal("effort", effort)
        self._law.applied(sent)

    @property
    def disturbance(self) -> Any:
        """The estimate d_k in N·m: a float, or an array over the joints."""
        estimate = self._law.disturbance
        return float(estimate[0]) if self._on_floats else estimate

    def _start(self, outer_effort: Array, position: Array) -> None:
        model, parameters = self._law.inverse_model, self.parameters
        model.start(position, np.zeros(self._shape))
        if isinstance(model, InverseTransferFunction):
            model.settle(outer_effort if parameters.compensate else None, parameters.period)
        self._started = True

    def _refusal(self, names: str, values: object) -> QdobError:
        return QdobError(
            f"{names} must be finite, with {self._shape[0]} value(s) as the parameters have, "
            f"but got {values!r}. Skip a bad sample and give `elapsed` with the next one."
        )
