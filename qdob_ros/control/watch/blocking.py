"""Finds a joint that does not move although its effort says that it must.

Closed brakes, an obstacle and a frozen encoder all look like that. So does friction, up to a
point. The check therefore works out the speed that a free joint would have gained from the effort
beyond what friction can hold.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from qdob_ros.arrays import Array
from qdob_ros.control.state_gate import StateGate
from qdob_ros.control.watch.finding import Finding, Symptom
from qdob_ros.control.watch.sticking import STICTION, Sticking
from qdob_ros.parameters.config import ControllerConfig

_MARGIN = 6.0  # rad/s²; for gravity and coupling that change while a joint sticks
_MISSING_SPEED = 0.4  # rad/s; more than a push that happens to stop the joint accounts for
_LONGEST_SATURATION = 0.1  # s; longer than the effort limit takes to get a free joint moving
_FEWEST_SAMPLES = 2.5  # so that at a low rate too, one stale reading is no standstill
_SPIKE = 0.3  # of the effort that would move a joint by one count in one sample
_UPSET_LASTS = 0.5  # s after a large error, for which a joint may still be swinging
_LONGEST_SWING = 0.2  # s for which the joints that swing with it can keep it almost still
_STRAYING = 0.03  # rad/s from its reference, up to which a slow joint is not being pushed about


class Stillness(NamedTuple):
    """What counts as standing still."""

    tolerance: float
    """How far the joint may move, in rad."""

    lag: float | None
    """How much further behind its reference it must have fallen, in rad. None for any error."""

    duration: float
    """In s."""


DEAD_STOP = Stillness(0.0, 0.0, 0.009)
"""The reading does not change at all. The joint may be running away unseen, so this is quick. It
only waits out the few stale readings that a bus can give."""

HARD_STOP = Stillness(0.0004, 0.004, 0.04)
"""Even a hard obstacle gives a little, and a braked joint's encoder may flicker."""

SOFT_STOP = Stillness(0.005, 0.05, 0.1)
"""A softer obstacle. A joint that only swings about its reference moves more than this."""

IN_A_HOLD = Stillness(0.0005, None, 0.1)
"""The error stays as it is, and only an integrator winds up."""


class Sample(NamedTuple):
    """What the check takes. Lists are over the joints, as a few floats are quicker than arrays."""

    time: float
    elapsed: float
    position: list[float]
    error: list[float]

    effort: list[float]
    """Beyond the rigid model's. Friction that is fed forward is part of it."""

    saturated: list[bool] | None

    upset_at: list[float]
    """When each joint last had a large error."""


@dataclass
class _Standstill:
    time: float
    error: float

    counts_from: float
    """When it has lasted for long enough."""

    load: float
    """The effort that would keep the joint here without friction."""

    friction: float
    """The effort beyond that which friction may account for."""

    missing_speed: float = 0.0
    saturated_for: float = 0.0


