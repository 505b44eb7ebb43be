"""How each joint is held in a fault: stiffly, softly, yielding, or not at all."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from qdob_ros.arrays import Mask
from qdob_ros.control.watch.finding import Finding, Symptom

_OSCILLATING = {Symptom.RINGING, Symptom.DIVERGING}


class Rung(IntEnum):
    """A joint only ever goes down this list, until a reset."""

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
        """The joints that are blocked. Each returns to its rung as soon as it moves."""
        self.stop_requests = 0
        """How often a joint has had to yield, or has been given up."""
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
        news: list[str] = []
        before = self.rungs.tolist()
        for text, symptom, joint, _ in findings:
            rung = Rung(before[joint])
            if rung is Rung.ZERO and symptom is not Symptom.OTHER:
                continue
            if symptom is Symptom.REVERSED and joint in self._rang:
                continue  # A reversed joint cannot oscillate, but a very late one looks reversed.
            if symptom is Symptom.BLOCKED and rung < Rung.LOAD_ALONE:
                self.yielding[joint] = True
                self.stop_requests += 1
            outcome = self._lower(joint, _next_rung(rung, symptom))
            if outcome or symptom not in self._told:
                news += filter(None, [text, outcome])
            self._told.add(symptom)
            if symptom in _OSCILLATING:
                self._told |= _OSCILLATING
                self._rang.add(joint)
            if symptom in _OSCILLATING or symptom is Symptom.THROWN:
                # A delay is the same for all joints, and the others would follow in a few waves.
                self.rungs = np.maximum(self.rungs, Rung.SOFT.value)
        return " ".join(news)

    def _lower(self, joint: int, rung: Rung) -> str:
        """Take a joint down to `rung`. Say so if that gives it up."""
        if rung <= self.rungs[joint]:
            return ""
        self.rungs[joint] = rung
        if rung < Rung.LOAD_ALONE:
            return ""
        self.yielding[joint] = False
        self.stop_requests += 1
        gets = "no torque" if rung is Rung.ZERO else "only its load"
        return f"{self._joints[joint]} is given up, and gets {gets}: secure the arm."


def _next_rung(rung: Rung, symptom: Symptom) -> Rung:
    if symptom is Symptom.REVERSED:
        return Rung.ZERO
    if symptom is Symptom.DIVERGING:
        return Rung(min(rung + 1, Rung.LOAD_ALONE))
    return Rung(min(rung + 1, Rung.SOFTEST)) if symptom is Symptom.RINGING else rung
