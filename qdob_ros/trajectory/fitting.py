"""Slows a move down until it fits the limits."""

import math
from collections.abc import Callable
from typing import TypeVar

from qdob_ros.errors import TooFastError

Fitted = TypeVar("Fitted")

_SLOWEST = 0.1  # times a move's own pace; one that needs less is a mistake, such as a wrong unit
_MOST_TRIES = 5  # each limit may ask for its own, and the way into a slower move is another


def slowed_to_fit(
    at_pace: Callable[[float], Fitted], allowed: bool, already: float = 1.0
) -> tuple[Fitted, float]:
    """Return what `at_pace` gives for 1 or, if `allowed`, for a factor that fits, and that factor.

    The move may have been slowed `already`. If no factor fits, the refusal for 1 is raised.
    """
    pace, refusals = 1.0, list[TooFastError]()
    while len(refusals) < _MOST_TRIES and pace * already >= _SLOWEST:
        try:
            return at_pace(pace), pace
        except TooFastError as error:
            refusals.append(error)
            pace = math.floor(100 * pace * min(error.speed, 0.99) + 1e-6) / 100 * allowed
    raise refusals[0]