class BlockingWatch:
    """Efforts are in N·m, angles in rad and times in s."""

    def __init__(
        self,
        config: ControllerConfig,
        inertia: Array,
        gate: StateGate,
        sticking: Sticking,
        stillness: Stillness,
    ) -> None:
        shortest = max(stillness.duration, _FEWEST_SAMPLES * config.sample_time)
        self._joints, self._stillness = config.joints, stillness._replace(duration=shortest)
        self._encoders, self._limits, self._sticking = gate.encoders, gate.limits, sticking
        self._scale: list[float] = gate.limits.scale.tolist()
        self._tolerances = [stillness.tolerance * each for each in self._scale]
        self._inertia: list[float] = inertia.tolist()
        self._standstills: list[_Standstill | None] = [None] * len(config.joints)
        self._arrivals: list[tuple[Sample, Sample, Sample]] = []
        """For each joint, the sample on which it last moved, after the two before that one."""
        self.retune(config)

    def retune(self, config: ControllerConfig) -> None:
        """Take a new `blocking_effort`."""
        self._given: list[float] = config.limits.blocking_effort.tolist()

    def step(self, sample: Sample) -> list[Finding]:
        """Return the joints that have just turned out to be blocked."""
        if not self._arrivals:
            self._newest = sample, sample, sample
            self._arrivals = [self._newest] * len(self._joints)
        self._newest = *self._newest[1:], sample
        findings, tolerances = [], self._tolerances
        for joint, arrival in enumerate(self._arrivals):
            if abs(sample.position[joint] - arrival[-1].position[joint]) <= tolerances[joint]:
                still = self._standstills[joint] or self._standstill(joint, *arrival)
                self._standstills[joint] = still
                if not (finding := self._judge(joint, still, sample)):
                    continue
                findings.append(finding)
            self._arrivals[joint], self._standstills[joint] = self._newest, None
        return findings

    def _standstill(self, joint: int, first: Sample, before: Sample, last: Sample) -> _Standstill:
        """Work out how much friction may hold, from the way in which a joint came to stand."""
        earlier = before.position[joint] - first.position[joint]
        travel = last.position[joint] - before.position[joint]
        strayed = abs(last.error[joint] - before.error[joint])
        steady = abs(travel) > max(
            self._encoders.blur(joint), 2 * strayed, 4 * abs(travel - earlier)
        )
        scale = self._scale[joint]
        if self._stillness.tolerance or not (steady or strayed < _STRAYING * scale * last.elapsed):
            # It may rest at either end of its friction, and something may be pushing it about.
            sliding, held = 0.0, (1 + STICTION) * self._sticking.most(joint)
        else:
            # Its effort was the load and the friction, and nothing else.
            friction = self._sticking.likely(joint)
            sliding = math.copysign(friction, travel) if steady else 0.0
            held = (STICTION + (not sliding)) * friction
        # Each count of a coarse encoder puts a spike into the effort.
        load = sorted(each.effort[joint] for each in (first, before, last))[1] - sliding
        if (count := self._encoders.resolution[joint]) < math.inf:
            held += _SPIKE * self._inertia[joint] * count / last.elapsed**2
        held += _MARGIN * scale * self._inertia[joint]
        duration = self._stillness.duration
        if self._stillness.tolerance and last.time < last.upset_at[joint] + _UPSET_LASTS:
            duration = max(duration, _LONGEST_SWING)
        return _Standstill(last.time, last.error[joint], last.time + duration, load, held)

    def _judge(self, joint: int, still: _Standstill, sample: Sample) -> Finding | None:
        push, given = sample.effort[joint] - still.load, self._given[joint]
        acceleration = (abs(push) - (given or still.friction)) / self._inertia[joint]
        still.missing_speed = max(still.missing_speed + acceleration * sample.elapsed, 0.0)
        at_limit = sample.saturated and sample.saturated[joint] and not given
        still.saturated_for = still.saturated_for + sample.elapsed if at_limit else 0.0

        overdue = still.missing_speed > _MISSING_SPEED * self._scale[joint]
        if still.saturated_for > _LONGEST_SATURATION:
            how = "its effort limit"
        elif overdue and self._left_behind(joint, still, sample, push):
            rounded = float(f"{abs(push):.2g}")
            how = f"{rounded:g} {self._limits.units(joint).effort} beyond its load"
        else:
            return None
        name = self._joints[joint]
        return Finding(
            f"{name} is blocked: it does not move, although it gets {how}. Look for closed brakes, "
            "an obstacle or a frozen encoder. If it is meant to touch the work, or has that much "
            f"friction, raise limits.{name}.blocking_effort.",
            Symptom.BLOCKED,
            joint,
            still.time,
        )

    def _left_behind(self, joint: int, still: _Standstill, sample: Sample, push: float) -> bool:
        """Tell whether the push is for an error, and not against a load that has changed."""
        least_lag = self._stillness.lag
        lag = sample.error[joint] - (0.0 if least_lag is None else still.error)
        least_lag = max((least_lag or 0.0) * self._scale[joint], self._encoders.blur(joint))
        return sample.time >= still.counts_from and math.copysign(1, push) * lag > least_lag
