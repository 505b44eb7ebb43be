"""The checks on how the joints answer their efforts, whichever law sends those."""

from collections.abc import Sequence

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array, Mask
from qdob_ros.control.history import History, Signal
from qdob_ros.control.load import Load
from qdob_ros.control.state_gate import StateGate
from qdob_ros.control.watch.blocking import BlockingWatch, Sample, Stillness
from qdob_ros.control.watch.finding import Finding, Symptom
from qdob_ros.control.watch.reversal import ReversalWatch
from qdob_ros.control.watch.ringing import Ringing, RingingWatch, erupting, lasting
from qdob_ros.control.watch.sticking import Sticking
from qdob_ros.parameters.config import ControllerConfig

_REVIEW_INTERVAL = 0.02  # s between the slower checks; a joint at 3 rad/s moves 0.06 rad in it

_SUSPECT_ERROR = 0.01  # rad; while no error is larger, no joint runs away
_SUSPECT_SPEED = 0.5  # rad/s away from the reference; friction and ripple make less
_THROWN = 5.0  # rad/s away from it; a payload that is dropped into the gripper makes less
# A throw is taken for an oscillation if the joint has just been on the other side of its reference.
# Otherwise it is a push or a change of load, for which a softer hold would be worse.
_SWING_BACK = 0.15  # s
_OTHER_SIDE = 0.05  # of the present error
_RUNAWAY_SAMPLES = 3  # over which those speeds are taken

# An arm at rest is not quiet if an effort keeps swinging by the lesser of these.
_QUIET_SHARE = 0.02  # of the effort limit
_QUIET_ACCELERATION = 30.0  # rad/s²

# A wrist's effort limit would throw it within one wave. So a swing that grows quickly counts from
# `oscillation_threshold` times the lesser of these.
_ERUPTION_ACCELERATION = 1000.0  # rad/s²
_ERUPTION_LIMITS = 3.0  # effort limits

_LONGEST_SWING = 0.5  # s for a half-wave; anything slower is the motion itself
_LONGEST_SWAY = 3.0  # s, at rest, where a soft or a saturated hold can swing this slowly
_SWAY_SHARE = 0.15  # of the effort limit; an estimate that hunts in friction makes less
_GROWTH = 1.2  # over two waves, from which an oscillation diverges and does not merely last

_ADVICE = "Lower them, or raise loop_delay to the real latency and run `qdob check`."


def review_samples(config: ControllerConfig) -> int:
    """Return the number of samples from one review to the next."""
    return max(round(_REVIEW_INTERVAL / config.sample_time), 2)


