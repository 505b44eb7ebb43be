"""Position servos that are only filters, and so quick to run. No joint acts on another."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import signal

from qdob_ros import Corrector
from qdob_ros.corrector.measurement import measure
from qdob_ros.parameters.corrector_config import CorrectorConfig
from qdob_ros.robot.program import Goal
from qdob_ros.trajectory.checks import curve_from

JOINTS = ("a", "b", "c")
STEP = 0.002


class Pendulums:
    """The model of three joints that each carry a weight."""

    lower, upper, continuous = np.full(3, -10.0), np.full(3, 10.0), np.zeros(3, bool)
    velocity_limit, effort_limit = np.full(3, 3.0), np.full(3, 50.0)

    def gravity(self, position):
        return 10 * np.sin(position)

    def inverse_dynamics(self, position, velocity, acceleration):
        return self.gravity(position) + acceleration

    def mass_matrix(self, position):
        return np.eye(3)


def corrector_of(changes=()):
    given = {"command": "position", "joints": JOINTS, "qdob.compensate": True}
    return Corrector(CorrectorConfig(given | dict(changes)), Pendulums())


@dataclass
class Servos:
    """A dead band, a delay, a first-order lag, a resonance and a sag, in that order. SI units."""

    lag: np.ndarray = field(default_factory=lambda: np.array([0.04, 0.05, 0.06]))
    delay: float = 0.02
    resonance: np.ndarray = field(default_factory=lambda: np.full(3, 100.0))
    damping: float = 0.7
    dead_band: float = 0.0
    sag: float = 0.0
    count: float = 1e-5
    every: int = 5
    """Samples of 2 ms from one joint state to the next."""

    seed: int = 0

    def __post_init__(self):
        self.random = np.random.default_rng(self.seed)
        self.command, self._played, self._states, self.time = np.zeros(3), np.zeros(3), None, 50.0

    @classmethod
    def drawn(cls, seed):
        """Return one of many: with lags to 250 ms, resonances from 6 Hz and counts to 1.5 mrad."""
        random = np.random.default_rng(seed)

        def spread(low, high, size=None):
            return np.exp(random.uniform(math.log(low), math.log(high), size))

        whole, dead = spread(0.01, 0.25), random.uniform(0, 0.9)
        uneven = 1 - random.uniform(0, random.choice([0, 0.1, 0.6]), 3)
        return cls(
            whole * (1 - dead) * uneven,
            whole * dead,
            math.tau * spread(6, 30) * spread(1, 1.5, 3),
            spread(0.03, 0.7),
            random.choice([0, spread(5e-5, 2e-3)]),
            random.choice([0, spread(1e-4, 5e-3)]),
            spread(1e-6, 1.5e-3),
            random.choice([1, 5, 12]),
            seed,
        )

    def run(self, waypoints, wait=0.6, pace=lambda times: times, push=lambda times: 0):
        """Return the stamps, the counts and the true positions of a goal, and of a wait after it.

        `pace` turns the time into the goal's own, and `push` gives a displacement in rad.
        """
        curve = curve_from(waypoints, JOINTS, self.command)
        times = np.arange(0, curve.end + wait, STEP)
        late = self.random.uniform(0.005, 0.04) + self.delay
        commands = curve.sample(pace(times - late))[:, 0]
        self.command = commands[-1].copy()
        for row in commands if self.dead_band else ():
            row[:] = self._played = self._played.clip(row - self.dead_band, row + self.dead_band)
        filters = [self._filter(*each) for each in zip(self.lag, self.resonance, strict=True)]
        states = self._states or [np.zeros(3)] * 3
        columns, self._states = zip(
            *(
                signal.lfilter(*f, x, zi=z)
                for f, x, z in zip(filters, commands.T, states, strict=True)
            ),
            strict=True,
        )
        true = np.transpose(columns)
        true += push(times[:, None]) - self.sag * np.sin(true)
        stamps, self.time = self.time + times, self.time + times[-1] + STEP
        counts = np.rint(true / self.count) * self.count
        return stamps[:: self.every], counts[:: self.every], true[:: self.every]

    def _filter(self, lag, resonance):
        poles = np.polymul([lag, 1], [resonance**-2, 2 * self.damping / resonance, 1])
        return signal.bilinear([1], poles, 1 / STEP)


def random_goals(seed, count, trapezoids=False):
    random = np.random.default_rng([seed, 1])
    return [
        Goal(
            random.uniform(-0.6, 0.6, 3),
            round(random.uniform(1.2, 2.5), 2),
            trapezoid=trapezoids and bool(random.integers(2)),
        )
        for _ in range(count)
    ]


class Bench:
    """A corrector in front of `Servos`, and a client that starts each goal at its last one."""

    def __init__(self, servos=None, changes=()):
        self.servos, self.corrector = servos or Servos(), corrector_of(changes)
        self.pose = np.zeros(3)

    def run(self, goal, **trouble):
        """Return the true path error in rad. `goal`, `sent` and `report` are then this run's."""
        self.goal, self.pose = goal.waypoints(JOINTS, self.pose), goal.pose
        self.sent = self.corrector.correct(self.goal)
        stamps, counts, true = self.servos.run(self.sent, **trouble)
        self.report = self.corrector.learn(stamps, counts)
        curve = curve_from(self.goal, JOINTS, None)
        return measure(curve, stamps, true, self.corrector.limits).rms

    def errors(self, goals):
        return np.array([self.run(goal) for goal in goals])
