"""The model's terms. It is linear in their coefficients, so least squares can fit it.

    effort = links(q, v, a) + payload(q, v, a) + rotor·a + offset + friction + ripple(q)
    friction = (1 + warmth)·sign(v)·(Coulomb + root·√|v| + viscous·|v| + share·|weight|)

Each coefficient is held as its difference from what the URDF and the parameters say.

Each joint has 25 numbers in `model.JOINT.learned`: Pinocchio's ten of the link, four of the weight
that the arm leaves to us, the rotor, the offset, the friction's terms in 1, √speed, speed and
weight, and last the five of `ripple.py`.
"""

from typing import Any, NamedTuple, cast

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.trajectory.plan import Setup

LINK = slice(0, 10)
"""Of a joint's row: its link's mass, first moment and inertia, in Pinocchio's order."""

UNCARRIED = slice(10, 14)
"""The mass and the first moment that an arm which carries its own weight leaves to us."""

ROTOR, OFFSET = 14, 15

FRICTION = slice(16, 20)
"""Coulomb, root, viscous and share."""

LINEAR = 20
"""How many coefficients a joint has. In a row, the five numbers of `ripple.py` follow them."""

ROW = LINEAR + 5

# These are standard deviations: how far the truth is expected to be from the parameter file.
_MASS = 0.1  # of a link's mass, and of its inertia with it
_CENTRE = 0.1  # of the link's own size, by which its centre is elsewhere
_SHAPE = 0.2  # of its inertia about each axis, apart from that
_LIGHTEST = 0.01  # of the whole arm's mass; any link may have so much in cables and covers
_CARRIED = 0.3  # of the above, as an arm's own controller knows its masses better than a URDF
_ROTOR = 0.3  # of the rotor
_OFFSET = 0.002  # of the effort limit: a drive's zero, or a cable's pull
_FRICTION = 0.5  # of the file's friction
_CURVE = (1.0, 3.0, 1.5)  # times that; most of a real gear's friction goes with the root
_LEAST_FRICTION = 0.004  # of the effort limit, where the file has none
_SHARE = 0.04  # of the weight, that goes into friction
_WARMTH = 0.15  # of the friction, between a cold gear and a warm one
_PAYLOAD = 0.3  # of the whole arm's mass, for a part that nobody has told of
_GRIP = 0.03  # m; the first moment of such a part, over that mass

_FARTHEST = 12.0  # of them; `qdob identify` and the controller can each go a third of the way
_MOST_RIPPLE = 0.2  # of the effort limit; a tenth of that is a bad gear
_SLOW = 0.1  # rad/s
_EACH_ALONE = np.eye(4)[..., None]


class Model(NamedTuple):
    """One set of coefficients. It never changes, so it can be shared."""

    knowledge: Array
    """What stays true of the arm: a `ROW` for each joint."""

    warmth: Array
    """The share by which each joint has more friction just now."""

    payload: Array
    """The mass in kg and the first moment in kg·m that the tool has beyond what is told."""


