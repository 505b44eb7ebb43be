"""The torque that the model cannot explain: what the measured motion needed, less what acted.

This is a momentum observer. What it finds is the torque from outside: friction, the model's
errors, a part that nobody has told of, or a contact.
"""

import math
from bisect import bisect_right

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.sensing.state_gate import StateGate
from qdob_ros.stability.poses import has_masses
from qdob_ros.trajectory.plan import Setup

_CUTOFF = 400.0  # rad/s of each of two low-pass stages, which so delay a contact by 5 ms
_NOISE_SHARE = 0.04  # of the effort limit, that one count may cause; a coarse encoder slows it down
_MOST_COMMANDS = 128  # that are kept: the longest `loop_delay`, and a run of skipped states


class UnexplainedTorque:
    """Efforts are in N·m. Without masses, the model is each joint's nominal inertia."""

    def __init__(self, setup: Setup, gate: StateGate, earlier: "UnexplainedTorque | None") -> None:
        """It goes on from an `earlier` one, whose model may have had another payload."""
        self._config = config = setup.config
        self.model = setup.model if setup.model and has_masses(config, setup.model) else None
        """The model, if it has masses."""
        self._gate, self._zero = gate, np.zeros(len(config.joints))
        self._commands = _Commands(len(config.joints))
        self._time, self._elapsed = -math.inf, config.sample_time
        self._velocity = self._position = self._zero
        self.needed = self._zero
        """What the newest three positions needed by the model, with viscous friction."""
        self.acted = self._zero
        """The mean of the commands that acted meanwhile, given `loop_delay`."""
        self.value = self._zero
        """The low-passed `needed` − `acted`. Friction makes it oppose the motion."""
        self.noise = self._zero
        """What one count of each encoder adds to `value`."""
        self._inputs = np.zeros((4, len(config.joints)))
        """Of the low-pass: `needed`, `acted`, and the outputs of its two stages."""
        self._lacking: Array | None = None
        self._count: Array | None = None
        if earlier:
            self._commands, self._time = earlier._commands, earlier._time
            self._position, self._velocity = earlier._position, earlier._velocity
            self._elapsed, self.noise = earlier._elapsed, earlier.noise
            change = self.weight(gate.position) - earlier.weight(gate.position)
            self.value, self._inputs[2:] = earlier.value + change, earlier._inputs[2:] + change

    def weight(self, position: Array) -> Array:
        """Return the effort that the model needs at rest."""
        if self.model is None or self._config.carries_own_weight:
            return self._zero
        return self.model.gravity(position)

    def mass_matrix(self, position: Array) -> Array:
        """Return the model's inertia in kg·m², with what its URDF lacks."""
        config, links = self._config, self._links(position)
        if self._lacking is None:
            # A file that states no rotors has them in its nominal inertias.
            stated = self.model and config.model.rotor_inertia.any()
            lacking = np.maximum(config.gains.inertia - np.diag(links), 0)
            self._lacking = lacking * (not stated or np.diag(links) <= 0)
        return links + np.diag(self._lacking)

    def note_command(self, time: float, effort: Array) -> None:
        """Note the command that has answered a state of `time` in s which was not believed."""
        self._commands.add(time, effort)

    def step(self, effort: Array) -> None:
        """Take the gate's newest state, and the command that has answered it."""
        gate, config = self._gate, self._config
        if gate.encoders.count is not self._count:
            self._fit()
        velocity = gate.velocity
        follows = abs(gate.time - gate.elapsed - self._time) < 1e-6 and not gate.fresh
        if follows and not gate.clock_jump:
            span = (gate.elapsed + self._elapsed) / 2
            if span != self._span:
                self._discretise(span)
            inputs = self._inputs
            inputs[0] = self.needed = self.needed_at(
                velocity, (velocity - self._velocity) * self._rate
            )
            end = gate.time - gate.elapsed / 2 - config.loop_delay * config.sample_time
            inputs[1] = self.acted = self._commands.mean(end - span, end)
            inputs[2:] = stages = self._low_pass.dot(inputs)
            self.value = stages[1]
        elif not follows:
            # Nothing is known of what acted before, so the first command is taken to be right.
            self._commands.clear()
            self.needed, self.acted = self.weight(gate.position), effort
            self.value = self._inputs[2:] = self.needed - effort
        self._time, self._elapsed = gate.time, gate.elapsed
        self._position, self._velocity = gate.position, velocity
        self._commands.add(gate.time, effort)

    def needed_at(self, velocity: Array, acceleration: Array) -> Array:
        """Return what a motion in the present pose needs by the model, with viscous friction."""
        model, effort = self.model, self._zero
        if model:
            effort = model.inverse_dynamics(self._position, velocity, acceleration)
            if self._config.carries_own_weight:
                effort = effort - model.gravity(self._position)
        if self._viscous is not None:
            effort = effort + self._viscous * velocity
        return effort if self._rotors is None else effort + self._rotors * acceleration

    def _discretise(self, span: float) -> None:
        """Work out the weights for samples whose middles are `span` s apart."""
        share = span / (self._lag + span)
        rest, square = 1 - share, share * share
        self._span, self._rate = span, np.array(1 / span)  # numpy converts a float on each use
        self._low_pass = np.array(
            (share, -share, rest, 0.0, square, -square, share * rest, rest)
        ).reshape(2, 4)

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
        self._discretise(step)
        viscous, lacking = self._config.model.viscous_friction, self._lacking
        self._viscous = viscous if viscous.any() else None
        self._rotors = lacking if lacking is not None and lacking.any() else None


class _Commands:
    """The newest commands. Each holds from its time in s until the next."""

    def __init__(self, joints: int) -> None:
        self._times: list[float] = []
        self._efforts = np.zeros((2 * _MOST_COMMANDS, joints))

    def clear(self) -> None:
        self._times.clear()

    def add(self, time: float, effort: Array) -> None:
        times = self._times
        if len(times) == len(self._efforts):
            del times[:_MOST_COMMANDS]
            self._efforts[:_MOST_COMMANDS] = self._efforts[_MOST_COMMANDS:]
        self._efforts[len(times)] = effort
        times.append(time)

    def mean(self, start: float, end: float) -> Array:
        """Return the mean between two times. The first command has acted ever since before."""
        times, span = self._times, end - start
        first, last = bisect_right(times, start, 1), bisect_right(times, end, 1)
        shares = []
        for time in times[first:last]:
            shares.append((time - start) / span)
            start = time
        shares.append((end - start) / span)
        mean: Array = np.array(shares).dot(self._efforts[first - 1 : last])
        return mean
