"""The error of the tool's position, along the path that it was to take."""

from dataclasses import dataclass

import numpy as np

from qdob_ros.analysis.end_effector import Kinematics
from qdob_ros.arrays import Array

_POINTS = 2000  # several to a pixel, and each costs two forward kinematics
_GOLDEN = (5**0.5 - 1) / 2  # steps of this share never fall into the rhythm of a motion


@dataclass(frozen=True)
class ToolPath:
    """Lengths are in m. The pose comes from the encoders, so it lacks the arm's own bending."""

    rms: float
    """Of the distance from the reference, over `window`."""

    window: tuple[float, float]
    """Start and end in s."""

    shown: tuple[float, float]
    """The same for the stretch that the arrays below are of."""

    distance: Array
    """Along the reference's path, in that stretch."""

    along: Array
    """How far the tool lags there."""

    across: Array
    """How far it is off the path."""

    @property
    def peak(self) -> float:
        """The largest distance from the reference in that stretch."""
        return float(np.hypot(self.along, self.across).max())


def tool_path(
    model: Kinematics, time: Array, reference: Array, error: Array, analysed: slice, shown: slice
) -> ToolPath:
    """Return the tool's error, from samples by joints in rad and two ranges of their rows."""

    def positions(rows: np.ndarray) -> tuple[Array, Array]:
        wanted, reached = (
            np.array([model.pose(joints)[:3] for joints in each])
            for each in (reference[rows], reference[rows] - error[rows])
        )
        return wanted, wanted - reached

    spread = np.arange(_POINTS) * _GOLDEN % 1 * (analysed.stop - analysed.start)
    _, offsets = positions(analysed.start + spread.astype(int))
    rms = float(np.sqrt(np.mean(np.sum(offsets**2, axis=1))))
    path, offsets = positions(
        np.unique(np.linspace(shown.start, shown.stop - 1, _POINTS, dtype=int))
    )
    steps = np.diff(path, axis=0, prepend=path[:1])
    lengths = np.linalg.norm(steps, axis=1)
    # At rest there is no direction, and all of the error counts as off the path.
    along = np.sum(offsets * steps, axis=1) / np.maximum(lengths, 1e-12)
    across = np.sqrt(np.maximum(np.sum(offsets**2, axis=1) - along**2, 0))
    window, stretch = ((float(time[x.start]), float(time[x.stop - 1])) for x in (analysed, shown))
    return ToolPath(rms, window, stretch, np.cumsum(lengths), along, across)
