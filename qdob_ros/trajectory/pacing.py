"""How fast the speed along a path may change.

At a speed s of its clock, a path q has the acceleration q''·s² + q'·ds/dt. The path was checked at
s = 1, so a steady s always keeps the limits, and only the last term has to be bounded.
"""

import math

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.trajectory.clock import Reading, Room
from qdob_ros.trajectory.effort import HEADROOM_STEPS, Headroom
from qdob_ros.trajectory.path import Path
from qdob_ros.trajectory.plan import Setup

SLIDER_TIME = 0.5
"""In s, for a change of the speed factor from 1 to 0. A quicker one costs precision."""

STOP_TIME = 0.1
"""In s, for a stop: some tens of samples, so that the feedforward has no spike."""

_SHARE = 0.97  # of the acceleration limit; it is checked only at the two ends of a step
_RATE_SHARE = 0.5  # of the effort's rate limit; the path and the feedback need the rest


class Pacing:
    """Keeps the ramps of the speed on one path within the limits of a setup."""

    def __init__(self, path: Path, setup: Setup, ramp_time: float) -> None:
        """Where no limit is in the way, a ramp over all speeds takes `ramp_time` in s."""
        self._path, self._setup, self._jerk = path, setup, (2 / ramp_time) ** 2
        self._headroom: Headroom | None = None
        self._steps = 0

    def room(self, reading: Reading) -> Room:
        """Return what the step may do that begins with this `reading`."""
        limits, step = self._setup.limits, self._setup.config.sample_time
        time, speed, rate = reading
        later = min(max(speed + rate * step, 0.0), 1.0)
        ends = np.array([self._path.at(time), self._path.at(time + speed * step)])
        slopes, own = ends[:, 1], ends[:, 2] * [[speed**2], [later**2]]
        if not self._headroom or not self._steps % HEADROOM_STEPS:
            self._headroom = self._setup.efforts.headroom(ends[0, 0], speed * slopes[0])
        self._steps += 1
        headroom, most = self._headroom, _SHARE * limits.acceleration
        momenta, efforts = slopes @ headroom.masses, own @ headroom.masses
        rising = np.hstack([np.minimum(most - own, limits.braking), headroom.above - efforts])
        falling = np.hstack([np.minimum(most + own, limits.braking), headroom.below + efforts])
        gains = np.hstack([slopes, momenta])
        up, down = np.where(gains > 0, (rising, falling), (falling, rising))
        jerk = _fitting(_RATE_SHARE * limits.effort_rate, momenta)
        return Room(-_fitting(down, gains), _fitting(up, gains), min(self._jerk, jerk))


def _fitting(room: Array, gains: Array) -> float:
    """Return the largest factor on the size of `gains` that fits into `room`, but at least 0."""
    sizes = np.abs(gains)
    return max(float(np.where(sizes > 1e-9, room / sizes.clip(1e-9), math.inf).min()), 0.0)
