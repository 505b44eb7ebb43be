"""The shipped controller around the simulated arm, without ROS."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.errors import ParameterError, TrajectoryError
from qdob_ros.faults import FaultCode
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import load_motion
from qdob_ros.robot.program import Program
from qdob_ros.simulation.arm import MASS_SCALE, MAX_STEP
from qdob_ros.simulation.hazards import Hazard
from qdob_ros.simulation.plant import Plant
from qdob_ros.simulation.plants import RIGID, PlantChoice
from qdob_ros.simulation.program_sender import ProgramSender
from qdob_ros.simulation.recording import Recording
from qdob_ros.simulation.rig import START_NS, Rig, Sample
from qdob_ros.simulation.run import Run
from qdob_ros.simulation.stream import Stream

_MOST_VALUES = 30_000_000  # samples times joints; about 1.5 GB of record


@dataclass(frozen=True)
class Scene:
    """What a hook can act on."""

    arm: Plant
    rig: Rig
    controller: JointController


Hook = Callable[[float, Scene], None]
"""Called with each sample's due time in s, after the state is taken and before it is answered."""

Sender = Stream | ProgramSender

PlantFactory = Callable[[Array], Plant]
"""Returns a plant that is at rest on the given pose, in rad."""


def simulate(
    config: ControllerConfig,
    motion: Waypoints | Program | str | Path | None,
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
    plant: str | Plant | PlantFactory = RIGID,
    hazards: Iterable[Hazard | str] = (),
    protective_stop: bool = False,
    stream: bool = False,
    stop_at: float | None = None,
) -> Run:
    """Repeat a `motion` (the waypoints of one period, or a motion file) for `cycles` periods.

    A `Program` is repeated likewise, and each of its rounds counts as a period.

    The arm starts at rest on the motion's first pose. With no motion it holds the zero pose, and
    the period is `qdob.period`. The plant is `urdf`, or else the config's, or else the stand-in;
    the controller gets a model only if the config names a URDF. `delay` is the plant's loop delay
    in samples, by default `loop_delay`. A fault does not end the run.

    `plant` and `hazards` take the text forms of docs/simulation.md. With `protective_stop`, the
    brakes close when the controller asks for the stop. With `stream`, the motion is sent as a short
    new trajectory on every sample. At `stop_at`, in s, the controller is told to stop.

    `plant` may also be a plant that is at rest on the first pose, or a function that builds one
    there. `mass_scale` and `max_step` then have no effect.
    """
    choice = PlantChoice.parse(plant if isinstance(plant, str) else RIGID)
    own_urdf = choice.urdf_for(config.joints)
    planned = [Hazard.parse(each) if isinstance(each, str) else each for each in hazards]
    if stop_at is not None and not 0 <= stop_at < math.inf:
        raise ParameterError(f"stop_at is {stop_at:g} s, but must be 0 s or later.")
    if stream and (motion is None or isinstance(motion, Program)):
        raise ParameterError(
            "There is no periodic motion to stream. Give one, or leave out `stream`."
        )
    plant_urdf = urdf or config.urdf or own_urdf
    if isinstance(motion, str | Path):
        described = isinstance(plant, str) or urdf or config.urdf
        limits = RobotModel(plant_urdf, config.joints) if described else None
        motion = load_motion(motion, config.joints, limits)
    period, pose = _period_and_start(motion, config)
    samples = _count_samples(config, period, cycles)

    model = RobotModel(config.urdf, config.joints) if config.urdf else None
    # A file for hardware demands a guard and a running stream of states, and here are neither.
    controller = JointController(config.replace({"hardware": False}), model)
    controller.activate()
    sender: Sender | None = None
    if isinstance(motion, Waypoints) and stream:
        sender = Stream(motion, controller)
    elif isinstance(motion, Waypoints):
        controller.repeat(motion)
    if isinstance(plant, str):
        arm = choice.build(
            plant_urdf,
            config.joints,
            pose,
            seed,
            config=config,
            mass_scale=mass_scale,
            max_step=max_step,
        )
    else:
        arm = _fitting(plant if isinstance(plant, Plant) else plant(pose), config)
    delay = config.loop_delay if delay is None else delay
    rig = Rig(arm, config.sample_time, delay, jitter, loss, seed, hazards=planned)
    if isinstance(motion, Program):
        sender = ProgramSender(motion, controller, rig)
    recording = Recording(rig, controller, samples)
    _run(Scene(arm, rig, controller), recording, hook, sender, stop_at, protective_stop)
    upsets = [hazard.at for hazard in planned] + ([] if stop_at is None else [stop_at])
    return recording.run(period, cycles, min(upsets, default=None))


