"""The true mechanics of a simulated arm, which no controller gets to read."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.errors import ParameterError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.robot.urdf import ArmDescription
from qdob_ros.simulation.friction import BREAKAWAY, RIPPLE, RIPPLE_WAVES, VISCOUS, coulomb_friction

ENCODER_COUNTS = 500_000
"""The stand-in's, in one turn."""

MASS_SCALE = 1.12
"""True masses and inertias over the URDF's. All err the same way, so no errors cancel."""

GEARED_COUNTS = 2**19
"""The same for the geared and the realistic plant, and for a MuJoCo model."""

# These are the geared plant that plants.py describes.
_GEARED_MASS_SCALE = 1.08
_ROTOR_FACTORS = (0.004, 0.02)  # kg·m² for each N·m of the effort limit
_FRICTION_BY_LIMIT = 0.03  # of the effort limit
_FRICTION_BY_WEIGHT = 0.05  # of the gravity torque

# These are the realistic plant, likewise. Its friction is fitted to logs of a real UR10e.
_REAL_FRICTION = (0.02, 0.06)  # of the effort limit: at any speed, and by its root in rad/s
_REAL_BY_WEIGHT = 0.06
_REAL_BREAKAWAY = 1.1
_REAL_RIPPLE = 0.002  # of the effort limit
_REAL_WAVES = (20, 100)  # in one turn
_REAL_MASS_ERROR = 0.15
_REAL_CENTRE_ERROR = 0.02  # m along each axis
_REAL_STAMP_JITTER = 2e-4  # s either way


@dataclass(frozen=True)
class Mechanics:
    """What a URDF leaves out. Arrays have one value for each joint, in the order of `joints`.

    For a prismatic joint, read N for N·m, kg for kg·m² and m for rad.
    """

    rotor_inertia: Array
    """In kg·m², at the joint."""

    coulomb_friction: Array
    """In N·m, on a joint that carries no weight."""

    viscous_friction: Array
    """In N·m·s/rad."""

    ripple: Array
    """The amplitude of the torque ripple, in N·m."""

    breakaway: float = 1.0
    """Friction at rest, over Coulomb friction."""

    friction_by_weight: float = 0.0
    """The share of a joint's gravity torque that adds to its Coulomb friction."""

    mass_scale: float = 1.0
    """The links' masses and inertias, over the URDF's."""

    encoder_counts: Array | float = ENCODER_COUNTS
    """In one turn, or in one metre."""

    payload_mass: float = 0.0
    """A point mass in kg that is part of the arm. An arm that carries its own weight carries it."""

    payload_center: tuple[float, ...] = (0.0, 0.0, 0.0)
    """Where that mass is in the tool link's frame, in m."""

    unrest_seed: int | None = None
    """With a seed, friction wanders and the torque is noisy, as on the restless plant."""

    root_friction: Array | float = 0.0
    """The friction that grows with the root of the speed, in N·m at 1 rad/s."""

    ripple_waves: Array | float = RIPPLE_WAVES
    """In one turn, or in one metre."""

    link_errors: Mapping[str, Array] = field(default_factory=dict)
    """By link, a factor on its mass and its inertia, and then the shift of its centre in m."""

    effort_rate: float = np.inf
    """The fastest that a drive changes its torque, in N·m/s."""

    stamp_jitter: float = 0.0
    """By up to how much a state's stamp is early or late, in s."""

    @classmethod
    def stated_in(cls, config: ControllerConfig) -> "Mechanics":
        """Return just what a parameter file's `model` and `payload` say: no sticking, no ripple."""
        known = config.model
        return cls(
            known.rotor_inertia,
            known.coulomb_friction,
            known.viscous_friction,
            ripple=np.zeros(len(config.joints)),
            payload_mass=config.payload.mass,
            payload_center=tuple(config.payload.center.sum(axis=0).tolist()),
        )

    def check(self, joints: int) -> None:
        """Raise `ParameterError` unless these are the mechanics of an arm with so many joints."""
        for name in ("rotor_inertia", "coulomb_friction", "viscous_friction", "ripple"):
            values = np.asarray(getattr(self, name), float)
            if values.shape != (joints,) or not np.all(np.isfinite(values) & (values >= 0)):
                raise ParameterError(
                    f"{name} is {values.tolist()}, but must be {joints} finite numbers from 0."
                )
        for name in ("breakaway", "mass_scale", "encoder_counts"):
            if not np.all(np.isfinite(getattr(self, name)) & (getattr(self, name) > 0)):
                raise ParameterError(f"{name} is {getattr(self, name)}, but must be above 0.")
        for name in ("friction_by_weight", "payload_mass"):
            if not 0 <= getattr(self, name) < np.inf:
                raise ParameterError(f"{name} is {getattr(self, name)}, but must be 0 or more.")


