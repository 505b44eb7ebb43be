"""Finds the faults that show in the arm's motion."""

from collections import deque

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.history import Signal
from qdob_ros.trajectory.limits import Limits

_RANGE_MARGIN = 0.01  # rad; a motion that touches a limit overshoots it by its tracking error
_SPEED_MARGIN = 1.1  # times the rated velocity, which a trajectory may itself reach
_SWINGS = 6  # half-waves: three whole ones, which tell growth from a knock
_LONGEST_SWING = 0.5  # s for a half-wave; anything slower is the motion itself
_CENTRE_TIME = 0.2  # s over which the mean feedback, the centre of a swing, is taken


class Watchdog:
    """Checks the error on every sample, and range, speed and oscillation on each few."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._swings = [_Swings() for _ in limits.joints]
        self._centre: Array | None = None

    def error_fault(self, error: Array) -> str | None:
        """Return the cause of a fault, if a tracking error in rad is past its limit."""
        for joint in (np.abs(error) > self._limits.position_error).nonzero()[0]:
            return (
                f"{self._limits.joints[joint]} has a position error of {error[joint]:.3g} rad, "
                f"past its limit of {self._limits.position_error[joint]:g} rad. "
                "Look for an obstacle or an overload."
            )
        return None

    def motion_fault(self, times: Array, signals: Array, threshold: float) -> str | None:
        """Return the cause of a fault in the newest samples, if there is one.

        `threshold` is the share of the effort limit at which an oscillation counts.
        """
        limits, positions = self._limits, signals[:, Signal.POSITION]
        overrun = np.maximum(limits.lower - positions[-1], positions[-1] - limits.upper)
        for joint in (overrun > _RANGE_MARGIN).nonzero()[0]:
            return (
                f"{limits.joints[joint]} is at {positions[-1, joint]:.3g} rad, outside its joint "
                "limits. Reset, and drive it back."
            )
        duration = times[-1] - times[0]
        speed = np.abs(positions[-1] - positions[0]) / duration
        for joint in (speed > _SPEED_MARGIN * limits.rated_velocity).nonzero()[0]:
            return (
                f"{limits.joints[joint]} moves at {speed[joint]:.3g} rad/s, past the URDF's "
                f"velocity limit of {limits.rated_velocity[joint]:g} rad/s."
            )
        return self._oscillation(times, signals[:, Signal.FEEDBACK], threshold)

    def _oscillation(self, times: Array, feedback: Array, threshold: float) -> str | None:
        if not threshold:
            return None
        centre = feedback[0] if self._centre is None else self._centre
        weight = min((times[-1] - times[0]) / _CENTRE_TIME, 1)
        self._centre = centre + weight * (feedback.mean(axis=0) - centre)
        swing = (feedback - centre) / (threshold * self._limits.effort)
        for joint in (np.abs(swing).max(axis=0) > _Swings.NOTICED).nonzero()[0]:
            if self._swings[joint].growing(times.tolist(), swing[:, joint].tolist()):
                return (
                    f"{self._limits.joints[joint]} is in a growing oscillation. Lower its gains, "
                    "or raise loop_delay to the real latency and run `qdob check`."
                )
        return None


class _Swings:
    """Peaks of one joint's successive half-waves, in units of the fault threshold."""

    NOTICED = 0.1  # a smaller swing is noise, and ends no half-wave

    def __init__(self) -> None:
        self._peaks: deque[float] = deque(maxlen=_SWINGS)
        self._began = -np.inf

    def growing(self, times: list[float], values: list[float]) -> bool:
        """Take samples in, and tell whether the swings are large and do not die down."""
        for time, value in zip(times, values, strict=True):
            if abs(value) <= self.NOTICED:
                continue
            if time - self._began > _LONGEST_SWING:
                self._peaks.clear()
            if self._peaks and value * self._peaks[-1] > 0:
                self._peaks[-1] = max(self._peaks[-1], value, key=abs)
                continue
            if len(self._peaks) == _SWINGS and self._sustained():
                return True
            self._peaks.append(value)
            self._began = time
        return False

    def _sustained(self) -> bool:
        # A single knock among small swings is large but not gradual, and ringing decays.
        first, middle, last = np.abs(self._peaks).reshape(3, 2).min(axis=1)
        return bool(last > 1 and last >= 0.98 * middle >= 0.96 * first and 5 * middle > last)
