"""Random hazards, and as many sound runs, on the simulated stand-in and UR5.

    python benchmarks/hazards.py [--runs 300] [--seed 1] [--ur5 FOLDER] [--verbose]

Each hazard has a random kind, joint, moment and size. The table gives the worst of each kind. No
stop is set, so these are the figures of the hold alone. The status is 1 if a sound run faults, or
a hazard that must fault does not. `--ur5` keeps the UR5's files in a folder, for the next run.
"""

import argparse
import math
import multiprocessing
import tempfile
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from rehearsal import Rehearsal
from scenarios import at_speed
from second_arm import commission

from qdob_ros.parameters.config import ControllerConfig
from qdob_ros.parameters.file import load_config
from qdob_ros.parameters.shipped import shipped_file
from qdob_ros.robot.motion import END_EFFECTOR_MOTION
from qdob_ros.simulation.hazards import Hazard

MOMENTS = (0.5, 6.5)  # s: before the friction is known and the motion is learned, and after
FROZEN_SPAN = 0.25  # s for which a frozen arm is measured; after that only its stop can help


@dataclass(frozen=True)
class Arm:
    name: str
    config: ControllerConfig
    plain: ControllerConfig
    """The paper's law with no additions."""

    motion: Path

    scale: float
    """Payloads are this many times those of the stand-in."""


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
        self.rehearsal = Rehearsal(config or self.arm.config, self.arm.motion, *hazards, **options)
        self.controller = self.rehearsal.controller
        self.rehearsal.run(self.moment)

    def strike(self, kind, joint=None, duration=math.inf, size=None):
        hazard = Hazard(kind, joint, 0.0, duration, size and round(size, 4))
        self.details.append(str(hazard))
        self.rehearsal.add(hazard)

    def payload(self, lightest, heaviest):
        return self.arm.scale * self.random.uniform(lightest, heaviest)


