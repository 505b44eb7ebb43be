"""The law that holds the arm in a fault, for the controller and the guard alike."""

import numpy as np

from qdob_ros.arm_model import ArmModel
from qdob_ros.arrays import Array, Mask
from qdob_ros.control.history import History
from qdob_ros.control.ladder import Ladder, Rung
from qdob_ros.control.latch import AT_REST, Latch
from qdob_ros.control.limiter import EffortLimiter
from qdob_ros.control.load import Load
from qdob_ros.control.pd import PseudoDerivative
from qdob_ros.control.state_gate import StateGate
from qdob_ros.control.unexplained import UnexplainedTorque
from qdob_ros.control.watch.finding import Finding
from qdob_ros.control.watch.response import ResponseWatch, review_samples
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.holding import BANDWIDTHS, hold_gains

_BANDWIDTHS = np.array([*BANDWIDTHS.values(), 0.0, 0.0])  # rad/s, by rung; the last two only yield

_YIELDING_TIME = 0.5  # s; a spring of 2 N/mm has pushed a damped arm most of the way out by then
# What takes a joint farther than this, or speeds it up by more, is no spring but a load.
_YIELDING_TRAVEL = 0.2  # rad
_YIELDING_SPEED = 0.6  # rad/s

_NEAR = 0.002  # rad; within it friction decides, and an estimate would only hunt
_NEAR_SHARE = 1 / 3  # of a coarse encoder's blur, which is more than one count
_NUDGE = 1e-6  # rad; small against gravity's curvature, and large against rounding
_LONGEST_GAP = 0.05  # s without states, after which the pose from before says nothing
_LONGEST_GAP_SAMPLES = 5  # the same, at a low rate


