"""Keeps time by the wall clock, and measures the loop delay that results."""

import time
from collections import Counter, deque

from qdob_ros.nodes.common.controller_probe import ControllerProbe
from qdob_ros.nodes.simulator.lockstep import Decision

_MEASURE_EVERY = 25  # states; reading each of the controller's reports would add to the delay
_LATE = 1.5  # timer periods between two wake-ups, beyond which the next is under half a period off


class RealTime:
    """A command acts `delay` samples after the newest state, so one that is late acts later."""

    def __init__(self, probe: ControllerProbe, sample_time: float, delay: int, factor: float):
        self.timer_period = sample_time / factor
        self.delays: Counter[int] = Counter()
        """How often each loop delay, in samples, was seen."""

        self._probe = probe
        self._sample_time_ns = sample_time * 1e9
        self._delay = delay
        self._stamp_ns = 0
        self._woken_at, self._skipped = time.monotonic(), False
        self._arrivals: deque[tuple[int, list[float]]] = deque(maxlen=4 * _MEASURE_EVERY)
        self._last_report: tuple[int, list[float]] = (-1, [])
        self._states = self._unanswered = self._gap = self._longest_gap = 0

    def on_state(self, stamp_ns: int) -> None:
        """Note that a new state has gone out."""
        if self._arrivals:
            self._states += 1
            self._gap = 0 if self._arrivals[-1][0] == self._stamp_ns else self._gap + 1
            self._unanswered += self._gap > 0
            self._longest_gap = max(self._longest_gap, self._gap)
            if self._states % _MEASURE_EVERY == 0:
                self._measure()
        self._stamp_ns = stamp_ns

    def on_command(self, effort: list[float]) -> Decision:
        """Note a command that the effort controller took."""
        self._arrivals.append((self._stamp_ns, effort))
        return Decision.WAIT

    def on_timer(self, takes_commands: bool) -> Decision:
        """Time passes whatever the controller does, but not while the simulator itself stalls."""
        previous, self._woken_at = self._woken_at, time.monotonic()
        # A late state would overtake a command that came in time, and crowd the next state.
        late = self._woken_at - previous > _LATE * self.timer_period
        self._skipped = late and not self._skipped
        return Decision.WAIT if self._skipped else Decision.ADVANCE

    def report(self) -> str:
        """Return the delays seen, and how often a sample brought no command."""
        total = self.delays.total()
        shares = [f"{delay} in {count / total:.1%}" for delay, count in sorted(self.delays.items())]
        seen = f"{', '.join(shares)} of {total} measured" if total else "not measured"
        return (
            f"Loop delay in samples: {seen}. No command came in {self._unanswered} of "
            f"{self._states} samples, at most {self._longest_gap} in a row."
        )

    def _measure(self) -> None:
        # The controller's report ties a command to its state. The previous report is
        # used, because by now its command has surely arrived.
        stamp_ns, sent = self._last_report
        for newest_ns, effort in self._arrivals:
            if newest_ns >= stamp_ns and effort == sent:
                late = round((newest_ns - stamp_ns) / self._sample_time_ns)
                self.delays[self._delay + late] += 1
                break
        newest = self._probe.newest()
        self._last_report = newest if newest[0] != stamp_ns else (stamp_ns, [])
