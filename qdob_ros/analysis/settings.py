"""The controller's parameters as a log has them: perhaps none, perhaps damaged."""

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

from qdob_ros.analysis.logs.log import Log

FIRMER = 1.5
"""Times the present gains: a step that most tunings have the margin for."""

SOFTER = 0.5
"""Times the present gains: 6 dB, the usual gain margin."""


class Settings:
    """Gives None for a value that is missing, zero or unusable."""

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        self._parameters = parameters

    def __bool__(self) -> bool:
        return bool(self._parameters)

    @property
    def observer(self) -> str | None:
        """The one that acted: `qdob`, `dob` or `none`. A QDOB that only estimates does not."""
        name = self._parameters.get("observer")
        if name == "qdob" and not self._parameters.get("qdob.compensate", True):
            return "none"
        return name if name in ("qdob", "dob", "none") else None

    def get(self, name: str) -> Any:
        """Return a value as it was recorded."""
        return self._parameters.get(name)

    def number(self, name: str, joint: str | None = None) -> float | None:
        """Return a positive number. Of a list, it is the one for `joint`."""
        value, names = self._parameters.get(name), self._parameters.get("joints")
        if isinstance(value, list) and isinstance(names, list):
            value = next((x for each, x in zip(names, value, strict=False) if each == joint), None)
        return float(value) if isinstance(value, int | float) and 1e-12 < value < 1e12 else None

    def scaled(self, names: Iterable[str], factor: float) -> dict[str, float]:
        """Return those of the parameters that are known, times `factor`, to three digits."""
        return {name: rounded(factor * x) for name in names if (x := self.number(name))}


def rounded(value: float) -> float:
    """Return a value to three digits, as a user would type it."""
    return float(f"{value:.3g}")


def retunes(names: Iterable[str]) -> bool:
    """Tell whether a change of these parameters is a new tuning. A new payload is part of work."""
    return not all(name.startswith("payload.") for name in names)


def tunings(log: Log) -> list[tuple[float, float]]:
    """Return the start and the end in s of each stretch with one tuning. The last has no end."""
    changes = {x.time for x in log.events if x.kind == "parameter" and retunes(x.subjects)}
    return list(pairwise([0.0, *sorted(time for time in changes if time > 0), math.inf]))


def retuned_at(log: Log, before: float) -> float:
    """Return the time in s of the last new tuning before `before`, or 0."""
    return max((start for start, _ in tunings(log) if start < before), default=0.0)


def parameters_at(log: Log, time: float) -> Mapping[str, Any]:
    """Return the parameters that were in force just before `time` in s."""
    values = dict(log.parameters)
    for event in reversed(log.events):
        if event.time >= time:
            values.update(event.earlier)
    return values
