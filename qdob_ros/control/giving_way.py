"""After a stop, holds a joint that pushes against something where it is."""

import math

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.control.learning.supervisor import LearningSupervisor
from qdob_ros.control.limiter import URGENT, EffortLimiter
from qdob_ros.control.reference_generator import ReferenceGenerator
from qdob_ros.control.watch.contact import ContactWatch

_SPRING_BACK = 0.25  # s that an obstacle gets to push a joint back; the effort fades in 0.2 s


class GivingWay:
    """Puts the reference onto such a joint, and unwinds its effort. Times are in s."""

    def __init__(
        self,
        generator: ReferenceGenerator,
        learning: LearningSupervisor,
        limiter: EffortLimiter,
        contact: ContactWatch,
    ) -> None:
        self._generator, self._learning = generator, learning
        self._limiter, self._contact = limiter, contact
        self._stopped = False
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
        return self.review(now, position)

    def resume(self) -> None:
        """Note that a new motion has been given."""
        self._stopped, self._backing = False, None

    def after_sample(self, time: float, position: Array) -> None:
        """Let an obstacle push joints back. To hold them against it would wind them up again."""
        if (direction := self._backing) is not None:
            error = self._generator.path.at(time).position - position
            self._generator.shift(-direction * np.maximum(error * direction, 0))
            if time >= self._backing_until:
                self._backing = None

    def review(self, now: float, position: Array) -> bool:
        """After a stop, let the blocked joints give way. Tell whether one did."""
        if not self._stopped:
            return False
        pushing = self._contact.pushing()
        if self._backing is not None:
            pushing = pushing * (self._backing == 0)
        if not (joints := pushing != 0).any():
            return False
        self._generator.stop_at(joints, position, now, self._limiter.limits.including(position))
        self._learning.give_way(now, joints, self._contact.load_before(pushing), position)
        self._contact.release(joints)
        self._limiter.bridge(URGENT)
        self._backing = pushing if self._backing is None else self._backing + pushing
        self._backing_until = now + _SPRING_BACK
        return True
