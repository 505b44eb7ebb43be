"""Compares the verdict of `qdob check` with a time simulation, on seeded random designs.

    python benchmarks/stability_verdicts.py

The simulation runs the shipped `Qdob` and `Dob` on rigid joints, and shares no code with the
stability test. Ten designs share a filter, so that one observer steps all their joints at once.
"""

import argparse
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np
from scipy.linalg import block_diag

from qdob_ros import Qdob
from qdob_ros.design.check import check
from qdob_ros.observer.dob import Dob
from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.stability.poses import Coupling

STEP = 0.002
BATCH = 10
RUNAWAY = 1e9


@dataclass(frozen=True)
class Design:
    config: ControllerConfig
    mass: np.ndarray


@dataclass(frozen=True)
class Verdict:
    coupled: bool
    called_stable: bool
    diverged: bool


def random_designs(seed):
    """Return a batch in which every third design has two or three coupled joints."""
    random = np.random.default_rng(seed)

    def spread(lowest, highest, count=None):
        return np.exp(random.uniform(np.log(lowest), np.log(highest), count))

    period, cutoff = round(spread(1, 4), 1), spread(20, 90)
    lead = int(random.choice([0, 0, 1, 3]))
    designs = []
    for number in range(BATCH):
        count = 1 if (seed * BATCH + number) % 3 else int(random.integers(2, 4))
        joints, inertia = [f"j{index}" for index in range(count)], spread(1e-4, 3, count)
        parameters = {
            "joints": joints,
            "sample_time": STEP,
            "loop_delay": int(random.integers(0, 5)),
            "qdob.period": period,
            "qdob.harmonic_cutoff": cutoff,
            "qdob.lead": lead,
            "qdob.separation_frequency": (spread(0.25, 0.7, count) * np.pi / period).tolist(),
            "qdob.inverse_model_cutoff": (cutoff * spread(1.1, 4, count)).tolist(),
            "qdob.aperiodic_cutoff": (spread(5, 50, count) * (random.random() < 0.4)).tolist(),
        }
        for joint, nominal in zip(joints, inertia, strict=True):
            parameters[f"gains.{joint}.inertia"] = nominal
            parameters[f"gains.{joint}.kp"] = nominal * spread(50, 1500)
            parameters[f"gains.{joint}.kd"] = nominal * spread(12, 115)
            parameters[f"gains.{joint}.derivative_cutoff"] = spread(100, 600)
            parameters[f"limits.{joint}.effort"] = 1.0
        axes = random.normal(size=(count, count + 2))
        axes *= (np.sqrt(inertia) / np.linalg.norm(axes, axis=1))[:, None]
        designs.append(Design(ControllerConfig(parameters), axes @ axes.T))
    return designs


def diverges(designs, periods):
    """Shake each arm for a period, leave it alone, and say whether its motion grows in the end."""

    def joined(field):
        read = attrgetter(field)
        return np.concatenate([read(each.config) * np.ones(len(each.mass)) for each in designs])

    inertia, kp, kd, cutoff = (
        joined(f"gains.{name}") for name in ("inertia", "kp", "kd", "derivative_cutoff")
    )
    delays = joined("loop_delay").astype(int)
    shared = replace(
        designs[0].config.qdob,
        inertia=inertia,
        separation_frequency=joined("qdob.separation_frequency"),
        inverse_model_cutoff=joined("qdob.inverse_model_cutoff"),
    )
    qdob, dob = Qdob(shared), Dob(inertia, joined("qdob.aperiodic_cutoff"), STEP)
    mobility = np.linalg.inv(block_diag(*(design.mass for design in designs)))
    samples, columns = round(shared.period / STEP), np.arange(len(inertia))
    shaking = np.random.default_rng(0).normal(size=(samples, len(inertia))) * inertia
    position, previous, velocity, slope = np.zeros((4, len(inertia)))
    sent, energy = np.zeros((delays.max() + 1, len(inertia))), np.zeros((periods, len(inertia)))
    for sample in range(periods * samples):
        slope = (slope + cutoff * (position - previous)) / (1 + cutoff * STEP)
        sent[sample % len(sent)] = qdob.step(
            dob.step(-kp * position - kd * slope, position), position
        )
        effort = sent[(sample - delays) % len(sent), columns]
        gained = STEP * mobility @ (effort + shaking[sample] if sample < samples else effort)
        previous, position = position, position + STEP * (velocity + gained / 2)
        # A design that has run away must not overflow, as the others have to run on.
        position, velocity = np.clip([position, velocity + gained], -RUNAWAY, RUNAWAY)
        energy[sample // samples] += velocity**2

    starts = np.cumsum([0, *(len(design.mass) for design in designs[:-1])])
    energy = np.add.reduceat(energy, starts, axis=1)
    last, before = energy[-3:].sum(axis=0), energy[-6:-3].sum(axis=0)
    # What has died down to rounding may go either way.
    return (energy.max(axis=0) > RUNAWAY) | ((last > before) & (last > 1e-20 * energy[0]))


def verdicts(seed, periods):
    """Return what the check and the simulation say of each design of a batch."""
    designs, results = random_designs(seed), []
    for design, diverged in zip(designs, diverges(designs, periods), strict=True):
        coupled = len(design.mass) > 1
        coupling = Coupling(np.zeros((1, len(design.mass))), design.mass[None]) if coupled else None
        results.append(Verdict(coupled, check(design.config, coupling).stable, bool(diverged)))
    return results


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--batches", type=int, default=20, help=f"of {BATCH} designs each")
    parser.add_argument("--periods", type=int, default=24, help="length of each simulation")
    arguments = parser.parse_args()
    every = [
        each for seed in range(arguments.batches) for each in verdicts(seed, arguments.periods)
    ]
    missed = sum(each.called_stable and each.diverged for each in every)
    cautious = sum(not (each.called_stable or each.diverged) for each in every)
    print(f"designs: {len(every)}, with coupled joints: {sum(each.coupled for each in every)}")
    print(f"diverged in simulation: {sum(each.diverged for each in every)}")
    print(f"called stable, but diverged: {missed}")
    print(f"called unstable, but settled: {cautious}")
    return int(missed > 0 or cautious >= 0.05 * len(every))


if __name__ == "__main__":
    raise SystemExit(main())
