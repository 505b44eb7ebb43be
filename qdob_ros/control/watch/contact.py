"""Finds what holds the arm back, by the torque that the model cannot explain.

An arm that keeps moving may be pressing on something soft, and is judged by the force. Closed
brakes, a hard obstacle and a frozen encoder keep a joint still, where far less torque tells.

The force is sought at the tool, and else at each joint's origin. After a new payload is told, both
loads are allowed for until the arm shows the new one. Below 100 N the learned model is used,
without any payload that it has found by itself. A force that is above 100 N by the file's own model
is a fault whatever has been learned.

A joint that lags is blocked if it has made under 30 % of its reference's travel, and the torque
beyond its friction would have brought a free joint to 0.04 rad/s, or to 0.4 rad/s if it has moved
at all. A joint that is stalled by over 20 N at the tool is left to `contact_force`.
"""

import math
from dataclasses import dataclass

import numpy as np

from qdob_ros.arrays import Array, Mask, within
from qdob_ros.control.telemetry import Telemetry
from qdob_ros.control.watch.alarm import Alarm
from qdob_ros.control.watch.force import Force, ForceMeter
from qdob_ros.control.watch.onset import Onset
from qdob_ros.control.watch.sticking import Sticking
from qdob_ros.faults import FaultCode

_TORQUE_SHARE = 0.4  # of a joint's limit, that no force explains; a part held off-centre takes less
_PRESSING = 60.0  # N; the model's errors, and a part of 4 kg that nobody has told of, make less
_STRAINING = 0.45  # of an effort limit; the same, for an arm that is too weak for that force
_NOTABLE = 20.0  # N; friction and the model's errors can make a smaller force
_OVER = 0.5  # of its limits, below which a contact is over

_KEEPING_UP = 0.3  # of its reference's travel; a joint that makes less stands still
_REBOUND = 0.1  # of that travel; an obstacle drives a joint back by less, and a new load by more
_SHORTEST_STANDSTILL = 0.008  # s; until then the torque that stopped it is still in the low-pass
_LONGEST_SATURATION = 0.1  # s; longer than the effort limit takes to get a free joint moving
_MISSING_SPEED = 0.04  # rad/s; more than gravity, coupling or a push that stops the joint explain
_MISSING_SPEED_ALIVE = 0.4  # rad/s, for a joint that gives a little, and so cannot run away unseen
_SWAY = 0.3  # of a load that the model lacks, by which it changes as the other joints accelerate
_ALONE = 0.7  # of the squared growth of all torques, above which one joint has grown alone
_SLIDE = 5e-4  # rad; the other joints can shake a stuck one this far, against its own effort
_LEFT_BEHIND = 0.05  # rad; a joint that sticks lets go sooner, even under soft gains
_OFF_TARGET = 0.002  # rad; from this error on a hold winds up, although nothing else changes


@dataclass(slots=True)
class _Standstill:
    """A joint's state when it last moved, and what has happened since."""

    time: float
    position: float
    error: float

    heading: float
    """The way that it last slid. It is 0 if it only crept, or has been pushed the other way."""

    torques: Array
    """The unexplained ones of all joints."""

    least_torque: float
    most_torque: float
    """The range of the unexplained torque, which may begin with the jolt that stopped the joint."""

    lag: float = 0.0
    """By how much its error has grown."""

    given_way: float = 0.0
    """The farthest that it has followed its reference."""

    asked: float = 0.0
    """The farthest that its reference has gone."""

    saturated_for: float = 0.0

    pushing: float = 0.0
    """±1 once it has turned out to push against something."""

    missing_speed: float = 0.0
    """What a free joint would have gained, even with all the friction that it may have."""

    def lasts(self, position: float, error: float, blur: float) -> bool:
        """Take the joint's newest state in rad, and tell whether it still stands."""
        made, self.lag = position - self.position, error - self.error
        asked = made + self.lag
        followed = made if asked > 0 else -made
        if abs(asked) > self.asked:
            self.asked = abs(asked)
        if followed > self.given_way:
            self.given_way = followed
        farthest = blur + _KEEPING_UP * self.asked
        return self.given_way - blur - _REBOUND * self.asked <= followed <= farthest


