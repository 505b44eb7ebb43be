"""Finds a joint whose torque has the wrong sign.

Feedback makes such a joint run away: the harder it is held back, the faster it accelerates. A push
or a payload is the other way round, as there the acceleration falls while the effort rises.

A push that grows steadily can still look like a wrong sign. So the joint is watched for another 30
ms without torque, and is held again if it still accelerates.
"""

from functools import cache
from itertools import cycle

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.control.history import Signal
from qdob_ros.control.telemetry import Telemetry
from qdob_ros.control.watch.alarm import Alarm
from qdob_ros.faults import FaultCode

_POINTS = 5  # torques in a row; a knock makes them rise for a shorter time
# In s between them, for stiff gains and for soft ones. One is tried on each sample, as more would
# make the loop late. A short one is soon over, and so comes more often.
_SPACINGS = (0.004, 0.006, 0.01, 0.004, 0.006, 0.016, 0.004, 0.01, 0.03)
_GAINS = (0.2, 5.0)  # of the torque over the effort; the torque constant may be wrong as well
_SCATTER = 0.1  # of the torque's change, by which a point may miss the line through them all
_OFFSET = 0.5  # of the last torque, by which that line may miss zero: friction, and the model

# Under a low limit a loaded joint's effort has no room to rise. One that runs away from the very
# outset, against its full effort, is then proof enough. Later on, that could be a collision.
_OUTSET = 0.1  # s
_AT_REST = 0.1  # rad/s
_LOADED = 0.3  # of the limit; an arm that falls with a smaller load may have one that nobody told

# The effort must have changed by the lesser of these, which is well above an encoder's noise.
_LEAST_ACCELERATION = 10.0  # rad/s²
_LEAST_SHARE = 0.1  # of the effort limit

_LEAST_GROWTH = 0.5  # of the last effort; over a smaller change, a swelling push looks the same

# A swelling push can look just like a wrong sign, until the effort is taken away.
_CHECK_DELAY = 0.014  # s beyond the loop delay, in case that is longer than it is said to be
_CHECK_SPACING = 0.006  # s to either side, over which the torque is then averaged
_PERSISTING = 0.7  # of the torque; gravity and coupling leave less than that unexplained


