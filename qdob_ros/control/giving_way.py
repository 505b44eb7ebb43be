"""After a stop, holds a joint that pushes against something where it is."""

import math

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.control.feedforward import Feedforward
from qdob_ros.control.history import History, Signal
from qdob_ros.control.learning.supervisor import LearningSupervisor
from qdob_ros.control.limiter import URGENT, EffortLimiter
from qdob_ros.control.load import Load
from qdob_ros.control.observers import Observers
from qdob_ros.control.reference_generator import ReferenceGenerator
from qdob_ros.control.watch.sticking import STICTION
from qdob_ros.trajectory.limits import Limits

_ON_TARGET = 0.002  # rad; a joint this near its reference is not being held back
_SPRING_BACK = 0.05  # s that an obstacle gets to push a joint back, once the effort has faded
_KEEPING_UP = 0.5  # share of the reference's travel; a joint that makes less is held back
_REBOUND = 0.02  # rad by which a springy obstacle may throw a joint back
_LEFT_BEHIND = 0.05  # rad; a joint that sticks lets go sooner, even under soft gains
# Friction lets a joint go before its effort has grown by the lesser of these, unless it is known
# to be larger.
_PUSHING_SHARE = 0.08  # of the effort limit
_PUSHING_ACCELERATION = 60.0  # rad/s²


class GivingWay:
    """Puts the reference onto such a joint, and unwinds its effort. Times are in s."""

    def __init__(
        self,
        inertia: Array,
        feedforward: Feedforward,
        generator: ReferenceGenerator,
        observers: Observers,
        learning: LearningSupervisor,
        limiter: EffortLimiter,
        load: Load,
        history: History,
    ) -> None:
        self._generator, self._observers, self._learning = generator, observers, learning
        self._limiter, self._load, self._history = limiter, load, history
        self._feedforward = feedforward
        self._obstacles = ObstacleWatch(
            limiter.limits, inertia, generator.reference.position, load.resting_residual
        )
        self._reviewed = self._stopped = False
        self._backing: Array | None = None
        """While an effort against an obstacle fades: its direction as ±1, or 0, by joints."""
        self._backing_until = -math.inf

    def joined_with(self, joints: Mask | None) -> Mask | None:
        """Return `joints`, and those whose effort against an obstacle is fading."""
        if self._backing is None:
            return joints
        return self._backing != 0 if joints is None else joints | (self._backing != 0)

    def stop(self, now: float, position: Array) -> bool:
        """Give way from now until `resume`. Tell whether that has changed the reference."""
        self._stopped = True
        return self._give_way(now, position)

    def resume(self) -> None:
        """Note that a new motion has been given."""
        self._stopped, self._backing = False, None

    def shift_load(self, change: Array) -> None:
        """Note that the effort beyond the feedforward has changed with the model, in N·m."""
        self._obstacles.load = self._obstacles.load + change

    def after_sample(self, time: float, position: Array) -> None:
        """Let an obstacle push joints back. To hold them against it would wind them up again."""
        if (direction := self._backing) is not None:
            error = self._generator.path.at(time).position - position
            self._generator.shift(-direction * np.maximum(error * direction, 0))
            if time >= self._backing_until:
                self._backing = None

    def review(self, time: float, position: Array) -> bool:
        """Look for joints that are held back, once in a few samples. Tell if one gave way."""
        self._reviewed, reference = True, self._generator.reference.position
        self._obstacles.review(reference, position, self._load.resting_residual)
        return self._stopped and self._give_way(time, position)

    def _give_way(self, now: float, position: Array) -> bool:
        generator, obstacles, limits = self._generator, self._obstacles, self._limiter.limits
        if not self._reviewed:
            return False
        newest = self._history.newest(1)[1][0]
        push = newest[Signal.FEEDBACK] - self._observers.learned + self._feedforward.friction
        friction = self._load.friction.stated
        pushing = obstacles.pushing(generator.path.at(now).position, position, push, friction)
        if self._backing is not None:
            pushing *= self._backing == 0
        if not (joints := pushing != 0).any():
            return False
        generator.stop_at(joints, position, now, limits.including(position))
        self._load.take_back(joints, obstacles.load)
        self._observers.carry(joints, obstacles.load)
        self._learning.note_giving_way(now, joints, position)
        self._limiter.bridge(URGENT)
        excess = np.abs(push - obstacles.load) / limits.effort
        self._backing = pushing if self._backing is None else self._backing + pushing
        self._backing_until = now + excess[joints].max() / URGENT + _SPRING_BACK
        return True


class ObstacleWatch:
    """Remembers, for each joint, the last moment at which it kept up with its reference.

    A joint that is pushed away from a reference at rest does not count as held back.
    """

    def __init__(self, limits: Limits, inertia: Array, reference: Array, load: Array) -> None:
        self._threshold = np.minimum(
            _PUSHING_SHARE * limits.effort, _PUSHING_ACCELERATION * inertia
        )
        self._on_target, self._rebound, self._left_behind = (
            each * limits.scale for each in (_ON_TARGET, _REBOUND, _LEFT_BEHIND)
        )
        self._reference = self._position = self._newest = reference
        self.load = load
        """The effort beyond the feedforward at that moment, in N·m."""

    def review(self, reference: Array, position: Array, load: Array) -> None:
        """Take the newest sample, with the present `load` in N·m."""
        direction, lag = self._falling_behind(reference, position)
        # A joint that was ahead of its reference meets an obstacle before it is behind.
        losing = (lag > self._on_target) & (reference != self._newest)
        free = ~(losing | ((reference - position) * direction > self._on_target))
        self._newest = reference
        self._reference = np.where(free, reference, self._reference)
        self._position = np.where(free, position, self._position)
        self.load = np.where(free, load, self.load)

    def pushing(self, reference: Array, position: Array, push: Array, friction: Array) -> Array:
        """Return ±1 for the joints that push against something in that direction, or else 0.

        `push` is the present effort beyond the rigid model's, and `friction` the Coulomb friction
        that is known, both in N·m.
        """
        direction, lag = self._falling_behind(reference, position)
        behind = (reference - position) * direction > self._on_target
        wound_up = (push - self.load) * direction > np.maximum(self._threshold, STICTION * friction)
        return direction * (behind & (wound_up | (lag > self._left_behind)))

    def _falling_behind(self, reference: Array, position: Array) -> tuple[Array, Array]:
        """Return the direction in which a joint has not kept up, and by how much in rad, or 0."""
        asked = reference - self._reference
        made = (position - self._position) * np.sign(asked)
        held = (made > -self._rebound) & (made < _KEEPING_UP * np.abs(asked))
        return np.sign(asked) * held, (np.abs(asked) - made) * held
