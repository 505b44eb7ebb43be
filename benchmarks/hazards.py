"""Random hazards, and as many sound runs, on the simulated stand-in and two UR5s.

    python benchmarks/hazards.py [--runs 300] [--seed 1] [--files FOLDER] [--verbose]

Each hazard has a random kind, joint, moment and size, and is followed for three seconds. The table
gives the worst of each kind. No stop is set, so these are the figures of the hold alone. The status
is 1 if a sound run faults, or a hazard that must fault does not. `--files` keeps the tuned files in
a folder, for the next run.

Hazards strike 0.5 to 6.5 s into the motion, which gives seven or eight runs to each kind and arm.
Speeds and travels are the true ones, and include the motion itself, which goes on where no fault
comes. The gearless UR5 is tuned by `second_arm.py`, and the geared one by `init`, `identify` and
`tune`. The velocity limits are 3, about 3.2 and 1.5 rad/s.

The sound runs have jitter and loss, noisy stamps, a driver that repeats up to 40 % of its samples,
restless friction, moves at the limits, slow motion and coarse encoders. They also grip and drop an
untold part of up to 4 kg, are pushed, stop, and run the plain QDOB.
"""

import argparse
import math
import multiprocessing
import tempfile
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import tuned_arms
from rehearsal import Rehearsal
from scenarios import at_speed

from qdob_ros.errors import TrajectoryError
from qdob_ros.simulation.hazards import Hazard
from qdob_ros.simulation.plants import RESTLESS, RIGID

MOMENTS = (0.5, 6.5)  # s: before the friction is known and the motion is learned, and after
SPAN = 3.0  # s for which a hazard is followed
HAND = 10.0  # N of a hand's push, for each kg that the arm may grip untold


@dataclass
class Outcome:
    arm: str
    kind: str
    detail: str
    fault: str | None
    figures: dict = field(default_factory=dict)


class Trial:
    """One seeded run. Each kind is a method that returns the stretch to be measured."""

    def __init__(self, arm, seed):
        self.arm, self.random = arm, np.random.default_rng(seed)
        self.index = int(self.random.integers(len(arm.config.joints)))
        self.joint = arm.config.joints[self.index]
        self.moment = round(self.random.uniform(*MOMENTS), 3)
        self.details, self.figures = [f"at {self.moment}"], {}

    def start(self, *hazards, config=None, **options):
        self.details += map(str, hazards)
        options = {"plant": self.arm.plant, "seed": int(self.random.integers(1000))} | options
        self.rehearsal = Rehearsal(config or self.arm.config, self.arm.motion, *hazards, **options)
        self.controller = self.rehearsal.controller
        self.rehearsal.run(self.moment)

    def strike(self, kind, joint=None, duration=math.inf, size=None):
        hazard = Hazard(kind, joint, 0.0, duration, size and round(size, 5))
        self.details.append(str(hazard))
        self.rehearsal.add(hazard)

    def payload(self, lightest, heaviest):
        """Return a mass in kg between these shares of the heaviest that the arm may grip untold."""
        return self.arm.payload * self.random.uniform(lightest, heaviest)