class ResponseWatch:
    """Call it after each sample has been recorded in `history`. Efforts are in N·m."""

    def __init__(
        self,
        config: ControllerConfig,
        model: ArmModel | None,
        gate: StateGate,
        load: Load,
        history: History,
        stillnesses: Sequence[Stillness],
    ) -> None:
        self._config, self._gate, self._history = config, gate, history
        inertia, rated = config.gains.inertia, config.limits.effort
        if model:
            inertia = np.fmax(inertia, np.diag(model.mass_matrix(gate.position)))
            rated = np.where(np.isfinite(model.effort_limit), model.effort_limit, rated)
        self._limit = limit = np.minimum(config.limits.effort, rated)
        self._quiet = np.minimum(_QUIET_SHARE * limit, _QUIET_ACCELERATION * inertia)
        self._eruption = np.minimum(_ERUPTION_LIMITS * limit, _ERUPTION_ACCELERATION * inertia)
        self._suspect_error = _SUSPECT_ERROR * gate.limits.scale
        self.sticking = Sticking(config, inertia, rated, load.friction)
        self._blocking = [
            BlockingWatch(config, inertia, gate, self.sticking, stillness)
            for stillness in stillnesses
        ]
        self._reversal = ReversalWatch(config, model, inertia, limit, gate, load, history)
        self._upset_at = [-np.inf] * len(limit)
        self.forget_swings()

    def forget_swings(self) -> None:
        """Judge oscillations anew, as after a change of gains."""
        joints = len(self._limit)
        self._lasting = RingingWatch(joints, [lasting], _LONGEST_SWING)
        self._erupting = RingingWatch(joints, [erupting], _LONGEST_SWING)
        self._swaying = RingingWatch(joints, [lasting, erupting], _LONGEST_SWAY)

    def take_model(self, model: ArmModel | None) -> None:
        """Take a model with another payload."""
        self._reversal.model = model

    def retune(self, config: ControllerConfig) -> None:
        """Take new parameters."""
        for watch in self._blocking:
            watch.retune(config)

    def step(self, error: Array, push: Array, saturated: Mask | None) -> list[Finding]:
        """Return the joints that are blocked or run away, for an error in rad.

        `push` is the effort beyond the rigid model's, with any friction that is fed forward.
        """
        gate, errors = self._gate, error.tolist()
        at_limit = None if saturated is None else saturated.tolist()
        position, effort = gate.position.tolist(), push.tolist()
        upset = np.abs(error) > self._suspect_error
        if suspect := True in upset.tolist():
            self._upset_at = np.where(upset, gate.time, self._upset_at).tolist()
        sample = Sample(gate.time, gate.elapsed, position, errors, effort, at_limit, self._upset_at)
        findings = [each for watch in self._blocking for each in watch.step(sample)]
        if suspect and (runaway := self._runaway()):
            findings.insert(0, runaway)
        return findings

    def check_reversals(self, torques: dict[int, float]) -> list[Finding]:
        """Return the joints that were taken to be reversed with these `torques`, but are not.

        Each joint is taken out of `torques` once it has been checked.
        """
        findings = []
        for joint, torque in list(torques.items()):
            if (pushed := self._reversal.still_pushed(joint, torque)) is not None:
                del torques[joint]
            if pushed:
                text = (
                    f"But {self._config.joints[joint]} goes on accelerating without torque, so "
                    "something pushes it, and its sign is right. It is held again."
                )
                findings.append(Finding(text, Symptom.PUSHED, joint))
        return findings

    def review_in_motion(self, share: float) -> list[Finding]:
        """Return the joints that oscillate by `share` of their effort limit, the worst first."""
        return self._review(
            {self._lasting: share * self._limit, self._erupting: share * self._eruption}, _ADVICE
        )

    def review_at_rest(self, advice: str = _ADVICE) -> list[Finding]:
        """Return the joints of an arm that should be quiet, but are not, the worst first."""
        quiet = dict.fromkeys((self._lasting, self._erupting), self._quiet)
        return self._review(quiet | {self._swaying: _SWAY_SHARE * self._limit}, advice)

    def _runaway(self) -> Finding | None:
        times, signals = self._history.newest(_RUNAWAY_SAMPLES)
        offsets = signals[:, Signal.POSITION] - signals[:, Signal.REFERENCE]
        away = np.sign(offsets[-1])
        limits = self._gate.limits
        speeds = away * (offsets[-1] - offsets[0]) / limits.scale / max(times[-1] - times[0], 1e-9)
        if speeds.max() < _SUSPECT_SPEED:
            return None
        if reversal := self._reversal.review(away * (speeds >= _SUSPECT_SPEED)):
            return reversal
        joint = int(speeds.argmax())
        # The reference can be what has moved: a hold's does when it latches.
        travel = abs(signals[-1, Signal.POSITION, joint] - signals[0, Signal.POSITION, joint])
        scale = limits.scale[joint]
        if speeds[joint] < _THROWN or travel < scale * _THROWN / 2 * (times[-1] - times[0]):
            return None
        past = self._history.newest(round(_SWING_BACK / self._config.sample_time) + 2)[1]
        sides = away[joint] * (past[:, Signal.POSITION, joint] - past[:, Signal.REFERENCE, joint])
        swings = sides.min() < -_OTHER_SIDE * sides[-1]
        return Finding(
            f"{self._config.joints[joint]} is thrown off its reference at "
            f"{scale * speeds[joint]:.2g} {limits.units(joint).velocity}. Look for a collision, "
            "or for an oscillation from too much delay or torque.",
            Symptom.THROWN if swings else Symptom.OTHER,
            joint,
        )

    def _review(self, thresholds: dict[RingingWatch, Array], advice: str) -> list[Finding]:
        times, signals = self._history.newest(review_samples(self._config))
        feedback = signals[:, Signal.FEEDBACK]
        found = {
            ringing.joint: ringing
            for watch, threshold in thresholds.items()
            for ringing in watch.review(times, feedback, threshold)
        }
        findings = sorted(filter(None, (self._judge(each, advice) for each in found.values())))
        return [finding for _, finding in reversed(findings)]

    def _judge(self, ringing: Ringing, advice: str) -> tuple[tuple[float, int], Finding] | None:
        """Return the finding with its power, unless it is only the steps of a coarse encoder."""
        joint, frequency, growth = ringing
        half = max(round(0.5 / frequency / self._config.sample_time), 1)
        waves = self._history.newest(3 * half + 1)[1]
        half = min(half, (len(waves) - 1) // 2)
        errors = waves[:, Signal.REFERENCE] - waves[:, Signal.POSITION]
        # From peak to peak at this frequency, so twice the blur. A slower swing cancels out.
        middle = (errors[2 * half :] + errors[: -2 * half]) / 2
        swing = np.abs(errors[half:-half] - middle).max(axis=0)
        if swing[joint] <= 2 * self._gate.encoders.blur(joint):
            return None
        power = swing * np.ptp(waves[:, Signal.FEEDBACK], axis=0)
        saturates = np.ptp(waves[:, Signal.FEEDBACK, joint]) > self._limit[joint]
        diverges = (growth > _GROWTH or saturates) and joint == power.argmax()
        text = (
            f"{self._config.joints[joint]} is in a growing oscillation at {frequency:.3g} Hz. Its "
            f"gains are too high for its delay, its torque constant or a resonance. {advice}"
        )
        symptom = Symptom.DIVERGING if diverges else Symptom.RINGING
        return (power[joint], joint), Finding(text, symptom, joint)
