"""Which force on the arm would give the unexplained torques."""

import math
from typing import Any, NamedTuple

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array, lesser, within
from qdob_ros.control.telemetry import Telemetry
from qdob_ros.control.watch.sticking import Sticking
from qdob_ros.learned.window import SLIDING

USUAL_FORCE = 100.0
"""In N. It is the size that the fit looks for, whatever `contact_force` is."""

_DOUBT = 0.05  # of its effort limit, by which a joint's unexplained torque may be the model's error
_SHORTEST_LEVER = 0.1  # m; however strong a joint is, it is trusted to show a force this far out
_THICKNESS = 0.05  # m; no force is believed on a shorter lever
_POSE_AGE = 0.02  # s for which the levers and the friction are kept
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

    torque: Array
    """All torques beyond friction, to which it is fitted."""


def torque_doubt(effort_limit: Array) -> Array:
    """Return how much of each joint's unexplained torque may be the model's error, in N·m."""
    return np.minimum(_DOUBT * effort_limit, _SHORTEST_LEVER * USUAL_FORCE)


class ForceFit:
    """Damped least squares at each point of `RobotModel.levers`, for one pose.

    The damping keeps a small torque from being blamed on a huge force at a point that is nearly on
    the joint's axis.
    """

    def __init__(self, levers: Array, doubt: Array) -> None:
        """`doubt` is as `torque_doubt` gives it."""
        rows = levers * (USUAL_FORCE / doubt)
        forces = np.linalg.solve(rows @ rows.swapaxes(1, 2) + np.eye(3), rows)
        rests = np.eye(len(doubt)) - rows.swapaxes(1, 2) @ forces
        self._maps, self._doubt = np.concatenate([forces, rests], axis=1) / doubt, doubt

    def force(self, torque: Array) -> Force:
        """Return the force at the tool if it fits, or else the largest among the best fits."""
        fits = self._maps @ torque
        squares, misfits = np.add.reduceat(fits * fits, (0, 3), axis=1).T
        largest = math.hypot(*torque.tolist()) / _THICKNESS / USUAL_FORCE
        misfits = np.where(squares <= largest**2, misfits, np.inf)
        if misfits.min() == np.inf:
            return Force(0.0, 0, torque, torque)
        point = len(squares) - 1
        if misfits[point] > misfits.min() + _TOOL_FIRST:
            point = int((squares * (misfits < misfits.min() + _AS_GOOD)).argmax())
        size = USUAL_FORCE * math.sqrt(squares[point])
        return Force(size, point, fits[point, 3:] * self._doubt, torque)


class ForceMeter:
    """Fits a force to the newest unexplained torque. Efforts are in N·m."""

    def __init__(self, telemetry: Telemetry, sticking: Sticking, former: ArmModel | None) -> None:
        self._telemetry, self._config = telemetry, telemetry.setup.config
        self._gate = gate = telemetry.gate
        self._learned: Array | None = None
        self._unexplained, self._sticking = telemetry.unexplained, sticking
        model: Any = telemetry.unexplained.model
        self._model = model if hasattr(model, "levers") else None
        self.doubt = torque_doubt(gate.limits.effort)
        self.former = former
        """The model from before a payload was told, until the arm shows the new one."""
        self._fit: ForceFit | None = None
        self._friction, self._pose_at = 0 * self.doubt, -math.inf

    def measure(self, least: float) -> Force | None:
        """Return the force, or None if it is surely below `least` N or the model has no levers."""
        gate, model = self._gate, self._model
        if not model:
            return None
        if gate.time > self._pose_at + _POSE_AGE:
            self._pose_at, self._fit, self._friction = gate.time, None, self._sticking.breakaway()
            self._learned = self._known_error()
            self._bands = list(zip(self._friction.tolist(), self.doubt.tolist()))
        torque = (
            self._beyond_payload(model, self.former) if self.former else self._unexplained.value
        )
        # Nothing that is learned can hide a force that the file's model alone would find.
        if self._learned is not None and not self._reaches(torque, model):
            torque = torque + self._learned
        return self._fitted(torque, model, least)

    def _reaches(self, torque: Array, model: Any) -> bool:
        force = self._fitted(torque, model, USUAL_FORCE)
        return force is not None and force.size > USUAL_FORCE

    def _known_error(self) -> Array | None:
        """Return how much more effort the learned model expects than the file's does."""
        known, gate = self._telemetry.known, self._gate
        if not (known and self._config.learns_model):
            return None
        effort, friction = np.array(known.efforts(gate.position, gate.velocity, 0 * gate.velocity))
        ways = np.sign(gate.velocity) * (np.abs(gate.velocity) > SLIDING * gate.limits.scale)
        stated = self._unexplained.needed_at(gate.velocity, 0 * gate.velocity)
        return np.asarray(effort + ways * (friction - self._config.model.coulomb_friction) - stated)

    def _fitted(self, torque: Array, model: Any, least: float) -> Force | None:
        squares = 0.0
        for value, (friction, doubt) in zip(torque.tolist(), self._bands):
            if abs(value) > friction:
                squares += ((abs(value) - friction) / doubt) ** 2
        # Whatever the levers, the damping keeps a fit below this.
        if USUAL_FORCE / 2 * math.sqrt(squares) < least:
            return None
        torque = torque - within(torque, self._friction)
        self._fit = self._fit or ForceFit(model.levers(self._gate.position), self.doubt)
        return self._fit.force(torque)

    def weight_on(self, joint: int, growth: Array) -> float:
        """Return the torque on `joint` of a new weight at the tool, as the other joints show it.

        `growth` is by how much the unexplained torques have changed.
        """
        model, torque = self._model, self._unexplained.value
        if not model:
            return 0.0
        levers = model.levers(self._gate.position)[-1, 2]
        others = np.where(np.arange(len(levers)) == joint, 0.0, levers / self.doubt**2)
        shown = lesser(growth, torque - within(torque, self._friction))
        return float(levers[joint] * (others @ shown) / (others @ levers + USUAL_FORCE**-2))

    def _beyond_payload(self, model: ArmModel, former: ArmModel) -> Array:
        """Return the torque less the weight of a part that is told of, but is not there yet."""
        torque, position = self._unexplained.value, self._gate.position
        weight = model.gravity(position) - former.gravity(position)
        along = weight / self._gate.limits.effort**2
        share = min(float(torque @ along) / max(float(weight @ along), 1e-30), 1.0)
        if np.all(np.abs(weight) * share < self._friction):
            self.former = None
        return torque - max(share, 0.0) * weight
