"""The simulated arm as a controller meets it: sampled, late, and sometimes not heard."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdob_ros.arrays import Array
from qdob_ros.errors import ParameterError
from qdob_ros.simulation.hazard_schedule import HazardSchedule
from qdob_ros.simulation.hazards import MAX_DELAY, Hazard
from qdob_ros.simulation.plant import Plant

START_NS = 1_000_000_000
"""Stamp of the first state. A stamp of zero means "unset" in ROS."""


@dataclass(frozen=True)
class Sample:
    """One state of the arm."""

    stamp_ns: int
    """When it was taken, unless a hazard says otherwise."""

    position: Array
    """What the encoders read, in rad."""

    velocity: Array
    """In rad/s."""

    effort: Array
    """The torques that the drives report, in N·m."""

    lost: bool
    """True if this state must not reach the controller."""


class Rig:
    """Call `sample()` for the next state, and `command()` to answer it, in turns.

    The answer to state k acts from when state k + `delay` is due, and until another replaces it.
    Each state is taken within ±`jitter`·`sample_time`/2 of when it is due, and is lost with
    probability `loss`.

    The brakes are on until the first command acts. Jitter and loss begin with that command, so a
    seed gives the same run however long the controller took to start.

    A hazard begins and ends on the first state that is due at its time or after it.
    """

    def __init__(
        self,
        arm: Plant,
        sample_time: float,
        delay: int = 0,
        jitter: float = 0.0,
        loss: float = 0.0,
        seed: int = 0,
        start_ns: int = START_NS,
        hazards: Iterable[Hazard] = (),
    ) -> None:
        _check(sample_time, delay, jitter, loss, seed)
        self.arm = arm
        self.sample_time_ns = round(sample_time * 1e9)
        self.delay, self.jitter, self.loss = int(delay), jitter, loss
        self.braked = True
        self._random = np.random.default_rng(int(seed))
        self._due_ns = self._now_ns = self._stalled_until_ns = start_ns - self.sample_time_ns
        self._pending: deque[tuple[int, Array]] = deque()
        self._start_ns = start_ns
        self._schedule = HazardSchedule(arm, int(seed))
        self._protective_stop: Hazard | None = None
        self._part: Hazard | None = None
        for hazard in hazards:
            self.add(hazard)

    @property
    def time(self) -> float:
        """When the newest state was due, in s from the first."""
        return (self._due_ns - self._start_ns) / 1e9

    @property
    def stopped(self) -> bool:
        """Whether a protective stop holds the arm."""
        return self._protective_stop is not None

    @property
    def outage(self) -> bool:
        """Whether a hazard keeps the states away."""
        return self._schedule.outage

    def has(self, hazard: Hazard) -> bool:
        """Say whether a hazard that was added still acts, or is to come."""
        return any(entry.hazard is hazard for entry in self._schedule.entries)

    def add(self, hazard: Hazard) -> None:
        """Take a hazard. If its time has passed, it has its whole duration from the next state."""
        self._schedule.add(hazard, self.time + self.sample_time_ns / 1e9)

    def remove(self, hazard: Hazard) -> None:
        """End a hazard that was added, or call it off."""
        self._schedule.remove(hazard)

    def grip(self, mass: float, declared: bool) -> None:
        """Carry a part of `mass` in kg in place of the last. The arm's driver may be told."""
        if self._part:
            self.remove(self._part)
        self._part = Hazard("payload", size=mass) if mass else None
        if self._part:
            self.add(self._part)
        if declared:
            self.arm.declare_payload(mass)

    def protective_stop(self) -> None:
        """Close the brakes from the next state until `release_stop`. States and commands go on."""
        if self._protective_stop is None:
            self._protective_stop = Hazard("brakes")
            self.add(self._protective_stop)

    def release_stop(self) -> None:
        """End a protective stop."""
        if self._protective_stop is not None:
            self.remove(self._protective_stop)
            self._protective_stop = None

    def sample(self) -> Sample:
        """Run the arm up to its next state, and return that."""
        self._due_ns += self.sample_time_ns
        stamp_ns, lost = self._due_ns, False
        if (self.jitter or self.loss) and (self._pending or not self.braked):
            timing, luck = self._random.random(2).tolist()
            stamp_ns += round((timing - 0.5) * self.jitter * self.sample_time_ns)
            lost = luck < self.loss
        while self._pending and self._pending[0][0] < stamp_ns:
            acts_ns, effort = self._pending.popleft()
            self._run_until(acts_ns)
            self.arm.drive(effort)
            self.braked = False
        self._run_until(stamp_ns)
        arm, schedule = self.arm, self._schedule
        if schedule.entries:
            schedule.update(self.time)
        if schedule.entries or arm.stamp_jitter:
            stamp_ns += round(schedule.stamp_error() * 1e9)
        position, velocity = arm.encoder_position, arm.encoder_velocity
        schedule.falsify(position, velocity)
        lost = lost or schedule.outage or self._due_ns <= self._stalled_until_ns
        return Sample(stamp_ns, position, velocity, arm.effort, lost)

    def command(self, effort: ArrayLike, delay: int | None = None) -> None:
        """Answer the newest state with torques in N·m. A second answer replaces the first.

        `delay`, in samples, takes the place of the rig's own, or a hazard's, for this command.
        """
        if delay is None:
            delay = self.delay if self._schedule.delay is None else self._schedule.delay
        self._stalled_until_ns = self._due_ns + self._schedule.stall() * self.sample_time_ns
        acts_ns = self._stalled_until_ns + delay * self.sample_time_ns
        self._pending.append((acts_ns, self.arm.checked(effort, "The command")))

    def brake(self) -> None:
        """Close the brakes until the next command acts, and drop those that are on their way."""
        self._pending.clear()
        self.arm.halt()
        self.braked = True

    def _run_until(self, time_ns: int) -> None:
        if time_ns > self._now_ns:
            if not self.braked:
                self.arm.advance((time_ns - self._now_ns) / 1e9)
            self._now_ns = time_ns


def _check(sample_time: float, delay: int, jitter: float, loss: float, seed: int) -> None:
    for name, value, fine, rule in (
        ("sample_time", sample_time, 1e-6 <= sample_time <= 10, "from 1e-6 to 10 s"),
        ("delay", delay, delay in range(MAX_DELAY + 1), f"0 to {MAX_DELAY} whole samples"),
        ("jitter", jitter, 0 <= jitter < 1, "a fraction from 0 to below 1, such as 0.3"),
        ("loss", loss, 0 <= loss < 1, "a fraction from 0 to below 1, such as 0.02"),
        ("seed", seed, seed >= 0 and seed % 1 == 0, "a whole number from 0"),
    ):
        if not fine:
            raise ParameterError(f"{name} is {value}, but must be {rule}.")
