"""The test torques, and the record of what the arm did under one."""

import math
from dataclasses import dataclass

import numpy as np

from qdob_ros.arrays import Array


def ramp_length(effort: float, step: float) -> int:
    """Return how many samples a command takes from zero to `effort`, in steps of at most `step`."""
    return max(math.ceil(abs(effort) / step), 1)


def pulse(effort: float, width: int, step: float) -> Array:
    """Return the commands in N·m of a pulse of `width` samples. They change by at most `step`."""
    ramp = ramp_length(effort, step)
    rising = np.arange(1, max(width, ramp) + ramp)
    return effort * np.minimum(np.minimum(rising, rising[::-1]) / ramp, 1.0)


def doublet(effort: float, width: int, step: float) -> Array:
    """Return a pulse and then its opposite, which leave a free joint at rest."""
    first = pulse(effort, width, step)
    return np.concatenate([first, [0.0], -first])


def free_travel(efforts: Array, sample_time: float, inertia: float) -> float:
    """Return how far in rad commands move an `inertia` in kg·m² that nothing holds back."""
    return float(np.abs(efforts.cumsum().cumsum()).max() * sample_time**2 / inertia)


@dataclass(frozen=True)
class Response:
    """One pulse, from its first command until the arm is at rest again."""

    time: Array
    """Of each state, in s from the first."""

    effort: Array
    """The tested joint's command in answer to each state, in N·m."""

    travel: Array
    """The tested joint's position, in rad from where the pulse began."""

    reach: Array
    """How far each joint of the arm got from where the pulse began, in rad."""

    headroom: float
    """How many times as far the same motion may go again, until a joint leaves the travel."""

    resolution: Array
    """The smallest step of each joint's position so far, in rad. Infinite before its first."""

    @property
    def peak(self) -> float:
        """How far the tested joint got, in rad."""
        return float(np.abs(self.travel).max())
