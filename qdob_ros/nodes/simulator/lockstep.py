"""Keeps time by the controller's answers: one command, one step.

The first joint state is held back for up to 10 s, until DDS has connected the controller, so that a
run repeats exactly.
"""

import math
import time
from enum import Enum, auto

from qdob_ros.nodes.common.controller_probe import ControllerProbe

_REPEAT_AFTER = 0.25  # s; a state may be sent before the controller has found us
_QUIET_TIME = 0.02  # s without a command, after which a controller with no reports has caught up
_CONNECT_TIMEOUT = 10.0  # s; another controller may make its publisher only after a first state
_REPORT_TIMEOUT = 10.0  # s; the controller's report of a state may be lost while it finds us


class Decision(Enum):
    """What the simulator does next."""

    WAIT = auto()
    REPEAT = auto()
    ADVANCE = auto()


class Lockstep:
    """A command carries no stamp, so it counts as the answer to the newest state only once both
    sides are in step. Until then, the controller's own report says which state it has reached.

    The first state waits for the controller. One that it received while DDS was still connecting
    its command would go unanswered, and the run would not repeat exactly.
    """

    def __init__(self, probe: ControllerProbe, sample_time: float) -> None:
        self._probe = probe
        self._sample_time = sample_time
        self._in_step, self._started_at = False, math.inf
        self._stamp_ns: int | None = None
        self._command: list[float] | None = None
        self._state_at = self._last_event_at = time.monotonic()

    @property
    def timer_period(self) -> float:
        """Wall time in s until `on_timer` is next needed."""
        return _REPEAT_AFTER if self._in_step else self._sample_time

    def on_state(self, stamp_ns: int) -> None:
        """Note that a new state has gone out."""
        self._stamp_ns, self._command = stamp_ns, None
        self._state_at = self._last_event_at = time.monotonic()

    def on_command(self, effort: list[float]) -> Decision:
        """Note a command that the effort controller took."""
        self._command, self._last_event_at = effort, time.monotonic()
        return Decision.ADVANCE if self._in_step else Decision.WAIT

    def on_timer(self, takes_commands: bool) -> Decision:
        """While nobody is to answer, time passes by itself, as it would for a real arm."""
        if self._stamp_ns is None:
            self._started_at = min(self._started_at, time.monotonic())
            patient = time.monotonic() - self._started_at < _CONNECT_TIMEOUT
            waits = patient and takes_commands and not self._probe.is_connected
            return Decision.WAIT if waits else Decision.ADVANCE
        stamp_ns, sent = self._probe.newest()
        reported = stamp_ns == self._stamp_ns
        now = time.monotonic()
        if not takes_commands or (reported and not sent and self._command is None):
            self._in_step = False
            return Decision.ADVANCE
        if not self._in_step:
            if self._probe.has_controller:
                caught_up = reported and self._command is not None and sent in ([], self._command)
                caught_up |= now - self._state_at > _REPORT_TIMEOUT
            else:
                caught_up = self._command is None or now - self._last_event_at > _QUIET_TIME
            if caught_up:
                self._in_step = self._command is not None
                return Decision.ADVANCE
        if now - self._last_event_at < _REPEAT_AFTER:
            return Decision.WAIT
        self._last_event_at = now
        return Decision.REPEAT

    def report(self) -> str:
        """Return what there is to say about the timing of the run."""
        return "Every state waited for its answer."
