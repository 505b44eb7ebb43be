"""What the corrector has learned. These records never change, so any thread may read them."""

import math
from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.store.shape import SETTLING

STEP = 0.01
"""In s, between the rows of a correction. That carries three times the highest cutoff."""

TERMS = 16
"""In the model of each servo. The file's format fixes this number."""

_WORTH_ACTING = 0.9  # of the error, which a model may leave at most


def correction_rows(duration: float) -> int:
    """Return the number of rows for a move of `duration` in s, and for its settling."""
    return math.ceil((duration + SETTLING) / STEP) + 1


class ServoEstimate(NamedTuple):
    """The model of all servos."""

    coefficients: Array
    """Joints by terms."""

    covariance: Array
    """That of all coefficients."""

    information: Array
    moment: Array
    """The normal equations of the runs so far."""

    speeds: Array
    """The highest of each joint in those runs, in rad/s."""

    surprise: float = 0.0
    """The usual peak in rad of what it does not foresee of a run."""

    share: float = 1.0
    """The share of the last run's uncorrected error that it did not foresee."""

    runs: int = 0
    """How many it has learned from."""

    misses: int = 0
    """How many runs in a row have been too surprising to learn from."""

    @property
    def trusted(self) -> bool:
        """Whether it may act, which it does while it foresees each run before it learns from it."""
        return self.share < _WORTH_ACTING

    @classmethod
    def unknown(cls, joints: int) -> "ServoEstimate":
        """Return the estimate before any run."""
        size = joints * TERMS
        equations = np.zeros((size, size)), np.zeros(size)
        return cls(np.zeros((joints, TERMS)), np.eye(size), *equations, np.zeros(joints))


class Correction(NamedTuple):
    """The corrector's memory of one move. Tables are rows of its grid by joints, in rad."""

    coefficients: Array
    """Those of the model that `upcoming` and `best` add to."""

    upcoming: Array
    """For the next run."""

    best: Array
    """That of the best run."""

    best_error: Array
    """The path error of that run."""

    scatter: float
    """The peak by which the error differs between two runs, beyond what a correction explains."""

    runs: int = 1
    """How many runs have agreed with it."""

    setbacks: int = 0
    """How often it was taken back."""

    missed: bool = False
    """Whether the last run did not agree with it."""

    @property
    def trusted(self) -> bool:
        """Whether it may act. What one run alone has measured may have been a push."""
        return self.runs > 1

    @property
    def nbytes(self) -> int:
        """About how many bytes it takes."""
        return self.coefficients.nbytes + 3 * self.best.nbytes
