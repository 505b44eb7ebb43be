"""The control law: a sum of torques, and the one way in which effort moves between them."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.feedback import Feedback, FeedbackState
from qdob_ros.control.feedforward import Feedforward
from qdob_ros.control.learning.moves import MoveLearner
from qdob_ros.control.learning.periodic import PeriodicLearner
from qdob_ros.control.load import GENTLE, Load
from qdob_ros.sensing.state_gate import StateGate
from qdob_ros.trajectory.generator import ReferenceGenerator
from qdob_ros.trajectory.plan import Setup


class ControlLaw:
    """effort = model + load + memory + feedback, in N·m.

    The model gives what any move needs, and the load what it lacks at rest. The memory gives what
    only this motion needs: a move's own, or else the QDOB's delay line.
    """

    def __init__(
        self,
        setup: Setup,
        feedforward: Feedforward,
        gate: StateGate,
        generator: ReferenceGenerator,
        load: Load,
        periodic: PeriodicLearner,
        moves: MoveLearner,
        saved: FeedbackState | None,
    ) -> None:
        """It goes on from the `saved` state of an earlier law, or begins at the next `effort`."""
        self._config, self._gate, self._generator = setup.config, gate, generator
        self._load, self._periodic, self._moves = load, periodic, moves
        self._feedforward, zero = feedforward, np.zeros_like(gate.position)
        self._mass_model = setup.model if setup.config.feedback.mass_matrix else None
        self.feedback = Feedback(setup.config, saved or FeedbackState(*[zero] * 6))
        self.follow_pose()
        self._begun, self._interrupted = saved is not None, saved is None
        self.error = saved.error if saved else zero
        """Reference − position at the newest state, in rad."""
        self.model_effort = zero
        self.learned = load.beyond + self._memory_effort()
        """What the load and the memory have given at the newest state."""
        # The delay, and half of the sample for which the command is held.
        self._ahead = (setup.config.loop_delay + 0.5) * setup.config.sample_time

    def effort(self) -> Array:
        """Return the effort for the gate's newest state. All that is done here is loop delay."""
        gate, generator = self._gate, self._generator
        reference = generator.step(gate.time, gate.elapsed)
        if self._interrupted or gate.clock_jump:
            self._catch_up()
        self.error = error = reference.position - gate.position
        learned, move = self._load.beyond, self._moves.effort
        periodic = self._periodic.step(gate.elapsed)
        if move is not None:
            learned = learned + move
        if periodic is not None:
            learned = learned - periodic
        self.learned = learned
        feedback = self.feedback.step(error, gate.position, reference, gate.elapsed)
        return self.model_effort + learned + feedback

    def effort_without_state(self, state_time: float) -> Array:
        """Return the effort at `state_time` in s, whose state is not believed.

        The model's effort goes on, and the feedback stays as it is.
        """
        self._prepare_model(state_time)
        self._interrupted = True
        return self.standing_effort()

    def prepare(self) -> None:
        """Work out all of the next effort that does not depend on the next state."""
        if self._begun:
            preview = self._generator.expect(self._ahead)
            heading = self._generator.heading(self._config.sample_time + self._ahead)
            self.model_effort = self._feedforward.effort(preview, heading)
            self._moves.prepare()
            self._periodic.prepare()

    def follow_pose(self) -> None:
        """Give the feedback the mass matrix of the present pose, if it is to have one."""
        if self._mass_model:
            self.feedback.take_mass_matrix(self._mass_model.mass_matrix(self._gate.position))

    def standing_effort(self) -> Array:
        """Return the next effort, if the error stays as it is."""
        feedback = self.feedback.standing_effort(self._generator.reference)
        return self.model_effort + self._load.beyond + self._memory_effort() + feedback

    @property
    def carried(self) -> Array:
        """What the load, the memory and the feedback's integral give together."""
        return self._load.beyond + self._memory_effort() + self.feedback.integral

    @property
    def state(self) -> FeedbackState | None:
        """What a law with other parameters needs to go on from this one."""
        return self.feedback.state if self._begun else None

    @property
    def disturbance(self) -> Array:
        """The observers' estimate, of which the load is a part."""
        estimate = self.feedback.estimate
        if self._config.compensates or self._config.observer == "dob":
            return estimate - self.learned
        only_estimates = self._config.observer == "qdob"
        return estimate + self._periodic.recalled - self.learned if only_estimates else estimate

    @contextmanager
    def bumpless(self, rate: float = GENTLE) -> Iterator[None]:
        """Keep the changes in this block from making a step in the effort. See `Load.transfer`."""
        before = self.standing_effort()
        yield
        self._load.transfer(before, self.standing_effort(), rate)

    def start_from(self, load: Array) -> None:
        """Make `load` the effort beyond the model's. The memories and the integral go to zero."""
        self._load.set_beyond(load, self._gate.position)
        self._periodic.clear()
        self._moves.play(None, load)
        self.feedback.assume(np.zeros_like(load))

    def restart_feedback(self, elapsed: float) -> None:
        """Have the feedback take the error to have come smoothly to its present value.

        Its newest sample is put `elapsed` s into the past.
        """
        gate, reference = self._gate, self._generator.reference
        self.error = reference.position - gate.position
        rate = reference.velocity - reference.acceleration * (gate.elapsed / 2) - gate.velocity
        on_error = self._config.feedforward.dynamics
        seen, seen_rate = (-self.error, -rate) if on_error else (gate.position, gate.velocity)
        past = self.error - rate * elapsed, rate, seen - seen_rate * elapsed, seen_rate
        self.feedback = Feedback(self._config, FeedbackState(*past, *self.feedback.state[4:]))
        self.follow_pose()

    def _catch_up(self) -> None:
        """Get ready for the first state, or for one after skipped states or a jump of the clock."""
        if not self._begun:
            # The first command is to carry the arm where it is, and not yet to move it.
            self.model_effort = self._feedforward.at_rest(self._gate.position)
        elif self._interrupted:
            self._prepare_model(self._gate.time)
        if self._gate.clock_jump or not self._begun:
            self.restart_feedback(self._gate.elapsed)
        self._begun, self._interrupted = True, False

    def _memory_effort(self) -> Array:
        effort, move = -self._periodic.upcoming(), self._moves.effort
        return effort if move is None else effort + move

    def _prepare_model(self, state_time: float) -> None:
        """Work out the model's effort for the state of `state_time` in s."""
        preview = self._generator.preview(state_time + self._ahead)
        self.model_effort = self._feedforward.effort(preview, self._generator.heading(self._ahead))
