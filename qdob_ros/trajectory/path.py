"""What the reference generator asks of any path. Times are in s, on the reference's clock."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.trajectory.checks import Trajectory
from qdob_ros.trajectory.effort import EffortModel


class Reference(NamedTuple):
    """Where the arm should be, in rad, rad/s and rad/s²."""

    position: Array
    velocity: Array
    acceleration: Array


class Path(ABC):
    """The reference as a function of time."""

    origin: float
    """When the time of its trajectory is 0."""

    start: float
    """When it takes over from the path before."""

    period: float | None

    @property
    @abstractmethod
    def end(self) -> float:
        """When the reference comes to rest. It is infinite while that is not known."""

    @property
    def blended(self) -> float:
        """When the reference is on the trajectory."""
        return self.start

    @property
    def smooth(self) -> bool:
        """Whether the acceleration is fit to be fed forward as it is."""
        return True

    @abstractmethod
    def at(self, time: float) -> Reference:
        """Return the reference at `time`."""

    def sample(self, times: Array) -> Array:
        """Return `at` for many times from `start` on, as times by three by joints."""
        return np.array([self.at(time) for time in times.tolist()])

    def is_fixed_from(self, time: float) -> bool:
        """Tell whether `sample` may be asked far beyond `time`, as nothing will change it."""
        return False

    def phase(self, time: float) -> float:
        """Return the fraction of its period that a periodic path is at."""
        return (time - self.origin) / (self.period or math.inf) % 1

    def leaving(self, time: float) -> Reference:
        """Return the reference from which another path takes over at `time`.

        An acceleration that lasts only a moment is left out. A blend that went on with it would
        swing far out.
        """
        present = self.at(time)
        return present._replace(acceleration=np.zeros_like(present.position))

    def until(self, now: float, end: float) -> "Path":
        """Return the same reference from `now` to `end`, without the trajectories outside that."""
        return self

    @property
    def waiting(self) -> int:
        """How many trajectories it has that take over from another."""
        return 0

    def extend(
        self, piece: Trajectory, origin: float, now: float, efforts: EffortModel, may_lag: bool
    ) -> bool:
        """Take a `piece` whose time 0 is `origin` if it goes on with this path, and tell if so.

        `may_lag` allows a piece that is farther ahead than the reference can get in time.
        """
        return False
