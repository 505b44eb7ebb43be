"""One thing that a report has to say, and all that it may be drawn from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from qdob_ros.analysis.lag import Lags
from qdob_ros.analysis.logs.log import Event, Log
from qdob_ros.analysis.model_fit import ModelFit
from qdob_ros.analysis.moves import Moves
from qdob_ros.analysis.numbers import number
from qdob_ros.analysis.result import Analysis
from qdob_ros.analysis.settings import Settings, parameters_at
from qdob_ros.arrays import Array
from qdob_ros.sensing.encoders import count_in
from qdob_ros.units import Units, threshold_scale, units_of

BEFORE_FAULT = 5.0  # s; what a post-mortem holds

_MOST_ROWS = 100_000  # the newest, 200 s at 500 Hz; more would cost time and show nothing new
_LEAST_ERROR = 2e-5  # rad; a fiftieth of a millimetre at one metre, which nobody tunes for
_LEAST_COUNTS = 1.5  # of the encoder; five times the RMS of its rounding


@dataclass(frozen=True)
class Finding:
    """A cause of error."""

    cause: str
    """A word for scripts, such as `saturation`. docs/analysis.md lists them."""

    level: Literal["warning", "advice"]
    """A warning means that something is wrong. Advice says where a sound run can still gain."""

    title: str
    evidence: str
    advice: str

    changes: Mapping[str, Any] = field(default_factory=dict)
    """The parameters to try, by dotted name. Empty where the log does not give the present ones."""

    joint: str | None = None
    """The joint that it is about, if it is about one."""

    frequency: float | None = None
    """That of a ringing, in Hz."""

    span: tuple[float, float] | None = None
    """Start and end in s of the samples that show the ringing."""


@dataclass(frozen=True)
class Evidence:
    """A run, and the stretch of it that findings are about."""

    log: Log
    analysis: Analysis
    moves: Moves | None
    lags: Lags | None = None
    model: ModelFit | None = None

    @cached_property
    def settings(self) -> Settings:
        """The controller's parameters at the fault, or else in the analysed time."""
        if self.fault:
            return Settings(parameters_at(self.log, self.fault.time))
        return Settings(self.analysis.parameters)

    @property
    def faults(self) -> list[Event]:
        """In the order of their times."""
        return [event for event in self.log.events if event.kind == "fault"]

    @property
    def fault(self) -> Event | None:
        """The first that came in the analysed time or after it. An earlier one was mended."""
        return next((x for x in self.faults if x.time > self.analysis.window[0]), None)

    @cached_property
    def rows(self) -> slice:
        """The samples that led up to `fault`, or else the analysed ones."""
        start, end = self.analysis.window
        if self.fault:
            start, end = self.fault.time - BEFORE_FAULT, self.fault.time
        elif self.moves and not self.analysis.period:
            end = min(end, self.moves.end + BEFORE_FAULT)
        first, stop = np.searchsorted(self.log.time, [start, end + self.analysis.sample_time / 2])
        return slice(int(max(first, stop - _MOST_ROWS)), int(stop))

    @property
    def time(self) -> Array:
        """Of `rows`, in s."""
        return self.log.time[self.rows]

    @cached_property
    def floor(self) -> Array:
        """For each joint, the error in rad or m below which there is nothing to mend."""
        least = _LEAST_ERROR * threshold_scale(self.analysis.prismatic)
        if self.log.position is None:
            return least
        counts = [count_in(column) for column in self.log.position[self.rows].T]
        return np.maximum(least, _LEAST_COUNTS * np.array(counts))

    def units(self, joint: int) -> Units:
        """Return the units of a joint."""
        return units_of(self.analysis.prismatic[joint])

    def size(self, error: float, joint: int | None = None) -> str:
        """Return an error in rad or m as text. Without `joint`, it is a total."""
        units = self.units(self.analysis.worst if joint is None else joint)
        return f"{number(1e3 * error)} {units.small}"
