"""Which force on the arm would give the unexplained torques."""

import math
from typing import NamedTuple

import numpy as np

from qdob_ros.arrays import Array

_USUAL_FORCE = 100.0  # N; the size that the fit looks for, whatever `contact_force` is
_DOUBT = 0.05  # of its effort limit, by which a joint's unexplained torque may be the model's error
_SHORTEST_LEVER = 0.1  # m; however strong a joint is, it is trusted to show a force this far out
_THICKNESS = 0.05  # m
_AS_GOOD = 0.5  # doubts squared, by which a fit may be worse than the best and still be possible
_TOOL_FIRST = 1.5  # the same for the tool, where most contacts are, and all loads


class Force(NamedTuple):
    """The force at one point that explains the most."""

    size: float
    """In N."""

    point: int
    """The joint at whose origin it acts, or the number of joints for the tool."""

    rest: Array
    """The torques that it leaves unexplained, in N·m."""


class ForceFit:
    """Damped least squares at each point of `RobotModel.levers`, for one pose.

    The damping keeps a small torque from being blamed on a huge force at a point that is nearly on
    the joint's axis.
    """

    def __init__(self, levers: Array, doubt: Array) -> None:
        """`doubt` is that of `doubts`."""
        rows = levers * (_USUAL_FORCE / doubt)
        forces = np.linalg.solve(rows @ rows.swapaxes(1, 2) + np.eye(3), rows)
        rests = np.eye(len(doubt)) - rows.swapaxes(1, 2) @ forces
        self._maps, self._doubt = np.concatenate([forces, rests], axis=1) / doubt, doubt

    def force(self, torque: Array) -> Force:
        """Return the force at the tool if it fits, or else the largest among the best fits."""
        fits = self._maps @ torque
        squares, misfits = np.add.reduceat(fits * fits, (0, 3), axis=1).T
        # No force is believed on a lever so short that the arm's own thickness exceeds it.
        largest = math.hypot(*torque.tolist()) / _THICKNESS / _USUAL_FORCE
        misfits = np.where(squares <= largest**2, misfits, np.inf)
        if misfits.min() == np.inf:
            return Force(0.0, 0, torque)
        point = len(squares) - 1
        if misfits[point] > misfits.min() + _TOOL_FIRST:
            point = int((squares * (misfits < misfits.min() + _AS_GOOD)).argmax())
        return Force(_USUAL_FORCE * math.sqrt(squares[point]), point, fits[point, 3:] * self._doubt)


def doubts(effort_limit: Array) -> Array:
    """Return how much of each joint's unexplained torque may be the model's error, in N·m."""
    return np.minimum(_DOUBT * effort_limit, _SHORTEST_LEVER * _USUAL_FORCE)


def largest_force(torque: Array, doubt: Array) -> float:
    """Return a bound in N on what `ForceFit` can find in any pose. It is quick."""
    return _USUAL_FORCE / 2 * math.hypot(*(torque / doubt).tolist())
