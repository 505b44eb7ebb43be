"""How much effort friction can hold, up to which a joint that stands still only sticks."""

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.friction import Friction
from qdob_ros.parameters.config import ControllerConfig

STICTION = 1.6
"""The most that friction holds, over the sliding friction: breakaway, and the estimate's error."""

# The most friction that a joint is expected to have: enough for a gear or for a light wrist,
# whichever is more. Each is the lesser of a deceleration in rad/s² and a share of the rated effort.
_GEAR = (10.0, 0.08)
_LIGHT_WRIST = (20.0, 0.025)

# A gear's friction goes with its rating, and its rotor may be a guess. So where the file shows a
# gear, by a rotor or by this much friction, the inertia is allowed to be several times as large.
_GEARED = 0.01  # of the rated effort; a direct drive's bearings take less
_HIDDEN_INERTIA = 5.0  # the heaviest rotor over the lightest, among gears of one rating

_LEAST_TRUSTED = 0.4  # of that most; a measured friction can grow with load or as a gear cools
_LEAST_STATED = 0.3  # of that least; a file with next to no friction leaves the model's errors out


class Sticking:
    """Bounds on each joint's sliding friction, in N·m. None is below the file's."""

    def __init__(
        self, config: ControllerConfig, inertia: Array, rated_effort: Array, friction: Friction
    ) -> None:
        self._friction = friction
        geared = (config.model.rotor_inertia > 0) | (friction.stated >= _GEARED * rated_effort)
        inertia = np.where(geared, _HIDDEN_INERTIA * inertia, inertia)
        gear, wrist = (
            np.minimum(rate * inertia, share * rated_effort)
            for rate, share in (_GEAR, _LIGHT_WRIST)
        )
        expected = np.maximum(gear, wrist)
        self._most: list[float] = np.maximum(expected, friction.stated).tolist()
        self._least: list[float] = np.maximum(_LEAST_TRUSTED * expected, friction.stated).tolist()

    def likely(self, joint: int) -> float:
        """Return the bound for a joint that nothing else disturbs."""
        measured = self._friction.largest[joint]
        return self._most[joint] if measured is None else max(measured, self._least[joint])

    def usual(self) -> Array:
        """Return the friction that each joint is known to have, or else a low guess."""
        friction = self._friction
        floor = np.where(friction.stated > 0, _LEAST_STATED, 1.0) * self._least
        return np.maximum(floor, friction.typical)

    def most(self, joint: int) -> float:
        """Return the bound that holds in any case."""
        return max(self._most[joint], self._friction.largest[joint] or 0.0)

    def widest_swing(self) -> Array:
        """Return how far each joint's effort can change, from sliding one way to breaking away."""
        return (1 + STICTION) * np.array([self.most(joint) for joint in range(len(self._most))])