class Hold:
    """The load, damping, and a spring to the pose at which each joint has come to rest.

    It begins at the gate's newest state. Efforts are in N·m, and angles in rad.
    """

    def __init__(
        self,
        config: ControllerConfig,
        model: ArmModel | None,
        gate: StateGate,
        limiter: EffortLimiter,
        load: Load,
        history: History,
        unexplained: UnexplainedTorque,
        ladder: Ladder,
    ) -> None:
        self._config, self._gate, self._limiter = config, gate, limiter
        self._load, self._history, self._ladder = load, history, ladder
        self._unexplained = unexplained
        self.watch = ResponseWatch(config, model, gate, load, history, unexplained)
        self._zero = self._spring = self._feedback = self._hanging = np.zeros_like(gate.position)
        self.error = self._zero
        self._velocity = PseudoDerivative(config.gains.derivative_cutoff)
        self._velocity.start(gate.position - gate.velocity * gate.elapsed, gate.velocity)
        self._longest_gap = max(_LONGEST_GAP, _LONGEST_GAP_SAMPLES * config.sample_time)
        self.latch = Latch(gate.position)
        self._slow_down(~ladder.yielding)
        self.begin_to_yield()
        self._gravity = load.feedforward(gate.position)
        self._review_samples, self._samples = review_samples(config), 0
        self._rungs: list[int] = []
        self.follow_ladder()

    def command(self) -> Array:
        """Return the effort for the newest state."""
        gate, ladder = self._gate, self._ladder
        position = gate.position
        if gate.elapsed > self._longest_gap:
            self._slow_down(~ladder.yielding)
        if ladder.yielding.any():
            self._give_way()
        velocity = self._velocity.step(position, gate.elapsed)
        self.error = self.latch.step(gate.time, position, velocity) - position
        if self._unseen_speed is not self._zero:
            velocity = velocity + self._reckon()
        self._spring = self._stiffness @ self.error + self._hanging * self._sprung * self.error
        self._feedback = self._spring - self._damping @ velocity
        effort = (self._gravity + self._load.residual) * self._carried + self._feedback
        return self._limiter.apply(effort, gate.elapsed)

    def finish(self) -> list[Finding]:
        """Do what can wait until the command is out. Return what the ladder has to know."""
        gate, limiter, load = self._gate, self._limiter, self._load
        if limiter.effort is None:
            return []
        limiter.finish()
        learning = (np.abs(self.error) > self._near()) & ~self._ladder.yielding
        if limiter.saturated is not None:
            learning &= ~limiter.saturated
        load.adjust(
            learning * self._estimate_rate * self._spring * min(gate.elapsed, self._longest_gap)
        )
        self._unexplained.step(limiter.effort)
        signals = limiter.effort, self._zero, self._feedback, load.residual, self._zero
        self._history.record(
            gate.time, self.latch.target, gate.position, *signals, *self._unexplained.signals
        )
        self._gravity = load.feedforward(gate.position)
        findings = self.watch.step(self.error, self._zero, limiter.saturated)
        findings += self.watch.check_reversals(self._ladder.unproven)
        self._samples += 1
        if not self._samples % self._review_samples:
            self._hanging = self._hanging_stiffness()
            findings += self.watch.review_at_rest()
        return findings

    def begin_to_yield(self) -> None:
        """Note that the ladder has the arm give way from now on."""
        gate, momentum = self._gate, self._ladder.unseen_momentum
        self._yielded_at, self._yielded_from = gate.time, gate.position
        self._top_speed = np.abs(gate.velocity) + _YIELDING_SPEED * gate.limits.scale
        self._unseen_speed = (
            self._zero if momentum is None else momentum / self._config.gains.inertia
        )
        self._ladder.unseen_momentum = None

    def follow_ladder(self) -> None:
        """Take each joint's gains from its rung."""
        rungs = self._ladder.rungs
        if rungs.tolist() == self._rungs:
            return
        self._rungs = rungs.tolist()
        self.watch.forget_swings()
        kp, kd, cutoff, self._estimate_rate = hold_gains(self._config, _BANDWIDTHS[rungs])
        coupling = self._coupling() if Rung.STIFF not in self._rungs else np.eye(len(rungs))
        self._stiffness, self._damping = (
            coupling * np.sqrt(np.outer(gain, gain)) for gain in (kp, kd)
        )
        self._velocity.retune(cutoff)
        self._sprung, self._carried = ~self._ladder.given_up, rungs != Rung.ZERO

    def _coupling(self) -> Array:
        """Return the mass matrix, scaled to a diagonal of ones.

        Two joints that turn against each other move far less mass than either alone. Gains that
        are soft for each joint would still be stiff for that motion, unless they are coupled too.
        """
        mass = self._unexplained.mass_matrix(self._gate.position)
        return mass / np.sqrt(np.outer(np.diag(mass), np.diag(mass)))

    def _hanging_stiffness(self) -> Array:
        """Return how hard gravity pulls each joint back to where it is, in N·m/rad, if it does.

        The model's effort is that of the present pose, so that a soft arm cannot tip over. Where
        the arm hangs, it would cancel this spring, or with too high a torque constant reverse it.
        """
        nudged = self._gate.position + _NUDGE * np.eye(len(self.error))
        efforts = np.diag([self._load.feedforward(pose) for pose in nudged])
        return np.maximum((efforts - self._gravity) / _NUDGE, 0)

    def _near(self) -> Array:
        return np.maximum(_NEAR_SHARE * self._gate.encoders.blur, _NEAR * self._gate.limits.scale)

    def _slow_down(self, joints: Mask) -> None:
        self.latch.release(joints, self._gate.time, self._gate.position, self._gate.velocity)

    def _reckon(self) -> Array:
        """Return the speed of the joints that are still not seen to move, and let it be damped."""
        config, speed = self._config, self._unseen_speed * (self._gate.velocity == 0)
        left = speed - self._damping @ speed / config.gains.inertia * config.sample_time
        left = left * (left * speed > 0)
        self._unseen_speed = left if np.abs(left).max() > AT_REST else self._zero
        return speed

    def _give_way(self) -> None:
        """Take the spring off the joints that yield, until they have done so for long enough."""
        gate, yielding = self._gate, self._ladder.yielding
        far = np.abs(gate.position - self._yielded_from) > _YIELDING_TRAVEL * gate.limits.scale
        fast = np.abs(self._velocity.rate) > self._top_speed
        self.latch.release(yielding, gate.time, gate.position, self._zero)
        self._ladder.hold_again(far | fast | (gate.time > self._yielded_at + _YIELDING_TIME))
