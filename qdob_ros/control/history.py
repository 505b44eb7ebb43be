"""The last seconds of the loop, for the watchdogs and for the post-mortem of a fault."""

import csv
import io
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from qdob_ros.arrays import Array

POST_MORTEM_FORMAT = 1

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
    RESIDUAL = 5
    """The load beyond the feedforward."""
    APERIODIC = 6
    """The first-order observer's estimate."""
    UNEXPLAINED = 7
    """This and the next two are `value`, `needed` and `acted` of `UnexplainedTorque`."""
    NEEDED = 8
    ACTED = 9


@dataclass(frozen=True)
class PostMortem:
    """What led up to a fault."""

    cause: str
    joints: tuple[str, ...]
    times: Array
    signals: Array
    """Samples by `Signal` by joints."""

    def csv(self) -> str:
        """Return a CSV log that `qdob analyze` reads, under a title with the version and cause."""
        kept = (Signal.REFERENCE, Signal.POSITION, Signal.EFFORT, Signal.DISTURBANCE)
        names = [f"{joint}.{signal.name.lower()}" for signal in kept for joint in self.joints]
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow([f"# qdob_ros post-mortem format {POST_MORTEM_FORMAT}: {self.cause}"])
        writer.writerow(["time", *names])
        for time, signals in zip(self.times.tolist(), self.signals, strict=True):
            writer.writerow([time, *signals[: len(kept)].ravel().tolist()])
        return text.getvalue()


class History:
    """A ring of the newest samples."""

    def __init__(self, joints: tuple[str, ...], sample_time: float) -> None:
        self._joints = joints
        self.size = int(np.clip(_SECONDS / sample_time, _FEWEST_SAMPLES, _MOST_SAMPLES))
        self._times = np.zeros(self.size)
        self._signals = np.zeros((self.size, len(Signal), len(joints)))
        self._count = 0

    def record(self, time: float, *signals: Array) -> None:
        """Add a sample, with its signals in the order of `Signal`."""
        row = self._count % self.size
        self._times[row], self._signals[row] = time, signals
        self._count += 1

    def shift_load(self, change: Array) -> None:
        """Add `change` in N·m to the past load, as the feedforward has changed by its opposite."""
        self._signals[:, Signal.RESIDUAL] += change
        self._signals[:, Signal.UNEXPLAINED] -= change

    def clear(self) -> None:
        """Forget all samples."""
        self._count = 0

    def newest(self, count: int) -> tuple[Array, Array]:
        """Return the times and signals of up to `count` samples, oldest first."""
        count = min(count, self._count, self.size)
        rows = np.arange(self._count - count, self._count) % self.size
        return self._times[rows], self._signals[rows]

    def post_mortem(self, cause: str) -> PostMortem:
        """Return a copy of all that is held."""
        return PostMortem(cause, self._joints, *self.newest(self.size))
