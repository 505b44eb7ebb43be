"""How much effort friction can hold, up to which a joint that stands still only sticks.

Until a joint's reversals have shown its friction, that is guessed from its inertia and its effort
limit, and is never taken to be less than the file's. A joint counts as geared if it has a
`rotor_inertia`, or a `coulomb_friction` of at least 1 % of the URDF's effort limit, so a rough
guess of either is enough.
"""

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.friction import Friction
from qdob_ros.learned.terms import known_friction
from qdob_ros.parameters.config import ControllerConfig

_BREAKAWAY = 1.3  # friction at rest, over the sliding friction
_STICTION = 1.6  # the same, with the error of its estimate


# The most friction that a joint is expected to have: enough for a gear or for a light wrist,
# whichever is more. Each is the lesser of a deceleration in rad/s² and a share of the rated effort.
_GEAR = (10.0, 0.08)
_LIGHT_WRIST = (20.0, 0.025)

# A gear's friction goes with its rating, and its rotor may be a guess. So where the file shows a
# gear, by a rotor or by this much friction, the inertia is allowed to be several times as large.
_GEARED = 0.01  # of the rated effort; a direct drive's bearings take less
_HIDDEN_INERTIA = 5.0  # the heaviest rotor over the lightest, among gears of one rating

_LEAST_TRUSTED = 0.4  # of that most; a measured friction can grow with load or as a gear cools
_GUESSED = 0.6  # of that most, until a friction in the file has been measured; it may be a guess
_UNKNOWN = 1.5  # times that most, at a reversal of a joint of whose friction nothing is known
_LEAST_STATED = 0.3  # of that least; a file with next to no friction leaves the model's errors out


class Sticking:
    """Bounds on each joint's sliding friction, in N·m. None is below the file's."""

    def __init__(
        self,
        config: ControllerConfig,
        inertia: Array,
        rated_effort: Array,
        friction: Friction,
    ) -> None:
        self.friction = friction
        geared = (config.model.rotor_inertia > 0) | (friction.stated >= _GEARED * rated_effort)
        inertia = np.where(geared, _HIDDEN_INERTIA * inertia, inertia)
        gear, wrist = (
            np.minimum(rate * inertia, share * rated_effort)
            for rate, share in (_GEAR, _LIGHT_WRIST)
        )
        expected = np.maximum(gear, wrist)
        least = np.maximum(_LEAST_TRUSTED * expected, known := known_friction(config))
        self._least: list[float] = least.tolist()
        self._floor = np.where(friction.stated > 0, _LEAST_STATED, 1.0) * least
        most = np.maximum(np.where(friction.stated > 0, _GUESSED, 1.0) * expected, known)
        self._unmeasured: list[float] = most.tolist()

    def band(self, joint: int, onwards: bool) -> float:
        """Return how far a joint's effort can change, from sliding to breaking away.

        `onwards` says that it is pushed the way that it slid. Its effort then has the friction in
        it already, and only a new load that friction hides can add to it.
        """
        measured, known = self.friction.largest[joint], float(self.friction.typical[joint])
        sliding = self._unmeasured[joint] if measured is None else max(measured, self._least[joint])
        if onwards:
            return (1 + _STICTION) * max(sliding / 2, known)
        return (1 + _STICTION) * sliding * (1 if known else _UNKNOWN)

    def usual(self) -> Array:
        """Return the friction that each joint is known to have, or else a low guess."""
        return np.maximum(self._floor, self.friction.typical)

    def swing(self) -> Array:
        """Return by how much the `usual` friction changes as a joint turns round."""
        return (1 + _BREAKAWAY) * self.usual()

    def breakaway(self) -> Array:
        """Return the `usual` friction of each joint at rest."""
        return _BREAKAWAY * self.usual()
