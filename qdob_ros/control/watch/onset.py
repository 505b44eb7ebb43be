"""Looks back to where a contact began: for the load before it, and the momentum since."""

import math

import numpy as np

from qdob_ros.arrays import Array, lesser, within
from qdob_ros.control.history import Signal
from qdob_ros.control.telemetry import Telemetry

_BLOCK = 0.05  # s over which the torque is averaged
_SWING_BLOCKS = 2  # half a wave at 5 Hz; a slower loop does not reach such forces unnoticed
_MEDIAN_BLOCKS = 5  # so that a knock just before a contact is not taken for the load
_SEEN_SAMPLES = 9  # before a standstill; their median leaves out the jolt that began it
_STEADY = 0.25  # of a contact's torque, by which a block from before it may vary
_RISING = 0.01  # of a force's torque; a block that adds more is part of the contact
_RISING_AT_A_JOINT = 0.05  # the same, of the much smaller torque that tells a blocked joint
_LET_GO = 0.5  # of a force; at least this much is given up, even if its beginning is not found


class Onset:
    """Torques are the unexplained ones without Coulomb friction, in N·m. Times are in s."""

    def __init__(self, telemetry: Telemetry) -> None:
        config, self._gate, self._history = (
            telemetry.setup.config,
            telemetry.gate,
            telemetry.history,
        )
        self._unexplained, self._friction = telemetry.unexplained, telemetry.friction
        self._length = max(round(_BLOCK / config.sample_time), 2)
        # The newest commands have yet to act, or to show in the low-pass.
        self._samples_to_come = config.loop_delay + 4

    def swings(self, torque: Array, share: float) -> bool:
        """Tell whether a force has just pointed the other way, with `share` of its size now.

        That is an oscillation, and no contact.
        """
        signals = self._history.newest(_SWING_BLOCKS * self._length)[1]
        return bool((signals[:, Signal.UNEXPLAINED] @ self._weights(torque)).min() < -share)

    def before_force(self, torque: Array) -> Array:
        """Return the torques from before a force, which gives this `torque` now."""
        now, weights = self._unexplained.value, self._weights(torque)
        times, signals = self._history.newest(self._history.size)
        lighter = times[signals[:, Signal.UNEXPLAINED] @ weights < _LET_GO]
        before = self._before(lighter[-1] if len(lighter) else times[0], weights, _RISING)
        return before - now * max(float(before @ weights) - _LET_GO, 0.0)

    def before_standstill(self, joint: int, since: float, torque: float) -> Array:
        """Return the torques from before a joint stood still, against this `torque`."""
        # Without a model, gravity is part of the torque, and may rise all along a motion.
        rising = _RISING_AT_A_JOINT if self._unexplained.model else math.inf
        return self._before(since, np.eye(len(self._gate.position))[joint] / torque, rising)

    def unseen_momentum(self, before: Array, since: Array) -> Array:
        """Return what each joint has gained in N·m·s, if only its encoder stands `since` then."""
        times, signals = self._history.newest(self._history.size)
        torques, friction = signals[:, Signal.UNEXPLAINED], self._friction.typical
        spans = np.diff(times)[:, None] * (times[1:, None] > since)
        spans[-1:] *= 1 + self._samples_to_come
        push = before - torques[1:]
        momentum = ((push - within(push, friction)) * spans).sum(axis=0)
        # What a joint met while it was seen to move is real, and has thrown nothing.
        last = np.maximum(times.searchsorted(since) - np.arange(_SEEN_SAMPLES)[:, None], 0)
        seen = np.median(np.take_along_axis(torques, np.minimum(last, len(times) - 1), 0), axis=0)
        return lesser(momentum, ((seen - torques[1:]) * spans).sum(axis=0))

    def _weights(self, torque: Array) -> Array:
        """Return what turns torques into a share of the force that gives this `torque` now."""
        weights = torque / self._gate.limits.effort**2
        share: Array = weights / (self._unexplained.value @ weights)
        return share

    def _before(self, since: float, weights: Array, rising: float) -> Array:
        """Return their median up to the last block before `since` that is steady, and not `rising`.

        `weights` turn torques into a share of the contact's.
        """
        times, signals = self._history.newest(self._history.size)
        if not len(times):
            return self._unexplained.value
        end = max(int(times.searchsorted(since)), 1)
        length = min(self._length, end)
        levels = (signals[end % length : end, Signal.UNEXPLAINED] @ weights).reshape(-1, length)
        means = levels.mean(axis=1)
        calm = (np.ptp(levels, axis=1) < _STEADY) & (np.diff(means, prepend=means[0]) < rising)
        last = end - length * int(calm[::-1].argmax() if calm.any() else len(calm) - 1)
        first = last - length * min(_MEDIAN_BLOCKS, last // length)
        blocks = signals[first:last].reshape(-1, length, *signals.shape[1:])
        travel = blocks[:, -1, Signal.POSITION] - blocks[:, 0, Signal.POSITION]
        friction = (
            self._friction.typical * np.sign(travel) * (abs(travel) > self._gate.encoders.blur)
        )
        torque: Array = np.median(blocks[:, :, Signal.UNEXPLAINED].mean(axis=1) + friction, axis=0)
        return torque
