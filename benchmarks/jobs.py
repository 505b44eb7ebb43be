"""Four jobs on arms that others modelled, each set up by `init`, `identify` and `tune` alone.

    python benchmarks/jobs.py ARMS [--arms NAME ...] [--jobs NAME ...] [--seed N] [--out DIR]
                              [--baselines pid dob] [--set learn_model false]

ARMS is a folder with the makers' fr3.urdf and ur10e.urdf, and the MuJoCo Menagerie's fr3.xml and
ur10e.xml. The tool points down, at about 60 % of the arm's reach. Errors are the tool's, in µm RMS.

transfer  Lifts by 10 cm, crosses 0.5 m and lowers in 1.8 s, ten times each way. The others use it.
pallet    From one pick to twelve slots, with 1.5 kg. In `told` and `untold`, parts have 1 to 2 kg.
          In `heavy`, they have 5 kg that nobody tells of.
bin       The pick differs each time by up to ±3 cm, and by ±1 cm in height.
bead      A closed path of lines and circles of 10 mm radius at 100 mm/s three times, and then
          at 80 and at 50 mm/s.
random    Moves of 1.2 to 2.5 s to poses within ±0.6 rad.

Each job begins with nothing learned. The baselines are those of `baselines.py`.
"""

import argparse
import tempfile
import time
import xml.etree.ElementTree as ET
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import baselines
import move_baselines
import numpy as np
import pinocchio
import yaml
from new_arms import LOOP_DELAY, qdob

from qdob_ros.control.parameter_file import load_config
from qdob_ros.robot.inverse_kinematics import solve_pose
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import load_motion
from qdob_ros.robot.program import Goal, Program, Wait, parse_program
from qdob_ros.simulation.closed_loop import simulate

ARMS = {
    "fr3": ("fr3", "franka", 0.855, None),
    "ur10e": ("ur10e", "ur", 1.3, None),
    "ur10e_realistic": ("ur10e", "ur", 1.3, None),
    "ur10e_friction": ("ur10e", "ur", 1.3, (3, 3, 1.5, 0.5, 0.5, 0.5)),
}
"""The files' stem, the driver, the reach in m, and Coulomb friction in N·m that is added."""

LIFT, SPAN, TRANSFER_TIME = 0.1, 0.5, 1.8  # m, m and s
HEIGHT = 0.2  # m above the base, at which the tool works
UP = np.array([0.0, 0.0, 1.0])
PAUSE = {"wait": 0.4}
PEAK = 3.9  # of the sensitivity, which `qdob tune` allows itself too


class Cell:
    """An arm that is set up, and the places of its work."""

    def __init__(self, folder, reach):
        """Take the arm's files from `folder`, and place the work by its `reach` in m."""
        self.config = load_config(folder / "tuned.yaml", {"qdob.compensate": True})
        model = RobotModel.of(self.config)
        sweep = load_motion(folder / "identification.yaml", model.joints).positions
        self.lay_out(model, (sweep.max(axis=0) + sweep.min(axis=0)) / 2, reach)

    def lay_out(self, model, home, reach):
        self.model, self.home = model, home
        place, turn = model.placement(self.home)
        out = np.append(place[:2] / np.linalg.norm(place[:2]), 0)
        self.out, self.across = out, np.cross(UP, out)
        self.angles = np.array([np.pi, 0, pinocchio.rpy.matrixToRpy(turn)[2]])
        middle = np.sqrt((0.6 * reach) ** 2 - (SPAN / 2) ** 2) * out + HEIGHT * UP
        self.pick, self.place = (middle + way * SPAN / 2 * self.across for way in (-1, 1))

    def start(self, point):
        """Return the first step, which puts the tool at `point`."""
        pose = solve_pose(self.model, np.append(point, self.angles), self.home, posture=self.home)
        return self.move(pose, 2.0)

    def move(self, pose, duration):
        return {"move": dict(zip(self.model.joints, pose.tolist(), strict=True)), "time": duration}


