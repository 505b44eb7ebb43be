"""The law that holds the arm in a fault, for the controller and the guard alike.

A fault suggests that the model is wrong, so no observer runs. Each joint gets its load, without
friction. The hold keeps correcting that by up to half of the effort limit, since a gripper may let
go.

The PD law on top of it at first only damps. It then holds the position at which the joint has come
to rest, or which it has reached after 0.3 s. After a pause of the joint states of over 50 ms, it
holds the joint wherever that then is.
"""

from dataclasses import dataclass

import numpy as np

from qdob_ros.arrays import Array, Mask, within
from qdob_ros.control.hold_levels import HoldLevel, HoldLevels
from qdob_ros.control.latch import AT_REST, Latch
from qdob_ros.control.limiter import EffortLimiter
from qdob_ros.control.load import Load
from qdob_ros.control.telemetry import Telemetry
from qdob_ros.control.watch.alarm import Alarm
from qdob_ros.control.watch.response import ResponseWatch, review_samples
from qdob_ros.observer.pseudo_derivative import PseudoDerivative
from qdob_ros.stability.holding import BANDWIDTHS, hold_gains

_BANDWIDTHS = np.array([*BANDWIDTHS.values(), 0.0, 0.0])  # rad/s, by level; the last two only yield

_YIELDING_TIME = 0.5  # s; a spring of 2 N/mm has pushed a damped arm most of the way out by then
# What takes a joint farther than this, or speeds it up by more, is no spring but a load.
_YIELDING_TRAVEL = 0.2  # rad
_YIELDING_SPEED = 0.6  # rad/s

_FARTHEST_ADJUSTMENT = 0.5  # of the effort limit; the rest is left for the spring and damping
_NEAR = 0.002  # rad; within it friction decides, and an estimate would only hunt
_NEAR_SHARE = 1 / 3  # of a coarse encoder's blur, which is more than one count
_NUDGE = 1e-6  # rad; small against gravity's curvature, and large against rounding
_LONGEST_GAP = 0.05  # s without states, after which the pose from before says nothing
_LONGEST_GAP_SAMPLES = 5  # the same, at a low rate


@dataclass
class _Yielding:
    """How the arm began to give way. Units are s, rad and rad/s."""

    time: float
    position: Array
    top_speed: Array

    unseen_speed: Array | None
    """That of the joints whose encoders stand still, as long as there is any."""


