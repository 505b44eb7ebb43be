"""Runs a tuning on the arm that its own file describes, with μ = 1, before the file is written.

That arm is the file's, with 5 % more mass and 10 % more Coulomb friction, and runs for up to eight
periods. Without MuJoCo, or with a period of over 60 000 samples, there is no simulation.
"""

import math
import xml.etree.ElementTree as ET
from dataclasses import dataclass, replace

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.design.start.pose import safe_pose
from qdob_ros.errors import QdobError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.robot.curves import Harmonics
from qdob_ros.robot.model import RobotModel
from qdob_ros.simulation.closed_loop import simulate
from qdob_ros.simulation.friction import BREAKAWAY
from qdob_ros.simulation.identified import ResonantArm
from qdob_ros.simulation.mechanics import Mechanics
from qdob_ros.simulation.plant import Plant
from qdob_ros.simulation.run import Run
from qdob_ros.stability.poses import has_masses
from qdob_ros.trajectory.limits import Limits

MASS_ERROR = 0.05
FRICTION_ERROR = 0.1
"""The simulated arm has this much more than the file says, as no model is exact."""

_PERIODS = 8  # enough for most of the learning
_FEWEST_PERIODS = 3  # that show whether it converges
_USUAL_SAMPLES = 16_000  # about 4 s of computing
_MOST_SAMPLES = 60_000  # about 15 s of computing
_SWING = 0.1  # rad either way, where no motion is given
_ACCELERATION = 2.0  # rad/s², at most, of that swing
_GROWTH = 2.0  # times the first period's error, beyond which the last one has diverged
_NOTABLE = 1e-3  # rad RMS; an error that stays below it has not diverged, whatever the first was
_NOISE_BAND = 50.0  # Hz; no arm follows an effort above it, so that only heats the motors
_MEDIAN_DEVIATION = 0.6745  # of a normal distribution, in standard deviations


@dataclass(frozen=True)
class Trial:
    """What the simulated arm did. Arrays are over the joints."""

    periods: int

    first: Array
    """The RMS error in the first period, in rad."""

    last: Array

    noise: Array
    """The RMS effort above a tenth of the sampling rate or 50 Hz, in the last period, in N·m."""

    fault: str | None


def trial(
    config: ControllerConfig, motion: Waypoints | None, encoder_counts: Array
) -> Trial | None:
    """Simulate `motion`, or else a small swing. Return None if a period is too long for that."""
    model = RobotModel.of(config) if config.urdf else None
    motion = motion or _swing(config, model)
    samples = motion.times[-1] / config.sample_time
    wanted = max(_USUAL_SAMPLES / samples, _FEWEST_PERIODS)
    periods = int(min(_PERIODS, wanted, _MOST_SAMPLES / samples))
    if not periods:
        return None
    running = {"observer": "qdob", "qdob.compensate": True, "qdob.warm_start": ""}
    try:
        run = simulate(
            config.replace(running),
            motion,
            periods,
            plant=lambda pose: _identified_arm(config, model, pose, encoder_counts),
        )
    except QdobError as error:
        nothing = np.full(len(config.joints), np.nan)
        return Trial(0, nothing, nothing, nothing, str(error))
    first, last = (_rms(run.error[run.cycle == each]) for each in (0, periods - 1))
    noise = _noise(run.effort[run.cycle == periods - 1], config.sample_time)
    # A joint that hardly moves sticks anywhere within what friction can hold against its spring.
    sticking = (1 + FRICTION_ERROR) * BREAKAWAY * config.model.coulomb_friction / config.gains.kp
    notable = np.maximum(_NOTABLE * Limits.of(config, model).scale, sticking)
    diverged = last > np.maximum(_GROWTH * first, notable)
    return Trial(periods, first, last, noise, _fault(run, diverged))


def _fault(run: Run, diverged: Mask) -> str | None:
    names = ", ".join(np.array(run.joints)[diverged])
    return run.fault or (f"The error of {names} grows from period to period." if names else None)


def _noise(efforts: Array, sample_time: float) -> Array:
    spectrum = np.fft.rfft(efforts, axis=0)
    spectrum[np.fft.rfftfreq(len(efforts), sample_time) < min(_NOISE_BAND, 0.1 / sample_time)] = 0
    # The median leaves out the few large steps of the friction feedforward.
    return (
        np.median(np.abs(np.fft.irfft(spectrum, len(efforts), axis=0)), axis=0) / _MEDIAN_DEVIATION
    )


def _rms(values: Array) -> Array:
    return np.sqrt(np.mean(values**2, axis=0))


def _identified_arm(
    config: ControllerConfig, model: RobotModel | None, pose: Array, encoder_counts: Array
) -> Plant:
    stated = Mechanics.stated_in(config)
    mechanics = replace(
        stated,
        coulomb_friction=(1 + FRICTION_ERROR) * stated.coulomb_friction,
        breakaway=BREAKAWAY,
        mass_scale=1 + MASS_ERROR,
        encoder_counts=encoder_counts,
    )
    urdf = config.urdf
    if model is None or not has_masses(config, model):
        mechanics = replace(mechanics, rotor_inertia=config.gains.inertia, payload_mass=0.0)
        urdf = urdf or _separate_joints(config.joints)
    options = {"mechanics": mechanics, "weightless": config.carries_own_weight}
    arm = ResonantArm(config.model.resonances, urdf, config.joints, pose, **options)
    if model is None and isinstance(config.initial_effort, list):
        arm.external_effort = -np.array(config.initial_effort)
    return arm


def _separate_joints(joints: tuple[str, ...]) -> str:
    """Return a URDF whose joints have no masses, and do not act on each other."""
    robot = ET.Element("robot", name="separate_joints")
    ET.SubElement(robot, "link", name="base")
    for index, name in enumerate(joints):
        ET.SubElement(robot, "link", name=f"link{index}")
        joint = ET.SubElement(robot, "joint", name=name, type="continuous")
        ET.SubElement(joint, "parent", link="base")
        ET.SubElement(joint, "child", link=f"link{index}")
    return ET.tostring(robot, encoding="unicode")


def _swing(config: ControllerConfig, model: RobotModel | None) -> Waypoints:
    """Return one wave of every joint in `qdob.period`, from rest and well within the limits."""
    period, limits = config.qdob.period, Limits.of(config, model)
    rate = math.tau / period
    acceleration = np.minimum(limits.acceleration / 2, _ACCELERATION * limits.scale)
    bounds = limits.velocity / 2 / rate, acceleration / rate**2, (limits.upper - limits.lower) / 4
    sizes = np.minimum(np.min(bounds, axis=0), _SWING * limits.scale)
    middle = safe_pose(model, sizes) if model else 0 * sizes
    curves = [Harmonics(period, x, (), (-size,)) for x, size in zip(middle, sizes, strict=True)]
    times = np.linspace(0, period, 51)
    values = (np.column_stack([curve(times, order) for curve in curves]) for order in range(3))
    return Waypoints(config.joints, times, *values)
