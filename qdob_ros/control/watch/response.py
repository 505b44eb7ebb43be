"""The checks on how the joints answer their efforts, whichever law sends those."""

import math

import numpy as np

from qdob_ros.arrays import Array, Mask
from qdob_ros.control.history import Signal
from qdob_ros.control.telemetry import Telemetry
from qdob_ros.control.watch.alarm import Alarm
from qdob_ros.control.watch.contact import ContactWatch
from qdob_ros.control.watch.overreaction import OverreactionWatch
from qdob_ros.control.watch.reversal import ReversalWatch
from qdob_ros.control.watch.ringing import Ringing, RingingWatch, erupting, lasting
from qdob_ros.control.watch.sticking import Sticking
from qdob_ros.faults import FaultCode
from qdob_ros.parameters.config import ControllerConfig

_REVIEW_INTERVAL = 0.02  # s between the slower checks; a joint at 3 rad/s moves 0.06 rad in it

_SUSPECT_SPEED = 0.5  # rad/s away from the reference; friction and ripple make less
_RUNAWAY_SAMPLES = 3  # over which that speed is taken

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
_DRIVEN = 0.25  # of the reference's own swing; a smaller error is the answer to that motion

_ADVICE = "Lower them, or raise loop_delay to the real latency and run `qdob check`."


def review_samples(config: ControllerConfig) -> int:
    """Return the number of samples from one review to the next."""
    return max(round(_REVIEW_INTERVAL / config.sample_time), 2)