class ModelledCell(Cell):
    """One of `ARMS`, which is set up unless `root` has its files."""

    def __init__(self, name, source, root):
        stem, driver, reach, friction = ARMS[name]
        folder, world = root / name, source / f"{stem}.xml"
        folder.mkdir(parents=True, exist_ok=True)
        if friction:
            tree = ET.parse(world)
            for joint, size in zip(tree.iterfind("worldbody//joint"), friction, strict=True):
                joint.set("frictionloss", str(size))
            tree.write(world := folder / "plant.xml")
        self.plant = f"mjcf:{world}" + ",effort_rate=1000" * (stem == "fr3")
        self.plant = "realistic" if name.endswith("realistic") else self.plant
        self.seconds = None
        if not (folder / "tuned.yaml").exists():
            self._set_up(source / f"{stem}.urdf", driver, folder)
        super().__init__(folder, reach)

    def _set_up(self, urdf, driver, folder):
        for name in ("arm", "controllers", "identification"):  # from a run that was cut short
            (folder / f"{name}.yaml").unlink(missing_ok=True)
        qdob("init", urdf, "--driver", driver, "--out", folder)
        first, log, measured = (folder / x for x in ("arm.yaml", "run.csv", "measured.yaml"))
        run = "--motion", folder / "identification.yaml", "--cycles", 5, "--log", log
        qdob("simulate", first, "--plant", self.plant, "--delay", LOOP_DELAY, *run)
        qdob("identify", log, "--config", first, "--out", measured)
        began = time.process_time()
        qdob("tune", measured, "--out", folder / "tuned.yaml")
        self.seconds = time.process_time() - began


def transfer(start, end):
    points = start + LIFT * UP, end + LIFT * UP, end
    return {"tool": [{"line": x.tolist()} for x in points], "time": TRANSFER_TIME, "blend": LIFT}


def carry(start, end, then, mass=0.0, told=True):
    """Return the steps that take a part from `start` to `end`, and go on to `then`."""
    grips = [[{"grip": each, "told": told}] * bool(mass) for each in (float(mass), 0.0)]
    return [*grips[0], PAUSE, transfer(start, end), *grips[1], PAUSE, transfer(end, then)]


def fixed_transfer(cell, _):
    return [cell.start(cell.pick), *carry(cell.pick, cell.place, cell.pick) * 10]


