"""Begins and ends hazards on time, and applies them to the plant and to its states."""

import math
from collections import deque
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from qdob_ros.arrays import Array
from qdob_ros.simulation.hazards import MAX_DELAY, Hazard
from qdob_ros.simulation.plant import Plant
from qdob_ros.simulation.wall import Wall

if TYPE_CHECKING:  # A launch file reads the hazards too, in a Python that need not have Pinocchio.
    from qdob_ros.robot.model import RobotModel
    from qdob_ros.simulation.spring import Spring

_MOVING = 1e-3  # rad/s; a joint that sticks is slower, and has no direction of motion yet
_LOADED = 1e-6  # N·m; less is rounding, as on a vertical axis
_ROUNDING = 1e-9  # s; a hazard that is due on a sample begins on it, however the sum rounds
_STALLING = 0.2  # share of the answers before which a late loop stalls


@dataclass(eq=False)
class _Entry:
    hazard: Hazard
    columns: list[int]
    begins: float
    active: bool = False

    age: int = 0
    """States since it began."""

    reading: tuple[Array, Array] = (np.empty(0), np.empty(0))
    """The positions and velocities that a freeze or a repeat reports."""

    behind: bool = False
    """Whether a beat has made the newest state one sample old."""

    walls: tuple[Wall, ...] = ()
    spring: "Spring | None" = None

    @property
    def size(self) -> float:
        """No size is without bound: a rigid obstacle, or a position that repeats for ever."""
        return math.inf if self.hazard.size is None else self.hazard.size


