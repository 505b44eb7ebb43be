"""Feeds the learned model with the arm's free motion, a piece of the work after each sample.

Nothing is learned from a joint while it saturates or sticks. A move counts only if it ends well,
and a stream or a periodic motion is judged every 2 s.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from qdob_ros.arrays import Array, within
from qdob_ros.control.history import History, Signal
from qdob_ros.errors import ParameterError
from qdob_ros.learned.description import describe
from qdob_ros.learned.estimator import Estimate, Estimator
from qdob_ros.learned.terms import Model, Terms
from qdob_ros.learned.torque import LearnedTorque
from qdob_ros.learned.window import Averaging, Window
from qdob_ros.store.store import Store
from qdob_ros.trajectory.plan import Setup

_STRETCH = 2.0  # s of a stream or a periodic motion that are confirmed at once
_RECOVERY = 0.3  # s after a limit or a contact, in which the arm may still ring
_DOUBT = 3.0  # times what the model leaves in motion, by which it may be wrong at a new pose
_OTHER_PAYLOAD = 0.002  # of the prior's standard deviation; less is not worth a change


class ModelLearner:
    """It outlives faults. What a stretch of motion teaches is kept only if that ends well."""

    def __init__(self, setup: Setup, store: Store) -> None:
        self._store, terms = store, Terms(setup)
        if not terms.is_plausible(terms.first.knowledge):
            raise ParameterError(
                "model.JOINT.learned is too far from the URDF and the other parameters to be this "
                "arm's. Run `qdob identify` again, or remove it for every joint."
            )
        stored = store.model.restarted(terms) if store.model else None
        self._estimator = Estimator(terms, stored or Estimate.first(terms))
        self._stored = store.model
        self._averaging = Averaging.of(setup.config, setup.config.sample_time)
        self._samples = len(self._averaging.shape)
        self._recovery = round(_RECOVERY / setup.config.sample_time)
        self._least_change = _OTHER_PAYLOAD**2 * terms.spread[-4:] ** 2
        self._due, self._work = self._samples, deque[Iterator[None]]()
        self.surprises = 0
        """Grows with each window that had a torque from outside, or another payload."""

    @property
    def payload(self) -> Array:
        """As in `Model`."""
        return self._estimator.latest.vector[-4:]

    @property
    def has_stretch(self) -> bool:
        """Whether so much is on trial that a motion without an end should have it confirmed."""
        return self._estimator.latest.seconds > self._estimator.confirmed.seconds + _STRETCH

    def torque(self, knowledge: Array | None = None) -> LearnedTorque:
        """Return the confirmed model with the newest payload, and other `knowledge` if given."""
        self._follow_store()
        own = self._estimator.model(self._estimator.confirmed)
        model = Model(own.knowledge if knowledge is None else knowledge, own.warmth, self.payload)
        return LearnedTorque(self._estimator.terms, model)

    def without_payload(self) -> LearnedTorque:
        """Return the confirmed model with no more than the payload that is told."""
        estimator = self._estimator
        bare = estimator.confirmed.with_payload(np.zeros(4))
        return LearnedTorque(estimator.terms, estimator.model(bare))

    def description(self) -> str:
        """Return what has been learned, in words. Call it between two samples."""
        self._follow_store()
        estimator = self._estimator
        return describe(estimator.terms, estimator.confirmed.with_payload(self.payload))

    def payload_differs(self, acting: Model) -> bool:
        """Tell whether the newest payload is another one than that which acts."""
        return bool(((self.payload - acting.payload) ** 2 > self._least_change).any())

    def held_by_friction(self, load: Array, friction: Array) -> Array:
        """Return the part of a `load` at rest that `friction` holds, and the arm does not need.

        The less the model has left of the efforts so far, the more of the load that is.
        """
        doubt = _DOUBT**2 * self._estimator.latest.noise[1]
        return within(load, friction) * (friction**2 / (friction**2 + doubt))

    def step(self, history: History, free: bool) -> bool:
        """Take a sample, and tell whether that has completed the work on a window.

        It is not `free` if a limit has cut its effort, or something holds the arm back.
        """
        self._due = self._due - 1 if free else self._samples + self._recovery
        if self._work:
            return self._do_piece()
        if self._due <= 0:
            self._due = self._samples
            self._work.append(self._learn(*history.newest(self._samples + 2)))
            self._do_piece()
        return False

    def begin(self) -> None:
        """Note that the history so far is not that of the law which runs now."""
        self._due = self._samples + self._recovery

    def confirm(self) -> None:
        """Note that a stretch has ended well."""
        self._work.append(self._confirm())

    def withdraw(self, keep_payload: bool = False) -> None:
        """Take back all since the last `confirm`, as a contact or a fault may have begun in it."""
        self.complete()
        self._estimator.withdraw(keep_payload)

    def take(self, setup: Setup) -> None:
        """Go on with other parameters."""
        if not setup.config.payload.same_as(self._estimator.terms.config.payload):
            self.complete()
            self._estimator.take(Terms(setup))

    def complete(self) -> None:
        """Do all the work that is left."""
        while self._work:
            self._do_piece()

    def _do_piece(self) -> bool:
        try:
            next(self._work[0])
        except StopIteration:
            self._work.popleft()
        return not self._work

    def _learn(self, times: Array, signals: Array) -> Iterator[None]:
        estimator, later = self._estimator, signals[2:]
        efforts = later[:, Signal.ACTED], later[:, Signal.NEEDED]
        positions = signals[:, Signal.POSITION].copy()
        if window := Window.of(
            times, positions, *efforts, estimator.terms.limits.scale, self._averaging
        ):
            yield
            payloads = estimator.payloads
            yield from estimator.learn(window)
            self.surprises += estimator.surprised or estimator.payloads != payloads

    def _confirm(self) -> Iterator[None]:
        self._follow_store()
        estimator, store = self._estimator, self._store
        if store.frozen or estimator.surprised:
            estimator.withdraw(keep_payload=True)
        elif estimator.latest is not estimator.confirmed:
            yield from estimator.confirm()
            if store.model is self._stored:
                store.put_model(estimator.confirmed)
                self._stored = store.model

    def _follow_store(self) -> None:
        """Begin anew if the user has had the model forgotten."""
        if self._store.model is not self._stored:
            terms, self._stored = self._estimator.terms, None
            first = Estimate.first(terms).with_payload(self.payload)
            self._estimator = Estimator(terms, first)
