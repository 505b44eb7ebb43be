"""A goal on its way through the arm, and where it leaves the arm for the next one."""

from dataclasses import dataclass

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.corrector.measurement import unwrapped
from qdob_ros.corrector.recall import Recall
from qdob_ros.trajectory.limits import UNREST, Limits
from qdob_ros.trajectory.spline import Spline

SAME_POINT = 1e-6
"""In rad. A client that starts from its last goal gives the same numbers."""


@dataclass(eq=False)
class SentGoal:
    """Angles are in rad."""

    curve: Spline
    """The user's goal."""

    waypoints: Waypoints
    """What the arm got."""

    sent: Spline | None = None
    """The same as a curve, if it differs from the user's goal."""

    terms: Array | None = None
    """Those of the model, if the move is long enough to learn from."""

    recall: Recall | None = None

    corrected: bool = False
    """Whether anything that was learned acts in it."""

    seen_at: Array | None = None
    """Where the arm was last seen, once it has run the goal to its end."""

    @property
    def last_command(self) -> Array:
        """Where the arm's servos are left."""
        curve = self.sent or self.curve
        return np.asarray(curve.at(curve.end)[0])

    def leaves(self, first: Array, limits: Limits) -> tuple[Array, Array]:
        """Return where the next goal is meant to start, and the command that the arm has there.

        Both are its `first` point if that shows the arm to have been moved by others since.
        """
        aim = self.curve.at(self.curve.end)[0]
        seen, slack = aim, SAME_POINT
        if self.seen_at is not None:
            seen, slack = unwrapped(self.seen_at[None], aim, limits)[0], UNREST
        known = np.array([aim, self.last_command, seen]) + limits.whole_turns(first - aim)
        beyond = np.maximum(known.min(axis=0) - first, first - known.max(axis=0))
        return (known[0], known[1]) if np.all(beyond <= slack * limits.scale) else (first, first)
