"""Decides which joint states reach the control law, and keeps the controller's time."""

import math

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arrays import Array, Mask, lesser
from qdob_ros.sensing.doubts import MEMORY, Doubts
from qdob_ros.sensing.encoders import Encoders
from qdob_ros.sensing.prediction import Prediction
from qdob_ros.sensing.sample_clock import SampleClock
from qdob_ros.sensing.state_rate import StateRate
from qdob_ros.trajectory.limits import IMPOSSIBLE_SPEED, Limits

_LONGEST_GAP = 0.25  # s; across a longer one the old velocity says nothing, so it is no loss
_SHORT_GAP_SAMPLES = 5  # a gap or a step back of this many is always loss or reordering
_FARTHEST = 1e7  # rad; beyond it a position is garbage, and a double loses encoder counts
_STILL = 1e-3  # rad; less travel than this across a gap says nothing about what happened in it


class StateGate:
    """Admits new, valid states at the controller's rate, unwrapped, on a time without jumps.

    A state that the arm cannot have reached is skipped, as a lost one is.
    """

    def __init__(
        self, sample_time: float, limits: Limits, even_sampling: bool, trusting: bool = False
    ) -> None:
        """A `trusting` gate doubts only a position that no speed explains."""
        self._trusting = trusting
        self._sample_time, self.limits = sample_time, limits
        self._speed_bound = float(min(np.max(10 * limits.velocity), IMPOSSIBLE_SPEED))
        self._doubts = Doubts(sample_time, limits)
        self.rate = StateRate(sample_time)
        self.encoders = Encoders(limits.scale)
        self._clock = SampleClock(sample_time, even_sampling)
        self._prediction = Prediction(sample_time, limits.scale, self.encoders)
        self._interrupted, self._measured = False, True
        self._seen_ns = self._time_ns = self._skipped_in_gap = 0
        self._gap = 0.0
        """Between the last two admitted stamps in s, until that has been measured."""
        self._reported = self._travel = np.zeros(len(limits.joints))
        self._shape = self._reported.shape
        self._turns: Array | None = None
        self._velocity: Array | None = None
        self._slipping_until = self._unfit_until = -math.inf
        self._unfit = ""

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

        self.cause: str | None = None
        """Why the state just offered ends a motion, if it does."""
        self.skipped_at: float | None = None
        """The time of the state just offered in s, if it was not believed."""
        self.lost_speed: Array | None = None
        """If joints have stood since states were first doubted, their speeds before in rad/s."""
        self.admitted = self.missed = self.invalid = self.skipped = 0

    @property
    def velocity(self) -> Array:
        """Mean velocity over the last step, in rad/s. Most commands need not wait for it."""
        if self._velocity is None:
            self._velocity = self._travel / self.elapsed
        return self._velocity

    def time_of(self, stamp_ns: int) -> float:
        """Return the controller's time in s for a stamp of the states' clock."""
        self.measure()
        return (stamp_ns - self.stamp_ns + self._time_ns) / 1e9 + self._clock.lateness

    def admit(self, stamp_ns: int, position: ArrayLike) -> bool:
        """Take a state in, and return whether the control law should answer it."""
        if not self._measured:
            self.measure()
        self.cause = self.skipped_at = self.lost_speed = None
        reported = np.array(position, float)
        if reported.shape != self._shape or not math.hypot(*reported.tolist()) < _FARTHEST:
            self.invalid += 1
            return False
        interval, self._seen_ns = (stamp_ns - self._seen_ns) / 1e9, stamp_ns
        if not self.admitted:
            return self._begin(stamp_ns, reported)
        self.rate.offered(interval)
        gap, short = (stamp_ns - self.stamp_ns) / 1e9, _SHORT_GAP_SAMPLES * self._sample_time
        if -short <= gap < self.rate.shortest_step - self._clock.lateness:
            self.invalid += gap <= 0
            return False
        if self._interrupted:
            return self._begin(stamp_ns, reported)
        travel, elapsed = reported - self._reported, self._clock.elapsed(gap)
        calm = self.time > self._slipping_until and not self._doubts.count
        if calm and 0 < gap <= short and self._prediction.fits(travel.tolist(), elapsed):
            return self._accept(stamp_ns, reported, travel, elapsed)
        turns = np.round(travel / math.tau) * math.tau
        admitted = self._judge(stamp_ns, reported, travel - turns, gap < 0 or interval > short)
        if admitted and turns.any() and not self.fresh:
            self._turns = (0.0 if self._turns is None else self._turns) - turns
            self.position = reported + self._turns
        return admitted

    def measure(self) -> None:
        """Work out what the newest states show. This can wait until the command is out."""
        if self._gap:
            samples = self._gap / self._sample_time - self._skipped_in_gap
            missed = 0 if samples < 1.5 else round(samples) - 1
            self.missed += missed
            self.rate.admitted(missed)
            self._clock.advance(self._gap)
            self._gap, self._skipped_in_gap = 0.0, 0
        self.rate.measure()
        if not self._measured:
            self._measured = True
            steps = self._travel.tolist()
            self.encoders.note(steps)
            self._prediction.update(steps, self.elapsed)
            self._clock.compare(math.hypot(*steps))

    def interrupt(self) -> None:
        """Note that the states have paused, so that nothing from before the pause is used."""
        self._interrupted = True

    def problem(self, strict: bool = False) -> str | None:
        """Say why these states are unfit to control on. `strict` wants the rate proven."""
        return self._unfit if self.time < self._unfit_until else self.rate.problem(strict)

    def _judge(self, stamp_ns: int, reported: Array, travel: Array, after_gap: bool) -> bool:
        """Deal with a state that is not simply the next one, where it was expected."""
        prediction, doubts = self._prediction, self._doubts
        gap = (stamp_ns - self.stamp_ns) / 1e9
        if after_gap and self._clock_jumped(gap, travel):
            return self._skip_clock_jump(stamp_ns, reported, travel)
        elapsed = self._clock.elapsed(gap)
        possible = np.abs(travel).max() <= self._speed_bound * elapsed
        if possible and (self._trusting or not prediction.known):
            return self._accept(stamp_ns, reported, travel, elapsed)
        if not prediction.known:
            # A broadcaster's very first sample may be stale, so the second wins over it.
            return self._begin(stamp_ns, reported)
        still = doubts.still(travel)
        if slip := 0.0 if still.all() else prediction.slip(travel, elapsed, self._clock.period):
            self._slipping_until = self.time + MEMORY
        if not (doubted := prediction.doubted(travel, elapsed + slip, still)).any():
            return self._accept(stamp_ns, reported, travel, elapsed + slip)
        if possible and doubts.newest and prediction.confirms(travel, elapsed, *doubts.newest):
            self.skipped -= 1
            return self._accept(stamp_ns, reported, travel, elapsed)
        doubts.add(self.time, travel, elapsed, prediction.miss(travel, elapsed), doubted)
        if not possible:
            doubts.note_leap()
        if doubts.lasted(elapsed):
            return self._believe(stamp_ns, reported, travel, elapsed, doubted)
        return self._skip(elapsed, repeated=not travel[doubted].any())

    def _skip(self, elapsed: float, repeated: bool) -> bool:
        self.skipped_at, self.skipped = self.time + elapsed, self.skipped + 1
        if repeated:
            self._slipping_until = self.time + MEMORY
        if cause := self._doubts.pattern(repeated):
            self._refuse(cause)
        return False

    def _believe(
        self, stamp_ns: int, reported: Array, travel: Array, elapsed: float, doubted: Mask
    ) -> bool:
        """Take a position that has been doubted for too long: it has stopped, or has jumped."""
        ahead, standing = self.velocity * elapsed, self._doubts.standing
        slowed = lesser(travel, ahead) == travel
        if (doubted & ~slowed).any():
            self._refuse(self._doubts.jump())
            return self._begin(stamp_ns, reported)
        self.lost_speed = self.velocity * standing
        # The joints that stand have done so all along, and have no speed left.
        return self._accept(stamp_ns, reported, travel * ~standing, elapsed)

    def _refuse(self, cause: str) -> None:
        self.cause = self._unfit = cause
        self._unfit_until = self.time + MEMORY

    def _accept(self, stamp_ns: int, reported: Array, travel: Array, elapsed: float) -> bool:
        self._gap, doubts = (stamp_ns - self.stamp_ns) / 1e9, self._doubts
        if doubts.pending:
            self._skipped_in_gap = doubts.count
            moving = bool(travel.any() and self._travel.any())
            doubts.end(self._gap if self.lost_speed is None else None, moving)
        self.fresh, self.clock_jump = False, 0.0
        return self._take(stamp_ns, reported, travel, elapsed)

    def _begin(self, stamp_ns: int, reported: Array) -> bool:
        self.fresh, self.clock_jump, self._turns = True, 0.0, None
        self._interrupted = False
        self._clock.restart()
        self._prediction.forget()
        self._doubts.end(None, False)
        return self._take(stamp_ns, reported, np.zeros_like(reported), self._sample_time)

    def _take(self, stamp_ns: int, reported: Array, travel: Array, elapsed: float) -> bool:
        self._reported, self._travel, self.elapsed = reported, travel, elapsed
        self.position = reported if self._turns is None else reported + self._turns
        self._velocity = None
        self._time_ns += round(elapsed * 1e9) if self.admitted else 0
        self.stamp_ns, self.time = stamp_ns, self._time_ns / 1e9
        self._measured = self.fresh
        self.admitted += 1
        return True

    def _clock_jumped(self, gap: float, travel: Array) -> bool:
        """Tell a jump of the clock from lost states, across which the arm went on moving."""
        if not 0 < gap <= max(_LONGEST_GAP, _SHORT_GAP_SAMPLES * self._sample_time):
            return True
        if_lost = np.abs(travel - self.velocity * gap).max()
        if_jumped = np.abs(travel - self.velocity * self._sample_time).max()
        return bool(if_lost > _STILL and if_jumped < 0.05 * if_lost)

    def _skip_clock_jump(self, stamp_ns: int, reported: Array, travel: Array) -> bool:
        gap, expected = (stamp_ns - self.stamp_ns) / 1e9, self.velocity * self._sample_time
        if self.admitted == 1:
            return self._begin(stamp_ns, reported)
        if np.any(np.abs(travel) > _STILL + _SHORT_GAP_SAMPLES * np.abs(expected)):
            self.cause = (
                f"The stamps of the joint states jumped by {gap:.3g} s, and the arm moved "
                "meanwhile. Check the driver and the link."
            )
            return self._begin(stamp_ns, reported)
        self.fresh, self.clock_jump = False, gap - self._sample_time
        self._clock.restart()
        self._doubts.end(None, False)
        # The arm may have stopped meanwhile, so the old velocity is only an upper bound.
        travel = lesser(travel, expected)
        return self._take(stamp_ns, reported, travel, self._sample_time)
