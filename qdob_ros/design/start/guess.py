"""Cautious parameters for an arm of which only the URDF is known."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.design.fallback import Fallback
from qdob_ros.design.poses import spread_poses
from qdob_ros.design.position_error import WIDEST_ERROR
from qdob_ros.design.start.excitation import PERIOD, excitation, widest_sweep
from qdob_ros.design.start.pose import MOST_LOAD, Clearance, clearances, load_shares, safe_pose
from qdob_ros.errors import InputError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.robot.curves import Harmonics
from qdob_ros.robot.model import RobotModel
from qdob_ros.stability.carrying import MOST_SAG, Weight, sag_scale, weight_at
from qdob_ros.stability.poses import coupling_at, has_masses, pose_text
from qdob_ros.stability.verdict import failures, laws_of
from qdob_ros.units import threshold_scale

ROTOR_RANGE = (0.004, 0.02)
"""A geared joint's rotor inertia in kg·m², for each N·m of its effort limit."""

FRICTION_SHARE = 0.02
"""Of a geared joint's effort limit. Most have more, and too little only leaves an error."""

_LOOP_DELAY = 3  # samples; one more than a sound ROS 2 loop has
_LIMITS = {"position_error": WIDEST_ERROR, "velocity": 1.5, "acceleration": 20.0}  # rad and s
_EFFORT_RATE = 100.0  # effort limits per s
_HARDEST_ACCELERATION = 2000.0  # rad/s²; a direct drive's limit beyond this is a placeholder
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
    fallback: Fallback

    motion: list[Harmonics]
    """For `qdob identify`, with a curve for each joint."""

    clearances: list[Clearance]
    """How near that motion comes to each plane that the arm is mounted on."""


def first_guess(
    model: RobotModel,
    urdf: str,
    geared: bool,
    carries_own_weight: bool,
    sample_time: float,
    pose: Array | None = None,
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
    config = _without_gains(model, urdf, geared, carries_own_weight, sample_time, pose, scale)
    loads = load_shares(model, pose, sweep)
    if loads.max() > MOST_LOAD and not carries_own_weight:
        raise InputError(
            f"About the pose {pose_text(pose)}, the weight takes {100 * loads.max():.0f} % of "
            f"the effort limit of {model.joints[loads.argmax()]}, and the motion needs it below "
            f"{100 * MOST_LOAD:g} %. Give a lighter pose with --pose, or check the URDF's limits."
        )
    for poses in (anywhere, along):
        if found := _stable_gains(config, model, poses, geared):
            break
    else:
        raise InputError(
            f"No gains were found that are stable and carry the arm about {pose_text(pose)}. Give "
            "a shorter --sample-time, or with --pose one where the arm hangs or is folded."
        )
    config, fallback = found
    acceleration = config.limits.effort / config.gains.inertia
    motion = excitation(sweep, acceleration, scale, sample_time)
    curves = [replace(curve, offset=float(x)) for curve, x in zip(motion, pose, strict=True)]
    times = np.linspace(0, PERIOD, _TRACED_POSES)
    passed = np.column_stack([curve(times) for curve in curves])
    return Guess(config, fallback, curves, clearances(model, passed))


def _without_gains(
    model: RobotModel,
    urdf: str,
    geared: bool,
    carries_own_weight: bool,
    sample_time: float,
    pose: Array,
    scale: Array,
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
    if not geared:
        weight = np.abs([model.gravity(each) for each in spread_poses(model)]).max(axis=0)
        effort = np.minimum(effort, _rounded(2 * weight + _HARDEST_ACCELERATION * scale * links))
    rotor = _rounded(geared * math.sqrt(math.prod(ROTOR_RANGE)) * effort / scale)
    limits = {name: value * scale for name, value in _LIMITS.items()}
    limits["velocity"] = np.minimum(limits["velocity"], model.velocity_limit)
    limits |= {"effort": effort, "effort_rate": _rounded(_EFFORT_RATE * effort)}
    by_joint = {f"limits.{{}}.{name}": values for name, values in limits.items()} | {
        "gains.{}.kp": 0 * links,
        "gains.{}.kd": 0 * links,
        "gains.{}.inertia": _rounded(links + rotor),
        "model.{}.rotor_inertia": rotor,
        "model.{}.coulomb_friction": _rounded(geared * FRICTION_SHARE * effort),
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
    return ControllerConfig(parameters | _by_name(model, by_joint))


def _stable_gains(
    config: ControllerConfig, model: RobotModel, poses: Array, geared: bool
) -> tuple[ControllerConfig, Fallback] | None:
    """Return gains for the lightest that each joint can feel, if they suit the heaviest too."""
    middle = math.sqrt(math.prod(ROTOR_RANGE))
    extremes = [
        config.replace(
            _by_name(model, {"model.{}.rotor_inertia": config.model.rotor_inertia * each / middle})
        )
        for each in ROTOR_RANGE
    ]
    couplings = [coupling_at(each, model.completed(each), poses, _MOST_POSES) for each in extremes]
    lightest = 1 / np.diagonal(np.linalg.inv(couplings[0].masses), axis1=1, axis2=2).max(axis=0)
    weight = _weight(config, model, poses)
    bandwidth, filter_ratio = _GEARED_LOOP if geared else _DIRECT_LOOP
    fastest = _FASTEST_LOOP / ((_LOOP_DELAY + 1.5) * config.sample_time)
    carrying = 1.05 * weight.sufficient_kp(MOST_SAG) if weight else 0
    omega = np.maximum(min(bandwidth, fastest), np.sqrt(carrying / lightest))
    gains = {
        "gains.{}.kp": lightest * omega**2,
        "gains.{}.kd": 2 * _DAMPING_RATIO * lightest * omega,
        "gains.{}.derivative_cutoff": filter_ratio * omega,
    }
    config = config.replace(_by_name(model, {name: _rounded(x) for name, x in gains.items()}))

    # The fallback knows no gravity, so its spring alone bears the weight at first.
    load = np.maximum(np.abs(weight.effort).max(axis=0) if weight else 0, config.limits.effort / 10)
    sag = _FALLBACK_SAG * sag_scale(model)
    firm = np.minimum(np.sqrt(load / sag / lightest), min(_DIRECT_LOOP[0], fastest))
    fallback = Fallback.for_bandwidth(lightest, np.maximum(firm, omega))
    laws = laws_of(config) | {"fallback": fallback.law(config)}
    unstable = any(any(failures(config, laws, coupling)) for coupling in couplings)
    return None if unstable else (config, fallback)


def _weight(config: ControllerConfig, model: RobotModel, poses: Array) -> Weight | None:
    return weight_at(config, model, poses, len(poses)) if has_masses(config, model) else None


def _by_name(model: RobotModel, values: dict[str, Array]) -> dict[str, float]:
    return {
        pattern.format(joint): float(value)
        for pattern, each in values.items()
        for joint, value in zip(model.joints, each, strict=True)
    }


def _rounded(values: Array) -> Array:
    return np.array([float(f"{value:.3g}") for value in values])
