"""The last seconds of the loop, for the checks and for the post-mortem of a fault."""

import csv
import io
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.faults import Cause, cause_fields
from qdob_ros.observer.lazy_rows import Indices

POST_MORTEM_FORMAT = 2

_SECONDS = 5.0  # s; shows a fault's onset, and covers the look back for the load
_MOST_SAMPLES = 10_000  # bounds the copy that a fault makes on the control thread
_FEWEST_SAMPLES = 100  # so that the reviews have something to look at, even at a low rate


class Signal(IntEnum):
    """What is recorded for each joint, in rad or N·m."""

    REFERENCE = 0
    POSITION = 1
    EFFORT = 2
    DISTURBANCE = 3
    FEEDBACK = 4
    """The part of the effort that reacts to the error: neither fed forward nor learned."""
    LOAD = 5
    """The part of the effort that carries the arm, beyond the feedforward."""
    FRICTION = 6
    """The part of `LOAD` that goes into friction, and so is not needed at rest."""
    APERIODIC = 7
    """The first-order observer's estimate."""
    UNEXPLAINED = 8
    """This and the next two are `value`, `needed` and `acted` of `UnexplainedTorque`."""
    NEEDED = 9
    ACTED = 10


@dataclass(frozen=True)
class PostMortem:
    """What led up to a fault."""

    text: str
    cause: Cause
    joints: tuple[str, ...]
    times: Array
    signals: Array
    """Samples by `Signal` by joints."""

    def csv(self) -> str:
        """Return a CSV log that `qdob analyze` reads, under a title with the version and cause."""
        kept = (Signal.REFERENCE, Signal.POSITION, Signal.EFFORT, Signal.DISTURBANCE)
        names = [f"{joint}.{signal.name.lower()}" for signal in kept for joint in self.joints]
        fields = [f"{key}={value}" for key, value in cause_fields(self.cause).items()]
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        title = f"# qdob_ros post-mortem format {POST_MORTEM_FORMAT}: {self.text}"
        writer.writerows([[title, *fields], ["time", *names]])
        for time, signals in zip(self.times.tolist(), self.signals, strict=True):
            writer.writerow([time, *signals[: len(kept)].ravel().tolist()])
        return text.getvalue()


class History:
    """A ring of the newest samples. Times are in s, on the joint states' clock."""

    def __init__(self, joints: int, sample_time: float) -> None:
        self.size = int(np.clip(_SECONDS / sample_time, _FEWEST_SAMPLES, _MOST_SAMPLES))
        self._times = np.zeros(self.size)
        self._signals = np.zeros((self.size, len(Signal), joints))
        self._rows = self._signals.reshape(self.size, -1)
        self.count = 0

    def record(self, time: float, signals: tuple[Array, ...]) -> None:
        """Add a sample, with its signals in the order of `Signal`."""
        row = self.count % self.size
        self._times[row] = time
        np.concatenate(signals, out=self._rows[row])
        self.count += 1

    def whole(self, signal: Signal) -> Array:
        """Return all rows of one signal in no order, so that the caller can rewrite its past."""
        return self._signals[:, signal]

    def newest(self, count: int) -> tuple[Array, Array]:
        """Return the times and signals of up to `count` samples, oldest first.

        They may be views, which later samples overwrite.
        """
        count, end = min(count, self.count, self.size), (self.count - 1) % self.size + 1
        rows = slice(end - count, end) if count <= end else np.arange(end - count, end)
        return self._times[rows], self._signals[rows]

    def count_after(self, times: Array) -> Indices:
        """Return how many of the samples that are held are later than each of `times`."""
        split = self.count % self.size
        runs = self._times[:split], self._times[split : min(self.count, self.size)]
        return np.sum([len(run) - run.searchsorted(times, side="right") for run in runs], axis=0)

    def past(self, ages: Indices) -> Array:
        """Return each joint's signals at its own `ages` in samples: ages by joints by `Signal`."""
        rows = (self.count - 1 - np.minimum(ages, self.size - 1)) % self.size
        return self._signals[rows, :, np.arange(rows.shape[1])]
