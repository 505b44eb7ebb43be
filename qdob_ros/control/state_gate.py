"""Decides which joint states reach the control law, and keeps the controller's time."""

import math

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arrays import Array
from qdob_ros.control.encoders import Encoders
from qdob_ros.control.state_rate import StateRate
from qdob_ros.trajectory.limits import IMPOSSIBLE_SPEED, Limits

_LONGEST_GAP = 0.25  # s; across a longer one the old velocity says nothing, so it is no loss
_SHORT_GAP_SAMPLES = 5  # a gap or a step back of this many is always loss or reordering
_JUMPS_UNTIL_BELIEVED = 25  # states in a row at the new position; then the old one was wrong
_CALM_STATES = 100  # without a jump before a reset, so that a slow second publisher shows
_FARTHEST = 1e7  # rad; beyond it a position is garbage, and a double loses encoder counts
_STILL = 1e-3  # rad; less travel than this across a gap says nothing about what happened in it


class StateGate:
    """Admits new, valid states at the controller's rate, unwrapped, on a time without jumps."""

    def __init__(self, sample_time: float, limits: Limits, even_sampling: bool) -> None:
        self._sample_time, self._even_sampling = sample_time, even_sampling
        self.limits, self._joints = limits, limits.joints
        self._speed_bound = float(min(np.max(10 * limits.velocity), IMPOSSIBLE_SPEED))
        self.rate = StateRate(sample_time)
        self.encoders = Encoders(limits.joints, sample_time, limits.scale)
        self._interrupted = False
        self._measured = self._seen_ns = self._zero_ns = self._jumps_in_a_row = self._calm_from = 0
        self._reported = self._travel = np.zeros(len(self._joints))
        self._turns: Array | None = None

        self.position = self._reported
        """The newest admitted position in rad, continuous across ±π."""
        self.stamp_ns = 0
        self.time = 0.0
        """Seconds since the first state, with the jumps of the clock left out."""
        self.elapsed = sample_time
        self.fresh = False
        """The newest state has no past: it is the first, or the first after a jump or a pause."""
        self.clock_jump = 0.0
        """How far the clock jumped just before the newest state, in s."""
        self.jump: str | None = None
        """Why the state just offered does not follow from the one before, if it does not."""
        self.admitted = self.missed = self.invalid = 0

    @property
    def velocity(self) -> Array:
        """Mean velocity over the last step, in rad/s."""
        return self._travel / self.elapsed

    def time_of(self, stamp_ns: int) -> float:
        """Return the controller's time in s for a stamp of the states' clock."""
        return (stamp_ns - self._zero_ns) / 1e9

    def admit(self, stamp_ns: int, position: ArrayLike) -> bool:
        """Take a state in, and return whether the control law should answer it."""
        self.jump = None
        reported = np.array(position, float)
        if reported.shape != self._reported.shape or not math.hypot(*reported.tolist()) < _FARTHEST:
            self.invalid += 1
            return False
        interval, self._seen_ns = (stamp_ns - self._seen_ns) / 1e9, stamp_ns
        if not self.admitted:
            return self._begin(stamp_ns, reported)
        self.rate.offered(interval)
        elapsed = (stamp_ns - self.stamp_ns) / 1e9
        if -_SHORT_GAP_SAMPLES * self._sample_time <= elapsed < self.rate.shortest_step:
            self.invalid += elapsed <= 0
            return False
        if self._interrupted:
            return self._begin(stamp_ns, reported)
        travel = reported - self._reported
        reach = self._speed_bound * min(max(interval, self._sample_time), _LONGEST_GAP)
        if math.hypot(*travel.tolist()) > min(reach, math.pi):
            turns = np.round(travel / math.tau) * math.tau
            travel -= turns
            # A joint that has been thrown is past the bound, but goes on as it was going.
            if np.minimum(np.abs(travel), np.abs(travel - self._travel)).max() > reach:
                return self._doubt(stamp_ns, reported, travel)
            if turns.any():
                self._turns = (0.0 if self._turns is None else self._turns) - turns
        self.fresh, self.clock_jump = False, 0.0
        if not 0 < elapsed <= _SHORT_GAP_SAMPLES * self._sample_time and self._clock_jumped(
            elapsed, travel
        ):
            if self.admitted == 1:
                return self._begin(stamp_ns, reported)
            expected = self.velocity * self._sample_time
            if np.any(np.abs(travel) > _STILL + _SHORT_GAP_SAMPLES * np.abs(expected)):
                self.jump = (
                    f"The stamps of the joint states jumped by {elapsed:.3g} s, and the arm moved "
                    "meanwhile. Check the driver and the link."
                )
                return self._begin(stamp_ns, reported)
            self.clock_jump, elapsed = elapsed - self._sample_time, self._sample_time
            # The arm may have stopped meanwhile, so the old velocity is only an upper bound.
            travel = np.clip(travel, np.minimum(expected, 0), np.maximum(expected, 0))
        if self._even_sampling:
            elapsed = max(round(elapsed / self._sample_time), 1) * self._sample_time
        if self._even_sampling or self.clock_jump:
            self._zero_ns = stamp_ns - round((self.time + elapsed) * 1e9)
        missed = max(round(elapsed / self._sample_time) - 1, 0)
        self.missed += missed
        self.rate.admitted(missed)
        return self._accept(stamp_ns, reported, travel, elapsed)

    def measure(self) -> None:
        """Work out what the newest states show. This can wait until the command is out."""
        self.rate.measure()
        if self._measured != self.admitted:
            self._measured = self.admitted
            self.encoders.note(self.time, self._travel)

    def interrupt(self) -> None:
        """Note that the states have paused, so that nothing from before the pause is used."""
        self._interrupted = True

    def problem(self, strict: bool = False) -> str | None:
        """Say why these states are unfit to control on. `strict` wants the rate proven."""
        if self.admitted < self._calm_from:
            return "The joint positions have just jumped. Look for a second publisher of them."
        return self.rate.problem(strict) or self.encoders.problem

    def _accept(self, stamp_ns: int, reported: Array, travel: Array, elapsed: float) -> bool:
        self._reported, self._travel, self.elapsed = reported, travel, elapsed
        self.position = reported if self._turns is None else reported + self._turns
        self.stamp_ns, self.time = stamp_ns, self.time_of(stamp_ns)
        self._jumps_in_a_row = 0
        self.admitted += 1
        return True

    def _begin(self, stamp_ns: int, reported: Array) -> bool:
        time = self.time + self._sample_time if self.admitted else 0.0
        self._zero_ns = stamp_ns - round(time * 1e9)
        self.fresh, self.clock_jump, self._turns = True, 0.0, None
        self._interrupted = False
        return self._accept(stamp_ns, reported, np.zeros_like(reported), self._sample_time)

    def _doubt(self, stamp_ns: int, reported: Array, travel: Array) -> bool:
        """Deal with a position that the arm cannot have reached."""
        # A broadcaster's very first sample may be stale, so the second wins over it.
        if self.admitted == 1 or self._jumps_in_a_row >= _JUMPS_UNTIL_BELIEVED:
            return self._begin(stamp_ns, reported)
        joint = int(np.abs(travel).argmax())
        unit = self.limits.units(joint).position
        self.jump = (
            f"The position of {self._joints[joint]} jumped by {travel[joint]:.3g} {unit}. "
            "Look for a second publisher of joint states, or an encoder fault."
        )
        self._jumps_in_a_row += 1
        self._calm_from = self.admitted + _CALM_STATES
        self.invalid += 1
        return False

    def _clock_jumped(self, elapsed: float, travel: Array) -> bool:
        """Tell a jump of the clock from lost states, across which the arm went on moving."""
        if not 0 < elapsed <= max(_LONGEST_GAP, _SHORT_GAP_SAMPLES * self._sample_time):
            return True
        if_lost = np.abs(travel - self.velocity * elapsed).max()
        if_jumped = np.abs(travel - self.velocity * self._sample_time).max()
        return bool(if_lost > _STILL and if_jumped < 0.05 * if_lost)
