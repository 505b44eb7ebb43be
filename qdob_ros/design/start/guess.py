"""Cautious parameters for an arm of which only the URDF is known.

A geared joint gets a bandwidth of up to 10 rad/s, and a direct drive 30 rad/s. It is higher where
the weight needs that, and lower at a long sample time. The gains, the hold and the fallback are
tested with rotors of 0.004 and 0.02 kg·m² for each N·m of the effort limit. A direct drive's effort
limit is lowered if it is far more than the links can need.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.design.fallback import Fallback
from qdob_ros.design.poses import spread_poses
from qdob_ros.design.position_error import WIDEST_ERROR
from qdob_ros.design.start.drivers import Driver
from qdob_ros.design.start.excitation import PERIOD, fitting_excitation, widest_sweep
from qdob_ros.design.start.pose import MOST_LOAD, Clearance, clearances, load_shares, safe_pose
from qdob_ros.errors import InputError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.robot.curves import Harmonics
from qdob_ros.robot.model import RobotModel
from qdob_ros.stability.carrying import MOST_SAG, Weight, weight_at
from qdob_ros.stability.failure import Failure
from qdob_ros.stability.poses import Coupling, coupling_at, has_masses, pose_text
from qdob_ros.stability.verdict import NO_JOINT, failures
from qdob_ros.units import threshold_scale

Design = TypeVar("Design")

ROTOR_RANGE = (0.004, 0.02)
"""A geared joint's rotor inertia in kg·m², for each N·m of its effort limit."""

_ANY_DRIVER = Driver()
_LOOP_DELAY = 3  # samples; one more than a sound ROS 2 loop has
_LIMITS = {"position_error": WIDEST_ERROR, "acceleration": 20.0}  # rad and s
_EFFORT_RATE = 100.0  # effort limits per s
_HARDEST_ACCELERATION = 2000.0  # rad/s²; a direct drive's limit beyond this is a placeholder
_HEAVIEST_ROTOR = 10.0  # times the links, at the joint of a geared arm where it counts least
_LONGEST_SWEEP = 0.3  # of a joint's range, either way
_DAMPING_RATIO = 0.8
_FALLBACK_SAG = 0.1  # rad, under the arm's weight or a tenth of the effort limit
_MOST_POSES = 12
_TRACED_POSES = 601  # of the motion, for its clearance; no joint turns by 4 mrad between two

# The bandwidth in rad/s, and the derivative's cutoff over it. A geared joint's are low enough for a
# resonance at 10 Hz, with the encoder on either side of it.
_GEARED_LOOP = (10.0, 3.0)
_DIRECT_LOOP = (30.0, 5.0)
_FASTEST_LOOP = 0.3  # bandwidth times the delay in s; it leaves about 30° of phase


@dataclass(frozen=True)
class Guess:
    """What `qdob init` writes."""

    config: ControllerConfig

    fallback: Fallback | None
    """None if the driver has its own, or needs none."""

    motion: list[Harmonics]
    """For `qdob identify`, with a curve for each joint."""

    clearances: list[Clearance]
    """How near that motion comes to each plane that the arm is mounted on."""

    unfit: tuple[str, ...]
    """Which of the "gains" and the "fallback's gains" pass only at the poses of that motion."""


def first_guess(
    model: RobotModel,
    urdf: str,
    geared: bool,
    carries_own_weight: bool,
    sample_time: float,
    pose: Array | None = None,
    driver: Driver = _ANY_DRIVER,
) -> Guess:
    """Return files that are stable for every rotor in `ROTOR_RANGE`, or for none if not `geared`.

    `pose` is the middle of the motion. An `InputError` names what the URDF lacks.
    """
    scale = threshold_scale(model.prismatic)
    stroke = model.upper - model.lower
    sweep = np.minimum(widest_sweep(model.velocity_limit, scale), _LONGEST_SWEEP * stroke)
    pose = safe_pose(model, sweep) if pose is None else pose
    sweep = np.minimum(sweep, 0.9 * np.minimum(pose - model.lower, model.upper - pose))
    if sweep.min() <= 0:
        raise InputError(
            f"--pose has {model.joints[sweep.argmin()]} at or beyond its limit. Give a pose from "
            "which every joint can move both ways."
        )
    along = pose + np.outer(np.linspace(-1, 1, 9), sweep)
    anywhere = np.vstack([along, spread_poses(model)])
    config = _without_gains(
        model, urdf, geared, carries_own_weight, sample_time, pose, scale, driver
    )
    loads = load_shares(model, pose, sweep)
    if loads.max() > MOST_LOAD and not carries_own_weight:
        raise InputError(
            f"About the pose {pose_text(pose)}, the weight takes {100 * loads.max():.0f} % of "
            f"the effort limit of {model.joints[loads.argmax()]}, and the motion needs it below "
            f"{100 * MOST_LOAD:g} %. Give a lighter pose with --pose, or check the URDF's limits."
        )
    tuned, everywhere = _where_stable(_stable_gains, config, model, (anywhere, along), geared)
    fallback, held_everywhere = None, True
    if driver.manager is not None and tuned.fallback_controller:
        fallback, held_everywhere = _where_stable(
            _fallback, tuned, model, (anywhere, along), geared
        )
    curves = fitting_excitation(tuned, model.completed(tuned), pose, sweep)
    times = np.linspace(0, PERIOD, _TRACED_POSES)
    passed = np.column_stack([curve(times) for curve in curves])
    unfit = ("gains",) * (not everywhere) + ("fallback's gains",) * (not held_everywhere)
    return Guess(tuned, fallback, curves, clearances(model, passed), unfit)


