"""The shipped controller around the simulated arm, without ROS."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.joint_controller import JointController
from qdob_ros.errors import ParameterError, TrajectoryError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import load_motion
from qdob_ros.robot.urdf import STAND_IN_URDF
from qdob_ros.simulation.arm import MASS_SCALE, MAX_STEP
from qdob_ros.simulation.hazards import Hazard
from qdob_ros.simulation.plant import Plant
from qdob_ros.simulation.plants import RIGID, PlantChoice
from qdob_ros.simulation.rig import START_NS, Rig
from qdob_ros.simulation.run import Run
from qdob_ros.trajectory.waypoints import Waypoints

_MOST_VALUES = 30_000_000  # samples times joints; about 1 GB of record


@dataclass(frozen=True)
class Scene:
    """What a hook can act on."""

    arm: Plant
    rig: Rig
    controller: JointController


Hook = Callable[[float, Scene], None]
"""Called with each sample's due time in s, after the state is taken and before it is answered."""


def simulate(
    config: ControllerConfig,
    motion: Waypoints | str | Path | None,
    cycles: int = 30,
    *,
    delay: int | None = None,
    jitter: float = 0.0,
    loss: float = 0.0,
    seed: int = 0,
    hook: Hook | None = None,
    urdf: str | Path | None = None,
    mass_scale: float = MASS_SCALE,
    max_step: float = MAX_STEP,
    plant: str = RIGID,
    hazards: Iterable[Hazard | str] = (),
) -> Run:
    """Repeat a `motion` (the waypoints of one period, or a motion file) for `cycles` periods.

    The arm starts at rest on the motion's first pose. With no motion it holds the zero pose, and
    the period is `qdob.period`. The plant is `urdf`, or else the config's, or else the stand-in;
    the controller gets a model only if the config names a URDF. `delay` is the plant's loop delay
    in samples, by default `loop_delay`. A fault does not end the run.

    `plant` and `hazards` take the text forms of docs/simulation.md.
    """
    plant_urdf = urdf or config.urdf or STAND_IN_URDF
    if isinstance(motion, str | Path):
        motion = load_motion(motion, config.joints, RobotModel(plant_urdf, config.joints))
    period = config.qdob.period if motion is None else float(motion.times[-1])
    samples = _count_samples(config, period, cycles)

    model = RobotModel(config.urdf, config.joints) if config.urdf else None
    # A file for hardware demands a guard and a running stream of states, and here are neither.
    controller = JointController(config.replace({"hardware": False}), model)
    controller.activate()
    if motion is not None:
        controller.repeat(motion)
    arm = PlantChoice.parse(plant).build(
        plant_urdf,
        config.joints,
        None if motion is None else _first_pose(motion, config),
        mass_scale=mass_scale,
        max_step=max_step,
        weightless=config.carries_own_weight,
        seed=seed,
    )
    delay = config.loop_delay if delay is None else delay
    planned = [Hazard.parse(each) if isinstance(each, str) else each for each in hazards]
    rig = Rig(arm, config.sample_time, delay, jitter, loss, seed, hazards=planned)
    return _run(Scene(arm, rig, controller), samples, period, cycles, hook)


def _run(scene: Scene, samples: int, period: float, cycles: int, hook: Hook | None) -> Run:
    rig, controller = scene.rig, scene.controller
    due_times = np.arange(samples) * rig.sample_time_ns / 1e9
    time = np.full(samples, np.nan)
    record = np.full((6, samples, len(rig.arm.joints)), np.nan)
    reference, position, effort, disturbance, true_position, true_velocity = record
    fault, fault_time, stop_time, first_fault_over = None, None, None, False
    for index in range(samples):
        sample = rig.sample()
        true_position[index], true_velocity[index] = rig.arm.position, rig.arm.velocity
        if hook is not None:
            hook(float(due_times[index]), scene)
        if sample.lost:
            continue
        awaited = index == 0 and controller.active_trajectory is not None
        command = controller.step(sample.stamp_ns, sample.position)
        if awaited and controller.active_trajectory is None and not controller.fault:
            raise TrajectoryError(" ".join(controller.notices))
        if command is not None:
            rig.command(command)
            effort[index] = command
        time[index] = (sample.stamp_ns - START_NS) / 1e9
        reference[index] = controller.reference.position
        position[index] = sample.position
        disturbance[index] = controller.disturbance
        if controller.fault and not first_fault_over:
            fault = controller.fault
            fault_time = float(time[index]) if fault_time is None else fault_time
        elif fault is not None:
            first_fault_over = True
        if stop_time is None and getattr(controller, "stop_wanted", False):
            stop_time = float(time[index])
    seen = np.isfinite(time)
    return Run(
        joints=rig.arm.joints,
        period=period,
        cycles=cycles,
        time=time[seen],
        cycle=np.floor(due_times[seen] / period + 1e-9).astype(int),
        reference=reference[seen],
        position=position[seen],
        effort=effort[seen],
        disturbance=disturbance[seen],
        fault=fault,
        fault_time=fault_time,
        notices=tuple(controller.notices),
        true_position=true_position[seen],
        true_velocity=true_velocity[seen],
        stop_time=stop_time,
    )


def _count_samples(config: ControllerConfig, period: float, cycles: int) -> int:
    most = math.floor(_MOST_VALUES / len(config.joints) * config.sample_time / max(period, 1e-9))
    if not isinstance(cycles, int | np.integer) or not 1 <= cycles <= most:
        raise ParameterError(f"cycles is {cycles}, but must be a whole number from 1 to {most}.")
    return math.ceil(cycles * period / config.sample_time - 1e-6)


def _first_pose(motion: Waypoints, config: ControllerConfig) -> Array:
    if sorted(motion.joints) != sorted(config.joints):
        raise TrajectoryError(
            f"The motion moves {', '.join(motion.joints)}, not {', '.join(config.joints)}."
        )
    return np.asarray(motion.positions)[0, [motion.joints.index(name) for name in config.joints]]
