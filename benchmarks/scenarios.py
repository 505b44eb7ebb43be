"""What happens to a simulated arm on a production line. Each scenario returns errors in rad."""

import math
import tempfile
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import load_motion
from qdob_ros.simulation.closed_loop import simulate

SETTLING_PERIODS = 20  # before an upset; the shipped tuning is near its steady error by then
STEADY_PERIODS = 30  # of a run whose last third is measured, so that this starts settled
SHOULDER = 1  # index of the joint that carries the most weight

OUTSIDE_HARMONICS = {1: 6.0, 2: 3.0, 3: 2.0, 5: 1.0}
"""A cam's torque on every joint: amplitudes by harmonic, in units of that joint's friction."""


@dataclass(frozen=True)
class Cell:
    """An arm with its controller and its motion."""

    config: ControllerConfig
    motion_file: str | Path

    torque_scale: float = 1.0
    """Pushes and payloads are this many times those on the stand-in arm."""

    @cached_property
    def motion(self):
        model = RobotModel(self.config.urdf, self.config.joints)
        return load_motion(self.motion_file, self.config.joints, model)

    @property
    def period(self):
        return float(self.motion.times[-1])

    @property
    def upset_time(self):
        """When a scenario strikes, in s: once the error has settled, and while the arm moves."""
        return (SETTLING_PERIODS + 0.3) * self.period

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


def cold_and_warm(cell):
    """A cold start, and a second start from the file that the first left."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "profile.npz"
        keeps = cell.config.qdob.follow_period
        cell = cell.having({"qdob.warm_start": str(path) if keeps else ""})

        def save(scene):
            if keeps:
                scene.controller.file.save(scene.controller.learned())

        cold = cell.run(STEADY_PERIODS, [(STEADY_PERIODS * cell.period - 0.01, save)])
        blended = []
        warm = cell.run(2, [(0.01, lambda scene: blended.append(scene.controller.generator.path))])
    start = blended[0].blended
    return {
        "first": cold.cycle_rms[0],
        "steady": cold.steady_rms,
        "warm": rms(between(warm, start, start + cell.period)),
    }


def slowed(cell):
    """The fourth period after the motion is sent again at 90 % of its speed."""
    slower, start = at_speed(cell.motion, 0.9), cell.upset_time
    run = cell.run(SETTLING_PERIODS + 5, [(start, lambda scene: scene.controller.repeat(slower))])
    period = cell.period / 0.9
    return {"slowed": rms(between(run, start + 3 * period, start + 4 * period))}


def payload(cell):
    """A lasting 0.2 N·m at the shoulder: the peak, and the sixth period after it."""
    start = cell.upset_time
    run = cell.run(SETTLING_PERIODS + 7, [(start, shoulder_torque(0.2 * cell.torque_scale))])
    return {
        "payload_before": rms(between(run, start - cell.period, start)),
        "payload_peak": peak(between(run, start)),
        "payload_after": rms(between(run, start + 5 * cell.period, start + 6 * cell.period)),
    }


def push(cell):
    """1 N·m at the shoulder for a second: its own peak, and the highest from 2 s after it."""
    start = cell.upset_time
    events = [(start, shoulder_torque(cell.torque_scale)), (start + 1, shoulder_torque(0.0))]
    run = cell.run(SETTLING_PERIODS + 4, events)
    return {"push": peak(between(run, start, start + 3)), "echo": peak(between(run, start + 3))}


def outside(cell, offset=0.0, drift=0.0, periods=50):
    """The steady error of an arm that holds its motion's first pose against a cam.

    The cam's period is longer than `qdob.period` by the fraction `offset`, and by `drift` more
    after 50 periods.
    """
    period, turn, last = cell.config.qdob.period, 0.0, 0.0

    def hook(time, scene):
        nonlocal turn, last
        if time == 0:
            scene.controller.stop()
        turn += (time - last) / (period * (1 + offset + drift * time / (50 * period)))
        last = time
        wave = sum(
            size * math.sin(n * (math.tau * turn + n)) for n, size in OUTSIDE_HARMONICS.items()
        )
        scene.arm.external_effort[:] = wave * min(turn, 1) * scene.arm.coulomb_friction

    return faultless(simulate(cell.config, cell.motion, periods, hook=hook)).steady_rms


def blocked(cell):
    """The shoulder is held for two periods: the peak, and the highest from 2 s after release.

    The check for blocking is off, as for a tool that touches the work.
    """
    start = cell.upset_time
    end, joint = start + 2 * cell.period, cell.config.joints[SHOULDER]
    events = [
        (start, lambda scene: scene.arm.block(joint)),
        (end, lambda scene: scene.arm.release(joint)),
    ]
    run = cell.having({f"limits.{joint}.blocking_effort": math.inf}).run(
        SETTLING_PERIODS + 6, events
    )
    return {"blocked": peak(between(run, start, end)), "released": peak(between(run, end + 2))}


def stopped(cell, phase=0.3):
    """The farthest that any joint strays, over four periods, from where a stop ended."""
    start = (SETTLING_PERIODS + phase) * cell.period
    ends = []

    def stop(scene):
        scene.controller.stop()
        ends.append(scene.controller.generator.path.end)

    run = cell.run(SETTLING_PERIODS + 5, [(start, stop)])
    positions = run.position[run.time >= ends[0]]
    return {"stopped": peak(positions - positions[0])}
