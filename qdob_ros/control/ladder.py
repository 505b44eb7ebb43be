"""How each joint is held in a fault: stiffly, softly, yielding, or not at all."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.control.watch.finding import OSCILLATING, Finding, Symptom

_HELD_BACK = {Symptom.BLOCKED, Symptom.CONTACT}


class Rung(IntEnum):
    """A joint goes down this list until a reset, unless a push was mistaken for a wrong sign."""

    STIFF = 0
    SOFT = 1
    SOFTEST = 2

    LOAD_ALONE = 3
    """Given up, since even the softest hold diverges."""

    ZERO = 4
    """Given up, since the torque is reversed. The load would then double gravity."""


class Ladder:
    """Takes what the checks find. It lasts from a fault to the reset."""

    def __init__(self, joints: tuple[str, ...], rungs: Sequence[Rung] | Rung = Rung.STIFF) -> None:
        self._joints = joints
        self.rungs = np.full(len(joints), rungs, dtype=int)
        self.yielding: Mask = np.zeros(len(joints), dtype=bool)
        """The joints that give way to a contact, for a moment, before they return to their rung."""
        self.contact: Finding | None = None
        """The first contact or blocked joint."""
        self.unseen_momentum: Array | None = None
        """`Finding.momentum` of a blocked joint, until a hold takes it."""
        self._stop_is_due = False
        self.stop_requests = 0
        """How often the arm has had to yield, or a joint has been given up."""
        self.unproven: dict[int, float] = {}
        """By joint, the torque in N·m of each reversal that may yet turn out to be a push."""
        self._pushed: set[int] = set()
        self._told: set[Symptom] = set()
        self._rang: set[int] = set()

    @property
    def summary(self) -> str:
        """Names each joint that yields, or is not held stiffly."""
        return ", ".join(
            f"{joint} {'yielding' if yields else Rung(rung).name.lower().replace('_', ' ')}"
            for joint, rung, yields in zip(self._joints, self.rungs, self.yielding, strict=True)
            if rung or yields
        )

    @property
    def has_findings(self) -> bool:
        """Whether it has taken any."""
        return bool(self._told)

    @property
    def given_up(self) -> Mask:
        """The joints that get no feedback any more."""
        return self.rungs >= Rung.LOAD_ALONE

    def take(self, findings: list[Finding]) -> str:
        """Move each joint to its rung, and return what the user has not been told yet."""
        news, before = [], self.rungs.tolist()
        for finding in findings:
            joint, symptom = finding.joint, finding.symptom
            self._move(finding, Rung(before[joint]))
            given_up = self.rungs[joint] > before[joint] and self.given_up[joint]
            if given_up or symptom is Symptom.PUSHED or symptom not in self._told:
                news.append(finding.text)
            if given_up:
                self.yielding[joint] = False
                self.stop_requests += 1
                gets = "no torque" if self.rungs[joint] == Rung.ZERO else "only its load"
                news.append(f"{self._joints[joint]} is given up, and gets {gets}: secure the arm.")
            self._told |= OSCILLATING if symptom in OSCILLATING else {symptom}
        return " ".join(news)

    def hold_again(self, joints: Mask) -> None:
        """Note that `joints` have given way for long enough."""
        self.yielding = self.yielding & ~joints
        if self._stop_is_due and not self.yielding.any():
            self._stop_is_due = False
            self.stop_requests += 1

    def believes(self, finding: Finding) -> bool:
        """Tell whether a finding is more than a consequence of what is known already."""
        if finding.symptom in (Symptom.PUSHED, Symptom.LATE, Symptom.OTHER):
            return True
        if finding.symptom in _HELD_BACK:
            # The model that explains the torque is of no use on an arm that has answered wrongly.
            misled = finding.symptom is Symptom.CONTACT and (self._rang or self.given_up.any())
            return not (misled or self.yielding.any() or self.given_up[finding.joint])
        # A reversed joint cannot oscillate, but one that is very late looks reversed.
        late = finding.symptom is Symptom.REVERSED and finding.joint in self._rang
        return self.rungs[finding.joint] != Rung.ZERO and not late

    def _move(self, finding: Finding, rung: Rung) -> None:
        """`rung` is the joint's own from before this sample, so that it makes one step at most."""
        joint, symptom = finding.joint, finding.symptom
        if symptom in _HELD_BACK:
            self.yielding, self.contact = ~self.given_up, self.contact or finding
            self.unseen_momentum = finding.momentum
            # A frozen encoder cannot wait. In a contact, brakes would keep the force on.
            self.stop_requests += symptom is Symptom.BLOCKED
            self._stop_is_due |= symptom is Symptom.CONTACT
        elif symptom is Symptom.REVERSED:
            self.rungs[joint] = Rung.ZERO
            if joint not in self._pushed:
                self.unproven[joint] = finding.torque
        elif symptom is Symptom.PUSHED:
            self.rungs[joint] = Rung.SOFT
            self._pushed.add(joint)
        elif symptom in OSCILLATING:
            lowest = Rung.LOAD_ALONE if symptom is Symptom.DIVERGING else Rung.SOFTEST
            self.rungs[joint] = max(min(rung + 1, lowest), self.rungs[joint])
        elif symptom is Symptom.LATE:
            self.rungs = np.maximum(self.rungs, Rung.SOFTEST.value)
        if symptom in OSCILLATING or symptom is Symptom.THROWN:
            # What seemed a contact was the swing, and a swinging arm needs its springs.
            self.yielding, self._stop_is_due = self.yielding & False, False
            self._rang.add(joint)
            # A delay is the same for all joints, and the others would follow in a few waves.
            self.rungs = np.maximum(self.rungs, Rung.SOFT.value)
