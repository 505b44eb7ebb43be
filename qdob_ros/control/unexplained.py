"""The torque that the model cannot explain: what the measured motion needed, less what acted.

This is a momentum observer. What it finds is the torque from outside: friction, the model's
errors, a part that nobody has told of, or a contact.
"""

import math
from collections import deque

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array
from qdob_ros.control.state_gate import StateGate
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.poses import has_masses

_CUTOFF = 400.0  # rad/s of each of two low-pass stages, which so delay a contact by 5 ms
_NOISE_SHARE = 0.04  # of the effort limit, that one count may cause; a coarse encoder slows it down
_MOST_COMMANDS = 128  # that are kept: the longest `loop_delay`, and a run of skipped states


class UnexplainedTorque:
    """Efforts are in N·m. Without masses, the model is each joint's nominal inertia."""

    def __init__(self, config: ControllerConfig, model: ArmModel | None, gate: StateGate) -> None:
        self._gate, self._zero = gate, np.zeros(len(config.joints))
        self._commands: deque[tuple[float, Array]] = deque(maxlen=_MOST_COMMANDS)
        self._time, self._elapsed = -math.inf, config.sample_time
        self._velocity = self._position = self._first_stage = self._zero
        self.value = self._zero
        """The low-passed `needed` − `acted`. Friction makes it oppose the motion."""
        self.needed = self._zero
        """What the newest three positions needed by the model, with viscous friction."""
        self.acted = self._zero
        """The mean of the commands that acted meanwhile, given `loop_delay`."""
        self.noise = self._zero
        """What one count of each encoder adds to `value`."""
        self._config, self.model = config, model
        self.configure(config, model, None)

    def configure(self, config: ControllerConfig, model: ArmModel | None, at: Array | None) -> None:
        """Take new parameters, or a model with another payload while the arm is `at` a pose."""
        before = self._zero if at is None else self.weight(at)
        self._config, self._count = config, self._zero.copy()
        self.model = model if model and has_masses(config, model) else None
        """The model, if it has masses."""
        self._lacking, self._measured = self._zero, False
        if at is not None:
            change = self.weight(at) - before
            self.value, self._first_stage = self.value + change, self._first_stage + change

    @property
    def signals(self) -> tuple[Array, Array, Array]:
        """What the history records."""
        return self.value, self.needed, self.acted

    def weight(self, position: Array) -> Array:
        """Return the effort that the model needs at rest."""
        if self.model is None or self._config.carries_own_weight:
            return self._zero
        return self.model.gravity(position)

    def mass_matrix(self, position: Array) -> Array:
        """Return the model's inertia in kg·m², with what its URDF lacks."""
        if not self._measured:
            self._measured = True
            config, links = self._config, self._links(position)
            # A file that states no rotors has them in its nominal inertias.
            stated = self.model and config.model.rotor_inertia.any()
            lacking = np.maximum(config.gains.inertia - np.diag(links), 0)
            self._lacking = lacking * (not stated or np.diag(links) <= 0)
        return self._links(position) + np.diag(self._lacking)

    def note_command(self, time: float, effort: Array) -> None:
        """Note the command that has answered the state of `time` in s."""
        self._commands.append((time, effort))

    def step(self, effort: Array) -> None:
        """Take the gate's newest state, and the command that has answered it."""
        gate = self._gate
        if gate.encoders.count is not self._count:
            self._fit()
        follows = abs(gate.time - gate.elapsed - self._time) < 1e-6 and not gate.fresh
        if follows and not gate.clock_jump:
            span = (gate.elapsed + self._elapsed) / 2
            velocity = (gate.velocity + self._velocity) / 2
            self.needed = self._needed(velocity, (gate.velocity - self._velocity) / span)
            end = gate.time - gate.elapsed / 2 - self._config.loop_delay * self._config.sample_time
            self.acted = self._mean_command(end - span, end)
            share = span / (self._lag + span)
            self._first_stage = self._first_stage + share * (
                self.needed - self.acted - self._first_stage
            )
            self.value = self.value + share * (self._first_stage - self.value)
        elif not follows:
            # Nothing is known of what acted before, so the first command is taken to be right.
            self._commands.clear()
            self.needed, self.acted = self.weight(gate.position), effort
            self.value = self._first_stage = self.needed - effort
        self._time, self._elapsed = gate.time, gate.elapsed
        self._position, self._velocity = gate.position, gate.velocity
        self.note_command(gate.time, effort)

    def _needed(self, velocity: Array, acceleration: Array) -> Array:
        config, model = self._config, self.model
        effort = config.model.viscous_friction * velocity + acceleration * self._lacking
        if model:
            effort = effort + model.inverse_dynamics(self._position, velocity, acceleration)
            if config.carries_own_weight:
                effort = effort - model.gravity(self._position)
        return effort

    def _mean_command(self, start: float, end: float) -> Array:
        """Return the mean of the commands between two times in s. Each holds until the next."""
        total, until = self._zero, end
        for time, effort in reversed(self._commands):
            if time < until:
                total = total + effort * ((until - max(time, start)) / (end - start))
                until = time
            if until <= start:
                return total
        return total + self._commands[0][1] * ((until - start) / (end - start))

    def _links(self, position: Array) -> Array:
        return self.model.mass_matrix(position) if self.model else np.diag(self._zero)

    def _fit(self) -> None:
        """Work out the lag that the encoders allow."""
        gate, step = self._gate, self._config.sample_time
        self._count = gate.encoders.count
        kick = np.diag(self.mass_matrix(gate.position)) * self._count / step**2
        worst = (kick / gate.limits.effort).max()
        self._lag = max(1 / _CUTOFF, step * (math.sqrt(worst / _NOISE_SHARE) - 1))
        self.noise = kick * (step / (self._lag + step)) ** 2
