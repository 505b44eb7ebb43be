"""Drives the four geared arms into springs, at the tool and at the elbow, with every default.

    python benchmarks/contacts.py [--runs 200] [--seed 1] [--draw 1] [--files FOLDER] [--verbose]

Each run has a random pose, direction, stiffness and speed, and a goal so far inside the spring that
it would take 150 to 1000 N. A quarter as many runs follow at each of 0.5 and 1 m/s. The status is 1
if a contact at up to 0.25 m/s passes 280 N, or 140 N for over 0.5 s. `--draw` chooses the gears,
and `--files` keeps the tuned files in a folder, for the next run.

The springs have 2 to 75 N/mm. A run is left out where the arm's limits do not allow its speed.
"""

import argparse
import multiprocessing
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rehearsal import Rehearsal
from tuned_arms import GEARED, geared

from qdob_ros.errors import TrajectoryError
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import load_motion
from qdob_ros.simulation.hazards import Hazard

STIFFNESS = (2e3, 75e3)  # N/m
SPEED = (0.02, 0.25)  # m/s
HELD, BRIEF, BRIEF_TIME = 140.0, 280.0, 0.5  # N, N and s: ISO/TS 15066's figures for a hand
RAMP = 0.25  # s in which the arm gains its speed, and loses it
DIRECTIONS = 200  # that are tried, to find one in which the joints can give the speed


class Contact(NamedTuple):
    arm: str
    place: str
    detail: str
    speed: float
    peak: float

    coasting: float
    """The peak that the arm's momentum alone would give, with neither drive nor brake."""

    time_above: float
    """For how long the force was above `HELD`, in s."""

    left: float
    """The force after three seconds."""

    fault: str | None


def approach(arm, link, speed, stiffness, random):
    """Return a rehearsal whose `link` has just reached `speed` in m/s, or None if it cannot."""
    model = RobotModel.of(arm.config)
    middle = load_motion(arm.motion, arm.config.joints, model).positions.mean(axis=0)
    for _ in range(DIRECTIONS):
        pose = np.clip(middle + random.uniform(-0.4, 0.4, len(middle)), model.lower, model.upper)
        way = random.normal(size=len(pose))
        velocity = way * speed / np.linalg.norm(model.jacobian(pose, link)[:3] @ way)
        depth = 10 ** random.uniform(np.log10(150), 3) / stiffness
        # The last half of a ramp counts towards the depth.
        duration = 0.05 + max(depth / speed - RAMP / 2, 0.02)
        start = pose - velocity * (RAMP / 2 + 0.05)
        inside = np.all((model.lower < start) & (start < model.upper))
        if inside and np.all(np.abs(velocity) < 0.98 * arm.config.limits.velocity):
            rehearsal = Rehearsal(arm.config, arm.motion, plant=arm.plant, pose=start)
            rehearsal.run(0.4)
            try:
                rehearsal.cruise(velocity, duration, RAMP)
            except TrajectoryError:
                continue
            rehearsal.run(RAMP + 0.058)
            return rehearsal, duration
    return None, 0.0


def contact(job):
    arm, speed, seed = job
    random, config = np.random.default_rng(seed), arm.config
    joint = config.joints[arm.elbow] if random.random() < 0.5 else None
    stiffness = round(np.exp(random.uniform(*np.log(STIFFNESS))))
    speed = speed or random.uniform(*SPEED)
    link = joint and RobotModel.of(config).link_of(joint)
    rehearsal, duration = approach(arm, link, speed, stiffness, random)
    if not rehearsal:
        return None
    early = rehearsal.controller.fault
    rehearsal.add(Hazard("spring", joint, size=stiffness))
    forces = []
    while rehearsal.rig.time < (rehearsal.fault_time or duration + 1) + 3:
        forces.extend(rehearsal.run(0.1).force)
    time_above = np.sum(np.array(forces) > HELD) * config.sample_time
    coasting = rehearsal.arm.springs[0].coasting_force
    detail = f"seed {seed}, {stiffness / 1e3:.3g} N/mm"
    fault = f"BEFORE THE CONTACT: {early}" if early else rehearsal.controller.fault
    return Contact(
        arm.name,
        "elbow" if joint else "tool",
        detail,
        speed,
        max(forces),
        coasting,
        time_above,
        forces[-1],
        fault,
    )


def report(title, contacts, verbose):
    print(f"{title}: runs, faults, median and highest peak, longest above 140 N, most left")
    for name, place in sorted({(each.arm, each.place) for each in contacts}):
        own = [each for each in contacts if (each.arm, each.place) == (name, place)]
        peaks, faults = [each.peak for each in own], sum(bool(each.fault) for each in own)
        print(
            f"{name:7} {place:5} {len(own):3} {faults:3} {np.median(peaks):4.0f} N "
            f"{max(peaks):4.0f} N {max(each.time_above for each in own):.2f} s "
            f"{max(each.left for each in own):4.0f} N"
        )
        for each in own if verbose else ():
            figures = f"{each.peak:.0f} N, {each.time_above:.2f} s, {each.left:.0f} N"
            print(f"    {each.detail}, {each.speed:.2f} m/s: {figures}: {(each.fault or '')[:90]}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--draw", type=int, default=1)
    parser.add_argument("--files", type=Path, metavar="FOLDER")
    parser.add_argument("--verbose", action="store_true", help="print each run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, multiprocessing.Pool() as pool:
        root = arguments.files or Path(scratch)
        arms = pool.starmap(geared, [(root, name, arguments.draw) for name in GEARED])
        results = {}
        for speed in (None, 0.5, 1.0):
            runs = range(arguments.runs // (4 if speed else 1))
            jobs = [(arms[run % len(arms)], speed, (arguments.seed, run)) for run in runs]
            results[speed] = list(filter(None, pool.map(contact, jobs, 1)))
            report(f"{speed or 'Up to 0.25'} m/s", results[speed], arguments.verbose)
    failures = [each for each in results[None] if each.peak > BRIEF or each.time_above > BRIEF_TIME]
    for each in failures:
        figures = f"{each.peak:.0f} N, {each.time_above:.2f} s, coasting {each.coasting:.0f} N"
        print(f"FAILED: {each.arm}, {each.place}, {each.detail}, {each.speed:.2f} m/s: {figures}")
    return int(bool(failures))


if __name__ == "__main__":
    raise SystemExit(main())