def _run(
    scene: Scene,
    recording: Recording,
    hook: Hook | None,
    sender: Sender | None,
    stop_at: float | None,
    protective_stop: bool,
) -> None:
    rig, controller = scene.rig, scene.controller
    heard_at = None
    for index, due in enumerate(recording.due_times.tolist()):
        sample = rig.sample()
        time = (sample.stamp_ns - START_NS) / 1e9
        recording.note_arm(index)
        if hook is not None:
            hook(due, scene)
        if stop_at is not None and due >= stop_at:
            controller.stop()
            stop_at = sender = None
        if not sample.lost:
            command = _answer(scene, sample, first=heard_at is None)
            heard_at, reference = time, controller.reference.position
            if sender is not None and not controller.fault:
                # The error is that from the motion, whatever the controller makes of the stream.
                reference = sender.position(time)
                sender.send(time)
            if controller.gate.skipped_at is None:
                recording.note_answer(index, time, reference, sample.position, command)
        elif rig.outage and heard_at is not None:
            _go_without_states(scene, time - heard_at)
        recording.note_fault(time)
        if protective_stop and controller.stop_wanted:
            rig.protective_stop()


def _answer(scene: Scene, sample: Sample, first: bool) -> Array | None:
    controller = scene.controller
    awaited = first and controller.active_trajectory is not None
    command = controller.step(sample.stamp_ns, sample.position)
    if awaited and controller.active_trajectory is None and not controller.fault:
        raise TrajectoryError(" ".join(controller.notices))
    if command is not None:
        scene.rig.command(command)
    return command


def _go_without_states(scene: Scene, silence: float) -> None:
    """Do as the node does after `silence` s without a state, where it has no fallback."""
    controller, config = scene.controller, scene.controller.config
    if 0 < config.state_timeout < silence:
        text = f"No joint state came within state_timeout, {config.state_timeout:g} s."
        controller.trip(text, FaultCode.STATES_LOST)
        if (command := controller.torque.coast(config.sample_time)) is not None:
            scene.rig.command(command)


def _count_samples(config: ControllerConfig, period: float, cycles: int) -> int:
    most = math.floor(_MOST_VALUES / len(config.joints) * config.sample_time / max(period, 1e-9))
    if not isinstance(cycles, int | np.integer) or not 1 <= cycles <= most:
        raise ParameterError(f"cycles is {cycles}, but must be a whole number from 1 to {most}.")
    return math.ceil(cycles * period / config.sample_time - 1e-6)


def _fitting(arm: Plant, config: ControllerConfig) -> Plant:
    if arm.joints != config.joints:
        raise ParameterError(
            f"The plant has the joints {', '.join(arm.joints)}, but must have the parameter "
            f"file's, in their order: {', '.join(config.joints)}."
        )
    return arm


def _period_and_start(
    motion: Waypoints | Program | None, config: ControllerConfig
) -> tuple[float, Array]:
    if motion is None:
        return config.qdob.period, np.zeros(len(config.joints))
    if isinstance(motion, Program) and motion.joints == config.joints:
        return motion.duration, motion.poses[-1]
    if isinstance(motion, Program) or sorted(motion.joints) != sorted(config.joints):
        raise TrajectoryError(
            f"The motion moves {', '.join(motion.joints)}, not {', '.join(config.joints)}."
        )
    columns = [motion.joints.index(name) for name in config.joints]
    return float(motion.times[-1]), np.asarray(motion.positions)[0, columns]