class ResponseWatch:
    """Call it after each sample has been recorded in the telemetry. Efforts are in N·m."""

    def __init__(
        self, telemetry: Telemetry, holding: bool, earlier: "ResponseWatch | None" = None
    ) -> None:
        """It goes on from an `earlier` one, which has had other parameters.

        `holding` is False for the control law, whose effort also changes by what it learns.
        """
        config, model, gate = telemetry.setup.config, telemetry.setup.model, telemetry.gate
        self._config, self._gate, self._history = config, gate, telemetry.history
        inertia, rated = config.gains.inertia, config.limits.effort
        if model:
            inertia = np.fmax(inertia, np.diag(model.mass_matrix(gate.position)))
            rated = np.where(np.isfinite(model.effort_limit), model.effort_limit, rated)
        self._limit = limit = np.minimum(config.limits.effort, rated)
        self._quiet = np.minimum(_QUIET_SHARE * limit, _QUIET_ACCELERATION * inertia)
        eruption = np.minimum(_ERUPTION_LIMITS * limit, _ERUPTION_ACCELERATION * inertia)
        self._in_motion = config.oscillation_threshold * np.array([limit, eruption])
        self._least_suspect = float(_SUSPECT_SPEED * gate.limits.scale.min())
        self.sticking = Sticking(config, inertia, rated, telemetry.friction)
        self.contact: ContactWatch = ContactWatch(
            telemetry, self.sticking, holding, earlier.contact if earlier else None
        )
        self._reversal: ReversalWatch = ReversalWatch(
            telemetry, inertia, limit, earlier._reversal if earlier else None
        )
        self._overreaction = OverreactionWatch(telemetry)
        self._too_fast: Array = earlier._too_fast if earlier else np.zeros(len(limit))
        self._ringing: RingingWatch
        self._swaying: RingingWatch
        self.forget_swings()
        if earlier:
            self._ringing, self._swaying = earlier._ringing, earlier._swaying

    def forget_swings(self) -> None:
        """Judge oscillations anew, as after a change of gains."""
        joints = len(self._limit)
        self._ringing = RingingWatch(joints, [[lasting], [erupting]], _LONGEST_SWING)
        self._swaying = RingingWatch(joints, [[lasting, erupting]], _LONGEST_SWAY)

    def step(self, error: Array, velocity: Array, saturated: Mask | None) -> list[Alarm]:
        """Take the error in rad, and the reference's `velocity` in rad/s. Return what is wrong."""
        alarms, speeds = self.contact.step(error, saturated), self._gate.velocity.tolist()
        if math.dist(speeds, velocity.tolist()) > self._least_suspect:
            straying = np.abs(self._gate.velocity - velocity) / self._gate.limits.scale
            return self._runaway(velocity) + alarms if straying.max() > _SUSPECT_SPEED else alarms
        return alarms

    def check_reversals(self, torques: dict[int, float]) -> list[Alarm]:
        """Return the joints that were taken to be reversed with these `torques`, but are not.

        Each joint is taken out of `torques` once it has been checked.
        """
        alarms = []
        for joint, torque in list(torques.items()):
            if (pushed := self._reversal.still_pushed(joint, torque)) is not None:
                del torques[joint]
            if pushed:
                text = (
                    f"But {self._config.joints[joint]} goes on accelerating without torque, so "
                    "something pushes it, and its sign is right. It is held again."
                )
                alarms.append(Alarm(text, FaultCode.PUSHED, joint))
        return alarms

    def review_in_motion(self, times: Array, signals: Array) -> list[Alarm]:
        """Take the newest samples. Return the joints past `oscillation_threshold`, worst first."""
        if not self._config.oscillation_threshold:
            return []
        found = self._ringing.review(times, signals[:, Signal.FEEDBACK], self._in_motion)
        return self._alarms(found, _ADVICE)

    def review_at_rest(self, advice: str = _ADVICE) -> list[Alarm]:
        """Return the joints of an arm that should be quiet, but are not, the worst first."""
        times, signals = self._history.newest(review_samples(self._config))
        feedback = signals[:, Signal.FEEDBACK]
        found = self._ringing.review(times, feedback, np.array([self._quiet] * 2))
        found += self._swaying.review(times, feedback, _SWAY_SHARE * self._limit[None])
        return self._alarms(found, advice) or self._swinging_too_fast(advice)

    def _swinging_too_fast(self, advice: str) -> list[Alarm]:
        """Return a joint that has passed its velocity limit one way, and now does so the other."""
        velocity = self._gate.velocity
        ways = np.sign(velocity) * (np.abs(velocity) > self._gate.limits.velocity)
        before, self._too_fast = self._too_fast, np.where(ways != 0, ways, self._too_fast)
        return [
            Alarm(
                f"{self._config.joints[joint]} swings past its velocity limit both ways. Its gains "
                f"are too high for its delay or its torque constant. {advice}",
                FaultCode.RINGING,
                joint,
            )
            for joint in (ways * before < 0).nonzero()[0].tolist()
        ]

    def _runaway(self, velocity: Array) -> list[Alarm]:
        times, signals = self._history.newest(_RUNAWAY_SAMPLES)
        if len(times) < _RUNAWAY_SAMPLES:
            return []
        travel = signals[-1, Signal.POSITION] - signals[0, Signal.POSITION]
        straying, limits = travel / (times[-1] - times[0]) - velocity, self._gate.limits
        away, speeds = np.sign(straying), np.abs(straying) / limits.scale
        if speeds.max() < _SUSPECT_SPEED:
            return []
        suspects = speeds >= _SUSPECT_SPEED
        if reversal := self._reversal.review(away * suspects):
            return [reversal]
        return self._overreaction.review(suspects, self.sticking.breakaway())

    def _alarms(self, found: list[Ringing], advice: str) -> list[Alarm]:
        judged = (self._judge(each, advice) for each in {x.joint: x for x in found}.values())
        return [alarm for _, alarm in sorted(filter(None, judged), reverse=True)]

    def _judge(self, ringing: Ringing, advice: str) -> tuple[tuple[float, int], Alarm] | None:
        """Return the alarm with its power, unless a coarse encoder or the motion explains it."""
        joint, frequency, growth = ringing
        half = max(round(0.5 / frequency / self._config.sample_time), 1)
        waves = self._history.newest(3 * half + 1)[1]
        half = min(half, (len(waves) - 1) // 2)
        reference = waves[:, Signal.REFERENCE]
        swing, asked = _swing(reference - waves[:, Signal.POSITION], half), _swing(reference, half)
        if swing[joint] <= max(2 * self._gate.encoders.blur[joint], _DRIVEN * asked[joint]):
            return None
        power = swing * np.ptp(waves[:, Signal.FEEDBACK], axis=0)
        saturates = np.ptp(waves[:, Signal.FEEDBACK, joint]) > self._limit[joint]
        diverges = (growth > _GROWTH or saturates) and joint == power.argmax()
        text = (
            f"{self._config.joints[joint]} is in a growing oscillation at {frequency:.3g} Hz. Its "
            f"gains are too high for its delay, its torque constant or a resonance. {advice}"
        )
        code = FaultCode.DIVERGING if diverges else FaultCode.RINGING
        return (power[joint], joint), Alarm(text, code, joint, frequency=frequency)


def _swing(angles: Array, half: int) -> Array:
    """Return the swing from peak to peak in waves of twice `half` samples. Slower ones cancel."""
    middle = (angles[2 * half :] + angles[: -2 * half]) / 2
    swing: Array = np.abs(angles[half:-half] - middle).max(axis=0)
    return swing