def _without_gains(
    model: RobotModel,
    urdf: str,
    geared: bool,
    carries_own_weight: bool,
    sample_time: float,
    pose: Array,
    scale: Array,
    driver: Driver,
) -> ControllerConfig:
    joints = np.array(model.joints)
    if lacking := ", ".join(joints[~np.isfinite(model.effort_limit)]):
        raise InputError(
            f'The URDF gives {lacking} no effort limit. Add one, as in <limit effort="50">. '
            'Note that ros2_control takes effort="0" literally, and then passes no effort on.'
        )
    links, effort = np.diag(model.mass_matrix(pose)), model.effort_limit
    if (lacking := ", ".join(joints[links <= 0])) and not geared:
        raise InputError(f"The URDF has no masses beyond {lacking}. Add <inertial> to its links.")
    if not (links.any() or carries_own_weight):
        raise InputError(
            "The URDF has no masses, so its gravity is unknown. Add <inertial> to its links, or "
            "give --gravity arm if the arm carries its own weight."
        )
    weight = np.abs([model.gravity(each) for each in spread_poses(model)]).max(axis=0)
    of_use = _rounded(2 * weight + _HARDEST_ACCELERATION * scale * links)
    if not geared:
        effort = np.minimum(effort, of_use)
    elif links.all() and np.all(effort > _HEAVIEST_ROTOR * of_use):
        raise InputError(
            f"The URDF's effort limits look like placeholders: {joints[0]} has {effort[0]:g}, and "
            f"its links have no use for more than {of_use[0]:g}. A gear's inertia and friction "
            "are guessed from the limits. Write the drives' true ones into the URDF."
        )
    rotor = _rounded(geared * math.sqrt(math.prod(ROTOR_RANGE)) * effort / scale)
    limits = {name: value * scale for name, value in _LIMITS.items()}
    limits["velocity"] = np.minimum(driver.velocity * scale, model.velocity_limit)
    limits |= {
        "effort": effort,
        "effort_rate": np.minimum(_rounded(_EFFORT_RATE * effort), driver.effort_rate),
    }
    by_joint = {f"limits.{{}}.{name}": values for name, values in limits.items()} | {
        "gains.{}.kp": 0 * links,
        "gains.{}.kd": 0 * links,
        "gains.{}.inertia": _rounded(links + rotor),
        "model.{}.rotor_inertia": rotor,
        "model.{}.coulomb_friction": _rounded(geared * driver.friction_share * effort),
    }
    weight_settings: dict[str, Any] = {"feedforward.gravity": True, "initial_effort": "model"}
    # The observers' values are slow ones. `qdob tune` chooses those that are above 0.
    parameters = {
        "joints": list(model.joints),
        "sample_time": sample_time,
        "loop_delay": _LOOP_DELAY,
        "urdf": urdf,
        **({"carries_own_weight": True} if carries_own_weight else weight_settings),
        "feedforward.dynamics": True,
        "feedback.mass_matrix": bool((links > 0).all()),
        "learn_model": bool((links > 0).all()),
        "qdob.period": PERIOD,
        "qdob.compensate": False,
        "qdob.separation_frequency": 0.03,
        "qdob.harmonic_cutoff": 2.0,
        "qdob.inverse_model_cutoff": 10.0,
        "qdob.aperiodic_cutoff": 0.2,
        "qdob.lead": 1,
        "qdob.learn_only_recurring": True,
        "qdob.learn_moves": True,
        "qdob.follow_period": True,
        "dob.cutoff": 1.0,
    }
    return ControllerConfig(parameters | dict(driver.parameters) | _by_name(model.joints, by_joint))


