"""Runs a simulated arm with timed events, for hazards.py and the tests. Errors are in rad."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import load_motion
from qdob_ros.simulation.closed_loop import simulate

SHOULDER = 1  # index of the joint that carries the most weight


@dataclass(frozen=True)
class Cell:
    """An arm with its controller and its motion."""

    config: ControllerConfig
    motion_file: str | Path

    @cached_property
    def motion(self):
        model = RobotModel(self.config.urdf, self.config.joints)
        return load_motion(self.motion_file, self.config.joints, model)

    def having(self, changes):
        return replace(self, config=self.config.replace(changes))

    def run(self, periods, events=(), **options):
        """Simulate, and do each (time, action) of `events` to the scene once."""
        pending = sorted(events, key=lambda event: event[0])

        def hook(time, scene):
            while pending and time >= pending[0][0]:
                pending.pop(0)[1](scene)

        return faultless(simulate(self.config, self.motion, periods, hook=hook, **options))


def faultless(run):
    if run.fault:
        raise RuntimeError(f"Fault at {run.fault_time:.1f} s: {run.fault}")
    return run


def between(run, start, end=math.inf):
    return run.error[(run.time >= start) & (run.time < end)]


def rms(errors):
    return float(np.sqrt(np.mean(errors**2)))


def peak(errors):
    return float(np.abs(errors).max())


def shoulder_torque(torque):
    def action(scene):
        scene.arm.external_effort[SHOULDER] = torque

    return action


def at_speed(motion, factor):
    return replace(
        motion,
        times=motion.times / factor,
        velocities=motion.velocities * factor,
        accelerations=motion.accelerations * factor**2,
    )


def sag(config, model_share, periods=2):
    """Peak error while holding, with the model's masses `model_share` of the true ones."""
    return peak(faultless(simulate(config, None, periods, mass_scale=1 / model_share)).error)
