"""Two rigid joints with gravity around the JointController: a plant that is quick to test on."""

from collections import deque

import numpy as np

from qdob_ros.control.joint_controller import JointController
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.parameters.config import ControllerConfig

STEP = 0.002
STEP_NS = 2_000_000
JOINTS = ("a", "b")
INERTIA = np.array([0.03, 0.02])
WEIGHT = np.array([1.0, 0.5])

MINIMAL = {"joints": list(JOINTS), "sample_time": STEP, "qdob.period": 1.0}
for joint, inertia in zip(JOINTS, INERTIA.tolist(), strict=True):
    MINIMAL |= {
        f"gains.{joint}.kp": 300 * inertia,
        f"gains.{joint}.kd": 30 * inertia,
        f"gains.{joint}.inertia": inertia,
        f"limits.{joint}.effort": 4.0,
    }


def config(changes=None):
    return ControllerConfig(MINIMAL | (changes or {}))


def each_joint(pattern, value):
    return {pattern.format(joint): value for joint in JOINTS}


MAY_BE_BLOCKED = each_joint("limits.{}.blocking_effort", np.inf)


def cycle(period=1.0, amplitude=0.2, centre=0.0, points=51):
    times = np.linspace(0, period, points)
    rate = 2 * np.pi / period
    cosine, sine = (amplitude * np.outer(f(rate * times), [1, -1]) for f in (np.cos, np.sin))
    start = centre + amplitude * np.array([1, -1])
    return Waypoints(JOINTS, times, start - cosine, rate * sine, rate**2 * cosine)


def move(target, duration=1.0):
    return Waypoints(JOINTS, np.array([duration]), np.array([target]), *np.zeros((2, 1, 2)))


class Model:
    """The bench's model, with masses 10 % too low."""

    lower, upper = np.full(2, -2.0), np.full(2, 2.0)
    velocity_limit, effort_limit = np.full(2, 8.0), np.full(2, 5.0)
    continuous = np.zeros(2, dtype=bool)

    def gravity(self, position):
        return 0.9 * WEIGHT * np.cos(position)

    def inverse_dynamics(self, position, velocity, acceleration):
        return self.gravity(position) + 0.9 * INERTIA * acceleration

    def mass_matrix(self, position):
        return np.diag(0.9 * INERTIA)


class Bench:
    """Runs the loop, and keeps every effort and error."""

    def __init__(self, changes=None, position=(0.0, 0.0), delay=2, activate=True, weight=WEIGHT):
        settings = config(changes)
        self.controller = JointController(settings, Model() if settings["urdf"] else None)
        self.position, self.velocity = np.array(position), np.zeros(2)
        self.weight, self.free = weight, np.ones(2)
        self.outside = lambda time: 0.0
        self.encoder = lambda position: position
        self.samples, self.clock_ns = 0, 10**9
        self.efforts, self.errors = [], []
        self._on_the_way = deque(maxlen=delay + 1)
        if activate:
            self.controller.activate()

    @property
    def stamp_ns(self):
        return self.clock_ns + self.samples * STEP_NS

    def run(self, duration, lose=False):
        """Let time pass, and return the errors meanwhile."""
        first = len(self.errors)
        for _ in range(round(duration / STEP)):
            effort = (
                None if lose else self.controller.step(self.stamp_ns, self.encoder(self.position))
            )
            if effort is not None:
                self.efforts.append(effort)
                self.errors.append(self.controller.error)
            if self.efforts:
                self._on_the_way.append(self.efforts[-1])
                torque = self._on_the_way[0] + self.outside(self.samples * STEP)
                torque = torque - self.weight * np.cos(self.position) - 0.02 * self.velocity
                after = (self.velocity + torque / INERTIA * STEP) * self.free
                self.position = self.position + (self.velocity + after) / 2 * STEP
                self.velocity = after
            self.samples += 1
        return np.array(self.errors[first:])

    def peak(self, duration):
        return np.abs(self.run(duration)).max()

    def largest_step(self, duration):
        """Let time pass, and return the largest change from one effort to the next."""
        first = len(self.efforts) - 1
        self.run(duration)
        return np.abs(np.diff(self.efforts[first:], axis=0)).max()
