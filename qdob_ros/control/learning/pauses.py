"""Keeps the QDOB from learning an effort that goes into a limit or an obstacle.

It would otherwise go on pushing once the obstacle has gone. All joints pause until 1.5 s after the
arm has pressed with over 60 N or 45 % of an effort limit, or a joint has stood at its limit, or has
been blocked with that check off. In the last two cases they also forget what they have learned
since that joint stopped. A joint that stands with less effort only sticks, and goes on learning,
because that is what frees it.
"""

import numpy as np

from qdob_ros.arrays import Array, Mask

_LONGEST_RECOVERY = 1.5  # s; the arm is back on its path this long after an obstacle has gone


class Pauses:
    """A joint that was saturated pauses for as long again, while it gets back onto its path."""

    def __init__(self, joints: int) -> None:
        self._joints = joints
        self._left: Array | None = None

    def step(self, elapsed: float, saturated: Mask | None, held_back: bool) -> Mask | None:
        """Return the joints that must not learn a sample, which came after `elapsed` s."""
        left = self._left
        if held_back:
            # With one joint out of place, gravity and coupling are unusual on all the others too.
            left = np.full(self._joints, _LONGEST_RECOVERY)
        elif saturated is None and left is None:
            return None
        else:
            change = -elapsed if saturated is None else np.where(saturated, elapsed, -elapsed)
            left = np.clip(change if left is None else left + change, 0, _LONGEST_RECOVERY)
        self._left = left if left.any() else None
        return left > 0
