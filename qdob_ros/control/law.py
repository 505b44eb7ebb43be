"""The control law of all joints: PD and feedforward, behind them the disturbance observers."""

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.pd import PseudoDerivative
from qdob_ros.observer.dob import Dob
from qdob_ros.observer.qdob import QdobLaw
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.reference import Reference


class ControlLaw:
    """u = model feedforward + QDOB(DOB(PD + M·acceleration)), with each part optional."""

    def __init__(self, config: ControllerConfig, load: Array, observer: str) -> None:
        """Start with `load`, the effort in N·m that the arm needs beyond the feedforward."""
        self._zero = np.zeros_like(load)
        self._derivative = PseudoDerivative(config.gains.derivative_cutoff)
        self.qdob: QdobLaw | None = None
        self.dob: Dob | None = None
        self.compensating = False
        self._mode = ""
        self.model_effort = self.inertial_effort = self._bias = self._zero
        self._outer_effort = self._observed_effort = self._zero
        self._seen = self._seen_before = self._zero
        self._elapsed = config.sample_time
        self.retune(config, load, observer)

    def retune(self, config: ControllerConfig, load: Array, observer: str) -> None:
        """Take new parameters. An observer that is new starts on `load`."""
        self._kp, self._kd, self._inertia = config.gains.kp, config.gains.kd, config.gains.inertia
        self._derivative.retune(config.gains.derivative_cutoff)
        self._on_error = config.feedforward.dynamics
        self.compensating = observer == "qdob" and config.qdob.compensate
        mode = "dob" if observer == "dob" else "qdob" if self.compensating else "bias"
        aperiodic = self.dob.disturbance if self.dob and mode == self._mode else self._zero

        if observer != "qdob":
            self.qdob = None
        elif self.qdob:
            self.qdob.retune(config.qdob)
        else:
            self.qdob = QdobLaw(config.qdob)
            self.flatten(load)

        cutoff = config.qdob.aperiodic_cutoff * self.compensating
        if mode == "dob":
            cutoff = np.full(len(load), config.dob.cutoff)
            aperiodic = aperiodic if self._mode == "dob" else -load
        self.dob = Dob(config.gains.inertia, cutoff, config.sample_time) if cutoff.any() else None
        if self.dob:
            self.dob.disturbance = aperiodic * (cutoff > 0)

        if mode != self._mode:
            self._bias = load if mode == "bias" else self._zero
        self._mode = mode
        self._start_observers(self._seen, (self._seen - self._seen_before) / self._elapsed)

    def resume(self, reference: Reference, position: Array, velocity: Array, step: float) -> None:
        """Give the differentiators a past that leads smoothly, over `step` s, to this state."""
        mean_velocity = reference.velocity - reference.acceleration * (step / 2)
        error, error_rate = reference.position - position, mean_velocity - velocity
        self._derivative.start(error - error_rate * step, error_rate)
        seen, rate = (-error, -error_rate) if self._on_error else (position, velocity)
        self._seen = seen - rate * step
        self._start_observers(self._seen, rate)

    def _start_observers(self, position: Array, velocity: Array) -> None:
        if self.dob:
            self.dob.start(position, velocity)
        if self.qdob:
            self.qdob.inverse_model.start(position, velocity)

    def step(self, reference: Reference, position: Array, error: Array, elapsed: float) -> Array:
        """Return the effort in N·m, before limits, `elapsed` s after the last step."""
        effort = self._kp * error + self._kd * self._derivative.step(error, elapsed)
        if self._on_error:
            position = -error
        else:
            self.inertial_effort = self._inertia * reference.acceleration
            effort += self.inertial_effort
        self._seen_before, self._seen, self._elapsed = self._seen, position, elapsed
        if self._mode == "bias":
            effort += self._bias
        if self.dob:
            effort = self.dob.step(effort, position, elapsed)
        self._outer_effort = effort
        if self.qdob:
            effort = self.qdob.step(effort, position, elapsed)
        self._observed_effort = effort
        return effort + self.model_effort

    def cut(self, change: Array) -> None:
        """Tell the observers that a limit changed the last step's effort by `change` N·m."""
        if self.qdob:
            self.qdob.applied(self._observed_effort + change)
            # The QDOB multiplies the outer effort by 1 + p.
            change = change * (1 - self.qdob.share)
        if self.dob:
            self.dob.applied(self._outer_effort + change)

    def flatten(self, load: Array) -> None:
        """Replace the QDOB's whole estimate by what carries a constant `load` in N·m."""
        if self.qdob:
            self.qdob.memory.fill(-load)
            self.qdob.recalled, self.qdob.correction = -load, self._zero
            if self.dob:
                self.dob.disturbance = self._zero

    @property
    def learned(self) -> Array:
        """What the QDOB recalls from a period ago, in N·m."""
        return self.qdob.recalled if self.qdob else self._zero

    @property
    def aperiodic(self) -> Array:
        """The first-order observer's estimate, in N·m."""
        return self.dob.disturbance if self.dob else self._zero

    @property
    def disturbance(self) -> Array:
        """The observers' estimate, in N·m."""
        estimate = self.qdob.disturbance if self.qdob else self._zero
        return estimate + self.dob.disturbance if self.dob else estimate
