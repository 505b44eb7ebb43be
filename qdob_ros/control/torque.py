"""All that only a torque-controlled arm needs: the load, the law, the hold, and their handovers."""

import math

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arrays import Array
from qdob_ros.control.history import PostMortem
from qdob_ros.control.hold import Hold
from qdob_ros.control.hold_levels import HoldLevel, HoldLevels
from qdob_ros.control.limiter import EffortLimiter
from qdob_ros.control.load import GENTLE, URGENT, Load
from qdob_ros.control.telemetry import Telemetry
from qdob_ros.control.tracking import Lasting, Tracking
from qdob_ros.control.watch.alarm import Alarm
from qdob_ros.faults import Cause, FaultCode
from qdob_ros.sensing.state_gate import StateGate
from qdob_ros.trajectory.plan import Setup
from qdob_ros.trajectory.state import State

_STIRRED_UP = 0.2  # rad/s off the reference's speed; one late command can make that several times

_COMMANDS_STOPPED = Cause(FaultCode.COMMANDS_STOPPED)
_NO_NUMBER = Alarm(
    "The control law gave an effort that is not finite. Check the gains and URDF.",
    FaultCode.NOT_FINITE,
)


class TorqueControl:
    """Decides whether `Tracking` or a `Hold` gives the effort, and from which load.

    Efforts are in N·m. The guard runs this too, but only ever holds.
    """

    def __init__(self, setup: Setup, gate: StateGate, lasting: Lasting) -> None:
        self._gate, self._lasting = gate, lasting
        self.telemetry = Telemetry(setup, gate)
        self.load = Load(setup, self.telemetry.feedforward)
        self.limiter = EffortLimiter(setup.limits, setup.config.sample_time)
        self.levels = HoldLevels(setup.config.joints)
        self.mode = State.INACTIVE
        """INACTIVE, FAULT, or HOLDING for all states that take trajectories."""
        self.tracking: Tracking | None = None
        """None in a fault, while inactive or standing by, and from a restart to the next state."""
        self.hold: Hold | None = None
        self.fault: str | None = None
        """The text of the latched fault."""
        self.cause: Cause | None = None
        self.post_mortem: PostMortem | None = None
        self.standing_by = False
        """Whether our commands do not reach the arm. Until they do, they are only the load."""
        self._activated = self._last_effort_is_harmful = False
        self._first_fade: float | None = None
        """How fast the last effort gives way to the next, if that does not follow from it."""

    @property
    def running(self) -> bool:
        """Whether the law or the hold answers the states."""
        return bool(self.tracking or self.hold)

    def begin(self) -> None:
        """Have the law or the hold take the arm at the gate's newest state."""
        position = self._gate.position
        # A law begins anew only after a first state that was stale, and so was its load.
        self._activated |= self.tracking is not None
        self._restart(self.mode)
        self._first_fade = GENTLE if self.limiter.effort is None else URGENT
        self._settle_load()
        self.load.set(self.load.at(position), position)
        self.telemetry.begin(self.load.beyond)
        if self.mode is State.FAULT:
            self.hold = Hold(self.telemetry, self.load, self.levels)
        else:
            self._lasting.generator.begin(position, self._gate.time)
            self.tracking = Tracking(self.telemetry, self.load, self._lasting)

    def command(self) -> Array:
        """Return the effort for the gate's newest state, while `running`."""
        load, limiter = self.load, self.limiter
        running = self.tracking.law if self.tracking else self.hold
        assert running
        wanted = running.effort()
        if self._gate.clock_jump and self.tracking:
            self._first_fade = self._first_fade or GENTLE
        if self._first_fade:
            # Go on from the last effort without a step, unless that is what has upset the arm.
            load.fading = None
            if limiter.effort is not None and not self._last_effort_is_harmful:
                load.transfer(limiter.effort, wanted, self._first_fade)
            self._first_fade, self._last_effort_is_harmful = None, False
        wanted = wanted if load.fading is None else wanted + load.fading
        return limiter.apply(wanted, self._gate.elapsed)

    def command_without_state(self, time: float) -> Array | None:
        """Return the effort for a state of `time` in s that is not believed."""
        if self.tracking:
            wanted, fading = self.tracking.law.effort_without_state(time), self.load.fading
            wanted = wanted if fading is None else wanted + fading
            effort = self.limiter.apply(wanted, math.inf)
            self.telemetry.unexplained.note_command(time, effort)
            return effort
        if self.standing_by and self.mode is not State.INACTIVE:
            return self.offer()
        return self.limiter.effort if self.mode is State.FAULT else None

    def finish(self) -> None:
        """Do all of the sample that can wait until its command has been sent."""
        running, limiter, gate = self.tracking or self.hold, self.limiter, self._gate
        if not running or limiter.effort is None:
            return
        if limiter.got_no_number and self.tracking:
            self.answer([_NO_NUMBER])
            return
        self.load.fade(gate.elapsed)
        alarms = running.finish(limiter.effort, limiter)
        if not alarms and self.tracking and (text := gate.rate.problem() or self._stirred_up()):
            alarms = [Alarm(text, FaultCode.LATE)]
        if alarms:
            self.answer(alarms)

    def take(self, setup: Setup) -> None:
        """Build each part anew for other parameters or another payload, without a step."""
        tracking, hold, gate = self.tracking, self.hold, self._gate
        if tracking:
            tracking.keep_learned()
            self.load.set_beyond(self.load.beyond, gate.position)
        before = self._standing_effort()
        if tracking:
            tracking.model.put_aside()
        if self._lasting.model:
            self._lasting.model.take(setup)
        self.telemetry = Telemetry(setup, gate, self.telemetry)
        self.load = Load(setup, self.telemetry.feedforward, self.load, self._position)
        self.tracking = tracking and Tracking(self.telemetry, self.load, self._lasting, tracking)
        self.hold = hold and Hold(self.telemetry, self.load, self.levels, hold)
        if before is not None and (after := self._standing_effort()) is not None:
            self.load.transfer(before, after, GENTLE)

    def answer(self, alarms: list[Alarm]) -> None:
        """Hold the arm as `alarms` about its motion demand, in a fault that names them."""
        yielding = self.levels.yielding.any()
        credible = list(filter(self.levels.believes, alarms))
        news = self.levels.take(credible)
        if self.tracking:
            self.telemetry.assume_load(self.telemetry.load_before_upset(alarms))
        elif self.hold:
            self.hold.answer(credible)
            if self.levels.yielding.any() and not yielding:
                self.hold.begin_to_yield()
        if self.mode is not State.FAULT:
            first = (credible or alarms)[0]
            text = " ".join(filter(None, [self.telemetry.rate_limiting(), news or first.text]))
            self.take_over(text, first.cause(self.telemetry.setup.config.joints))
            self._last_effort_is_harmful = True
        elif news and news != self.fault:
            self.fault = f"{self.fault} {news}"

    def answer_gate(self) -> None:
        """End the motion if the gate has found the states wrong for too long."""
        gate, running = self._gate, self.tracking or self.hold
        if running and gate.lost_speed is not None:
            if alarms := running.watch.contact.stopped_dead(gate.lost_speed):
                self.answer(alarms)
        elif gate.cause:
            if self.mode.in_control:
                self.take_over(gate.cause, Cause(FaultCode.BAD_STATES))
            if self.mode is State.FAULT and gate.skipped_at is not None:
                self.answer([Alarm(gate.cause, FaultCode.LATE)])

    def activate(self) -> None:
        """Hold the pose of the next state, carried by `initial_effort`."""
        self._activated = True
        self._restart(State.HOLDING)

    def deactivate(self) -> None:
        """Send nothing more. A fault stays latched."""
        if self.tracking:
            self.tracking.keep_learned()
        self._restart(State.INACTIVE)

    def take_over(self, text: str, cause: Cause = _COMMANDS_STOPPED) -> None:
        """Enter the fault's hold from any state, as the guard does."""
        if self.mode is not State.FAULT:
            history = self.telemetry.history
            past = (each.copy() for each in history.newest(history.size))
            self.post_mortem = PostMortem(text, cause, self.telemetry.setup.config.joints, *past)
            self.cause, self.fault = cause, text
            self._restart(State.FAULT)

    def reset(self) -> None:
        """Clear a fault. An arm that was held is held by the law from the next state on."""
        if self.mode is State.FAULT:
            self._restart(State.HOLDING)
            if self.limiter.effort is not None:
                self.carry_on(self.limiter.effort)
        self.fault = self.cause = None
        self.levels = HoldLevels(self.telemetry.setup.config.joints)

    def observe_command(self, effort: ArrayLike) -> None:
        """While inactive, learn what someone else sends, so as to take over from it."""
        if self.mode is State.INACTIVE and (sent := self._assume(effort)) is not None:
            time, position, telemetry = self._gate.time, self._position, self.telemetry
            if position is not None:
                beyond = sent - telemetry.feedforward.at_rest(position)
                telemetry.friction.follow(time, position, beyond, fed_forward=False)
            self.load.observe(sent - telemetry.friction.effort, position, time)

    def stand_by(self) -> None:
        """Note that our commands do not reach the arm, until `resume`."""
        self.standing_by = True
        self.limiter.forget()
        self._restart(self.mode)

    def resume(self) -> None:
        """Note that our commands reach the arm again. The next state's pose is held."""
        self.standing_by = False

    def offer(self) -> Array:
        """While standing by, return the effort that would carry the arm where it is."""
        self._settle_load()
        return self.limiter.ramp(self._resting_effort(), math.inf)

    def carry_on(self, effort: ArrayLike) -> None:
        """While nothing runs, learn the effort that carries the arm now."""
        if not self.running and (carrying := self._assume(effort)) is not None:
            self.load.set(carrying, self._position)
            self._activated = False

    def coast(self, elapsed: float) -> Array | None:
        """In a fault without states, return the next effort of a ramp to the load."""
        if not self.mode.in_control:
            self._gate.interrupt()
        if self.mode is State.FAULT and self.standing_by and self._gate.admitted:
            return self.offer()
        if self.mode is not State.FAULT or self.limiter.effort is None:
            return None
        self._restart(State.FAULT)
        return self.limiter.ramp(self._resting_effort(), elapsed)

    @property
    def _position(self) -> Array | None:
        return self._gate.position if self._gate.admitted else None

    def _standing_effort(self) -> Array | None:
        running = self.tracking.law if self.tracking else self.hold
        return running.standing_effort() if running else None

    def _stirred_up(self) -> str | None:
        """Say so if the joint states come too seldom, and the arm has begun to swing."""
        gate = self._gate
        if not gate.rate.strain:
            return None
        straying = np.abs(gate.velocity - self._lasting.generator.reference.velocity)
        return gate.rate.strain if np.any(straying > _STIRRED_UP * gate.limits.scale) else None

    def _resting_effort(self) -> Array:
        return np.where(self.levels.each == HoldLevel.ZERO, 0.0, self.load.at(self._position))

    def _assume(self, effort: ArrayLike) -> Array | None:
        """Go on from someone else's effort, unless ros2_control would have dropped it."""
        sent = np.array(effort, dtype=float)
        usable = sent.shape == self.load.beyond.shape and math.isfinite(sum(sent.tolist()))
        return self.limiter.assume(sent) if usable else None

    def _settle_load(self) -> None:
        """After an activation, or if nothing else has told it, take it from `initial_effort`."""
        if self._activated or not self.load.known:
            self._activated, position = False, self._gate.position
            if (last := self.limiter.effort) is not None:
                # The arm may have been moved since that command carried it.
                self.limiter.assume(last + self.load.at(position) - self.load.at(None))
            if self.load.start(position) and last is None:
                self.limiter.assume(self.load.at(position))

    def _restart(self, mode: State) -> None:
        """End the law or the hold. Unless `mode` is INACTIVE, the next state begins a new one."""
        if self.tracking:
            self.tracking.moves.end(learn=mode is not State.FAULT)
            self.tracking.model.put_aside()
            if self._lasting.model:
                self._lasting.model.withdraw()
            self.load.set_beyond(self.telemetry.load(), self._gate.position)
        self._lasting.generator.end()
        self.mode, self.tracking, self.hold = mode, None, None
