"""The effort that a motion needs, and whether the joints have it.

At `speed` times its own pace, one state of a motion needs

    weight + Coulomb friction + speed · viscous friction + speed² · inertial effort

so the speed at which it fits a limit is the root of a quadratic.

A motion may take 90 % of each effort limit, and the way into it 95 %. The rest is for feedback, but
is never more than half of what weight and Coulomb friction leave. Streams, stops and corners take
less acceleration instead of being refused.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array
from qdob_ros.errors import OverloadError, TrajectoryError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.limits import Limits

RESERVE = 0.1
"""Of an effort limit, left for feedback. It covers masses that are off by about as much."""

MOST_STATES = 10_000
"""Of one motion. Each costs the model's gravity and its inverse dynamics."""

HEADROOM_STEPS = 10
"""After which the headroom is found anew. The pose has hardly moved."""

_POSE_SPACING = 0.02  # rad; between two such poses, gravity exceeds both by 0.1 % at most
_RATE_SPACING = 0.04  # of a motion's peak velocity or acceleration; well inside the reserve
_SLIGHT_RATE = 1.0  # rad/s and rad/s²; a lower peak takes too little effort to resolve so finely
_MOST_TRIES = 6  # of a slower motion; the first nearly always fits
_RETREAT = 0.95  # on top of what a failed try asks for, and squared with each, not to creep
_SLOWEST = 1e-3  # times the pace; below it, speed is not what is wrong
_LEAST_ROOM = 0.05  # of an effort limit; a joint that has less to spare must still be able to brake


@dataclass(frozen=True)
class Overload:
    """Where a motion needs more than a joint may give it."""

    text: str
    """The joint, its effort and its limit, as the start of a sentence."""

    speed: float
    """The factor on the pace at which the states that were checked fit. 0 if none does."""

    pose: Array
    """In rad."""


@dataclass(frozen=True)
class Headroom:
    """The effort that is left for a motion whose acceleration is ours to choose."""

    masses: Array
    """The mass matrix, in kg·m²."""

    above: Array
    """By how much each joint's effort may rise, in N·m."""

    below: Array
    """By how much it may fall."""

    fastest: Array
    """The speed in rad/s at which viscous friction takes it all."""

    @property
    def either_way(self) -> Array:
        """The lesser of `above` and `below`."""
        return np.minimum(self.above, self.below)

    @property
    def each_alone(self) -> Array:
        """The acceleration in rad/s² that fits either way, if only that joint accelerates."""
        return 1 / np.maximum((np.abs(self.masses) / self.either_way).max(axis=1), 1e-12)

    def share(self, acceleration: Array) -> float:
        """Return the share of an `acceleration` in rad/s² that fits, up to 1."""
        effort = self.masses @ acceleration
        return 1 / max(1.0, *(effort / self.above).tolist(), *(-effort / self.below).tolist())


class EffortModel:
    """All that is known of the arm: its model with rotors and payload, and its friction.

    States are arrays of times by (position, velocity, acceleration) by joints.
    """

    def __init__(self, config: ControllerConfig, model: ArmModel | None) -> None:
        """Without masses in `model`, each joint has its nominal inertia and any stated weight."""
        self._config, self._limits = config, Limits.of(config, model)
        zero = np.zeros(len(config.joints))
        self._model = model if model and model.mass_matrix(zero).any() else None
        self._weighs = commands_weight(config)
        stated = config.initial_effort
        self._stated_weight = np.array(stated) if isinstance(stated, list) else zero

    def overload(self, states: Array, reserve: float = RESERVE) -> Overload | None:
        """Return the state that needs the lowest speed, unless all leave `reserve` of each limit.

        Of a joint whose weight and friction leave little, half of what they leave is the reserve.
        """
        weight, inertial = self._rigid_body(states)
        friction, velocity = self._config.model, states[:, 1]
        steady = weight + friction.coulomb_friction * np.sign(velocity)
        viscous = friction.viscous_friction * velocity
        # The arm may be stopped anywhere, and friction then helps no more.
        held = np.maximum(np.abs(weight), np.abs(steady))
        shares = held / self._limits.effort
        if shares.max() >= 1:
            state, joint = np.unravel_index(shares.argmax(), shares.shape)
            text = self._text(int(joint), held[state, joint], "for its load and friction alone")
            return Overload(text, 0.0, states[state, 0])
        allowed, needed = self._allowed(held, reserve), np.abs(steady + viscous + inertial)
        if np.all(needed <= allowed):
            return None
        speeds = np.minimum(
            *(_first_root(way * inertial, way * viscous, allowed - way * steady) for way in (1, -1))
        )
        state, joint = np.unravel_index((needed / allowed).argmax(), needed.shape)
        text = self._text(int(joint), needed[state, joint], "to follow it")
        if kept := self._limits.effort[joint] - allowed[state, joint]:
            text += f", of which {kept:.2g} are kept for feedback"
        return Overload(text, float(speeds.min()), states[state, 0])

    def headroom(self, pose: Array, velocity: Array) -> Headroom:
        """Return what is left for accelerating at a `pose` in rad and a `velocity` in rad/s."""
        friction, model = self._config.model, self._model
        (weight,), (turning,) = self._rigid_body(np.array([[pose, velocity, 0 * velocity]]))
        held = np.abs(weight) + friction.coulomb_friction
        allowed, least = self._allowed(held, RESERVE), _LEAST_ROOM * self._limits.effort
        spare = allowed - friction.coulomb_friction
        taken = weight + turning + friction.viscous_friction * velocity
        return Headroom(
            model.mass_matrix(pose) if model else np.diag(self._config.gains.inertia),
            np.maximum(spare - taken, least),
            np.maximum(spare + taken, least),
            np.maximum(allowed - held, least) / np.maximum(friction.viscous_friction, 1e-12),
        )

    def gentle_acceleration(self, speeds: Array, states: Array, most: Array) -> Array:
        """Return accelerations in rad/s², up to `most`, that fit in all `states` in any direction.

        They are in proportion to `speeds`, so that all joints reach theirs in the same time.
        """
        rooms = (self.headroom(*state[:2]) for state in states)
        time = max((np.abs(room.masses) @ speeds / room.either_way).max() for room in rooms)
        limited = np.isfinite(most) & (speeds > 0)
        return np.where(limited, np.minimum(speeds / max(time, 1e-12), most), most)

    def _rigid_body(self, states: Array) -> tuple[Array, Array]:
        """Return the weight that we carry and the inertial effort, as times by joints in N·m."""
        stated = np.broadcast_to(self._stated_weight, states[:, 0].shape)
        if (model := self._model) is None:
            return stated, self._config.gains.inertia * states[:, 2]
        gravity = np.array([model.gravity(pose) for pose in states[:, 0]])
        whole = np.array([model.inverse_dynamics(*state) for state in states])
        return gravity if self._weighs else stated, whole - gravity

    def _allowed(self, held: Array, reserve: float) -> Array:
        limit = self._limits.effort
        return limit - reserve * np.minimum(limit, (limit - held) / (2 * RESERVE))

    def _text(self, joint: int, effort: float, purpose: str) -> str:
        limits, name = self._limits, self._limits.joints[joint]
        unit, limit = limits.units(joint).effort, limits.effort[joint]
        source = f"limits.{name}.effort"
        if limit < self._config[source]:
            source = "its limit in the URDF"
        return f"{name} needs {effort:.3g} {unit} {purpose}, but {source} is {limit:.3g} {unit}"


