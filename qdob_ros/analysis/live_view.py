"""What `qdob watch` shows of a running controller, from the messages that it is given."""

import math
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np

from qdob_ros.analysis.logs.decoding import Samples
from qdob_ros.analysis.logs.repair import add_error
from qdob_ros.analysis.logs.statuses import Status
from qdob_ros.arrays import Array
from qdob_ros.names import GUARD
from qdob_ros.units import main_joints

RECENT = 1.0
"""In s. The joints' figures are over the samples of this long."""

_SILENCE = 3.0  # s without a status; the nodes send two a second
_TREND = 8  # periods, or runs of a move; they fit a line of 80 characters
_MOVES = 6  # those that ran last


class LiveView:
    """Times called `now` are the wall's, in s."""

    def __init__(self, controller: str) -> None:
        """`controller` is the node's full name."""
        self.controller = controller
        self._guard = f"{controller.rpartition('/')[0]}/{GUARD}"
        self._statuses: dict[str, tuple[float, Status]] = {}
        self._recent: deque[tuple[float, Samples]] = deque()
        self._moves: dict[str, deque[float]] = {}
        self._periods: deque[float] = deque(maxlen=_TREND)
        self._period_start_ns: int | None = None
        self._squares: list[Array] = []

    @property
    def has_heard(self) -> bool:
        """Whether the controller or its guard has reported."""
        return bool(self._statuses)

    def add_status(self, status: Status, now: float) -> None:
        """Take one status from /diagnostics."""
        if status.node in (self.controller, self._guard):
            self._statuses[status.node] = (now, status)

    def add_move(self, status: Status) -> None:
        """Take one status from `~/move`."""
        with suppress(KeyError, ValueError):
            error, name = float(status.values["rms_error"]), status.values["move"]
            if math.isnan(error):
                return
            self._moves[name] = self._moves.pop(name, deque(maxlen=_TREND))
            self._moves[name].append(error)
            self._moves = dict(list(self._moves.items())[-_MOVES:])

    def add_samples(self, samples: Samples, now: float) -> None:
        """Take controller states."""
        if "error" not in add_error(samples.signals):
            return
        if self._recent and self._recent[-1][1].joints != samples.joints:
            self._recent.clear()
        self._recent.append((now, samples))
        self._forget(now)
        self._add_to_period(samples)

    def data(self, now: float) -> dict[str, Any]:
        """Return all that is shown, in SI units. What is not known is None."""
        self._forget(now)
        ours, guard = (self._fresh(node, now) for node in (self.controller, self._guard))
        values, guards = (status.values if status else {} for status in (ours, guard))
        fault = values.get("fault") or (guard.message if guard and guard.is_error else None)
        warns = ours and not ours.is_error and ours.message != values.get("state")
        return {
            "node": self.controller,
            "state": values.get("state"),
            "holder": (guards if guard and guard.is_error else values or guards).get("holder"),
            "guard": guards.get("state", "absent"),
            "speed_factor": _number(values.get("speed_factor")),
            "rate": _number(values.get("rate_hz")),
            "missed_samples": _number(values.get("missed_samples")),
            "latency_median": _number(values.get("latency_median_ms"), 1e-3),
            "latency_max": _number(values.get("latency_max_ms"), 1e-3),
            "joints": self._joints(),
            "period": _number(values.get("period")),
            "period_rms": list(self._periods),
            "move_rms": {name: list(errors) for name, errors in sorted(self._moves.items())},
            "path_error": _number(values.get("path_error")),
            "lag": _number(values.get("lag_ms"), 1e-3),
            "corrected_share": _number(values.get("corrected_share")),
            "warning": ours.message if ours and warns else None,
            "fault": fault,
            "last_fault": fault or self._said("last_fault") or None,
        }

    def _fresh(self, node: str, now: float) -> Status | None:
        heard_at, status = self._statuses.get(node, (-math.inf, None))
        return status if now - heard_at < _SILENCE else None

    def _said(self, key: str) -> str:
        """Return a value of the controller's last status, however old that is."""
        heard = self._statuses.get(self.controller)
        return heard[1].values.get(key, "") if heard else ""

    def _forget(self, now: float) -> None:
        while self._recent and self._recent[0][0] < now - RECENT:
            self._recent.popleft()

    def _prismatic(self, joints: tuple[str, ...]) -> np.ndarray:
        return np.isin(joints, self._said("prismatic_joints").split(", "))

    def _joints(self) -> dict[str, dict[str, Any]]:
        if not self._recent:
            return {}
        blocks = [samples.signals for _, samples in self._recent]
        joints, error = self._recent[-1][1].joints, np.concatenate([x["error"] for x in blocks])
        efforts = [np.abs(x["effort"]).max(axis=0) for x in blocks if "effort" in x]
        limits = [_number(text) for text in self._said("effort_limits").split(",")]
        known = efforts and len(limits) == len(joints) and all(limits)
        shares = np.max(efforts, axis=0) / limits if known else [None] * len(joints)
        columns = np.sqrt(np.mean(error**2, axis=0)), np.abs(error).max(axis=0), shares
        return {
            name: {"rms": rms, "peak": peak, "effort_share": share, "prismatic": bool(slides)}
            for name, rms, peak, share, slides in zip(
                joints, *columns, self._prismatic(joints), strict=True
            )
        }

    def _add_to_period(self, samples: Samples) -> None:
        """Keep the RMS of each stretch as long as a period. Where one begins does not matter."""
        if not (period := _number(self._said("period"), 1e9)):
            return
        main = main_joints(self._prismatic(samples.joints))
        squares = np.mean(samples.signals["error"][:, main] ** 2, axis=1)
        start = self._period_start_ns
        if start is None or not start <= samples.stamps[0] < start + 2 * period:
            start, self._squares = int(samples.stamps[0]), []
        numbers = (samples.stamps - start) // period
        for number in np.unique(numbers):
            if number > 0 and self._squares:
                self._periods.append(math.sqrt(np.concatenate(self._squares).mean()))
                self._squares = []
            self._squares.append(squares[numbers == number])
        self._period_start_ns = start + round(numbers.max() * period)


def _number(text: str | None, scale: float = 1.0) -> float | None:
    try:
        value = scale * float(text or "")
    except ValueError:
        return None
    return value if math.isfinite(value) else None
