"""What `learn_model` gains on moves that never come again, in simulation and on a real arm's logs.

    python benchmarks/learned_model.py random|hour [CASE ...] [--seed N] [--out DIR]
    python benchmarks/learned_model.py real URDF FOLDER

A CASE is the beginning of a name in `new_arms.cases`. `--out` keeps each case's tuned files.

random  25 moves to poses within ±0.6 rad, with `learn_model` and without. Errors are in µrad RMS.
hour    New moves, known ones and untold parts, for an hour.
real    FOLDER has the UR10e's logs of github.com/shamilmamedov/dynamic_calibration, from its
        dataset_ur10e/identification_data. The model is fitted to one, and tried on three others.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from new_arms import LOOP_DELAY, cases, commission, qdob
from scipy.signal import butter, filtfilt

from qdob_ros.control.parameter_file import load_config
from qdob_ros.learned.estimator import Estimate
from qdob_ros.learned.from_log import Recording, left_of, windows
from qdob_ros.learned.terms import Terms
from qdob_ros.robot.model import RobotModel
from qdob_ros.robot.motion import load_motion
from qdob_ros.robot.program import Goal, Grip, Program, Wait
from qdob_ros.simulation.closed_loop import simulate
from qdob_ros.simulation.program_sender import goal_figures
from qdob_ros.trajectory.plan import Setup

MOVES, SETTLED = 25, 20
PAUSE = Wait(0.4)

FITTED = "ur-20_02_19_14harm50sec.csv"
OTHERS = (
    "ur-20_02_19_15harm50sec.csv",
    "ur-20_02_12-50sec_12harm.csv",
    "ur-20_02_10-30sec_12harm.csv",
)
BAND = 5.0  # Hz
TORQUE_CONSTANTS = np.array([10.0, 10.7, 8.46, 9.0, 9.48, 10.12])  # N·m/A, as that project found


def tuned(case, root):
    """Return the case's tuned file with the compensation on, and the middle of its sweep."""
    folder = root / case.name
    if not (folder / "tuned.yaml").exists():
        commission(case, folder)
    config = load_config(folder / "tuned.yaml", {"qdob.compensate": True})
    sweep = load_motion(folder / "identification.yaml", config.joints).positions
    return config, (sweep.max(axis=0) + sweep.min(axis=0)) / 2


def random_goals(config, home, count, random):
    """Return goals about `home`, of which the last goes back there."""
    model, pose, goals = RobotModel.of(config), home, []
    poses = home + random.uniform(-0.6, 0.6, (count - 1, len(home)))
    for goal in (*poses.clip(model.lower + 0.05, model.upper - 0.05), home):
        # `qdob init` limits the speed, so the longest of these moves need more than the least time.
        least = max(1.2, 2 * (np.abs(goal - pose) / config.limits.velocity).max())
        goals.append(Goal(pose := goal, round(random.uniform(least, max(least, 2.5)), 2)))
    return goals


def run(config, steps, plant):
    """Return each goal's error in rad, and the controller."""
    program, seen = Program(config.joints, (PAUSE, *steps)), []

    def keep(_, scene):
        seen[:] = [scene.controller]

    done = simulate(config, program, 1, delay=LOOP_DELAY, plant=plant, hook=keep)
    if done.fault:
        raise RuntimeError(f"At {done.fault_time:.2f} s, {done.fault}")
    return goal_figures(program, done.time, done.reference, done.position).rms[0], seen[0]


def other_work(config, home, plant, seed=1):
    """Do `run` for a minute of moves that never come again."""
    goals = random_goals(config, home, MOVES, np.random.default_rng(seed))
    return run(config, [step for goal in goals for step in (goal, PAUSE)], plant)


def rms(errors):
    return 1e6 * np.sqrt(np.mean(np.square(errors)))


def random_part(case, root, seed):
    config, home = tuned(case, root)
    on, off = (
        other_work(config.replace({"learn_model": each}), home, case.plant, seed)[0]
        for each in (True, False)
    )
    late = rms(on[SETTLED:]), rms(off[SETTLED:])
    return (
        f"{case.name:22} first move {on[0] / off[0]:.2f}, worst {max(on / off):.2f} (number "
        f"{np.argmax(on / off) + 1}); after twenty {late[0]:.0f} against {late[1]:.0f}: "
        f"{late[0] / late[1]:.2f}"
    )