def commands_weight(config: ControllerConfig) -> bool:
    """Tell whether the URDF's weight counts against the effort limits."""
    # Files from before `carries_own_weight` say it this way, and may have limits to match.
    needs_none = config.initial_effort == "zero" and not config.feedforward.gravity
    return not (config.carries_own_weight or needs_none)


def fitting_speed(overload: Overload, overload_at: Callable[[float], Overload | None]) -> float:
    """Return a factor on the pace of a motion with an `overload` that fits, or 0 if none is found.

    `overload_at` tries a factor. That is needed, as the curve through slower points has other
    corners and overshoots.
    """
    speed = overload.speed
    for failures in range(_MOST_TRIES):
        if speed < _SLOWEST:
            break
        unit = 10.0 ** (math.floor(math.log10(speed)) - 1)
        speed = round(math.floor(speed / unit) * unit, 6)
        with suppress(TrajectoryError):  # The other curve may pass another limit.
            if (left := overload_at(speed)) is None:
                return speed
            speed *= left.speed
        speed *= _RETREAT ** (2**failures)
    return 0.0


def refusal(
    where: str, overload: Overload, speed: float, way_out: str = "Make the motion slower."
) -> OverloadError:
    """Return the error for a motion. `way_out` is for when it has no `speed` that fits."""
    if not overload.speed:
        way_out = "No speed fits. Avoid that pose, or lighten the load."
    elif speed:
        way_out = f"It fits at {speed:g} times its speed."
    pose = ", ".join(f"{value:.2f}" for value in overload.pose.round(2) + 0.0)
    return OverloadError(f"{where}, at the pose [{pose}], {overload.text}. {way_out}", speed)


def telling_states(states: Array, scale: Array, most: int = MOST_STATES) -> Array:
    """Return about `most` of a motion's `states` at most, which stand for all in their effort.

    They are evenly spaced in how much the state changes, and have its ends and the extremes of each
    joint's acceleration. `scale` is `Limits.scale`.
    """
    spacing = _RATE_SPACING * np.maximum(np.abs(states).max(axis=0), _SLIGHT_RATE * scale)
    spacing[0] = _POSE_SPACING * scale
    travel = (np.abs(np.diff(states, axis=0)) / spacing).max(axis=(1, 2), initial=0).cumsum()
    passed = np.diff(travel // max(travel.max(initial=0) / most, 1), prepend=0).nonzero()[0] + 1
    extremes = states[:, 2].argmin(axis=0), states[:, 2].argmax(axis=0)
    return np.asarray(states[np.unique(np.concatenate([[0, len(states) - 1], passed, *extremes]))])


def _first_root(square: Array, linear: Array, room: Array) -> Array:
    """Return the least s > 0 with square·s² + linear·s = room, or infinity. `room` is positive."""
    discriminant = linear**2 + 4 * square * room
    inverse = (linear + np.sqrt(np.maximum(discriminant, 0))) / (2 * room)
    return np.where((discriminant >= 0) & (inverse > 0), 1 / np.maximum(inverse, 1e-12), math.inf)