def _where_stable(
    design: Callable[[ControllerConfig, list[Coupling], Weight | None, bool], Design | Failure],
    config: ControllerConfig,
    model: RobotModel,
    choices: tuple[Array, Array],
    geared: bool,
) -> tuple[Design, bool]:
    """Return a design for the first set of poses, or else the second, and whether the first."""
    middle, rotors = math.sqrt(math.prod(ROTOR_RANGE)), config.model.rotor_inertia
    for poses in choices:
        guessed = coupling_at(config, model.completed(config), poses, _MOST_POSES)
        couplings = [
            replace(
                guessed,
                masses=guessed.masses + np.diag(rotors * (x / middle - 1)),
                assumed=guessed.masses,
            )
            for x in ROTOR_RANGE[: 1 + geared]
        ]
        found = design(config, couplings, _weight(config, model.completed(config), poses), geared)
        if not isinstance(found, Failure):
            return found, poses is choices[0]
        names = " and ".join(found.joints)
    raise InputError(
        f"No gains were found that carry the arm about {pose_text(poses[len(poses) // 2])}, and "
        f"keep {names} stable. It is too light there for a loop this slow. "
        "Give a --pose in which the joints after it are bent, or a shorter --sample-time."
    )


def _stable_gains(
    config: ControllerConfig, couplings: list[Coupling], weight: Weight | None, geared: bool
) -> ControllerConfig | Failure:
    """Return gains for the lightest arm of `couplings`, if they suit the heaviest too."""
    masses = couplings[0].arm(config, config.feedback.mass_matrix).masses
    lightest = (
        config.gains.inertia * np.linalg.eigvals(masses / config.gains.inertia[:, None]).real.min()
    )
    bandwidth, filter_ratio = _GEARED_LOOP if geared else _DIRECT_LOOP
    carrying = 1.05 * weight.sufficient_kp(MOST_SAG) if weight else 0
    omega = np.maximum(min(bandwidth, _fastest(config)), np.sqrt(carrying / lightest))
    gains = {
        "gains.{}.kp": lightest * omega**2,
        "gains.{}.kd": 2 * _DAMPING_RATIO * lightest * omega,
        "gains.{}.derivative_cutoff": filter_ratio * omega,
    }
    config = config.replace(
        _by_name(config.joints, {name: _rounded(x) for name, x in gains.items()})
    )
    return next((x for coupling in couplings for x in failures(config, None, coupling)), config)


def _fallback(
    config: ControllerConfig, couplings: list[Coupling], weight: Weight | None, geared: bool
) -> Fallback | Failure:
    """Return the fallback's gains. It knows no mass matrix and no gravity, so it sags at first."""
    lightest, heaviest = couplings[0].felt_inertias()[0], couplings[-1].felt_inertias()[1]
    load = np.maximum(np.abs(weight.effort).max(axis=0) if weight else 0, config.limits.effort / 10)
    sag = _FALLBACK_SAG * (weight.scale if weight else config.limits.position_error / WIDEST_ERROR)
    firm = np.minimum(np.sqrt(load / sag / lightest), min(_DIRECT_LOOP[0], _fastest(config)))
    carrying = 1.05 * replace(weight, to_nominal=None).sufficient_kp(MOST_SAG) if weight else 0
    slowest = min((_GEARED_LOOP if geared else _DIRECT_LOOP)[0], _fastest(config))
    bandwidth = np.maximum(np.maximum(firm, slowest), np.sqrt(carrying / lightest))
    fallback = Fallback.for_bandwidth(lightest, bandwidth, heaviest)
    laws = {"fallback": fallback.law(config)}
    found = (x for each in couplings for x in failures(config, laws, each, alone=NO_JOINT))
    return next(found, fallback)


def _fastest(config: ControllerConfig) -> float:
    return _FASTEST_LOOP / ((_LOOP_DELAY + 1.5) * config.sample_time)


def _weight(config: ControllerConfig, model: RobotModel, poses: Array) -> Weight | None:
    return weight_at(config, model, poses, len(poses)) if has_masses(config, model) else None


def _by_name(joints: Sequence[str], values: dict[str, Array]) -> dict[str, float]:
    return {
        pattern.format(joint): float(value)
        for pattern, each in values.items()
        for joint, value in zip(joints, each, strict=True)
    }


def _rounded(values: Array) -> Array:
    return np.array([float(f"{value:.3g}") for value in values])