class HazardTrial(Trial):
    KINDS = (
        "brakes",
        "obstacle",
        "spring",
        "frozen_arm",
        "frozen_joint",
        "repeats",
        "bad_sample",
        "late_loop",
        "wrong_sign",
        "torque_constant",
        "delay",
        "fault_with_payload",
        "payload_let_go",
    )

    def brakes(self):
        """From the release on."""
        self.start()
        self.strike("brakes", duration=2.5)
        self.rehearsal.run(2.49)
        return self.rehearsal.run(SPAN)

    def obstacle(self):
        """From its removal on. A joint that turns round before it has pushed needs no fault."""
        self.start()
        limit = self.arm.config.limits.effort[self.index]
        stiffness = self.random.choice([None, limit * 10 ** self.random.uniform(2.5, 4)])
        self.strike("obstacle", self.joint, 1.5, stiffness)
        self.rehearsal.run(1.49)
        after = self.rehearsal.run(SPAN)
        # Without a fault the motion goes on, which is no lunge.
        return (
            after
            if self.controller.fault
            else after._replace(position=after.position - after.reference)
        )

    def spring(self):
        """One of 2 to 75 N/mm at the tool, which is softer by as much as the arm is smaller."""
        self.start()
        stiffness = self.arm.payload / 4 * np.exp(self.random.uniform(np.log(2e3), np.log(75e3)))
        self.strike("spring", size=stiffness)
        stretch = self.rehearsal.run(SPAN)
        self.figures = {"peak force": stretch.force.max(), "force left": stretch.force[-1]}
        return stretch

    def frozen_arm(self, joint=None):
        self.start()
        before = np.abs(self.rehearsal.arm.velocity)
        self.strike("freeze", joint)
        stretch = self.rehearsal.run(SPAN)
        self.figures["gain in speed"] = (stretch.speeds - before).max()
        return stretch

    def frozen_joint(self):
        return self.frozen_arm(self.joint)

    def repeats(self):
        return self.lasting("repeat", None, int(self.random.integers(2, 13)))

    def bad_sample(self):
        """One is 20 to 40 ms old or 25 mrad off. The figures are those of the error."""
        self.start()
        if self.random.random() < 0.5:
            self.strike("stale", None, 0.002, int(self.random.integers(10, 21)))
        else:
            self.strike("glitch", self.joint, 0.002, self.random.choice([-0.025, 0.025]))
        stretch = self.rehearsal.run(SPAN)
        error = stretch.position[2:] - stretch.reference[2:]
        return stretch._replace(position=error, velocity=np.diff(error, axis=0) / 0.002)

    def late_loop(self):
        """It stalls before one command in five, for up to 10 to 30 ms."""
        return self.lasting("late", None, int(self.random.integers(5, 16)))

    def wrong_sign(self):
        return self.lasting("sign", self.joint, None)

    def torque_constant(self):
        return self.lasting("torque_constant", None, self.random.uniform(2.5, 3.5))

    def delay(self):
        return self.lasting("delay", None, int(self.random.integers(8, 15)))

    def lasting(self, kind, joint, size):
        self.start()
        self.strike(kind, joint, size=size)
        stretch = self.rehearsal.run(SPAN)
        swing = np.ptp(self.rehearsal.run(0.5).effort, axis=0) / self.arm.config.limits.effort
        self.figures["swing"] = swing.max()
        return stretch

    def fault_with_payload(self):
        """The arm is at rest, and carries the payload from the start."""
        self.moment += 1.5
        self.start(
            Hazard("payload", size=self.payload(0.6, 1.6 if self.arm.plain else 1)), moving=False
        )
        self.controller.trip("The benchmark's own.")
        return self.rehearsal.run(SPAN)

    def payload_let_go(self):
        self.start(Hazard("payload", None, 0, self.moment + 1, self.payload(1 / 3, 2 / 3)))
        self.controller.trip("The benchmark's own.")
        self.rehearsal.run(0.99)
        return self.rehearsal.run(SPAN)


class SoundTrial(Trial):
    KINDS = (
        "bad_link",
        "stamps",
        "drifting_driver",
        "restless",
        "at_the_limits",
        "slow",
        "coarse_encoder",
        "pick_up",
        "push",
        "plain_qdob",
        "stop",
    )

    def bad_link(self):
        self.start(jitter=0.3, loss=0.02)
        return self.rehearsal.run(3.0)

    def stamps(self):
        self.start(Hazard("stamps", size=self.random.choice([0.0002, 0.0005])))
        return self.rehearsal.run(3.0)

    def drifting_driver(self):
        self.start()
        self.strike(self.random.choice(["beat", "stutter"]), None, 4, self.random.uniform(0.1, 0.4))
        return self.rehearsal.run(5.0)

    def restless(self):
        """A geared arm keeps its gears, whose friction is made to wander likewise."""
        seed = int(self.random.integers(1000))
        if self.arm.plant == RIGID:
            self.start(plant=f"{RESTLESS}:seed={seed}")
        else:
            self.start(unrest_seed=seed)
        return self.rehearsal.run(5.0)

    def at_the_limits(self):
        """Every joint goes out and back at its velocity limit, as briskly as is accepted."""
        self.start(moving=False)
        limits = self.controller.setup.limits
        signs = self.random.choice([-1, 1], len(limits.joints))
        velocity = 0.999 * np.minimum(limits.velocity, 3.0) * signs
        for way in (1, -1):
            shortest = np.max(np.abs(velocity) / np.minimum(limits.acceleration, 20)) * 1.001
            for step in range(30):
                try:
                    self.rehearsal.cruise(way * velocity * 0.95**step, 0.05, shortest)
                    break
                except TrajectoryError:
                    continue
            stretch = self.rehearsal.run(1.0)
        return stretch

    def slow(self):
        self.start()
        factor = 10 ** self.random.uniform(-2, -0.5)
        self.details.append(f"speed {factor:.3g}")
        self.controller.repeat(at_speed(self.rehearsal.motion, factor))
        return self.rehearsal.run(5.0)

    def coarse_encoder(self):
        self.start(Hazard("encoder", size=2 ** int(self.random.integers(12, 17))))
        return self.rehearsal.run(3.0)

    def pick_up(self):
        self.start()
        self.strike(
            "payload",
            None,
            self.random.uniform(1, 4),
            min(self.payload(0.2, 1.5), self.arm.payload),
        )
        return self.rehearsal.run(5.0)

    def push(self):
        """A hand's push swells and fades. It is up to 30 rad/s², or the weight of a part."""
        self.start(moving=self.random.random() < 0.8)
        config, duration = self.arm.config, self.random.uniform(0.05, 1.5)
        way = self.random.normal(size=3)
        levers = self.rehearsal.model.jacobian(self.rehearsal.arm.position)[:3]
        peak = HAND * self.arm.payload * way / np.linalg.norm(way) @ levers
        peak /= max(np.max(np.abs(peak) / (30 * config.gains.inertia)), 1)
        self.details.append(f"{np.abs(peak).max():.3g} N·m for {duration:.2f} s")
        for share in np.sin(np.linspace(0, np.pi, round(duration / 0.01))):
            self.rehearsal.arm.external_effort[:] = peak * share
            self.rehearsal.run(0.01)
        return self.rehearsal.run(2.0)

    def plain_qdob(self):
        self.start(config=self.arm.plain or self.arm.config.replace({"qdob.compensate": False}))
        return self.rehearsal.run(3.0)

    def stop(self):
        self.start()
        self.controller.stop()
        self.rehearsal.run(2.0)
        self.controller.repeat(self.rehearsal.motion)
        return self.rehearsal.run(2.0)


