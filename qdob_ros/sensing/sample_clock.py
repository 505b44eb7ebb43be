"""When each joint state was taken, which its stamp may tell only roughly.

Drives sample on their bus's even clock, while ros2_control stamps with the host's, a little early
or late. Divided into a step of position, that jitter would become torque noise. A simulator's
uneven stamps, though, are true. The positions of a moving arm show which of the two it is.
"""

_FIRST_MEMORY = 20  # samples; as if `sample_time` had been seen for this long
_LONGEST_MEMORY = 2000  # samples over which the even clock is fitted, and the two are compared
_OUT_OF_STEP = 0.3  # of a sample; stamps this far from the even clock may have a new phase
_CLEARLY = 0.5  # of the stamps' squared miss, below which the even clock is the true one
_SAME_RATE = 1e-3  # relative; two crystals differ by less, and the law is quicker on even steps
_NANOSECOND = 1e-9  # s


class SampleClock:
    """An even clock that is fitted to the stamps by recursive least squares. Times are in s."""

    def __init__(self, sample_time: float, even_sampling: bool) -> None:
        """`even_sampling` says that the drives are known to sample evenly."""
        self._known_even = self._even = even_sampling
        self.period = self._step = self._sample_time = sample_time
        self._lateness = 0.0
        self._memory = _FIRST_MEMORY
        self._intervals = self._intervals_before = sample_time, sample_time
        self._travel = self._miss_by_stamps = self._miss_by_even = 0.0

    @property
    def lateness(self) -> float:
        """By how much the newest stamp is later than its sample."""
        return self._lateness if self._even else 0.0

    def elapsed(self, between_stamps: float) -> float:
        """Return the time from the newest sample to one that is stamped this much later."""
        return self._samples(between_stamps) * self._step if self._even else between_stamps

    def advance(self, between_stamps: float) -> None:
        """Take that sample as the newest."""
        even, count = self._samples(between_stamps) * self.period, self._memory
        self._intervals_before, self._intervals = self._intervals, (between_stamps, even)
        miss = self._lateness + between_stamps - even
        if abs(miss) < _NANOSECOND:
            return
        weight = 2 / (count * (count + 1))
        self._lateness = miss * (1 - weight * (2 * count - 1))
        self.period += 3 * weight * miss * self.period / even
        as_stated = abs(self.period / self._sample_time - 1) < _SAME_RATE
        self._step = self._sample_time if as_stated else self.period
        count = count // 2 if abs(miss) > _OUT_OF_STEP * self.period else count + 1
        self._memory = min(max(count, _FIRST_MEMORY), _LONGEST_MEMORY)

    def restart(self) -> None:
        """Take the newest stamp to be on time, as it does not follow from the last."""
        self._lateness = self._travel = 0.0

    def compare(self, travel: float) -> None:
        """Take how far the arm moved to the newest sample, and go by the clock that foresaw it."""
        before, self._travel = self._travel, travel
        (stamped, even), (stamped_before, even_before) = self._intervals, self._intervals_before
        by_stamps = travel - before * stamped / stamped_before
        by_even = travel - before * even / even_before
        self._miss_by_stamps += by_stamps * by_stamps - self._miss_by_stamps / _LONGEST_MEMORY
        self._miss_by_even += by_even * by_even - self._miss_by_even / _LONGEST_MEMORY
        self._even = self._known_even or self._miss_by_even < _CLEARLY * self._miss_by_stamps

    def _samples(self, between_stamps: float) -> int:
        samples = (self._lateness + between_stamps) / self.period
        return 1 if samples < 1.5 else round(samples)
