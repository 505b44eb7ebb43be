"""What the QDOB is compared with: PID, the first-order DOB, and iterative learning control.

    baseline = tuned("dob", config, motion, 2**19, peak=2.0, plant="geared")
    period_rms, noise = run(baseline, config, motion, "geared", 15)

Each gets the feedforward, the model and the loop delay of the parameter file, and is tuned for its
own least error. It must be stable along the motion at every delay up to `loop_delay` + 1 and with
inertias 20 % off, and keep to a sensitivity peak and to a bound on encoder noise. If our feedback
goes through the mass matrix, each is tuned with that and without, and the better one counts.

In doubt, the baseline is favoured. It has no limit on the effort's rate, and cannot fault. Its
last choices are made by trials on the plant.

`pid` has the encoder as its only sensor, like all the others. `pid_exact_velocity` is the same law
with the simulator's true velocity, which is a sensor that no other law gets.
"""

import math
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from baselines_laws import Baseline, Learner
from baselines_linear import LinearArm
from baselines_search import Demands, FeedbackSearch, widest_learning

from qdob_ros.arrays import Array
from qdob_ros.control.feedforward import Feedforward
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.design.joint_demands import noise_gains
from qdob_ros.errors import ParameterError
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.robot.model import RobotModel
from qdob_ros.simulation.plant import Plant
from qdob_ros.simulation.plants import RIGID, PlantChoice
from qdob_ros.simulation.rig import Rig
from qdob_ros.simulation.run import steady_periods
from qdob_ros.stability.poses import Coupling
from qdob_ros.trajectory.checks import checked_trajectory
from qdob_ros.trajectory.limits import Limits
from qdob_ros.trajectory.path import Reference
from qdob_ros.trajectory.plan import Setup

KINDS = ("pid", "pid_exact_velocity", "dob", "ilc")

NOISE_OVER_LIMIT = 0.0025
"""The most RMS effort that the encoder's rounding may cause, over the effort limit."""

NOISE_BAND = 50.0
"""In Hz. No arm follows a command above this, so it only heats the motors and makes them hum."""

_POSES = 8  # along the motion, at which the coupled loop is tested
_FEEDBACK_NOISE = 0.95  # of the allowed noise; in quadrature, that leaves 0.31 to the learning
# Each is a choice and its values, which are tried in turn for as long as the error falls.
_LEARNING_STEPS = (
    ("feedback", ["pd"]),
    ("order", [4]),
    ("gain", [0.4, 0.25]),
    ("gain", [1.0]),
    ("share", [0.6, 0.36, 0.22, 0.13]),  # of the highest cutoffs that converge
    ("gain", [0.7, 1.0]),
)


_Tried = tuple[float, Baseline]  # with the error that it left


class Outcome(NamedTuple):
    """What a baseline did."""

    period_rms: Array
    """The RMS error over all joints in rad, for each period, as in `Run.cycle_rms`."""

    noise: Array
    """Each joint's `torque_noise`, in N·m."""