def outcome(job):
    kind_of_trial, arm, kind, seed = job
    trial = kind_of_trial(arm, seed)
    stretch = getattr(trial, kind)()
    share = np.max(stretch.speeds / trial.controller.setup.limits.velocity)
    figures = {"speed": stretch.speed, "of the limit": share, "travel": stretch.travel}
    figures |= trial.figures
    detail = f"seed {seed}, {', '.join(trial.details)}"
    return Outcome(arm.name, kind, detail, trial.controller.fault, figures)


def jobs(kind_of_trial, arms, runs, seed, only):
    kinds = [kind for kind in kind_of_trial.KINDS if not only or kind in only]
    return [
        (kind_of_trial, arms[run // len(kinds) % len(arms)], kinds[run % len(kinds)], (seed, run))
        for run in range(runs if kinds else 0)
    ]


def report(title, outcomes, verbose):
    groups = defaultdict(list)
    for each in outcomes:
        groups[each.arm, each.kind].append(each)
    print(f"{title}: arm, kind, runs, faults, and the worst of each figure")
    for (arm, kind), group in groups.items():
        faults = sum(bool(each.fault) for each in group)
        worst = (
            f"{name} {max(each.figures[name] for each in group):.3g}" for name in group[0].figures
        )
        print(f"{arm:12} {kind:19} {len(group):3} {faults:3}  {', '.join(worst)}")
        for each in group if verbose else ():
            figures = " ".join(f"{value:.3g}" for value in each.figures.values())
            print(f"    {each.detail}: {figures}: {(each.fault or 'no fault')[:70]}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=300, help="of hazards, and of sound runs")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--files", type=Path, metavar="FOLDER")
    parser.add_argument("--only", nargs="+", metavar="KIND", help="these kinds alone")
    parser.add_argument("--verbose", action="store_true", help="print each run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, multiprocessing.Pool() as pool:
        root = arguments.files or Path(scratch)
        arms = [
            tuned_arms.stand_in(),
            tuned_arms.gearless_ur5(root),
            tuned_arms.geared(root, "UR5"),
        ]
        choice = arms, arguments.runs, arguments.seed, arguments.only
        hazards = pool.map(outcome, jobs(HazardTrial, *choice), 1)
        report("Hazards", hazards, arguments.verbose)
        sound = pool.map(outcome, jobs(SoundTrial, *choice), 1)
        report("Sound runs", sound, False)
    # The others can leave a loop that is still sound.
    certain = ("brakes", "frozen_arm", "repeats", "wrong_sign")
    failures = [each for each in hazards if each.kind in certain and not each.fault]
    failures += [each for each in sound if each.fault]
    failures += [each for each in hazards if each.kind == "bad_sample" and each.fault]
    for each in failures:
        print(f"FAILED: {each.arm}, {each.kind}, {each.detail}: {each.fault or 'no fault'}")
    return int(bool(failures))


if __name__ == "__main__":
    raise SystemExit(main())
