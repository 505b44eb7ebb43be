"""Watches the fallback controller, a PID that nobody has tested on this arm."""

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array
from qdob_ros.control.history import History
from qdob_ros.control.load import Load
from qdob_ros.control.state_gate import StateGate
from qdob_ros.control.unexplained import UnexplainedTorque
from qdob_ros.control.watch.finding import Finding
from qdob_ros.control.watch.response import ResponseWatch, review_samples
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.limits import Limits

_ADVICE = "Lower them in the file of ros2_control's controllers."
_SETTLING_TIME = 0.5  # s after its reference has moved, for which a swing may be the motion's


class FallbackWatch:
    """Makes the hold's checks on what the fallback reports of itself."""

    def __init__(self, config: ControllerConfig, model: ArmModel | None) -> None:
        # Its commands cross no topic.
        self._config = config.replace({"loop_delay": 0})
        self._model = model
        self.gate = StateGate(config.sample_time, Limits.of(config, model), config.even_sampling)
        self._history = History(config.joints, config.sample_time)
        self._load = Load(config, model)
        self._unexplained = UnexplainedTorque(self._config, model, self.gate)
        self._zero = np.zeros(len(config.joints))
        self._watch: ResponseWatch | None = None
        self.watched_for = 0.0
        """For how long its reports have come, in s of their stamps."""

    def interrupt(self) -> None:
        """Note that the fallback does not have the arm, so that its next report is a first."""
        self.watched_for = 0.0
        self.gate.interrupt()

    def step(
        self, stamp_ns: int, reference: ArrayLike, position: ArrayLike, effort: ArrayLike
    ) -> list[Finding]:
        """Take one report, in rad and N·m, and return what is wrong."""
        gate, load, config = self.gate, self._load, self._config
        target, sent = np.array(reference, float), np.array(effort, float)
        if not (np.isfinite(target + sent).all() and gate.admit(stamp_ns, position)):
            return []
        gate.measure()
        self.watched_for += gate.elapsed
        if gate.fresh or self._watch is None:
            self._watch, self._target, self._moved_at = self._begin(), target, -np.inf
        # The gate may have unwrapped the position.
        error = target - np.asarray(position)
        feedback = sent - load.feedforward(gate.position)
        load.update(feedback, gate.elapsed, None)
        self._unexplained.step(sent)
        signals = sent, self._zero, feedback, load.residual, self._zero, *self._unexplained.signals
        self._history.record(gate.time, gate.position + error, gate.position, *signals)
        velocity, self._target = (target - self._target) / gate.elapsed, target
        if velocity.any():
            self._moved_at = gate.time
        findings = self._watch.step(error, velocity, None)
        if gate.lost_speed is not None:
            findings = findings or self._watch.contact.stopped_dead(gate.lost_speed)
        at_rest = gate.time > self._moved_at + _SETTLING_TIME and config.oscillation_threshold
        if at_rest and not gate.admitted % review_samples(config):
            findings += self._watch.review_at_rest(_ADVICE)
        return findings

    def load_before(self, findings: list[Finding]) -> Array:
        """Return the effort in N·m that carried the arm before the upset."""
        load, position = self._load, self.gate.position
        load.take_back_upset(self._history, findings, position)
        return load.feedforward(position) + load.residual

    def _begin(self) -> ResponseWatch:
        gate, load = self.gate, self._load
        load.settle(gate.position, None)
        load.begin(gate.position, gate.time)
        self._history.clear()
        return ResponseWatch(
            self._config, self._model, gate, load, self._history, self._unexplained
        )