class Terms:
    """The terms of one arm. A vector of coefficients has the joints' rows, warmth and payload."""

    def __init__(self, setup: Setup) -> None:
        self.config = config = setup.config
        self.arm = cast(Any, setup.model)
        """A `RobotModel`."""
        self.limits, self.joints = setup.limits, len(config.joints)
        self.payload_in_link: Array = self.arm.payload_parameters()
        """Joints by `LINK` by the four numbers of a payload."""
        self.stated = np.zeros((self.joints, LINEAR))
        """The coefficients that the URDF and the parameters give."""
        known = config.model
        self.stated[:, LINK] = self.arm.link_parameters()
        self.stated[:, ROTOR] = known.rotor_inertia
        self.stated[:, FRICTION][:, ::2] = np.transpose(
            [known.coulomb_friction, known.viscous_friction]
        )
        rows = [each.ravel() if each.size else np.zeros(ROW) for each in known.learned]
        self.first = Model(np.array(rows), np.zeros(self.joints), np.zeros(4))
        """What `qdob identify` has found, or else no difference at all."""
        self.prior = self._prior()
        """The covariance of a vector of coefficients about `first`."""
        self.ripple = self.first.knowledge[:, LINEAR:]
        self.spread = np.sqrt(self.prior.diagonal())
        self._own, self._still = np.arange(self.joints), np.zeros(self.joints)

    def vector(self, model: Model) -> Array:
        """Return the coefficients of `model`, without its ripple."""
        return np.concatenate([model.knowledge[:, :LINEAR].ravel(), model.warmth, model.payload])

    def model(self, vector: Array, ripple: Array) -> Model:
        """Do the reverse of `vector`."""
        rows = vector[: self.joints * LINEAR].reshape(-1, LINEAR)
        return Model(np.hstack([rows, ripple]), vector[-4 - self.joints : -4], vector[-4:])

    def is_plausible(self, knowledge: Array) -> bool:
        """Tell whether `knowledge` from a file can have been learned on this arm."""
        spread = self.spread[: self.joints * LINEAR].reshape(-1, LINEAR)
        near = np.abs(knowledge[:, :LINEAR]) <= _FARTHEST * spread
        ripple = np.abs(knowledge[:, LINEAR + 1]) <= _MOST_RIPPLE * self.limits.effort
        return bool(near.all() and ripple.all())

    def equations(self, motion: Array, ways: Array, vector: Array) -> tuple[Array, Array, Array]:
        """Return the regressor at `vector`, the effort that it gives and the size of its friction.

        `motion` is the position, the velocity and the acceleration. `ways` is ±1 for each joint
        that slides, and 0 for the others. The ripple is left out.
        """
        count, (position, velocity, acceleration) = self.joints, motion
        whole = self.arm.regressor(position, velocity, acceleration)
        still = self._still
        resting = self.arm.regressor(position, still, still)
        rows = self.stated + vector[: count * LINEAR].reshape(count, LINEAR)
        warmth, payload = vector[-4 - count : -4], vector[-4:]
        links = rows[:, LINK] + self.payload_in_link @ payload
        weight = resting.reshape(count, -1) @ links.ravel()
        curve = friction_size(_EACH_ALONE, np.abs(velocity), weight).T
        friction = (curve * rows[:, FRICTION]).sum(axis=1)

        terms = np.zeros((count, count, LINEAR))
        terms[..., LINK] = whole
        if self.config.carries_own_weight:
            terms[..., LINK] -= resting
            terms[..., UNCARRIED] = resting[..., :4]
        own = self._own
        terms[own, own, ROTOR], terms[own, own, OFFSET] = acceleration, 1.0
        terms[own, own, FRICTION] = curve * (ways * (1 + warmth))[:, None]
        of_rows = terms.reshape(count, -1)
        of_payload = whole.reshape(count, -1) @ self.payload_in_link.reshape(-1, 4)
        effort = of_rows @ rows.ravel() + of_payload @ payload
        return np.hstack([of_rows, np.diag(ways * friction), of_payload]), effort, np.abs(friction)

    def _prior(self) -> Array:
        links = self.stated[:, LINK] - self.config.payload.mass * self.payload_in_link[..., 0]
        limits, masses = self.limits, links[:, 0]
        payload = _PAYLOAD * masses.sum() * np.array([1, _GRIP, _GRIP, _GRIP])
        prior = np.diag(np.square([*0 * self.stated.ravel(), *[_WARMTH] * self.joints, *payload]))
        for joint, row in enumerate(self.stated):
            effort, scale = limits.effort[joint], limits.scale[joint]
            rows = slice(joint * LINEAR, (joint + 1) * LINEAR)
            block = prior[rows, rows]
            block[LINK, LINK] = _link_covariance(links[joint], _LIGHTEST * masses.sum())
            if self.config.carries_own_weight:
                block[UNCARRIED, UNCARRIED] = _CARRIED**2 * block[:4, :4]
            coulomb, _, viscous, _ = row[FRICTION]
            rubbing = _FRICTION * (coulomb + viscous * scale) + _LEAST_FRICTION * effort
            curve = rubbing * np.array(_CURVE) / scale ** np.array([0, 0.5, 1])
            own = np.square([_ROTOR * row[ROTOR], _OFFSET * effort, *curve, _SHARE])
            block[ROTOR:, ROTOR:] = np.diag(own)
        return prior


def friction_size(coefficients: Any, speed: Any, weight: Any) -> Any:
    """Return that of a joint that slides, from the four of `FRICTION`: as floats or as arrays."""
    coulomb, root, viscous, share = coefficients
    return coulomb + root * speed**0.5 + viscous * speed + share * abs(weight)


def known_friction(config: ControllerConfig) -> Array:
    """Return each joint's Coulomb friction in N·m, or its first values' at a slow speed if more."""
    rows = (each[FRICTION, 0] if each.size else np.zeros(4) for each in config.model.learned)
    more = [max(friction_size(each, _SLOW, 0.0), 0.0) for each in rows]
    return config.model.coulomb_friction + more


def _link_covariance(link: Array, lightest: float) -> Array:
    mass, inertia = link[0] + lightest, abs(link[[4, 6, 9]].mean())
    size = max(np.sqrt(inertia / mass), _GRIP)
    spread = [lightest, *[_CENTRE * size * mass] * 3, *[_SHAPE * mass * size**2] * 6]
    return np.asarray(_MASS**2 * np.outer(link, link) + np.diag(np.square(spread)))
