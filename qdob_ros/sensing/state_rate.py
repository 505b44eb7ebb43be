"""Tells a wrong rate of the joint states from lost states, and both from our own lateness."""

import statistics
from collections import deque

_WINDOW = 31  # states from which the rate is judged
_TOLERANCE = 0.1  # share by which an interval may be off, and still count as on time
_SLOWEST = 1.6  # sample times between states, from which a rate is wrong even off hardware
# Answering one sample in n adds (n − 1)/2 samples of delay, and `qdob tune` leaves one to spare.
_SPARSEST = 3.3
_RECENT = 0.2  # s in which longer gaps are added up; a loop that is too late needs a few to grow
_STRAINED = 0.1  # of that time, by which they may be longer while the arm swings
_REPORT_SAMPLES = 500  # over which lost states are counted for a warning
_NOTABLE = 0.05  # share of lost states that is worth a warning

_LOST = (
    "{share:.0%} of the joint states are lost before they reach the controller. Give "
    "ros2_control real-time priority or a free core, listen to the broadcaster's own topic, and "
    "check the network."
)
_LATE = (
    "The controller is too late for {share:.0%} of the joint states, and skips them. Set "
    "realtime_priority, or move other work off this host."
)


class StateRate:
    """The gate reports each state before the command goes out, and `measure` comes after."""

    def __init__(self, sample_time: float) -> None:
        self._sample_time = self._spacing = sample_time
        self._intervals: deque[float] = deque(maxlen=_WINDOW)
        self._gaps: deque[tuple[int, int, bool]] = deque()
        """Recent gaps: the number of the sample after each, those missed, and if we were late."""
        self._offered = self._measured = self._skipped = 0
        self._behind = self._proven = False
        self._samples = self._reported = self._lost = 0
        self._too_sparse: str | None = None

        self.strain: str | None = None
        """Says so while the gaps are too long for a loop that is being stirred up."""
        self.shortest_step = 0.6 * sample_time
        """In s. A state that comes sooner after the last one is surplus."""
        self.source_rate = 0.0
        """The rate in Hz at which ros2_control says that it sends states, or 0."""
        self.warning: str | None = None
        """What to tell the user, while states are lost on the way but the loop can stand it."""

    def skip(self, count: int) -> None:
        """Note that we were late, and passed over `count` states to get to the next one."""
        self._skipped = count

    def offered(self, interval: float) -> None:
        """Note a state that is stamped `interval` s after the one before."""
        if interval > 0:
            self._intervals.append(interval / (1 + self._skipped))
            self._offered += 1
        self._behind, self._skipped = self._skipped > 0, 0

    def admitted(self, missed: int) -> None:
        """Note that this state is used, and that `missed` samples before it had none."""
        self._samples += 1 + missed
        if missed:
            self._gaps.append((self._samples, missed, self._behind))
            self._lost += missed * (not self._behind)

    def measure(self) -> None:
        """Work out what the newest states show."""
        due = self._offered <= _WINDOW or self._offered >= self._measured + _WINDOW
        if due and self._offered > self._measured:
            self._measured = self._offered
            self._measure_spacing()
        if self._gaps:
            self._judge_gaps()
        if (samples := self._samples - self._reported) >= _REPORT_SAMPLES:
            share = self._lost / samples
            self.warning = _LOST.format(share=share) if share >= _NOTABLE else None
            self._reported, self._lost = self._samples, 0

    def problem(self, strict: bool = False) -> str | None:
        """Say so if too few states come or, when `strict`, their rate is not proven to fit."""
        if len(self._intervals) < _WINDOW:
            return (
                "Too few joint states have come to tell their rate. Try again." if strict else None
            )
        told = self.source_rate and self._fits(1 / self.source_rate)
        if not (self._proven or told) and (strict or self._spacing > _SLOWEST * self._sample_time):
            return (
                f"Joint states come at {1 / self._spacing:.4g} Hz, but sample_time needs "
                f"{1 / self._sample_time:.4g} Hz or a whole multiple. Change one of them."
            )
        return self._too_sparse

    def _fits(self, interval: float) -> bool:
        multiple = self._sample_time / interval
        return abs(multiple / max(round(multiple), 1) - 1) <= _TOLERANCE

    def _measure_spacing(self) -> None:
        self._spacing = statistics.median(self._intervals)
        multiple = max(round(self._sample_time / self._spacing), 1)
        self.shortest_step = self._sample_time * (1 - 0.5 / multiple)
        # A driver keeps its rate, so once that has been seen, all that is missing is lost.
        if not self._proven and len(self._intervals) == _WINDOW:
            slow = self._spacing > _SLOWEST * self._sample_time
            some_in_a_row = slow and sum(map(self._fits, self._intervals)) >= _WINDOW / 5
            self._proven = self._fits(self._spacing) or some_in_a_row

    def _judge_gaps(self) -> None:
        gaps, span = self._gaps, max(_RECENT / self._sample_time, _WINDOW)
        while gaps and gaps[0][0] <= self._samples - span:
            gaps.popleft()
        overdue = [max(missed + 1 - _SPARSEST, 0.0) for _, missed, _ in gaps]
        # One long gap is for state_timeout and the guard to judge.
        if sum(overdue) - max(overdue, default=0.0) <= _STRAINED * span:
            self.strain = self._too_sparse = None
            return
        late = sum(missed for _, missed, behind in gaps if behind)
        lost = sum(missed for _, missed, _ in gaps) - late
        samples = self._samples - gaps[0][0] + gaps[0][1] + 1
        self.strain = (_LATE if late > lost else _LOST).format(share=max(lost, late) / samples)
        sparse = late + lost - max(missed for _, missed, _ in gaps) > span * (1 - 1 / _SPARSEST)
        self._too_sparse = self.strain if sparse else None
