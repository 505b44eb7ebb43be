"""Finds the faults that show in the arm's motion, while the control law runs."""

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.control.history import Signal
from qdob_ros.control.watch.finding import Finding
from qdob_ros.control.watch.response import ResponseWatch
from qdob_ros.trajectory.limits import Limits

_RANGE_MARGIN = 0.01  # rad; a motion that touches a limit overshoots it by its tracking error
_RATED_MARGIN = 1.1  # times the URDF's velocity limit, which a trajectory may itself reach
_SPEED_MARGIN = 1.25  # times `limits.JOINT.velocity`, which a joint passes as it catches up
_SLIP_SPEED = 0.2  # rad/s on top of either, for a slow joint that breaks away from its friction


class Watchdog:
    """Checks the error and the response on every sample, and the rest on each few."""

    def __init__(self, limits: Limits, response: ResponseWatch) -> None:
        self._limits, self.response = limits, response
        allowed = np.minimum(_SPEED_MARGIN * limits.velocity, _RATED_MARGIN * limits.rated_velocity)
        self._top_speed = allowed + _SLIP_SPEED * limits.scale

    def step(self, error: Array, velocity: Array, saturated: Mask | None) -> list[Finding]:
        """Take a tracking error in rad, and the reference's velocity in rad/s."""
        findings, limits = self.response.step(error, velocity, saturated), self._limits
        for joint in (np.abs(error) > limits.position_error).nonzero()[0]:
            unit = limits.units(joint).position
            text = (
                f"{limits.joints[joint]} has a position error of {error[joint]:.3g} {unit}, past "
                f"its limit of {limits.position_error[joint]:g} {unit}. "
                "Look for an obstacle or an overload."
            )
            return [*findings, self.response.contact.with_force(Finding(text, joint=int(joint)))]
        return findings

    def review(self, times: Array, signals: Array, threshold: float) -> list[Finding]:
        """Take the newest samples.

        `threshold` is the share of the effort limit at which an oscillation counts.
        """
        if text := self._outside_limits(times, signals[:, Signal.POSITION]):
            return [Finding(text)]
        return self.response.review_in_motion(threshold) if threshold else []

    def _outside_limits(self, times: Array, positions: Array) -> str | None:
        limits = self._limits
        overrun = np.maximum(limits.lower - positions[-1], positions[-1] - limits.upper)
        for joint in (overrun > _RANGE_MARGIN * limits.scale).nonzero()[0]:
            unit = limits.units(joint).position
            return (
                f"{limits.joints[joint]} is at {positions[-1, joint]:.3g} {unit}, outside its "
                "joint limits. Reset, and drive it back."
            )
        speed = np.abs(positions[-1] - positions[0]) / (times[-1] - times[0])
        for joint in (speed > self._top_speed).nonzero()[0]:
            unit = limits.units(joint).velocity
            return (
                f"{limits.joints[joint]} moves at {speed[joint]:.3g} {unit}, past its velocity "
                f"limit of {limits.velocity[joint]:g} {unit}. Look for a push, a fall or an "
                "effort at its limit."
            )
        return None