class Task:
    """One period of a motion, by sample, with all that a baseline is told of it."""

    def __init__(self, config: ControllerConfig, motion: Waypoints) -> None:
        self.config = config
        model = RobotModel.of(config) if config.urdf else None
        self.limits = Limits.of(config, model)
        curve = checked_trajectory(motion, self.limits, periodic=True).curve
        samples = curve.end / config.sample_time
        if abs(samples - round(samples)) > 1e-6:
            raise ParameterError(
                f"The period is {samples:g} samples, but the baselines need a whole number. "
                "Change the motion's period."
            )
        times = np.arange(round(samples)) * config.sample_time
        now = curve.sample(times)
        self.position, self.velocity = now[:, 0], now[:, 1]

        # As in the controller, the model looks ahead to the middle of when the command acts.
        acting = curve.sample((times + (config.loop_delay + 0.5) * config.sample_time) % curve.end)
        feedforward = Feedforward(Setup(config, model))
        self.feedforward = np.array([feedforward.effort(Reference(*ahead)) for ahead in acting])
        if not config.feedforward.dynamics:
            self.feedforward += config.gains.inertia * now[:, 2]
        if config.initial_effort == "model" and not config.feedforward.gravity:
            self.feedforward += model.gravity(self.position[0])
        nominal = np.diag(config.gains.inertia)
        self.masses = np.array([model.mass_matrix(q) if model else nominal for q in acting[:, 0]])
        self.to_arm = self.masses / config.gains.inertia

    def plant(self, plant) -> Plant:
        """Return the plant of a text or of a factory, at rest on the first pose."""
        if not isinstance(plant, str):
            return plant(self.position[0])
        choice, joints = PlantChoice.parse(plant), self.config.joints
        urdf = self.config.urdf or choice.urdf_for(joints)
        return choice.build(urdf, joints, self.position[0], config=self.config)

    def follow(self, baseline: Baseline, plant, periods: int) -> tuple[Array, Array]:
        """Return the errors in rad and the commands in N·m, samples by joints."""
        config, period = self.config, len(self.position)
        rig = Rig(self.plant(plant), config.sample_time, config.loop_delay)
        law, learner = baseline.feedback.start(config.sample_time), None
        if baseline.learning is not None:
            inverse = LinearArm(config).inverse_model
            learner = Learner(baseline.learning, inverse, self.masses, config.sample_time)
        errors, feedback, learned, efforts = np.zeros((4, periods * period, len(config.joints)))
        lowest, highest = -self.limits.effort, self.limits.effort
        for index in range(periods * period):
            if learner is not None:
                learner.extend(learned, feedback, errors, index)
            state, phase = rig.sample(), index % period
            errors[index] = error = self.position[phase] - state.position
            effort = law(error, self.velocity[phase] - state.velocity)
            feedback[index] = effort = (
                self.to_arm[phase] @ effort if baseline.through_mass else effort
            )
            effort = effort + learned[index] + self.feedforward[phase]
            efforts[index] = effort = np.minimum(np.maximum(effort, lowest), highest)
            rig.command(effort)
        return errors, efforts

    def steady_rms(self, baseline: Baseline, plant, periods: int, last: int) -> float:
        """Return the RMS error in rad over the `last` of so many periods."""
        errors, _ = self.follow(baseline, plant, periods)
        return math.sqrt(np.mean(errors[-last * len(self.position) :] ** 2))

    def noise(self, efforts: Array) -> Array:
        """Do `torque_noise`."""
        period = len(self.position)
        steady = steady_periods(round(len(efforts) / period))
        own = efforts[-steady * period :] - np.tile(self.feedforward, (steady, 1))
        spectrum = np.fft.rfft(own, axis=0)
        spectrum[np.fft.rfftfreq(len(own), self.config.sample_time) < NOISE_BAND] = 0
        return np.fft.irfft(spectrum, len(own), axis=0).std(axis=0)


def torque_noise(efforts: Array, config: ControllerConfig, motion: Waypoints) -> Array:
    """Return each joint's RMS command above `NOISE_BAND` in N·m, in the last third of a run.

    `efforts` is samples by joints, such as `Run.effort`. The feedforward is taken out first. It is
    the same for every law, and its steps of friction would hide the noise of a quiet one.
    """
    return Task(config, motion).noise(efforts)


def run(
    baseline: Baseline, config: ControllerConfig, motion: Waypoints, plant, periods: int
) -> Outcome:
    """Run a baseline on a plant, which is a text or a factory as for `simulate`."""
    task = Task(config, motion)
    errors, efforts = task.follow(baseline, plant, periods)
    return Outcome(np.sqrt(np.mean(errors.reshape(periods, -1) ** 2, axis=1)), task.noise(efforts))


def tuned(
    kind: str,
    config: ControllerConfig,
    motion: Waypoints,
    encoder_counts: float,
    peak: float = 2.0,
    plant=RIGID,
    periods: int = 15,
) -> Baseline:
    """Return the best baseline of one of the `KINDS`, for an identified parameter file.

    The sensitivity peak may be `peak`, and always 2. The linear model gives a few candidates, and
    trials on `plant` choose among them. Give the plant on which the baseline will be graded.
    Learning is tuned for the last quarter of `periods`, which by default is periods 12 to 15.
    """
    if kind not in KINDS:
        raise ParameterError(f"The baseline is {kind!r}, but must be one of {', '.join(KINDS)}.")
    task, arm = Task(config, motion), LinearArm(config)
    rounding = task.plant(plant).turn / encoder_counts / math.sqrt(12)
    poses = np.linspace(0, len(task.masses), _POSES, endpoint=False).astype(int)
    noise_gain = NOISE_OVER_LIMIT * task.limits.effort / rounding
    choices = [Demands(task.masses[poses], max(peak, 2.0), noise_gain)]
    if config.feedback.mass_matrix and len(config.joints) > 1:
        inertia, coupling = config.gains.inertia, Coupling(task.position[poses], task.masses[poses])
        noise_gain = inertia * noise_gains(config, coupling, rounding * math.sqrt(12))
        choices.append(Demands(np.diag(inertia)[None], max(peak, 2.0), noise_gain, True))
    best = partial(_best_learning, periods) if kind == "ilc" else partial(_best_feedback, kind)
    return min((best(task, arm, each, plant) for each in choices), key=lambda found: found[0])[1]


