"""The learned model as a part of the control law: which one acts, and when another takes over.

A new model acts from the start of the next move. Only the payload changes within one, and the
feedback then gives up what the model takes over. While the delay line acts, the model stays as it
is, since the delay line has learned what that model leaves.
"""

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.law import ControlLaw
from qdob_ros.control.learning.model import ModelLearner
from qdob_ros.control.load import Load
from qdob_ros.control.telemetry import Telemetry
from qdob_ros.control.watch.force import USUAL_FORCE
from qdob_ros.learned.terms import ROW
from qdob_ros.learned.torque import LearnedTorque
from qdob_ros.store.entry import Memory


class ActingModel:
    """Without a `learner`, the file's model acts and nothing here does anything."""

    def __init__(
        self, learner: ModelLearner | None, telemetry: Telemetry, load: Load, law: ControlLaw
    ) -> None:
        self.learner, self._telemetry, self._load, self._law = learner, telemetry, load, law
        self.knowledge = np.zeros((len(load.beyond), ROW))
        """That of the model which acts, or did until it was put aside."""

    def begin(self, knowledge: Array | None) -> None:
        """Have the newest model act in a new law, or one with this `knowledge`."""
        if self.learner:
            self.learner.begin()
            self._use(self.learner.torque(knowledge))

    def renew(self, memory: Memory | None) -> None:
        """Change without a step to the model that `memory` was learned beside, or to the newest."""
        self._change(memory.knowledge if memory else None)

    def step(self, saturated: bool, held_back: bool, in_move: bool, may_change: bool) -> None:
        """Let the model learn a sample. Within a move, only its payload is kept up to date."""
        learner, acting = self.learner, self._telemetry.feedforward.learned
        if not (learner and acting):
            return
        if held_back:
            learner.withdraw(keep_payload=True)  # A heavy part looks like a contact.
        if not learner.step(self._telemetry.history, not (held_back or saturated)):
            return
        if renewed := learner.has_stretch and not in_move:
            learner.confirm()
        if may_change and (renewed or learner.payload_differs(acting.model)):
            self._change(self.knowledge if in_move else None)

    def confirm(self) -> None:
        """Note that a move has ended well."""
        if self.learner:
            self.learner.confirm()

    def put_aside(self) -> None:
        """Go back to the file's model, with the same effort at rest. The law must not go on."""
        if self.learner:
            self._use(None)

    def _change(self, knowledge: Array | None) -> None:
        if self.learner:
            self._law.prepare()  # or the transfer would hide what the next sample needs anyway
            with self._law.bumpless():
                self._use(self.learner.torque(knowledge))
                self._law.prepare()

    def _use(self, learned: LearnedTorque | None) -> None:
        """The load gives up what the new model carries."""
        telemetry = self._telemetry
        beyond = self._load.beyond - telemetry.take_model(learned)
        self._load.set_beyond(beyond, telemetry.gate.position)
        if learned and self.learner:
            self.knowledge = learned.model.knowledge
            fine = telemetry.setup.config.contact_force < USUAL_FORCE
            telemetry.known = self.learner.without_payload() if fine else None
