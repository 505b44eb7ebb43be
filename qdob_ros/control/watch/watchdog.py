"""Checks the arm against its limits, and the gains against the encoders, while the law runs."""

import math
from collections.abc import Callable

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.history import Signal
from qdob_ros.control.telemetry import Telemetry
from qdob_ros.control.watch.alarm import Alarm
from qdob_ros.control.watch.response import ResponseWatch
from qdob_ros.faults import FaultCode
from qdob_ros.stability.transfer import LinearLaw
from qdob_ros.trajectory.limits import Limits

_RANGE_MARGIN = 0.01  # rad; a motion that touches a limit overshoots it by its tracking error
_RATED_MARGIN = 1.1  # times the URDF's velocity limit, which a trajectory may itself reach
_SPEED_MARGIN = 1.25  # times `limits.JOINT.velocity`, which a joint passes as it catches up
_SLIP_SPEED = 0.2  # rad/s on top of either, for a slow joint that breaks away from its friction
_COUNTING_TIME = 1.0  # s without a smaller step, after which an encoder's count is known
_LOUD = 0.08  # of the effort limit for one count; `qdob tune` leaves up to a sixth of that


class Watchdog:
    """Checks the error on every sample, and the rest at each review."""

    def __init__(
        self, telemetry: Telemetry, report: Callable[[str], None], earlier: "Watchdog | None"
    ) -> None:
        """`report` takes warnings for the user."""
        self._config, self._gate, self._report = telemetry.setup.config, telemetry.gate, report
        limits = earlier.limits if earlier else self._gate.limits.including(self._gate.position)
        self.limits: Limits = limits
        """The joints' limits, with a range that includes the pose at which the law began."""
        allowed = np.minimum(_SPEED_MARGIN * limits.velocity, _RATED_MARGIN * limits.rated_velocity)
        margin, top_speed = _RANGE_MARGIN * limits.scale, allowed + _SLIP_SPEED * limits.scale
        self._bounds = np.transpose(
            [limits.lower - margin, limits.upper + margin, top_speed]
        ).tolist()
        self._most_errors: list[float] = limits.position_error.tolist()
        self._least_limit = min(self._most_errors)
        self._count: Array | None = None
        self._count_known_at = math.inf

    def step(self, error: Array, response: ResponseWatch) -> list[Alarm]:
        """Take a tracking error in rad."""
        lags = error.tolist()
        if math.hypot(*lags) <= self._least_limit:
            return []
        for joint, lag in enumerate(lags):
            if abs(lag) > self._most_errors[joint]:
                unit = self.limits.units(joint).position
                text = (
                    f"{self.limits.joints[joint]} has a position error of {lag:.3g} {unit}, past "
                    f"its limit of {self._most_errors[joint]:g} {unit}. "
                    "Look for an obstacle or an overload."
                )
                return [response.contact.with_force(Alarm(text, FaultCode.POSITION_ERROR, joint))]
        return []

    def review(self, times: Array, signals: Array, response: ResponseWatch) -> list[Alarm]:
        """Take the samples since the last review."""
        self._check_encoders()
        limits, positions = self.limits, signals[:, Signal.POSITION]
        speeds = (positions[-1] - positions[0]) / (times[-1] - times[0])
        states = zip(positions[-1].tolist(), speeds.tolist(), self._bounds)
        for joint, (position, speed, (lowest, highest, top_speed)) in enumerate(states):
            if not lowest <= position <= highest:
                text = (
                    f"{limits.joints[joint]} is at {position:.3g} {limits.units(joint).position}, "
                    "outside its joint limits. Reset, and drive it back."
                )
                return [Alarm(text, FaultCode.POSITION_LIMIT, joint)]
            if abs(speed) > top_speed:
                unit = limits.units(joint).velocity
                text = (
                    f"{limits.joints[joint]} moves at {abs(speed):.3g} {unit}, past its velocity "
                    f"limit of {limits.velocity[joint]:g} {unit}. Look for a push, a fall or an "
                    "effort at its limit."
                )
                return [Alarm(text, FaultCode.VELOCITY_LIMIT, joint)]
        return response.review_in_motion(times, signals)

    def _check_encoders(self) -> None:
        """Warn of a count that is too coarse, once it is known. The first steps may be several."""
        gate, count, limits = self._gate, self._gate.encoders.count, self.limits
        if count is not self._count:
            self._count, self._count_known_at = count, gate.time + _COUNTING_TIME
        if gate.time <= self._count_known_at:
            return
        self._count_known_at, fastest = math.inf, np.array([math.pi / self._config.sample_time])
        gains = np.abs(LinearLaw.of(self._config).response(fastest)[0][0, 0])
        kicks = gains * count / limits.effort
        if kicks[joint := int(kicks.argmax())] >= _LOUD:
            counts = (1.0 if limits.prismatic[joint] else math.tau) / count[joint]
            self._report(
                f"The encoder of {limits.joints[joint]} is far coarser than its gains were tuned "
                f"for. One count jolts it with {kicks[joint]:.0%} of its effort limit. Run "
                f"`qdob tune` with --encoder-counts {counts:.0f}."
            )