def hour_part(case, root, seed):
    """Each round has four new moves with an untold part or none, and four known ones."""
    (config, home), random, steps = tuned(case, root), np.random.default_rng(seed), []
    known = random_goals(config, home, 4, random)
    while sum(step.time for step in steps) < 3600:
        part = Grip(round(random.uniform(0.5, 2), 2) * (len(steps) // 18 % 2))
        for grip, goals in ((part, random_goals(config, home, 4, random)), (Grip(0.0), known)):
            steps += [grip, *(step for goal in goals for step in (PAUSE, goal))]
    errors, controller = run(config, steps, case.plant)
    sixths = np.array_split(errors.reshape(-1, 2, 4), 6)
    lines = [
        f"  {name} moves: {' '.join(f'{rms(each[:, kind]):.0f}' for each in sixths)}"
        for kind, name in enumerate(("new", "known"))
    ]
    store = f"  {len(controller.store.entries)} moves in {controller.store.size / 1e6:.1f} MB"
    return "\n".join([case.name, *lines, store, controller.learner.description()])


def true_times(table):
    """The log's stamps are often one of the arm's 2 ms cycles off, as its velocities show."""
    travel, velocity = np.diff(table[:, 1:7], axis=0), (table[1:, 7:13] + table[:-1, 7:13]) / 2
    squares = np.square(velocity).sum(axis=1)
    shown = np.round((travel * velocity).sum(axis=1) / squares.clip(1e-9) / 0.002) * 0.002
    return np.append(0, np.where(squares > 0.2**2, shown, np.diff(table[:, 0])).cumsum())


def real_part(urdf, folder):
    def recordings(name):
        """Return the measured torques, and those that the arm's own controller expected."""
        table = np.loadtxt(folder / name, delimiter=",")[1:]
        time, torques = true_times(table), table[:, 13:25] * np.tile(TORQUE_CONSTANTS, 2)
        early = -np.median(np.diff(time)) / 2  # A current is measured, and not held from then on.
        return [Recording(time, table[:, 1:7], each, early) for each in np.hsplit(torques, 2)]

    with tempfile.TemporaryDirectory() as scratch:
        first, log, measured = (Path(scratch) / x for x in ("arm.yaml", "log.csv", "measured.yaml"))
        arm = "--drive", "geared", "--gravity", "ours", "--sample-time", 0.002
        qdob("init", urdf, *arm, "--out", scratch)
        joints = load_config(first).joints
        names = ["time", *(f"{x}.{role}" for role in ("position", "effort") for x in joints)]
        columns = np.column_stack(recordings(FITTED)[0][:3])
        np.savetxt(log, columns, delimiter=",", header=",".join(names), comments="")
        qdob("identify", log, "--config", first, "--out", measured, worst_status=1)
        config = load_config(measured)
    terms = Terms(Setup(config, RobotModel.of(config)))
    print(f"N·m RMS below {BAND:g} Hz on the base, shoulder and elbow | ours | the arm's own")
    for name in OTHERS:
        measured, expected = ([x for _, x in windows(terms, each)] for each in recordings(name))
        ours = [left_of(terms, Estimate.first(terms), each) for each in measured]
        own = [one.effort - other.effort for one, other in zip(measured, expected, strict=True)]
        slides = np.array([each.ways != 0 for each in measured])
        low_pass = butter(2, BAND, fs=1 / np.median([each.duration for each in measured]))
        slow = (filtfilt(*low_pass, slides * each, axis=0) for each in (ours, own))
        left = (np.sqrt(np.mean(each**2, axis=0, where=slides))[:3] for each in slow)
        print(name, *(" ".join(f"{x:.2f}" for x in each) for each in left), sep=" | ")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=("random", "hour", "real"))
    parser.add_argument("names", nargs="+", metavar="CASE")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, metavar="DIR")
    parser.add_argument("--jobs", type=int, help="default: one for each core")
    options = parser.parse_args()
    if options.part == "real":
        real_part(*map(Path, options.names))
        return
    chosen = [case for name, case in cases().items() if name.startswith(tuple(options.names))]
    part = random_part if options.part == "random" else hour_part
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(options.jobs) as pool:
        work = partial(part, root=options.out or Path(scratch), seed=options.seed)
        for line in pool.map(work, chosen):
            print(line, flush=True)


if __name__ == "__main__":
    main()
