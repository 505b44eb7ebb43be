"""What is known of how the arm answers its efforts. The checks and the load's estimate read it."""

import math

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.control.feedforward import Feedforward
from qdob_ros.control.friction import Friction
from qdob_ros.control.history import History, Signal
from qdob_ros.control.load import AVERAGING_TIME
from qdob_ros.control.unexplained import UnexplainedTorque
from qdob_ros.control.watch.alarm import Alarm
from qdob_ros.learned.torque import LearnedTorque
from qdob_ros.sensing.state_gate import StateGate
from qdob_ros.trajectory.plan import Setup

_LONGEST_ONSET = 2.0  # s that are searched for the last calm sample before a fault
_CALM = 0.1  # share of the largest error, below which a joint had not yet been upset
_SETTLING_TIME = 0.25  # s from a start, in which a small error shows only that time was short
_LATELY = 0.1  # s before a fault, in which a rate limit may have caused it
_OFTEN = 0.3  # of that time; a knock or a reversal of friction reaches the limit for less
_AT_LIMIT = 0.98  # of the step that the limit allows, as the samples' spacing varies
_IMPACT_TIME = 0.05  # s; an obstacle changes the effort this long before the error shows it


class Telemetry:
    """Efforts are in N·m, and each load is the one beyond the feedforward. Times are in s."""

    def __init__(self, setup: Setup, gate: StateGate, earlier: "Telemetry | None" = None) -> None:
        """It goes on from an `earlier` one, whose model may have had another payload."""
        config = setup.config
        self.setup, self.gate, self.feedforward = setup, gate, Feedforward(setup)
        self.history: History = (
            earlier.history if earlier else History(len(config.joints), config.sample_time)
        )
        self.friction: Friction = earlier.friction if earlier else Friction(config)
        self.unexplained: UnexplainedTorque = UnexplainedTorque(
            setup, gate, earlier.unexplained if earlier else None
        )
        same = earlier and earlier.setup.model is setup.model
        self.known: LearnedTorque | None = earlier.known if earlier and same else None
        """The learned model without a payload of its own, for a fine check for contact."""
        self._began: float = earlier._began if earlier else -math.inf
        self._zero = np.zeros(len(config.joints))
        # A mean that forgets exponentially, over five time constants.
        ages = np.arange(math.ceil(5 * AVERAGING_TIME / config.sample_time))
        weights = np.exp(-ages * config.sample_time / AVERAGING_TIME)
        self._ages, self._weights = ages[:, None], weights / weights.sum()
        if earlier and earlier.setup.model is not setup.model:
            pose, before = gate.position, earlier.unexplained.weight(gate.position)
            self.history.whole(Signal.UNEXPLAINED)[:] += self.unexplained.weight(pose) - before
            before = earlier.feedforward.at_rest(pose)
            self.history.whole(Signal.LOAD)[:] -= self.feedforward.at_rest(pose) - before

    def begin(self, load: Array) -> None:
        """Note that a law or a hold begins at the gate's newest state, with this `load`."""
        self._began = self.gate.time
        self.assume_load(load)

    def assume_load(self, load: Array) -> None:
        """Take `load` to have carried the arm all along, as the efforts so far mislead."""
        self.history.whole(Signal.LOAD)[:], self.history.whole(Signal.FRICTION)[:] = load, 0.0

    def take_model(self, learned: LearnedTorque | None) -> Array:
        """Give the feedforward a `learned` model. Return how much more of the load it so has."""
        feedforward, position = self.feedforward, self.gate.position
        before, feedforward.learned = feedforward.at_rest(position), learned
        change = feedforward.at_rest(position) - before
        self.history.whole(Signal.LOAD)[:] -= change
        return change

    def record(
        self,
        reference: Array,
        effort: Array,
        feedback: Array,
        load: Array,
        of_law: tuple[Array, Array, Array] | None = None,
    ) -> None:
        """Take the gate's newest state, and the `effort` that has answered it. See `Signal`.

        `of_law` is the disturbance, the friction and the aperiodic estimate, which a hold lacks.
        """
        gate, unexplained = self.gate, self.unexplained
        disturbance, friction, aperiodic = of_law or [self._zero] * 3
        unexplained.step(effort)
        signals = (
            reference,
            gate.position,
            effort,
            disturbance,
            feedback,
            load,
            friction,
            aperiodic,
            unexplained.value,
            unexplained.needed,
            unexplained.acted,
        )
        self.history.record(gate.time, signals)

    def load(self, before: Array | float = math.inf, with_friction: bool = False) -> Array:
        """Return the mean effort that has carried the arm, up to now or to each joint's time."""
        ages = self.history.count_after(self._zero + before)
        mean = np.tensordot(self._weights, self.history.past(self._ages + ages), 1)
        return np.asarray(mean[:, Signal.LOAD] - mean[:, Signal.FRICTION] * (not with_friction))

    def load_before_upset(self, alarms: list[Alarm]) -> Array:
        """Return the load from before the error built up, unless `alarms` know it better."""
        window = round(_LONGEST_ONSET / self.setup.config.sample_time) + 1
        times, signals = self.history.newest(window)
        errors = np.abs(signals[:, Signal.REFERENCE] - signals[:, Signal.POSITION])
        settled = times[:, None] > self._began + _SETTLING_TIME
        calm: Mask = (errors <= _CALM * errors.max(axis=0, initial=0)) & settled
        last_calm = np.where(calm, times[:, None], -np.inf).max(axis=0, initial=-np.inf)
        onset = np.where(calm.any(axis=0), last_calm, np.inf)
        onset = np.minimum(onset, min(alarm.since for alarm in alarms))
        return self.known_load(alarms, self.load(onset - _IMPACT_TIME))

    def rate_limiting(self) -> str | None:
        """Say so if a joint's effort has lately been held back by its rate limit."""
        config = self.setup.config
        efforts = self.history.newest(round(_LATELY / config.sample_time) + 2)[1][:, Signal.EFFORT]
        most = _AT_LIMIT * config.limits.effort_rate * config.sample_time
        counts = (np.abs(np.diff(efforts, axis=0)) >= most).sum(axis=0)
        if counts.max() * config.sample_time < _OFTEN * _LATELY:
            return None
        joint = config.joints[int(counts.argmax())]
        return (
            f"The effort of {joint} could not change fast enough: it was held to "
            f"limits.{joint}.effort_rate. Smooth the motion, or raise that limit."
        )

    def known_load(self, alarms: list[Alarm], otherwise: Array) -> Array:
        """Return the load that `alarms` know for some joints, and `otherwise` for the rest."""
        at_rest = self.feedforward.at_rest(self.gate.position)
        for load in (alarm.load for alarm in reversed(alarms) if alarm.load is not None):
            otherwise = np.where(np.isfinite(load), load - at_rest, otherwise)
        return otherwise