class ReversalWatch:
    """Looks back over the history while a joint leaves its reference quickly."""

    def __init__(
        self,
        telemetry: Telemetry,
        inertia: Array,
        effort_limit: Array,
        earlier: "ReversalWatch | None",
    ) -> None:
        config, gate = telemetry.setup.config, telemetry.gate
        self._joints, self._telemetry = config.joints, telemetry
        self._history, self._limit = telemetry.history, effort_limit
        at_rest = np.abs(gate.velocity).max() < _AT_REST
        outset_ends = gate.time + _OUTSET if at_rest else -np.inf
        self._outset_ends: float = earlier._outset_ends if earlier else outset_ends
        self._least_change = np.minimum(_LEAST_ACCELERATION * inertia, _LEAST_SHARE * effort_limit)
        self._sample_time, self._delay = config.sample_time, config.loop_delay
        self._spacings = cycle([max(round(each / config.sample_time), 1) for each in _SPACINGS])

    def review(self, away: Array) -> Alarm | None:
        """Return the joint that runs away against its effort, if one does.

        `away` is the direction in which each suspect leaves, and 0 for the other joints.
        """
        spacing = next(self._spacings)
        times, signals = self._history.newest((_POINTS + 1) * spacing + self._delay + 1)
        return self._runaway(times, signals, spacing, away)

    def still_pushed(self, joint: int, torque: float) -> bool | None:
        """Tell whether a joint that ran away with `torque` in N·m does so without effort too.

        Return None until it has had none for long enough.
        """
        spacing = max(round(_CHECK_SPACING / self._sample_time), 1)
        count = 2 * spacing + self._delay + round(_CHECK_DELAY / self._sample_time) + 1
        times, signals = self._history.newest(count)
        if len(times) < count or signals[:, Signal.EFFORT, joint].any():
            return None
        left = self._torques(times[1 - 2 * spacing], signals[1 - 2 * spacing :], spacing)[0][
            0, joint
        ]
        return bool(left / torque > _PERSISTING)

    def _runaway(self, times: Array, signals: Array, spacing: int, away: Array) -> Alarm | None:
        count = (_POINTS + 1) * spacing - 1
        if len(times) < count + self._delay + 2:
            return None
        times, signals = times[-count:], signals[-count:]
        efforts = _means(signals[:, Signal.ACTED], spacing)
        least_change = np.maximum(self._least_change, _LEAST_GROWTH * np.abs(efforts[-1]))
        rising = away * (efforts[0] - efforts[-1]) > least_change
        outset = times[-1] < self._outset_ends
        saturated = outset & (-away * efforts[1:] > 0.99 * self._limit).all(axis=0)
        if not (rising | saturated).any():
            return None
        torques, load = self._torques(times[0], signals, spacing)
        positions = signals[:, Signal.POSITION]
        overpowered = (away * torques > _OFFSET * self._limit).all(axis=0)
        no_room = -away * load > _LOADED * self._limit
        candidates = (rising & _opposite(torques, efforts)) | (saturated & overpowered & no_room)
        # Joints that are only dragged along run away too, but the one that drives has most power.
        power = candidates * np.abs(efforts[-1] * (positions[-1] - positions[-1 - spacing]))
        if not power.any():
            return None
        joint = int(power.argmax())
        return Alarm(
            f"{self._joints[joint]} accelerates against its effort. Its torque probably has the "
            "wrong sign: check that in the hardware's configuration, against the URDF's axis.",
            FaultCode.REVERSED,
            joint,
            float(times[0]),
            float(torques[-1, joint]),
        )

    def _torques(self, start: float, signals: Array, spacing: int) -> tuple[Array, Array]:
        """Return the torques in N·m that the joints must have had, and the load at `start`."""
        telemetry, positions = self._telemetry, signals[:, Signal.POSITION]
        load = telemetry.feedforward.at_rest(positions[0]) + telemetry.load(start)
        friction = telemetry.friction.typical * np.sign(positions[-1] - positions[0])
        lacking = load - telemetry.unexplained.weight(positions[0]) + friction
        return _means(signals[:, Signal.NEEDED], spacing) + lacking, load


def _opposite(torques: Array, efforts: Array) -> Mask:
    """Tell for each joint whether its torques are its efforts times a negative gain."""
    torque, effort = torques - torques.mean(axis=0), efforts - efforts.mean(axis=0)
    gain = -(torque * effort).sum(axis=0) / np.maximum((effort**2).sum(axis=0), 1e-30)
    in_line = np.abs(torque + gain * effort).max(axis=0) < _SCATTER * np.ptp(torques, axis=0)
    through_zero = np.abs(torques[-1] + gain * efforts[-1]) < _OFFSET * np.abs(torques[-1])
    # Two clusters of points, as from any sudden push, always lie on a line.
    change = efforts[-1] - efforts[0]
    progress = (efforts - efforts[0]) / np.where(change, change, 1.0)
    gradual = ((progress > _SCATTER) & (progress < 1 - _SCATTER)).sum(axis=0) >= 2
    opposite: Mask = in_line & gradual & through_zero & (gain > _GAINS[0]) & (gain < _GAINS[1])
    return opposite


def _means(rows: Array, spacing: int) -> Array:
    """Return means under triangles that are `spacing` rows apart, to hide the encoder's noise."""
    return _triangles(len(rows), spacing) @ rows


@cache
def _triangles(count: int, spacing: int) -> Array:
    peaks = np.arange(spacing - 1, count - spacing + 1, spacing)
    return np.maximum(spacing - np.abs(np.arange(count) - peaks[:, None]), 0) / spacing**2
