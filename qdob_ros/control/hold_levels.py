"""How each joint is held in a fault: stiffly, softly, yielding, or not at all.

The soft levels couple the joints as the mass matrix does. Otherwise they would still be stiff for
two joints that turn against each other, which moves little mass. A reversed joint gets zero, since
its load with the wrong sign would double gravity.
"""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.control.watch.alarm import Alarm
from qdob_ros.faults import OSCILLATING, FaultCode

_HELD_BACK = {FaultCode.BLOCKED, FaultCode.CONTACT}
_WRONG_ANSWERS = {FaultCode.REVERSED, FaultCode.THROWN, *OSCILLATING}


class HoldLevel(IntEnum):
    """A joint goes down this list until a reset, unless a push was mistaken for a wrong sign."""

    STIFF = 0
    SOFT = 1
    SOFTEST = 2

    LOAD_ALONE = 3
    """Given up, since even the softest hold diverges."""

    ZERO = 4
    """Given up, since the torque is reversed. The load would then double gravity."""


class HoldLevels:
    """Each joint's level, which the alarms lower. It lasts from a fault to the reset."""

    def __init__(
        self, joints: tuple[str, ...], levels: Sequence[HoldLevel] | HoldLevel = HoldLevel.STIFF
    ) -> None:
        self._joints = joints
        self.each = np.full(len(joints), levels, dtype=int)
        self.yielding: Mask = np.zeros(len(joints), dtype=bool)
        """The joints that give way to a contact, for a moment, and then return to their level."""
        self.contact: Alarm | None = None
        """The first contact or blocked joint."""
        self.unseen_momentum: Array | None = None
        """`Alarm.momentum` of a blocked joint, until a hold takes it."""
        self._stop_is_due = False
        self.stop_requests = 0
        """How often the arm has had to yield, or a joint has been given up."""
        self.unproven: dict[int, float] = {}
        """By joint, the torque in N·m of each reversal that may yet turn out to be a push."""
        self._pushed: set[int] = set()
        self._told: set[FaultCode] = set()
        self._rang: set[int] = set()

    @property
    def summary(self) -> str:
        """Names each joint that yields, or is not held stiffly."""
        return ", ".join(
            f"{joint} {'yielding' if yields else HoldLevel(level).name.lower().replace('_', ' ')}"
            for joint, level, yields in zip(self._joints, self.each, self.yielding, strict=True)
            if level or yields
        )

    @property
    def has_alarms(self) -> bool:
        """Whether it has taken any."""
        return bool(self._told)

    @property
    def given_up(self) -> Mask:
        """The joints that get no feedback any more."""
        return self.each >= HoldLevel.LOAD_ALONE

    def take(self, alarms: list[Alarm]) -> str:
        """Move each joint to its level, and return what the user has not been told yet."""
        news, before = [], self.each.tolist()
        for alarm in alarms:
            joint, code = alarm.joint, alarm.code
            self._move(alarm, HoldLevel(before[joint]))
            given_up = self.each[joint] > before[joint] and self.given_up[joint]
            if given_up or code is FaultCode.PUSHED or code not in self._told:
                news.append(alarm.text)
            if given_up:
                self.yielding[joint] = False
                self.stop_requests += 1
                gets = "no torque" if self.each[joint] == HoldLevel.ZERO else "only its load"
                news.append(f"{self._joints[joint]} is given up, and gets {gets}: secure the arm.")
            self._told |= OSCILLATING if code in OSCILLATING else {code}
        return " ".join(news)

    def hold_again(self, joints: Mask) -> None:
        """Note that `joints` have given way for long enough."""
        self.yielding = self.yielding & ~joints
        if self._stop_is_due and not self.yielding.any():
            self._stop_is_due = False
            self.stop_requests += 1

    def believes(self, alarm: Alarm) -> bool:
        """Tell whether a alarm is more than a consequence of what is known already."""
        if alarm.code in _HELD_BACK:
            # The model that explains the torque is of no use on an arm that has answered wrongly.
            misled = alarm.code is FaultCode.CONTACT and (self._rang or self.given_up.any())
            return not (misled or self.yielding.any() or self.given_up[alarm.joint])
        if alarm.code not in _WRONG_ANSWERS:
            return True
        # A reversed joint cannot oscillate, but one that is very late looks reversed.
        late = alarm.code is FaultCode.REVERSED and alarm.joint in self._rang
        return self.each[alarm.joint] != HoldLevel.ZERO and not late

    def _move(self, alarm: Alarm, level: HoldLevel) -> None:
        """`level` is the joint's own from before this sample, so that it makes one step at most."""
        joint, code = alarm.joint, alarm.code
        if code in _HELD_BACK:
            self.yielding, self.contact = ~self.given_up, self.contact or alarm
            self.unseen_momentum = alarm.momentum
            # A frozen encoder cannot wait. In a contact, brakes would keep the force on.
            self.stop_requests += code is FaultCode.BLOCKED
            self._stop_is_due |= code is FaultCode.CONTACT
        elif code is FaultCode.REVERSED:
            self.each[joint] = HoldLevel.ZERO
            if joint not in self._pushed:
                self.unproven[joint] = alarm.torque
        elif code is FaultCode.PUSHED:
            self.each[joint] = HoldLevel.SOFT
            self._pushed.add(joint)
        elif code in OSCILLATING:
            lowest = HoldLevel.LOAD_ALONE if code is FaultCode.DIVERGING else HoldLevel.SOFTEST
            self.each[joint] = max(min(level + 1, lowest), self.each[joint])
        elif code is FaultCode.LATE:
            self.each = np.maximum(self.each, HoldLevel.SOFTEST.value)
        if code in OSCILLATING or code is FaultCode.THROWN:
            # What seemed a contact was the swing, and a swinging arm needs its springs.
            self.yielding, self._stop_is_due = self.yielding & False, False
            self._rang.add(joint)
            # A delay is the same for all joints, and the others would follow in a few waves.
            self.each = np.maximum(self.each, HoldLevel.SOFT.value)