class HazardTrial(Trial):
    KINDS = (
        "brakes",
        "obstacle",
        "frozen_arm",
        "frozen_joint",
        "repeats",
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
        return self.rehearsal.run(1.5)

    def obstacle(self):
        """From its removal on. A joint that turns round before it has pushed needs no fault."""
        self.start()
        limit = self.arm.config.limits.effort[self.index]
        stiffness = self.random.choice([None, limit * 10 ** self.random.uniform(2.5, 4)])
        self.strike("obstacle", self.joint, 1.5, stiffness)
        self.rehearsal.run(1.49)
        after = self.rehearsal.run(1.0)
        # Without a fault the motion goes on, which is no lunge.
        return (
            after
            if self.controller.fault
            else after._replace(position=after.position - after.reference)
        )

    def frozen_arm(self, joint=None):
        self.start()
        self.strike("freeze", joint)
        first = self.rehearsal.run(FROZEN_SPAN)
        later = self.rehearsal.run(1.0)
        # The reference stops at the fault, so this is known only where it has got that far.
        wanted = np.vstack([first.reference, later.reference])
        columns = slice(None) if joint is None else [self.index]
        moved = (np.abs(wanted - wanted[0])[:, columns] >= 0.02).any(axis=1)
        due = self.moment + moved.argmax() * self.arm.config.sample_time
        fault_time = self.rehearsal.fault_time or math.inf
        self.figures["late"] = max(fault_time - due, 0.0) if moved.any() else 0.0
        return first

    def frozen_joint(self):
        return self.frozen_arm(self.joint)

    def repeats(self):
        return self.lasting("repeat", None, int(self.random.integers(2, 13)))

    def wrong_sign(self):
        return self.lasting("sign", self.joint, None)

    def torque_constant(self):
        return self.lasting("torque_constant", None, self.random.uniform(2.5, 3.5))

    def delay(self):
        return self.lasting("delay", None, int(self.random.integers(8, 15)))

    def lasting(self, kind, joint, size):
        self.start()
        self.strike(kind, joint, size=size)
        stretch = self.rehearsal.run(3.5)
        swing = np.ptp(self.rehearsal.run(0.5).effort, axis=0) / self.arm.config.limits.effort
        self.figures["swing"] = swing.max()
        return stretch

    def fault_with_payload(self):
        """The arm is at rest, and carries the payload from the start."""
        self.moment += 1.5
        self.start(Hazard("payload", size=self.payload(0.2, 0.5)), moving=False)
        self.controller.trip("The benchmark's own.")
        return self.rehearsal.run(1.5)

    def payload_let_go(self):
        self.start(Hazard("payload", None, 0, self.moment + 1, self.payload(0.1, 0.2)))
        self.controller.trip("The benchmark's own.")
        self.rehearsal.run(0.99)
        return self.rehearsal.run(2.0)


class SoundTrial(Trial):
    KINDS = ("bad_link", "slow", "coarse_encoder", "pick_up", "push", "plain_qdob", "stop")

    def bad_link(self):
        self.start(jitter=0.3, loss=0.02, seed=int(self.random.integers(1000)))
        return self.rehearsal.run(3.0)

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
        self.strike("payload", None, self.random.uniform(1, 6), self.payload(0.05, 0.3))
        return self.rehearsal.run(5.0)

    def push(self):
        """A hand's push swells and fades. It is up to 30 rad/s², and a quarter of the limit."""
        self.start(moving=self.random.random() < 0.8)
        config, duration = self.arm.config, self.random.uniform(0.05, 1.5)
        strongest = np.minimum(30 * config.gains.inertia, config.limits.effort / 4)[self.index]
        peak = strongest * self.random.uniform(-1, 1)
        self.details.append(f"{self.joint} {peak:.3g} N·m for {duration:.2f} s")
        for share in np.sin(np.linspace(0, np.pi, round(duration / 0.01))):
            self.rehearsal.arm.external_effort[self.index] = peak * share
            self.rehearsal.run(0.01)
        return self.rehearsal.run(2.0)

    def plain_qdob(self):
        self.start(config=self.arm.plain)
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
    figures = {"speed": stretch.speed, "travel": stretch.travel, **trial.figures}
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
        print(f"{arm:9} {kind:19} {len(group):3} {faults:3}  {', '.join(worst)}")
        for each in group if verbose else ():
            figures = " ".join(f"{value:.3g}" for value in each.figures.values())
            print(f"    {each.detail}: {figures}: {(each.fault or 'no fault')[:70]}")


def arms_in(folder):
    shipped = load_config(shipped_file("yaskawa_microtech.yaml"))
    if not (folder / "ur5.yaml").exists():
        folder.mkdir(parents=True, exist_ok=True)
        commission(folder)
    ur5 = load_config(folder / "ur5.yaml")
    (folder / "plain").mkdir(exist_ok=True)
    if not (folder / "plain" / "ur5.yaml").exists():
        commission(folder / "plain", {})
    return [
        Arm("stand-in", shipped, load_config(shipped_file("paper.yaml")), END_EFFECTOR_MOTION, 1),
        Arm("UR5", ur5, load_config(folder / "plain/ur5.yaml"), folder / "joint_angles.yaml", 10),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=300, help="of hazards, and of sound runs")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--ur5", type=Path, metavar="FOLDER")
    parser.add_argument("--only", nargs="+", metavar="KIND", help="these kinds alone")
    parser.add_argument("--verbose", action="store_true", help="print each run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, multiprocessing.Pool() as pool:
        arms = arms_in(arguments.ur5 or Path(scratch))
        choice = arms, arguments.runs, arguments.seed, arguments.only
        hazards = pool.map(outcome, jobs(HazardTrial, *choice), 1)
        report("Hazards", hazards, arguments.verbose)
        sound = pool.map(outcome, jobs(SoundTrial, *choice), 1)
        report("Sound runs", sound, False)
    # The others can leave a loop that is still sound.
    certain = ("brakes", "frozen_arm", "repeats", "wrong_sign")
    failures = [each for each in hazards if each.kind in certain and not each.fault]
    failures += [each for each in sound if each.fault]
    for each in failures:
        print(f"FAILED: {each.arm}, {each.kind}, {each.detail}: {each.fault or 'no fault'}")
    return int(bool(failures))


if __name__ == "__main__":
    raise SystemExit(main())
