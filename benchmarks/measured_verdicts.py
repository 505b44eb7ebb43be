"""Compares the verdict of `qdob check` with a simulation, on flexible and geared arms.

    python benchmarks/measured_verdicts.py [--arms 20] [--verbose]

Each arm goes through `init`, a run and `identify`, and then gets ten random designs. The check sees
only what was measured. The simulation runs the whole controller on the true plant.
"""

import argparse
import math
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from new_arms import LOOP_DELAY, POSES, flexible, geared, measure

from qdob_ros.control.parameter_file import load_config
from qdob_ros.control.waypoints import Waypoints
from qdob_ros.design.check import check
from qdob_ros.errors import ParameterError
from qdob_ros.robot.model import RobotModel
from qdob_ros.simulation.closed_loop import simulate
from qdob_ros.stability.poses import coupling_at
from qdob_ros.stability.verdict import failures

DESIGNS = 10
DRAWS = 200  # at most, for every second design, to find one whose joints pass alone
PERIOD, PERIODS = 1.0, 14
SWING = 0.04  # rad either way
GROWTH = 2.0  # times the first period's error
RINGING = 0.1  # of the effort limit, RMS; the motion itself takes less than half of that


class Verdict(NamedTuple):
    arm: str
    called_stable: bool

    divergence: str
    """How the simulation showed it, or empty."""


def random_arm(random, number):
    """Return a case of which every third is geared."""
    if number % 3:
        return flexible(round(random.uniform(10, 30), 1), ("motor", "link")[number % 2], number)
    return geared(list(POSES)[number // 3 % len(POSES)], seed=number)


def random_design(random, config):
    """Return gains that suit a rigid joint of the measured inertia, or are somewhat too high."""

    def spread(lowest, highest):
        return math.exp(random.uniform(math.log(lowest), math.log(highest)))

    while True:
        bandwidth, cutoff = spread(6, 60), spread(12, 120)
        damping, filtering = spread(0.5, 1.2), spread(2, 12)
        changes = {
            "verify_stability": False,
            "qdob.compensate": True,
            "qdob.period": PERIOD,
            "qdob.harmonic_cutoff": cutoff,
            "qdob.inverse_model_cutoff": cutoff * spread(1.1, 4),
            "qdob.separation_frequency": 2 * math.atan(spread(0.1, 0.8)) / PERIOD,
            "qdob.aperiodic_cutoff": bandwidth * spread(0.1, 0.6) * int(random.integers(2)),
            "qdob.lead": int(random.integers(0, 8)),
        }
        for joint, inertia in zip(config.joints, config.gains.inertia, strict=True):
            changes[f"gains.{joint}.kp"] = inertia * bandwidth**2
            changes[f"gains.{joint}.kd"] = inertia * bandwidth * 2 * damping
            changes[f"gains.{joint}.derivative_cutoff"] = bandwidth * filtering
        try:
            return config.replace(changes)
        except ParameterError:
            continue  # The period is too short for this filter.


def swing(joints, pose):
    times, rate = np.linspace(0, PERIOD, 41), math.tau / PERIOD
    angle = np.outer(rate * times, np.ones(len(joints)))
    waves = SWING * np.array([1 - np.cos(angle), rate * np.sin(angle), rate**2 * np.cos(angle)])
    return Waypoints(joints, times, pose + waves[0], waves[1], waves[2])


def divergence(run, config):
    if run.fault:
        return run.fault
    if grown := [notice for notice in run.notices if "has grown" in notice]:
        return grown[0]
    if run.cycle_rms[-1] > GROWTH * run.cycle_rms[0]:
        return f"The error grew from {run.cycle_rms[0]:.2g} to {run.cycle_rms[-1]:.2g} rad."
    effort = run.effort[run.cycle == PERIODS - 1]
    spectrum = np.fft.rfft(effort, axis=0)
    spectrum[:5] = 0  # the motion's own harmonics
    ringing = np.max(np.fft.irfft(spectrum, axis=0).std(axis=0) / config.limits.effort)
    return f"It rings with {100 * ringing:.0f} % of its limit." if ringing > RINGING else ""


def verdicts(number):
    """Return what the check and the simulation say of each design for one arm."""
    random = np.random.default_rng(number)
    case = random_arm(random, number)
    with tempfile.TemporaryDirectory() as folder:
        measure(case, Path(folder))
        measured = load_config(Path(folder) / "measured.yaml")
    motion = swing(measured.joints, 0.0 if isinstance(case.motion, str) else np.array(case.motion))
    coupling = coupling_at(measured, RobotModel.of(measured), motion.positions, 6)
    results = []
    for index in range(DESIGNS):
        for _ in range(DRAWS if index % 2 else 1):
            config = random_design(random, measured)
            if not any(failures(config)):
                break
        run = simulate(config, motion, PERIODS, delay=LOOP_DELAY, plant=case.plant)
        # The loop's own verdict. The tests of the hold and the weight can only refuse more.
        stable = not check(config, coupling).failures
        results.append(Verdict(case.name, stable, divergence(run, config)))
    return results


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--arms", type=int, default=20, help=f"with {DESIGNS} designs each")
    parser.add_argument("--jobs", type=int, help="default: one for each core")
    parser.add_argument("--verbose", action="store_true", help="print every verdict")
    arguments = parser.parse_args()
    every = []
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for results in pool.map(verdicts, range(1, arguments.arms + 1)):
            every += results
            for each in results:
                if arguments.verbose or (each.called_stable and each.divergence):
                    print(*each, flush=True)
    missed = sum(each.called_stable and bool(each.divergence) for each in every)
    cautious = sum(not (each.called_stable or each.divergence) for each in every)
    print(f"designs: {len(every)}, flexible: {sum('flexible' in each.arm for each in every)}")
    print(f"diverged in simulation: {sum(bool(each.divergence) for each in every)}")
    print(f"called stable, but diverged: {missed}")
    print(f"called unstable, but settled: {cautious}")
    return int(missed > 0)


if __name__ == "__main__":
    raise SystemExit(main())