class Hold:
    """effort = gravity + load + damping + a spring to where each joint has come to rest.

    It begins at the gate's newest state. Efforts are in N·m, and angles in rad.
    """

    def __init__(
        self, telemetry: Telemetry, load: Load, levels: HoldLevels, earlier: "Hold | None" = None
    ) -> None:
        """It goes on from an `earlier` one, which has had other parameters."""
        self._config = config = telemetry.setup.config
        self._gate = gate = telemetry.gate
        self._telemetry, self._load, self._levels = telemetry, load, levels
        self.watch: ResponseWatch = ResponseWatch(
            telemetry, True, earlier.watch if earlier else None
        )
        self._longest_gap = max(_LONGEST_GAP, _LONGEST_GAP_SAMPLES * config.sample_time)
        self._review_samples = review_samples(config)
        self._zero = self._feedback = self._hanging = np.zeros_like(gate.position)
        self._gravity = telemetry.feedforward.at_rest(gate.position)
        self.error: Array = earlier.error if earlier else self._zero
        self.latch: Latch = earlier.latch if earlier else Latch(gate.position)
        self._adjusted: Array = earlier._adjusted if earlier else self._zero
        """What the integral has added to the load."""
        self._levels_taken: list[int] = []
        if earlier:
            self._velocity: PseudoDerivative = earlier._velocity
            self._yielding: _Yielding = earlier._yielding
            self._levels_taken, self._hanging = earlier._levels_taken, earlier._hanging
        else:
            before = gate.position - gate.velocity * gate.elapsed
            self._velocity = PseudoDerivative(self._zero, before, gate.velocity)
            self._slow_down(~levels.yielding)
            self.begin_to_yield()
        self._take_gains()

    def effort(self) -> Array:
        """Return the effort for the gate's newest state."""
        gate, levels = self._gate, self._levels
        if gate.elapsed > self._longest_gap:
            self._slow_down(~levels.yielding)
        if levels.yielding.any():
            self._give_way()
        velocity = self._velocity.step(gate.position, gate.elapsed)
        self.error = self.latch.step(gate.time, gate.position, velocity) - gate.position
        if (unseen := self._yielding.unseen_speed) is not None:
            velocity = velocity + self._reckon(unseen)
        return self._sum(velocity)

    def standing_effort(self) -> Array:
        """Return the next effort, if the error stays as it is."""
        return self._sum(self._velocity.rate)

    def finish(self, effort: Array, limiter: EffortLimiter) -> list[Alarm]:
        """Do what can wait until `effort` has been sent. Return what the levels have to know."""
        gate, load, telemetry = self._gate, self._load, self._telemetry
        far = (np.abs(self.error) > self._near()) & ~self._levels.yielding
        step = far * self._estimate_rate * self.error * min(gate.elapsed, self._longest_gap)
        change = self._spring(step) * ~self._levels.yielding
        if limiter.saturated is not None:
            change *= ~limiter.saturated
        reach, before = _FARTHEST_ADJUSTMENT * self._config.limits.effort, self._adjusted
        self._adjusted = within(before + change, reach)
        load.set_beyond(load.beyond + self._adjusted - before, gate.position)
        telemetry.record(self.latch.target, effort, self._feedback, load.beyond)
        self._gravity = telemetry.feedforward.at_rest(gate.position)
        alarms = self.watch.step(self.error, self._zero, limiter.saturated)
        alarms += self.watch.check_reversals(self._levels.unproven)
        if not telemetry.history.count % self._review_samples:
            self._hanging = self._hanging_stiffness()
            if self._config.feedback.mass_matrix:
                self._take_gains()
            alarms += self.watch.review_at_rest()
        return alarms

    def answer(self, alarms: list[Alarm]) -> None:
        """Take the loads that `alarms` know, and each joint's gains from its new level."""
        before = self._load.beyond
        load = self._telemetry.known_load(alarms, before)
        self._load.set_beyond(load, self._gate.position)
        self._adjusted = np.where(load == before, self._adjusted, 0.0)
        if self._levels.each.tolist() != self._levels_taken:
            self.watch.forget_swings()
            self._take_gains()

    def begin_to_yield(self) -> None:
        """Note that the arm gives way from now on."""
        gate, momentum = self._gate, self._levels.unseen_momentum
        top_speed = np.abs(gate.velocity) + _YIELDING_SPEED * gate.limits.scale
        unseen = None if momentum is None else momentum / self._config.gains.inertia
        self._yielding = _Yielding(gate.time, gate.position, top_speed, unseen)
        self._levels.unseen_momentum = None

    def _sum(self, velocity: Array) -> Array:
        self._feedback = self._spring(self.error) - self._damping @ velocity
        return (self._gravity + self._load.beyond) * self._carried + self._feedback

    def _spring(self, error: Array) -> Array:
        return np.asarray(self._stiffness @ error + self._hanging * self._sprung * error)

    def _take_gains(self) -> None:
        levels = self._levels.each
        self._levels_taken = levels.tolist()
        self._sprung, self._carried = ~self._levels.given_up, levels != HoldLevel.ZERO
        kp, kd, cutoff, self._estimate_rate = hold_gains(self._config, _BANDWIDTHS[levels])
        self._stiffness, self._damping = self._coupled(np.array([kp, kd]))
        self._velocity = PseudoDerivative(cutoff, self._velocity.value, self._velocity.rate)

    def _coupled(self, gains: Array) -> Array:
        """Return a matrix for each row of `gains`.

        Two joints that turn against each other move far less mass than either alone. Gains that
        are soft for each joint would still be stiff for that motion, unless they are coupled too.
        """
        mass = self._telemetry.unexplained.mass_matrix(self._gate.position)
        if self._config.feedback.mass_matrix:
            # A joint that is given up swings freely, so the others do not move its share.
            for joint in self._levels.given_up.nonzero()[0].tolist():
                mass = mass - np.outer(mass[:, joint], mass[joint] / mass[joint, joint])
            return mass * (gains / self._config.gains.inertia)[:, None]
        if HoldLevel.STIFF in self._levels.each:
            mass = np.diag(np.diag(mass))
        roots = np.sqrt(gains / np.diag(mass))
        return np.asarray(mass * roots[:, :, None] * roots[:, None])

    def _hanging_stiffness(self) -> Array:
        """Return how hard gravity pulls each joint back to where it is, in N·m/rad, if it does.

        The model's effort is that of the present pose, so that a soft arm cannot tip over. Where
        the arm hangs, it would cancel this spring, or with too high a torque constant reverse it.
        """
        nudged = self._gate.position + _NUDGE * np.eye(len(self.error))
        efforts = np.diag([self._telemetry.feedforward.at_rest(pose) for pose in nudged])
        return np.maximum((efforts - self._gravity) / _NUDGE, 0)

    def _near(self) -> Array:
        return np.maximum(_NEAR_SHARE * self._gate.encoders.blur, _NEAR * self._gate.limits.scale)

    def _slow_down(self, joints: Mask) -> None:
        self.latch.release(joints, self._gate.time, self._gate.position, self._gate.velocity)

    def _reckon(self, unseen: Array) -> Array:
        """Return the speed of the joints that are still not seen to move, and let it be damped."""
        config, speed = self._config, unseen * (self._gate.velocity == 0)
        left = speed - self._damping @ speed / config.gains.inertia * config.sample_time
        left = left * (left * speed > 0)
        self._yielding.unseen_speed = left if np.abs(left).max() > AT_REST else None
        return np.asarray(speed)

    def _give_way(self) -> None:
        """Take the spring off the joints that yield, until they have done so for long enough."""
        gate, began = self._gate, self._yielding
        far = np.abs(gate.position - began.position) > _YIELDING_TRAVEL * gate.limits.scale
        fast = np.abs(self._velocity.rate) > began.top_speed
        self.latch.release(self._levels.yielding, gate.time, gate.position, self._zero)
        self._levels.hold_again(far | fast | (gate.time > began.time + _YIELDING_TIME))