class HazardSchedule:
    """Hazards may overlap: factors multiply, masses and pushes add, and else the worst counts."""

    def __init__(self, arm: Plant, seed: int = 0) -> None:
        self.entries: list[_Entry] = []
        """The hazards that act or are to come."""

        self.delay: int | None = None
        """The true loop delay in samples, while a hazard sets one."""

        self.outage = False
        """Whether the states are lost."""

        self._arm = arm
        self._random = np.random.default_rng([seed, 3])  # The rig's own draws stay as they are.
        self._readings: deque[Array] = deque(maxlen=MAX_DELAY + 1)
        self._own_step = arm.encoder_step.copy()
        self._braked: set[int] = set()
        self._push = np.zeros(len(arm.joints))

    def add(self, hazard: Hazard, now: float) -> None:
        """Take a hazard. If its time has passed, it begins `now`, and lasts its whole duration."""
        self.entries.append(_Entry(hazard, hazard.columns(self._arm), max(hazard.at, now)))

    def remove(self, hazard: Hazard) -> None:
        """End this very hazard, or call it off."""
        self.entries = [entry for entry in self.entries if entry.hazard is not hazard]
        self._apply()

    def update(self, now: float) -> None:
        """Begin and end what is due by `now`, in s."""
        changed = False
        for entry in list(self.entries):
            elapsed = now - entry.begins + _ROUNDING
            if entry.active and elapsed >= entry.hazard.duration:
                self.entries.remove(entry)
                changed = True
            elif not entry.active and elapsed >= 0:
                entry.active = changed = True
        if changed:
            self._apply()
        # These come last, as a payload that begins with a support may turn its side.
        for entry in self._active("support") + self._active("obstacle"):
            if not entry.walls and (changed or entry.hazard.kind == "obstacle"):
                entry.walls = self._walls_for(entry)
                self._place_walls()
        for entry in self._active("spring"):
            if not entry.spring and (spring := self._spring_for(entry)):
                entry.spring = spring
                self._place_springs()

    def falsify(self, position: Array, velocity: Array) -> None:
        """Change a new state, in place, to what the driver reports."""
        readings = self._readings
        readings.append(position.copy())
        if not self.entries:
            return
        for entry in self._active("beat"):
            entry.behind ^= self._random.random() < 2 * entry.size
            position[:] = readings[max(-1 - entry.behind, -len(readings))]
        for entry in self._active("stale"):
            old = readings[max(-1 - int(entry.size), -len(readings))]
            position[entry.columns] = old[entry.columns]
        for entry in self._active("glitch"):
            position[entry.columns] += entry.size
        for entry in self._active("repeat") + self._active("stutter") + self._active("freeze"):
            kind, columns = entry.hazard.kind, entry.columns
            is_new = entry.age % entry.size == 0 if kind != "stutter" else self._comes(entry)
            if is_new:
                entry.reading = position[columns], velocity[columns] * (kind != "freeze")
            position[columns], velocity[columns] = entry.reading
            entry.age += 1

    def stamp_error(self) -> float:
        """Return how much later than its positions a new state is stamped, in s."""
        sizes = self._arm.stamp_jitter, *(entry.size for entry in self._active("stamps"))
        return sum(size * self._random.uniform(-1, 1) for size in sizes if size)

    def stall(self) -> int:
        """Return for how many samples the loop stalls before it sends a command."""
        longest = max((int(entry.size) for entry in self._active("late")), default=0)
        stalls = longest and self._random.random() < _STALLING
        return int(self._random.integers(1, longest + 1)) if stalls else 0

    def _comes(self, stutter: _Entry) -> bool:
        return not stutter.age or self._random.random() >= stutter.size

    @cached_property
    def _model(self) -> "RobotModel":
        from qdob_ros.robot.model import RobotModel

        return RobotModel(self._arm.description.xml, self._arm.joints)

    def _spring_for(self, entry: _Entry) -> "Spring | None":
        """A spring is where its point is going, so there is none until that moves."""
        from qdob_ros.simulation.spring import Spring

        arm, model, joint = self._arm, self._model, entry.hazard.joint
        link = joint and model.link_of(joint)
        speed = np.linalg.norm(model.jacobian(arm.position, link)[:3] @ arm.velocity)
        moves = speed >= _MOVING
        return Spring(model, link, arm, entry.size) if moves else None

    def _place_springs(self) -> None:
        self._arm.springs = tuple(entry.spring for entry in self.entries if entry.spring)

    def _active(self, kind: str) -> list[_Entry]:
        return [entry for entry in self.entries if entry.active and entry.hazard.kind == kind]

    def _walls_for(self, entry: _Entry) -> tuple[Wall, ...]:
        """A support is where gravity pulls, and an obstacle where the joint is going."""
        arm, is_support = self._arm, entry.hazard.kind == "support"
        urge, least = (arm.weight(), _LOADED) if is_support else (arm.velocity, _MOVING)
        return tuple(
            Wall(column, float(arm.position[column]), np.sign(urge[column]), entry.size, is_support)
            for column in entry.columns
            if abs(urge[column]) >= least
        )

    def _place_walls(self) -> None:
        self._arm.set_walls(tuple(wall for entry in self.entries for wall in entry.walls))

    def _apply(self) -> None:
        arm = self._arm
        factor, push, step = np.ones_like(self._push), *np.zeros((2, len(self._push)))
        for entry in self._active("sign"):
            factor[entry.columns] *= -1
        for entry in self._active("torque_constant"):
            factor[entry.columns] *= entry.size
        for entry in self._active("push"):
            push[entry.columns] += entry.size
        for entry in self._active("encoder"):
            step[entry.columns] = np.maximum(step, arm.turn / entry.size)[entry.columns]
        arm.set_torque_factor(factor)
        arm.encoder_step = np.where(step > 0, step, self._own_step)
        arm.set_payload(sum(entry.size for entry in self._active("payload")))
        self._place_walls()
        self._place_springs()
        self.delay = max((int(entry.size) for entry in self._active("delay")), default=None)
        self.outage = bool(self._active("outage"))

        # A hook may push and block too, so only our own share of those is changed.
        arm.external_effort = arm.external_effort + (push - self._push)
        braked = {column for entry in self._active("brakes") for column in entry.columns}
        for column in braked - self._braked:
            arm.block(arm.joints[column])
        for column in self._braked - braked:
            arm.release(arm.joints[column])
        self._push, self._braked = push, braked
