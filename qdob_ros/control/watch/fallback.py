"""Watches the fallback controller, a PID that nobody has tested on this arm."""

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arrays import Array
from qdob_ros.control.load import Load
from qdob_ros.control.telemetry import Telemetry
from qdob_ros.control.watch.alarm import Alarm
from qdob_ros.control.watch.response import ResponseWatch, review_samples
from qdob_ros.sensing.state_gate import StateGate
from qdob_ros.trajectory.plan import Setup

_ADVICE = "Lower them in the file of ros2_control's controllers."
_SETTLING_TIME = 0.5  # s after its reference has moved, for which a swing may be the motion's


class FallbackWatch:
    """Makes the hold's checks on what the fallback reports of itself."""

    def __init__(self, setup: Setup) -> None:
        # The fallback's commands cross no topic.
        self._config = config = setup.config.replace({"loop_delay": 0})
        self._setup = Setup(config, setup.model)
        self.gate = StateGate(config.sample_time, setup.limits, config.even_sampling)
        self._telemetry = Telemetry(self._setup, self.gate)
        self._watch: ResponseWatch | None = None
        self.watched_for = 0.0
        """For how long its reports have come, in s of their stamps."""

    def interrupt(self) -> None:
        """Note that the fallback does not have the arm, so that its next report is a first."""
        self.watched_for = 0.0
        self.gate.interrupt()

    def step(
        self, stamp_ns: int, reference: ArrayLike, position: ArrayLike, effort: ArrayLike
    ) -> list[Alarm]:
        """Take one report, in rad and N·m, and return what is wrong."""
        gate, config = self.gate, self._config
        target, sent = np.array(reference, float), np.array(effort, float)
        if not (np.isfinite(target + sent).all() and gate.admit(stamp_ns, position)):
            return []
        gate.measure()
        self.watched_for += gate.elapsed
        if gate.fresh or self._watch is None:
            self._watch, self._target, self._moved_at = self._begin(), target, -np.inf
        # The gate may have unwrapped the position.
        error = target - np.asarray(position)
        feedback = sent - self._telemetry.feedforward.at_rest(gate.position)
        self._telemetry.record(gate.position + error, sent, feedback, feedback)
        velocity, self._target = (target - self._target) / gate.elapsed, target
        if velocity.any():
            self._moved_at = gate.time
        alarms = self._watch.step(error, velocity, None)
        if gate.lost_speed is not None:
            alarms = alarms or self._watch.contact.stopped_dead(gate.lost_speed)
        at_rest = gate.time > self._moved_at + _SETTLING_TIME and config.oscillation_threshold
        if at_rest and not gate.admitted % review_samples(config):
            alarms += self._watch.review_at_rest(_ADVICE)
        return alarms

    def load_before(self, alarms: list[Alarm]) -> Array:
        """Return the effort in N·m that carried the arm before the upset."""
        at_rest = self._telemetry.feedforward.at_rest(self.gate.position)
        return at_rest + self._telemetry.load_before_upset(alarms)

    def _begin(self) -> ResponseWatch:
        self._telemetry = Telemetry(self._setup, self.gate)
        load = Load(self._setup, self._telemetry.feedforward)
        load.start(self.gate.position)
        self._telemetry.begin(load.beyond)
        return ResponseWatch(self._telemetry, holding=True)