def pallet(cell, random, vary=False, told=True, usual=1.5):
    steps = [cell.start(cell.pick)]
    for slot in range(12):
        shift = 0.08 * ((slot % 3 - 1) * cell.out + (slot // 3 - 1.5) * cell.across)
        mass = round(random.uniform(1, 2), 3) if vary else usual
        steps += carry(cell.pick, cell.place + shift, cell.pick, mass, told)
    return steps


def bin_picking(cell, random):
    picks = cell.pick + random.uniform(-1, 1, (11, 3)) * (0.03, 0.03, 0.01)
    rounds = (carry(picks[n], cell.place, picks[n + 1]) for n in range(10))
    return [cell.start(picks[0]), *(step for each in rounds for step in each)]


def bead(cell, _, speeds):
    """A rectangle of 12 by 8 cm, whose corners are quarters of a circle."""
    path, radius = [], 0.01
    sides = [0.1 * cell.across, 0.06 * cell.out, -0.1 * cell.across, -0.06 * cell.out]
    for side, following in zip(sides, [*sides[1:], sides[0]], strict=True):
        ahead, aside = (radius * each / np.linalg.norm(each) for each in (side, following))
        via = np.sqrt(0.5) * ahead + (1 - np.sqrt(0.5)) * aside
        path += [{"line": side.tolist()}, {"arc": (ahead + aside).tolist(), "via": via.tolist()}]
    runs = ({"tool": path, "speed": speed, "relative": True} for speed in speeds)
    return [cell.start(cell.pick), *(step for run in runs for step in (PAUSE, run))]


def random_moves(cell, random):
    model, steps = cell.model, [cell.move(cell.home, 2.0)]
    for _ in range(12):
        pose = cell.home + random.uniform(-0.6, 0.6, len(cell.home))
        pose = pose.clip(model.lower + 0.05, model.upper - 0.05)
        travel = np.abs(pose - list(steps[-1]["move"].values())).max()
        # `qdob init` limits the speed, so the longest of these moves need more than the least time.
        least = max(1.2, 2 * travel / cell.config.limits.velocity.min())
        steps.append(cell.move(pose, round(random.uniform(least, 2.5), 2)))
    return [steps[0], *(step for move in steps[1:] for step in (PAUSE, move))]


JOBS = {
    "transfer": fixed_transfer,
    "pallet": pallet,
    "told": partial(pallet, vary=True),
    "untold": partial(pallet, vary=True, told=False),
    "heavy": partial(pallet, told=False, usual=5.0),
    "bin": bin_picking,
    "bead": partial(bead, speeds=(0.1, 0.1, 0.1, 0.08, 0.05)),
    "random": random_moves,
}
WITHOUT_PARTS = ("bin", "bead", "random")
"""The jobs that the baselines run too."""


def outcome(cell, steps):
    """Return the tool's error in m in each move but the first, the torque noise, and any fault."""
    model, document = cell.model, {"format": 1, "steps": [*steps, PAUSE, steps[0]]}
    program = parse_program(document, model.joints, model)
    feedback = {}

    def note_feedback(_, scene):
        if tracking := scene.controller.torque.tracking:
            feedback[scene.controller.gate.time] = tracking.law.feedback.effort

    run = simulate(cell.config, program, 1, delay=LOOP_DELAY, plant=cell.plant, hook=note_feedback)
    if run.fault:
        return np.zeros(0), np.nan, f"At {run.fault_time:.2f} s, {run.fault}"
    efforts = np.array(list(feedback.values()))
    errors, noises = [], []
    for start, step in list(zip(program.starts, program.steps, strict=True))[1:-1]:
        if isinstance(step, Goal):
            rows = np.flatnonzero((run.time >= start) & (run.time < start + step.time))
            errors.append(at_tool(model, run.position[rows], run.error[rows]))
            noises.append(noise(efforts[rows], cell.config.sample_time))
    shares = np.sqrt(np.square(noises).mean(axis=0)) / cell.config.limits.effort
    return np.array(errors), shares.max(), run.fault


def at_tool(model, positions, errors):
    """Return the tool's RMS error in m."""
    shifts = [model.jacobian(positions[n])[:3] @ errors[n] for n in range(0, len(errors), 2)]
    return np.sqrt(np.square(shifts).sum(axis=1).mean())


def tuned_baseline(cell, kind):
    """Return the law that is best for a transfer there and back."""
    steps = carry(cell.pick, cell.place, cell.pick)
    program = parse_program(
        {"format": 1, "steps": [cell.start(cell.pick), *steps]}, cell.model.joints, cell.model
    )
    return move_baselines.tuned(kind, cell.config, program, 2**19, PEAK, cell.plant)


def baseline_outcome(cell, baseline, steps):
    """Return the tool's error in m in each move but the first. The job must have no parts."""
    document = {"format": 1, "steps": [*steps, PAUSE, steps[0]]}
    program, step = parse_program(document, cell.model.joints, cell.model), cell.config.sample_time
    whole = Program(program.joints, (*program.steps, Wait(step + -program.duration % step)))
    task = baselines.Task(cell.config, move_baselines.as_one_motion(whole))
    errors = task.follow(baseline, cell.plant, 1)[0]
    goals = [x for x in zip(program.starts, program.steps, strict=True) if isinstance(x[1], Goal)]
    spans = (slice(round(start / step), round((start + x.time) / step)) for start, x in goals[1:-1])
    return np.array([at_tool(cell.model, task.position[rows], errors[rows]) for rows in spans])


def noise(efforts, sample_time):
    """Return the RMS effort above `NOISE_BAND` in N·m."""
    spectrum = np.fft.rfft(np.vstack([efforts, efforts[::-1]]), axis=0)
    spectrum[np.fft.rfftfreq(2 * len(efforts), sample_time) < baselines.NOISE_BAND] = 0
    return np.fft.irfft(spectrum, axis=0).std(axis=0)


def shown(job, errors):
    if job not in ("bead", "random"):  # Of the way there and the way back, the worse counts.
        errors = errors.reshape(-1, 2).max(axis=1)
    return " ".join(f"{1e6 * each:4.0f}" for each in errors)


def report(name, arguments, root):
    cell, faults = ModelledCell(name, arguments.source.resolve(), root), 0
    cell.config = cell.config.replace({name: yaml.safe_load(x) for name, x in arguments.set})
    lines = [name + (f": `qdob tune` took {cell.seconds:.0f} s" if cell.seconds else "")]
    for job in arguments.jobs:
        steps = JOBS[job](cell, np.random.default_rng(arguments.seed))
        errors, share, fault = outcome(cell, steps)
        lines.append(f"  {job:8} noise {100 * share:.2f} %  {shown(job, errors)}")
        lines += [f"  FAULT: {fault}"] * bool(fault)
        faults += bool(fault)
    for kind in arguments.baselines:
        best = tuned_baseline(cell, kind)
        for job in (each for each in arguments.jobs if each in WITHOUT_PARTS):
            steps = JOBS[job](cell, np.random.default_rng(arguments.seed))
            errors = baseline_outcome(cell, best, steps)
            name = kind + " through M" * best.through_mass
            lines.append(f"  {job:8} {name:13} {shown(job, errors)}")
    print("\n".join(lines), flush=True)
    return faults


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source", type=Path, metavar="ARMS")
    parser.add_argument("--arms", nargs="+", choices=ARMS, default=list(ARMS))
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--baselines", nargs="+", choices=("pid", "dob"), default=[])
    parser.add_argument("--set", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, metavar="DIR", help="keeps the tuned files for a rerun")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor() as pool:
        work = partial(report, arguments=arguments, root=arguments.out or Path(scratch))
        return int(any(list(pool.map(work, arguments.arms))))


if __name__ == "__main__":
    raise SystemExit(main())