def _best_feedback(kind: str, task: Task, arm: LinearArm, demands: Demands, plant) -> _Tried:
    """Tune for guesses at the disturbance, then for what the best trial showed of it."""
    best, least, seen = None, math.inf, None
    for seed, power in enumerate((2, 3, None, None)):
        disturbance = _guessed_disturbance(task, arm, power) if power else seen
        search = FeedbackSearch(kind, arm, demands, _as_met(task, demands, disturbance))
        baseline = Baseline(search.best(seed), None, demands.through_mass)
        errors, efforts = (each[len(task.position) :] for each in task.follow(baseline, plant, 2))
        if (error := np.mean(errors**2)) < least:
            best, least, seen = baseline, error, _measured_disturbance(task, arm, errors, efforts)
    return least, best


def _as_met(task: Task, demands: Demands, disturbance: Array) -> Array:
    """Return a spectrum of efforts as the law meets it, on the nominal inertias or on the arm."""
    if not demands.through_mass:
        return disturbance
    return np.sqrt(disturbance**2 @ np.mean(np.linalg.inv(task.to_arm) ** 2, axis=0).T)


def _guessed_disturbance(task: Task, arm: LinearArm, power: int) -> Array:
    """Return a spectrum that falls with this power of the frequency. Friction's steps have 1."""
    friction = task.config.model.coulomb_friction
    harmonic = arm.angles * len(task.position) / (2 * np.pi)
    size = friction if friction.all() else task.limits.effort
    return np.outer(np.maximum(harmonic, 1) ** -power, size)


def _measured_disturbance(task: Task, arm: LinearArm, errors: Array, efforts: Array) -> Array:
    """Return the spectrum of what the feedforward missed in one period, frequencies by joints."""
    harmonics = 2 * np.pi * np.fft.rfftfreq(len(errors))
    spectrum = arm.inverse_model(harmonics) * np.fft.rfft(errors, axis=0)
    acceleration = np.fft.irfft(spectrum, len(errors), axis=0)
    missed = efforts - task.feedforward + np.einsum("tij,tj->ti", task.masses, acceleration)
    below = np.cumsum(abs(np.fft.rfft(missed - missed.mean(axis=0), axis=0)) ** 2, axis=0)
    # Each harmonic's power is spread over the band around it.
    edges = np.r_[0, (arm.angles[1:] + arm.angles[:-1]) / 2, np.pi] - harmonics[1] / 2
    power = np.array([np.diff(np.interp(edges, harmonics, each)) for each in below.T]).T
    return np.sqrt(power.clip(0) / arm.shares[:, None])


def _best_learning(periods: int, task: Task, arm: LinearArm, demands: Demands, plant) -> _Tried:
    """Try one choice after another, and keep each that lowers the steady error."""
    quieter = replace(demands, noise_gain=_FEEDBACK_NOISE * demands.noise_gain)
    steps = _as_met(task, demands, _guessed_disturbance(task, arm, power=1))
    laws = {kind: FeedbackSearch(kind, arm, quieter, steps).best() for kind in ("dob", "pd")}

    @cache
    def trial(feedback: str, gain: float, order: int, share: float) -> _Tried:
        widest = widest_learning(arm, demands, laws[feedback], gain, order)
        learning = replace(widest, cutoff=share * widest.cutoff)
        baseline = Baseline(laws[feedback], learning, demands.through_mass)
        return task.steady_rms(baseline, plant, periods, last=round(periods / 4) or 1), baseline

    chosen = {"feedback": "dob", "gain": 0.7, "order": 2, "share": 1.0}
    for name, values in _LEARNING_STEPS:
        for value in values:
            if trial(**chosen | {name: value})[0] > trial(**chosen)[0]:
                break
            chosen[name] = value
    return trial(**chosen)
