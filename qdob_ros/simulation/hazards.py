"""What can go wrong with a simulated arm, and its text form.

Hazards begin and end on a sample. With a wrong sign or torque constant, the drive still reports and
limits the effort that it was commanded. `delay`, `late` and `outage` are failures of the topics, so
they do not reach the simulator node's fallback. A payload has weight even on an arm that carries
its own.
"""

import math
import xml.etree.ElementTree as ET
from dataclasses import dataclass
from typing import Literal

from qdob_ros.errors import ParameterError
from qdob_ros.simulation.option_text import split_option
from qdob_ros.simulation.plant import Plant

MAX_DELAY = 1000
"""In samples. Far more than a usable loop has, so only a mistake is refused."""

_MOST_LOAD = 10  # times the arm's own; far more would spin a joint faster than a step resolves


@dataclass(frozen=True)
class _Size:
    """What `size` means for one kind of hazard. The bounds only catch mistakes."""

    meaning: str
    lowest: float
    highest: float
    example: float
    whole: bool = False
    optional: bool = False

    def admits(self, size: float | None) -> bool:
        if size is None:
            return self.optional
        return self.lowest <= size <= self.highest and not (self.whole and size % 1)


@dataclass(frozen=True)
class _Kind:
    acts_on: Literal["one joint", "one or all joints", "the whole arm", "a point"]
    size: _Size | None = None


_STIFFNESS = _Size("the stiffness in N·m/rad", 1e-3, 1e9, 50, optional=True)

KINDS = {
    "brakes": _Kind("one or all joints"),
    "obstacle": _Kind("one joint", _STIFFNESS),
    "support": _Kind("one or all joints", _STIFFNESS),
    "spring": _Kind("a point", _Size("the stiffness in N/m", 1, 1e6, 10_000)),
    "freeze": _Kind("one or all joints"),
    "repeat": _Kind("one or all joints", _Size("a whole number of samples", 1, 1e6, 4, whole=True)),
    "stutter": _Kind("the whole arm", _Size("the share of repeats", 0, 0.9, 0.4)),
    "beat": _Kind("the whole arm", _Size("the share of repeats", 0, 0.5, 0.4)),
    "stale": _Kind("one or all joints", _Size("a whole number of samples", 1, MAX_DELAY, 15, True)),
    "glitch": _Kind("one or all joints", _Size("an angle in rad", -1e3, 1e3, 0.025)),
    "stamps": _Kind("the whole arm", _Size("a time in s", 0, 1, 0.0005)),
    "late": _Kind("the whole arm", _Size("a whole number of samples", 1, MAX_DELAY, 12, True)),
    "sign": _Kind("one or all joints"),
    "torque_constant": _Kind("one or all joints", _Size("a factor", 0, 10, 3)),
    "delay": _Kind("the whole arm", _Size("a whole number of samples", 0, MAX_DELAY, 8, True)),
    "payload": _Kind("the whole arm", _Size("a mass in kg", 0, 1000, 0.2)),
    "push": _Kind("one joint", _Size("a torque in N·m", -1e6, 1e6, 0.2)),
    "encoder": _Kind("one or all joints", _Size("the counts to a turn", 1, 1e12, 4096)),
    "outage": _Kind("the whole arm"),
}


@dataclass(frozen=True)
class Hazard:
    """One thing that goes wrong, for a time. docs/simulation.md describes each kind."""

    kind: str

    joint: str | None = None
    """None is all joints, or for a spring the tool."""

    at: float = 0.0
    """When it begins, in s from the first state."""

    duration: float = math.inf
    """In s."""

    size: float | None = None
    """In the unit that `KINDS` gives."""

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ParameterError(
                f"There is no hazard {self.kind!r}. There are: {', '.join(KINDS)}."
            )
        kind = KINDS[self.kind]
        if not 0 <= self.at < math.inf:
            raise ParameterError(f"{self} begins at {self.at:g} s, but must at 0 s or later.")
        if not self.duration > 0:
            raise ParameterError(
                f"{self} lasts {self.duration:g} s, but must last more than 0 s. "
                "With no `for`, it never ends."
            )
        if self.joint is not None and kind.acts_on == "the whole arm":
            raise ParameterError(f"{self} acts on the whole arm. Leave out the joint.")
        if kind.size is None and self.size is not None:
            raise ParameterError(f"{self} has a size, but {self.kind} takes none. Leave it out.")
        if kind.size is not None and not kind.size.admits(self.size):
            rule = kind.size
            raise ParameterError(
                f"The size of {self} must be {rule.meaning}, from {rule.lowest:g} to "
                f"{rule.highest:g}, such as size={rule.example:g}."
            )

    @classmethod
    def parse(cls, text: str) -> "Hazard":
        """Read a text such as `brakes:at=5,for=2.5` or `sign:joint=joint2`."""
        keys = {"joint": str, "at": float, "for": float, "size": float}
        kind, values = split_option(text, keys, "brakes:at=5,for=2.5")
        return cls(kind, duration=values.pop("for", math.inf), **values)

    def __str__(self) -> str:
        settings = [f"joint={self.joint}"] if self.joint is not None else []
        numbers = (("at", self.at, 0), ("for", self.duration, math.inf), ("size", self.size, None))
        settings += [f"{key}={value:.12g}" for key, value, unset in numbers if value != unset]
        return f"{self.kind}:{','.join(settings)}" if settings else self.kind

    def columns(self, arm: Plant) -> list[int]:
        """Return the indices of the joints that it acts on, or raise if it does not fit `arm`."""
        every = list(range(len(arm.joints)))
        columns = every if self.joint is None else [arm.column(self.joint)]
        if KINDS[self.kind].acts_on == "one joint" and len(columns) > 1:
            raise ParameterError(f"{self} acts on one joint. Name it, as in joint={arm.joints[0]}.")
        if self.kind == "push":
            limit = arm.description.effort_limit[columns[0]]
            self._refuse_overload(limit, "N·m", "the joint's effort limit")
        elif self.kind == "payload":
            masses = ET.fromstring(arm.description.xml).iter("mass")
            total = sum(float(mass.attrib["value"]) for mass in masses)
            self._refuse_overload(total, "kg", "the arm's mass")
        return columns

    def _refuse_overload(self, own: float, unit: str, meaning: str) -> None:
        if abs(self.size or 0) > _MOST_LOAD * own:
            raise ParameterError(
                f"{self} is too much to simulate. It may be up to {_MOST_LOAD * own:.4g} {unit}, "
                f"which is {_MOST_LOAD} times {meaning}."
            )


def parse_hazards(text: str) -> list[Hazard]:
    """Read hazards with spaces between them."""
    return [Hazard.parse(word) for word in text.split()]