def rigid_mechanics(
    arm: ArmDescription, mass_scale: float = MASS_SCALE, config: ControllerConfig | None = None
) -> Mechanics:
    """Return the rigid plant's. Any arm but the stand-in has what `config` states of it.

    If the URDF has no masses, each joint has its nominal inertia.
    """
    # A launch file reads the plants too, in a Python that need not have MuJoCo.
    from qdob_ros.simulation.bodies import compile_bodies

    if not 0 < mass_scale < np.inf:
        raise ParameterError(f"mass_scale is {mass_scale}, but must be above 0.")
    none = np.zeros(len(arm.joints))
    stated = Mechanics(none, none, none, none)
    if config is not None and not arm.is_stand_in:
        stated = Mechanics.stated_in(config)
        if not arm.has_masses:
            stated = replace(stated, rotor_inertia=config.gains.inertia)
    bodies = compile_bodies(arm, mass_scale, rotor_inertia=stated.rotor_inertia)
    inertia = np.array([bodies.joint(name).M0[0] for name in arm.joints])
    coulomb = _where_stated(stated.coulomb_friction, coulomb_friction(arm, inertia))
    viscous = _where_stated(stated.viscous_friction, np.maximum(VISCOUS * coulomb, arm.damping))
    return Mechanics(
        stated.rotor_inertia,
        coulomb,
        viscous,
        RIPPLE * coulomb,
        BREAKAWAY,
        mass_scale=mass_scale,
        payload_mass=stated.payload_mass,
        payload_center=stated.payload_center,
    )


def geared_mechanics(arm: ArmDescription, seed: int = 1) -> Mechanics:
    """Return the geared plant's. The seed draws the rotors, in the order of the joints."""
    limit = arm.effort_limit
    for joint in np.array(arm.joints)[~np.isfinite(limit)]:
        raise ParameterError(
            f"This plant sizes its gears by the effort limits, but the URDF gives {joint} "
            'none. Add one, as in <limit effort="50">, or use the rigid plant.'
        )
    coulomb = _FRICTION_BY_LIMIT * limit
    return Mechanics(
        limit * np.random.default_rng(seed).uniform(*_ROTOR_FACTORS, len(limit)),
        coulomb,
        VISCOUS * coulomb,
        RIPPLE * coulomb,
        BREAKAWAY,
        friction_by_weight=_FRICTION_BY_WEIGHT,
        mass_scale=_GEARED_MASS_SCALE,
        encoder_counts=GEARED_COUNTS,
    )


def realistic_mechanics(arm: ArmDescription, seed: int = 1) -> Mechanics:
    """Return the realistic plant's. It has the geared plant's rotors. The seed draws the rest."""
    limit, random = arm.effort_limit, np.random.default_rng([seed, 4])
    waves = random.integers(*_REAL_WAVES, len(limit), endpoint=True).astype(float)
    widths = np.array([_REAL_MASS_ERROR, *[_REAL_CENTRE_ERROR] * 3])
    return Mechanics(
        geared_mechanics(arm, seed).rotor_inertia,
        _REAL_FRICTION[0] * limit,
        0 * limit,
        _REAL_RIPPLE * limit,
        _REAL_BREAKAWAY,
        friction_by_weight=_REAL_BY_WEIGHT,
        encoder_counts=GEARED_COUNTS,
        unrest_seed=seed,
        root_friction=_REAL_FRICTION[1] * limit,
        ripple_waves=waves,
        link_errors={x: np.eye(4)[0] + random.uniform(-widths, widths) for x in arm.links},
        stamp_jitter=_REAL_STAMP_JITTER,
    )


def _where_stated(stated: Array, otherwise: Array) -> Array:
    return np.where(stated > 0, stated, otherwise)