class ContactWatch:
    """Call it after each sample has been recorded. Efforts are in N·m, and angles in rad."""

    def __init__(
        self,
        telemetry: Telemetry,
        sticking: Sticking,
        holding: bool,
        earlier: "ContactWatch | None",
    ) -> None:
        """It goes on from an `earlier` one, which has had other parameters or another payload.

        `holding` says that the reference stands, and the law only holds the arm there.
        """
        self._config = config = telemetry.setup.config
        self._gate = gate = telemetry.gate
        self._unexplained, self._sticking = telemetry.unexplained, sticking
        self._joints, self._onset = config.joints, Onset(telemetry)
        self._off_target = _OFF_TARGET if holding else math.inf
        self._scale: list[float] = gate.limits.scale.tolist()
        self._given: list[float] = config.limits.blocking_effort.tolist()
        self._most_torque = np.maximum(_TORQUE_SHARE * gate.limits.effort, self._given)
        self._standstills: list[_Standstill | None] = [None] * len(self._joints)
        """None for a joint that has moved at the newest sample."""
        self._headings = [0.0] * len(self._joints)
        """How far each joint has gone since it last turned round, with its sign."""
        self._newest: tuple[float, list[float], list[float], Array] | None = None
        """The time, the positions, the errors and the unexplained torques."""
        self._least_force = min(2 * _NOTABLE, _OVER * config.contact_force)
        self._force: Force | None = None
        self._touching = False
        self.pressing = False
        """Whether a force on the arm can only be a contact, whatever `contact_force` allows."""
        self.blocked: Mask | None = None
        """The joints that stay blocked, since `blocking_effort` allows it, or None if none does."""
        former = earlier._meter.former if earlier else None
        if earlier and earlier._unexplained.model is not self._unexplained.model:
            # A payload may be told before the arm has it, and its torques are not the earlier ones.
            former = None if config.carries_own_weight else earlier._unexplained.model
        elif earlier:
            self._standstills, self._headings = earlier._standstills, earlier._headings
            self._newest, self.blocked = earlier._newest, earlier.blocked
        if earlier:
            self._touching, self.pressing = earlier._touching, earlier.pressing
        self._meter: ForceMeter = ForceMeter(telemetry, sticking, former)

    @property
    def held_back(self) -> bool:
        """Whether the arm presses on something, or a joint stays blocked."""
        return self.blocked is not None or self.pressing

    def release(self, joints: Mask) -> None:
        """Judge `joints` anew, as their reference has been put onto them."""
        self._newest = None
        for joint in joints.nonzero()[0].tolist():
            self._standstills[joint] = None
            self._note_blocked(joint, False)

    def pushing(self) -> Array:
        """Return ±1 for each joint that pushes against something, whatever it may, or else 0."""
        lags = np.array([still.lag if still else 0.0 for still in self._standstills])
        behind = np.sign(lags) * (np.abs(lags) > _LEFT_BEHIND * self._gate.limits.scale)
        ways = np.array([still.pushing if still else 0.0 for still in self._standstills])
        return np.where(ways != 0, ways, behind)

    def load_before(self, pushing: Array) -> Array:
        """Return the effort that would carry the arm, if the joints were not `pushing`."""
        joint = int(np.abs(pushing).argmax())
        torque = -pushing[joint] * self._band(joint, False)
        before = self._onset.before_standstill(joint, self.still_since(joint), torque)
        return self._unexplained.weight(self._gate.position) - before

    def still_since(self, joint: int) -> float:
        """Return when a joint last moved, in s."""
        still = self._standstills[joint]
        return still.time if still else self._gate.time

    def step(self, error: Array, saturated: Mask | None) -> list[Alarm]:
        """Take the newest tracking error, and return a blocked joint or a contact."""
        gate, alarm, standstills = self._gate, self._contact(), self._standstills
        positions, lags, torques = gate.position.tolist(), error.tolist(), self._unexplained.value
        last, self._newest = self._newest, (gate.time, positions, lags, torques)
        if not last:
            return [alarm] if alarm else []
        blurs, headings = gate.encoders.blur.tolist(), self._headings
        states = zip(range(len(lags)), standstills, positions, lags, last[1], last[2], blurs)
        for joint, still, position, lag, last_position, last_lag, blur in states:
            if not still:
                made = position - last_position
                if abs(made) > blur + _KEEPING_UP * abs(made + lag - last_lag):
                    headings[joint] = made + headings[joint] * (headings[joint] * made > 0)
                    continue
                start, torque = (last[0], last_position, last_lag), last[3].item(joint)
                slid = headings[joint] * (abs(headings[joint]) > _SLIDE * self._scale[joint])
                still = _Standstill(*start, slid, last[3], torque, torque)
            if not still.lasts(position, lag, blur):
                standstills[joint], made = None, position - still.position
                headings[joint] = made + headings[joint] * (headings[joint] * made > 0)
                if self.blocked is not None:
                    self._note_blocked(joint, False)
                continue
            standstills[joint], torque = still, torques.item(joint)
            if torque < still.least_torque:
                still.least_torque = torque
            elif torque > still.most_torque:
                still.most_torque = torque
            at_limit = saturated is not None and saturated[joint]
            still.saturated_for = still.saturated_for + gate.elapsed if at_limit else 0.0
            if abs(lag) > blur or abs(lag) > _OFF_TARGET * self._scale[joint]:
                alarm = self._judge(joint, still, lag, torque, blur) or alarm
        return [alarm] if alarm else []

    def stopped_dead(self, speed: Array) -> list[Alarm]:
        """Return a joint that has lost its `speed` in rad/s within a sample, as friction cannot."""
        momentum = (speed != 0) * (self._unexplained.mass_matrix(self._gate.position) @ speed)
        step = self._config.sample_time
        # Rounding can add a count to the last step, and hide one of the next.
        surely = speed - within(speed, 2 * self._gate.encoders.count / step)
        torque = self._config.gains.inertia * surely / step
        for joint in np.argsort(-np.abs(speed)).tolist():
            if not self._given[joint] and abs(torque[joint]) > (band := self._band(joint, False)):
                unit = self._gate.limits.units(joint).velocity
                how = f"it has stopped dead from {abs(speed[joint]):.2g} {unit}"
                alarm = self._blocked(joint, how, math.inf, math.copysign(band, -speed[joint]))
                return [alarm._replace(momentum=momentum)]
        return []

    def with_force(self, alarm: Alarm) -> Alarm:
        """Make a contact of what another check has found first, if the arm presses on something."""
        if not (self.pressing and (force := self._force)):
            return alarm
        alarm = alarm._replace(
            text=f"{alarm.text} There is a force of {force.size:.0f} N on the arm.",
            code=FaultCode.CONTACT if alarm.code is FaultCode.POSITION_ERROR else alarm.code,
            force=force.size,
        )
        return self._with_load(alarm, self._onset.before_force(force.torque))

    def _judge(
        self, joint: int, still: _Standstill, lag: float, torque: float, blur: float
    ) -> Alarm | None:
        """Judge a joint that stands still off its reference."""
        gate, way, scale = self._gate, 1.0 if lag > 0 else -1.0, self._scale[joint]
        if way * still.heading < 0:
            still.heading = 0.0
        if gate.time < still.time + _SHORTEST_STANDSTILL or abs(lag) < 2 * still.given_way:
            return None
        least, saturated = min(blur, _OFF_TARGET * scale), still.saturated_for > _LONGEST_SATURATION
        # A joint that only holds its own against a growing load is not being held back.
        left_behind = saturated or way * still.lag > least or abs(lag) > self._off_target * scale
        if not left_behind:
            return None
        push = still.most_torque - torque if way > 0 else torque - still.least_torque
        given = self._given[joint]
        lacking = min(abs(still.least_torque), abs(still.most_torque))
        if alive := still.given_way > blur:
            # A part that loads another joint now can load this one next, and there is time to wait.
            limits = gate.limits.effort
            lacking = max(lacking, limits[joint] * np.abs(still.torques / limits).max())
        band = self._band(joint, still.heading != 0) + _SWAY * lacking
        if push > band:
            growth = self._unexplained.value - still.torques
            band = math.hypot(band, max(-way * self._meter.weight_on(joint, growth), 0.0))
        surplus = (push - band) / self._config.gains.inertia[joint]
        still.missing_speed = max(still.missing_speed + surplus * gate.elapsed, 0.0)
        if still.missing_speed and self._force_explains(joint, still, push, alive):
            still.missing_speed = 0.0
        allowed = _MISSING_SPEED_ALIVE if alive else _MISSING_SPEED
        if blocked := saturated or still.missing_speed > allowed * scale:
            still.pushing = way
        if saturated or (blocked and given == math.inf and abs(lag) > _LEFT_BEHIND * scale):
            self._note_blocked(joint, True)
        if abs(lag) <= blur or not (push > given if given else blocked):
            return None
        beyond = f"{float(f'{push:.2g}'):g} {gate.limits.units(joint).effort} beyond its load"
        how = f"it does not move, although it gets {'its effort limit' if saturated else beyond}"
        return self.with_force(self._blocked(joint, how, still.time, -way * max(push, band)))

    def _force_explains(self, joint: int, still: _Standstill, push: float, alive: bool) -> bool:
        """Tell whether a force at the tool stalls a joint, which is for `contact_force` to judge.

        A frozen encoder looks like a force too, but the torque then grows on that joint alone.
        """
        force = self._force
        at_tool = force and force.point == len(self._joints) and force.size > _NOTABLE
        if not (force and at_tool) or abs(force.rest[joint]) > push / 2:
            return False
        growth = np.square((self._unexplained.value - still.torques) / self._meter.doubt)
        return alive or bool(growth[joint] < _ALONE * growth.sum())

    def _band(self, joint: int, onwards: bool) -> float:
        """Return by how much the torque on a joint that only sticks can change."""
        return self._sticking.band(joint, onwards) + float(self._unexplained.noise[joint])

    def _note_blocked(self, joint: int, blocked: bool) -> None:
        mask = np.zeros(len(self._joints), bool) if self.blocked is None else self.blocked.copy()
        mask[joint] = blocked
        self.blocked = mask if mask.any() else None

    def _blocked(self, joint: int, how: str, since: float, torque: float) -> Alarm:
        name = self._joints[joint]
        text = (
            f"{name} is blocked: {how}. Look for closed brakes, an obstacle or a frozen encoder. "
            "If it is meant to touch the work, or has that much friction, raise "
            f"limits.{name}.blocking_effort."
        )
        before = self._onset.before_standstill(joint, since, torque)
        return self._with_load(Alarm(text, FaultCode.BLOCKED, joint), before)

    def _with_load(self, alarm: Alarm, before: Array) -> Alarm:
        """Add what the hold has to know, given the torque from outside `before` the contact."""
        since = np.array([self.still_since(joint) for joint in range(len(before))])
        return alarm._replace(
            load=self._unexplained.weight(self._gate.position) - before,
            momentum=self._onset.unseen_momentum(before, since),
        )

    def _contact(self) -> Alarm | None:
        """Measure the force, and return a contact on the sample on which it begins."""
        self._force = force = self._meter.measure(self._least_force)
        if force is None:
            self._touching = self.pressing = False
            return None
        limit = self._config.contact_force
        strain = np.abs(force.torque) / self._gate.limits.effort
        self.pressing = force.size > _PRESSING or max(strain.tolist()) > _STRAINING
        twist = np.abs(force.rest) / self._most_torque
        level = max(force.size / limit, *twist.tolist()) if limit < math.inf else 0.0
        self._touching = self._touching and level > _OVER
        if self._touching or level <= 1 or self._onset.swings(force.torque, _OVER / level):
            return None
        self._touching = True
        alarm = self._touched(force, int((strain if force.size > limit else twist).argmax()))
        return self._with_load(alarm, self._onset.before_force(force.torque))

    def _touched(self, force: Force, joint: int) -> Alarm:
        name, limit = self._joints[joint], self._config.contact_force
        if force.size > limit:
            place = (*self._joints, "the tool")[force.point]
            text = (
                f"{name} meets a contact: a force of {force.size:.0f} N near {place}, past the "
                f"contact_force of {limit:g} N. The arm gives way. If a part weighs that much, set "
                "payload.mass. If the contact is intended, raise contact_force."
            )
        else:
            text = (
                f"{name} meets a contact: a torque of {abs(force.rest[joint]):.3g} "
                f"{self._gate.limits.units(joint).effort} that no force explains. The arm gives "
                "way. Look for a collision, a brake or a wrong torque constant. If the torque is "
                f"intended, raise limits.{name}.blocking_effort above it."
            )
        return Alarm(text, FaultCode.CONTACT, joint, force=force.size)
